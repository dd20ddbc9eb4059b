"""The network that all products share. It takes any number of them, in any order."""

from typing import Self

import torch
from torch import Tensor, nn

from furnace_gym.agents.networks.inference import Weights, shared_sizes
from furnace_gym.envs.features import AREA_FEATURES, PRODUCT_FEATURES


class SharedNetwork(nn.Module):
    """Encode each product, pool the codes, think about the pool, then score waiting and each product against it."""

    area_mean: Tensor
    area_scale: Tensor
    product_mean: Tensor
    product_scale: Tensor

    def __init__(self, width: int, trunk: int, depth: int) -> None:
        super().__init__()
        self.embed = nn.Linear(PRODUCT_FEATURES, width)
        self.encode = nn.Linear(width, width)
        self.gather = nn.Linear(AREA_FEATURES + width, trunk)
        self.trunk = nn.ModuleList(nn.Linear(trunk, trunk) for _ in range(depth))
        self.wait = nn.Linear(trunk, 1)
        self.context = nn.Linear(trunk, width)
        self.compare = nn.Linear(width, width)
        self.load = nn.Linear(width, 1)
        for name, size in (("area", AREA_FEATURES), ("product", PRODUCT_FEATURES)):
            self.register_buffer(f"{name}_mean", torch.zeros(size))
            self.register_buffer(f"{name}_scale", torch.ones(size))

    @classmethod
    def from_weights(cls, weights: Weights) -> Self:
        """Rebuild a saved network."""
        network = cls(*shared_sizes(weights))
        network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        return network

    def weights(self) -> Weights:
        """A copy of the parameters as plain arrays."""
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}

    def standardise(self, samples: list[Tensor]) -> None:
        """Fix the input scaling from batches of features."""
        area = torch.cat([batch[:, :AREA_FEATURES] for batch in samples]).float()
        products = torch.cat([batch[:, AREA_FEATURES:].reshape(-1, PRODUCT_FEATURES) for batch in samples]).float()
        for mean, scale, values in (
            (self.area_mean, self.area_scale, area),
            (self.product_mean, self.product_scale, products),
        ):
            mean.copy_(values.mean(0))
            scale.copy_(values.std(0) + 0.05)

    def summarise(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The products' codes (products x batch x width) and the trunk's output."""
        area = (features[:, :AREA_FEATURES] - self.area_mean) / self.area_scale
        products = features[:, AREA_FEATURES:].unflatten(1, (-1, PRODUCT_FEATURES)).transpose(0, 1).contiguous()
        products = (products - self.product_mean) / self.product_scale
        codes = self.encode(self.embed(products.flatten(0, 1)).relu_()).relu_().unflatten(0, products.shape[:2])
        trunk = self.gather(torch.cat([area.to(codes.dtype), codes.sum(0) * len(codes) ** -0.5], 1)).relu_()
        for layer in self.trunk:
            trunk = trunk + layer(trunk).relu_()
        return codes, trunk

    def forward(self, features: Tensor) -> Tensor:
        """A score for each action."""
        codes, trunk = self.summarise(features)
        loads = self.load((self.compare(codes) + self.context(trunk)).relu_())
        return torch.cat([self.wait(trunk), loads[..., 0].T], 1)
