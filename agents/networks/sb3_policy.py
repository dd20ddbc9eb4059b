"""The project's networks in the forms that Stable-Baselines3 (SB3) takes."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from furnace_gym.agents.networks.inference import TYPICAL_MEAN, TYPICAL_SCALE
from furnace_gym.agents.networks.shared import SCALE_FLOOR, SharedNetwork
from furnace_gym.envs.feature_versions import FEATURE_SETS, VERSION_1, FeatureSet

_OUTPUT_GAIN = 0.01  # shrinks the actor's last layers, so that it starts from a nearly uniform policy


class Standardise(BaseFeaturesExtractor):
    """Centres and scales each feature by a fixed sample. A plain MLP learns far faster for it."""

    mean: Tensor
    scale: Tensor

    def __init__(self, observation_space: spaces.Box, sample: np.ndarray) -> None:
        super().__init__(observation_space, features_dim=sample.shape[1])
        self.register_buffer("mean", torch.tensor(sample.mean(axis=0)))
        self.register_buffer("scale", torch.tensor(sample.std(axis=0) + SCALE_FLOOR))

    def forward(self, features: Tensor) -> Tensor:
        """The scaled features."""
        return (features - self.mean) / self.scale


class ActorCritic(nn.Module):
    """Two shared networks, with the methods of SB3's `MlpExtractor`."""

    def __init__(
        self, actor_sizes: tuple[int, int, int], critic_sizes: tuple[int, int, int], features: FeatureSet = VERSION_1
    ) -> None:
        super().__init__()
        self.actor = SharedNetwork(*actor_sizes, features)
        self.critic = SharedNetwork(*critic_sizes, features)
        for network in (self.actor, self.critic):
            network.area_mean.fill_(TYPICAL_MEAN)
            network.area_scale.fill_(TYPICAL_SCALE)
            network.product_mean.fill_(TYPICAL_MEAN)
            network.product_scale.fill_(TYPICAL_SCALE)
        with torch.no_grad():
            for layer in (self.actor.wait, self.actor.load):
                layer.weight *= _OUTPUT_GAIN
                layer.bias.zero_()

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The action scores and the value."""
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        """The action scores."""
        return self.actor(features)

    def forward_critic(self, features: Tensor) -> Tensor:
        """The value of the state, which the critic gives where an actor gives the score of waiting."""
        _, summary = self.critic.summarise(features)
        return self.critic.wait(summary)


class SharedPolicy(MaskableActorCriticPolicy):
    """Two shared networks, one for the action scores and one for the value.

    Sizes are (width, trunk, depth), and `version` is that of the features. All other arguments go to SB3.
    """

    def __init__(
        self,
        *args: Any,
        actor_sizes: tuple[int, int, int] = (64, 64, 1),
        critic_sizes: tuple[int, int, int] = (64, 64, 1),
        version: int = 1,
        **kwargs: Any,
    ) -> None:
        # These are set first, since SB3's constructor calls `_build`.
        self.sizes = (actor_sizes, critic_sizes)
        self.version = version
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = ActorCritic(*self.sizes, FEATURE_SETS[self.version])  # type: ignore[assignment]
        # The networks already end in scores and a value, so SB3's last layers have nothing to do.
        self.action_net = nn.Identity()
        self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), foreach=True, **self.optimizer_kwargs)
