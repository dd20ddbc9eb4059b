"""The project's networks in the forms that SB3 takes."""

from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from furnace_gym.agents.networks.shared import SharedNetwork


class Standardise(BaseFeaturesExtractor):
    """Centres and scales each feature by a fixed sample. A plain MLP learns far faster for it."""

    mean: Tensor
    scale: Tensor

    def __init__(self, observation_space: Any, sample: np.ndarray) -> None:
        super().__init__(observation_space, sample.shape[1])
        self.register_buffer("mean", torch.tensor(sample.mean(axis=0)))
        self.register_buffer("scale", torch.tensor(sample.std(axis=0) + 0.05))

    def forward(self, features: Tensor) -> Tensor:
        """The scaled features."""
        return (features - self.mean) / self.scale


class _ActorCritic(nn.Module):
    def __init__(self, actor_sizes: tuple[int, int, int], critic_sizes: tuple[int, int, int]) -> None:
        super().__init__()
        self.actor, self.critic = SharedNetwork(*actor_sizes), SharedNetwork(*critic_sizes)
        for network in (self.actor, self.critic):  # features lie in [0, 1]
            for name, buffer in network.named_buffers():
                buffer.fill_(0.35 if name.endswith("mean") else 0.3)
        with torch.no_grad():  # start from a nearly uniform policy
            for head in (self.actor.wait, self.actor.load):
                head.weight *= 0.01
                head.bias.zero_()

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        return self.actor(features)

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.critic.wait(self.critic.summarise(features)[1])


class SharedPolicy(MaskableActorCriticPolicy):
    """Two shared networks, one for the action scores and one for the value. Sizes are (width, trunk, depth)."""

    def __init__(
        self,
        *args: Any,
        actor_sizes: tuple[int, int, int] = (64, 64, 1),
        critic_sizes: tuple[int, int, int] = (64, 64, 1),
        **kwargs: Any,
    ) -> None:
        self.sizes = actor_sizes, critic_sizes
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        networks: Any = _ActorCritic(*self.sizes)
        identity: Any = nn.Identity()  # the networks already end in scores and a value
        self.mlp_extractor, self.action_net, self.value_net = networks, identity, identity
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), foreach=True, **self.optimizer_kwargs)
