"""The network that all products share. It takes any number of them, in any order."""

from typing import Self

import torch
from torch import Tensor, nn

from furnace_gym.agents.networks.inference import Weights, shared_features, shared_sizes
from furnace_gym.envs.feature_versions import VERSION_1, FeatureSet

SCALE_FLOOR = 0.05  # added to a feature's standard deviation, so that one which hardly varies is not blown up


class SharedNetwork(nn.Module):
    """Encode each product, pool the codes into a summary of the area, then score waiting and each load against that.

    Saved policies store the layers under these names, and `inference.shared_scores` does the same sums without torch.

    Args:
        width: the size of a product's code.
        trunk: the size of the area's summary.
        depth: how many residual layers refine the summary.
        features: the version of the features that it takes.
    """

    # Inputs are scaled as (feature - mean) / scale.
    area_mean: Tensor
    area_scale: Tensor
    product_mean: Tensor
    product_scale: Tensor

    def __init__(self, width: int, trunk: int, depth: int, features: FeatureSet = VERSION_1) -> None:
        super().__init__()
        self.area_columns = features.area_columns
        self.product_columns = features.product_columns
        # From a product's features to its code.
        self.embed = nn.Linear(self.product_columns, width)
        self.encode = nn.Linear(width, width)
        # From the area's features and the pooled codes to the summary.
        self.gather = nn.Linear(self.area_columns + width, trunk)
        self.trunk = nn.ModuleList(nn.Linear(trunk, trunk) for _ in range(depth))
        # From the summary to the score of waiting.
        self.wait = nn.Linear(trunk, 1)
        # From the summary and a product's code to the score of loading it.
        self.context = nn.Linear(trunk, width)
        self.compare = nn.Linear(width, width)
        self.load = nn.Linear(width, 1)

        self.register_buffer("area_mean", torch.zeros(self.area_columns))
        self.register_buffer("area_scale", torch.ones(self.area_columns))
        self.register_buffer("product_mean", torch.zeros(self.product_columns))
        self.register_buffer("product_scale", torch.ones(self.product_columns))

    @classmethod
    def from_weights(cls, weights: Weights) -> Self:
        """Rebuild a saved network."""
        network = cls(*shared_sizes(weights), shared_features(weights))
        network.load_weights(weights)
        return network

    def grown(self, width: int, trunk: int) -> "SharedNetwork":
        """A network of at least these sizes that acts alike. Its new units are random, and the old ones ignore them."""
        weights = self.weights()
        old_width, old_trunk, depth = shared_sizes(weights)
        larger = SharedNetwork(max(width, old_width), max(trunk, old_trunk), depth, shared_features(weights))
        larger_weights = larger.weights()
        for name, old in weights.items():
            new = larger_weights[name]
            old_units = len(old)
            new[:old_units] = 0
            new[tuple(slice(size) for size in old.shape)] = old
        larger.load_weights(larger_weights)
        return larger

    def weights(self) -> Weights:
        """A copy of the parameters as plain arrays."""
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}

    def load_weights(self, weights: Weights) -> None:
        """Take on the parameters of a network of the same sizes."""
        self.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})

    def standardise(self, samples: list[Tensor]) -> None:
        """Fix the input scaling from batches of features."""
        area = torch.cat([batch[:, : self.area_columns] for batch in samples]).float()
        self.area_mean.copy_(area.mean(0))
        self.area_scale.copy_(area.std(0) + SCALE_FLOOR)

        products = torch.cat(
            [batch[:, self.area_columns :].reshape(-1, self.product_columns) for batch in samples]
        ).float()
        self.product_mean.copy_(products.mean(0))
        self.product_scale.copy_(products.std(0) + SCALE_FLOOR)

    def summarise(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The products' codes (products x batch x width) and the area's summary (batch x trunk)."""
        area = (features[:, : self.area_columns] - self.area_mean) / self.area_scale
        products = features[:, self.area_columns :].unflatten(1, (-1, self.product_columns))
        products = products.transpose(0, 1).contiguous()  # products x batch x features
        products = (products - self.product_mean) / self.product_scale

        embedded = self.embed(products.flatten(0, 1)).relu_()
        codes = self.encode(embedded).relu_()
        codes = codes.unflatten(0, products.shape[:2])

        pooled = codes.sum(0) * len(codes) ** -0.5
        summary = self.gather(torch.cat([area.to(codes.dtype), pooled], 1)).relu_()
        for layer in self.trunk:
            summary = summary + layer(summary).relu_()
        return codes, summary

    def forward(self, features: Tensor) -> Tensor:
        """A score for each action (batch x actions)."""
        codes, summary = self.summarise(features)
        compared = (self.compare(codes) + self.context(summary)).relu_()
        load_scores = self.load(compared)  # products x batch x 1
        wait_score = self.wait(summary)
        return torch.cat([wait_score, load_scores[..., 0].T], 1)
