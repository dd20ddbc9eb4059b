"""Networks as compiled policies. Acting needs no torch.

There are two kinds: the shared network of `shared.py`, and a plain MLP (multilayer perceptron) with layers named
0, 1, ... For compiled code, the layers of either are packed into one flat array, in the order of use. Each layer has
its bias there, and then a row of weights for each of its inputs.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.agents.networks.guard import rule_out
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import allocating_kernel, inline, vector_math
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.feature_versions import VERSION_1, VERSION_2, FeatureSet
from furnace_gym.envs.features import ProductColumn, feature_count, write_features
from furnace_gym.envs.floor_features import floor_feature_count, write_floor_features

# Features lie in [0, 1]. This scaling serves for those that have been given none from a sample.
TYPICAL_MEAN = 0.35
TYPICAL_SCALE = 0.3

# The places in `PackedNetwork.sizes`.
_WIDTH = 0
_TRUNK_WIDTH = 1
_DEPTH = 2
_AREA_COLUMNS = 3
_PRODUCT_COLUMNS = 4

Weights = dict[str, np.ndarray]  # a torch state dict, as arrays


class PackedNetwork(NamedTuple):
    """A shared network as compiled code reads it."""

    # Its width, trunk width and depth, and its features' columns for the area and for a product. They are floats, so
    # that they can be a compiled policy's settings.
    sizes: np.ndarray
    weights: np.ndarray  # flat, float32

    @property
    def features(self) -> FeatureSet:
        """The version of the features that it takes."""
        return VERSION_2 if self.sizes[_PRODUCT_COLUMNS] == VERSION_2.product_columns else VERSION_1


def network_policy(scenario: Scenario, weights: Weights) -> CompiledPolicy:
    """The greedy policy of a network."""
    is_version_1 = features_taken(weights, len(scenario.products)) is VERSION_1
    if is_version_1:
        scenario.refuse_floor("a network for version 1 of the features", "train a new one")
    if is_shared(weights):
        network = pack_shared(weights)
        decide = decide_shared if is_version_1 else decide_shared_2
        return CompiledPolicy(scenario, decide, settings=network.sizes, weights=network.weights)
    layers = [str(i) for i in range(len(weights) // 2)]  # each has a weight and a bias
    layer_sizes = [len(weights[f"{layer}.bias"]) for layer in layers]
    decide = decide_mlp if is_version_1 else decide_mlp_2
    return CompiledPolicy(scenario, decide, settings=layer_sizes, weights=_pack(weights, layers))


def is_shared(weights: Weights) -> bool:
    """Whether these are a shared network's weights, rather than a plain MLP's."""
    return "embed.bias" in weights


def features_taken(weights: Weights, products: int) -> FeatureSet:
    """The version of the features that a network takes, with so many products."""
    if is_shared(weights):
        return shared_features(weights)
    inputs = weights["0.weight"].shape[1]
    return VERSION_2 if inputs == VERSION_2.length(products) else VERSION_1


def shared_features(weights: Weights) -> FeatureSet:
    """The version of the features that a shared network takes."""
    return VERSION_2 if len(weights["product_mean"]) == VERSION_2.product_columns else VERSION_1


def widened(weights: Weights, features: FeatureSet) -> Weights:
    """A shared network for these features, which gives no weight to those that it did not take, and so acts alike."""
    old = shared_features(weights)
    wide = dict(weights)
    for block, layer, columns, new_columns in (
        ("area", "gather", old.area_columns, features.area_columns),
        ("product", "embed", old.product_columns, features.product_columns),
    ):
        places = np.full(new_columns - columns, columns)
        wide[f"{layer}.weight"] = np.insert(weights[f"{layer}.weight"], places, 0, axis=1)
        wide[f"{block}_mean"] = np.insert(weights[f"{block}_mean"], places, TYPICAL_MEAN)
        wide[f"{block}_scale"] = np.insert(weights[f"{block}_scale"], places, TYPICAL_SCALE)
    return wide


def shared_sizes(weights: Weights) -> tuple[int, int, int]:
    """The width, trunk width and depth of a shared network."""
    width = len(weights["embed.bias"])
    trunk_width = len(weights["gather.bias"])
    trunk_arrays = [name for name in weights if name.startswith("trunk.")]
    depth = len(trunk_arrays) // 2  # each layer has a weight and a bias
    return width, trunk_width, depth


def shared_layers(width: int, trunk: int, depth: int, features: FeatureSet = VERSION_1) -> dict[str, tuple[int, int]]:
    """The numbers of outputs and inputs of each layer of a shared network, in the order of use."""
    return {
        "embed": (width, features.product_columns),
        "encode": (width, width),
        "gather": (trunk, features.area_columns + width),
        **{f"trunk.{i}": (trunk, trunk) for i in range(depth)},
        "wait": (1, trunk),
        "context": (width, trunk),
        "compare": (width, width),
        "load": (1, width),
    }


def pack_shared(weights: Weights) -> PackedNetwork:
    """Pack a shared network, with the scaling of its inputs folded into the layers that take them."""
    sizes = shared_sizes(weights)
    features = shared_features(weights)
    weights = fold_scaling(weights, "embed", weights["product_mean"], weights["product_scale"])
    weights = fold_scaling(weights, "gather", weights["area_mean"], weights["area_scale"])
    layers = list(shared_layers(*sizes))
    all_sizes = np.array([*sizes, features.area_columns, features.product_columns], float)
    return PackedNetwork(all_sizes, _pack(weights, layers))


def fold_scaling(weights: Weights, layer: str, mean: np.ndarray, scale: np.ndarray) -> Weights:
    """Weights whose `layer` takes its first inputs raw, where it took (input - mean) / scale."""
    scaled_inputs = len(mean)
    matrix = weights[f"{layer}.weight"].copy()
    matrix[:, :scaled_inputs] /= scale
    bias = weights[f"{layer}.bias"] - (matrix[:, :scaled_inputs] * mean).sum(axis=1)
    return weights | {f"{layer}.weight": matrix, f"{layer}.bias": bias}


def _pack(weights: Weights, layers: list[str]) -> np.ndarray:
    parts = []
    for layer in layers:
        parts.append(weights[f"{layer}.bias"])
        parts.append(weights[f"{layer}.weight"].T.ravel())
    return np.concatenate(parts, dtype=np.float32)


# Each version of the features has kernels of its own, so that a run compiles only the one that it uses.
@allocating_kernel
def decide_shared(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """The action of a shared network for version 1 of the features."""
    features = np.empty(feature_count(len(shop.products)), np.float32)
    write_features(shop, obs, features)
    return _best_allowed(shop, obs, shared_scores(features, data.settings, data.weights))


@allocating_kernel
def decide_shared_2(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """The action of a shared network for version 2 of the features."""
    features = np.empty(floor_feature_count(len(shop.products)), np.float32)
    write_floor_features(shop, obs, features)
    return _best_allowed(shop, obs, shared_scores(features, data.settings, data.weights))


@inline
def _best_allowed(shop: Shop, obs: Observation, scores: np.ndarray) -> int:
    """The action with the highest score, of those that are not ruled out."""
    rule_out(shop, obs, scores)
    best = int(np.argmax(scores))
    if scores[best] > -np.inf:
        return best
    return wspt(shop.products, obs, False)


@allocating_kernel
def decide_mlp(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """The action of a plain MLP for version 1 of the features."""
    features = np.empty(feature_count(len(shop.products)), np.float32)
    write_features(shop, obs, features)
    return _legal_or_fallback(shop, obs, _mlp_action(features, data))


@allocating_kernel
def decide_mlp_2(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """The action of a plain MLP for version 2 of the features."""
    features = np.empty(floor_feature_count(len(shop.products)), np.float32)
    write_floor_features(shop, obs, features)
    return _legal_or_fallback(shop, obs, _mlp_action(features, data))


@allocating_kernel
def _mlp_action(features: np.ndarray, data: PolicyData) -> int:
    """The action with the highest score."""
    layer_sizes = data.settings
    values = features
    offset = 0
    for layer in range(len(layer_sizes)):
        outputs = np.empty(int(layer_sizes[layer]), np.float32)
        scratch = np.empty(len(values), np.int64)
        is_hidden = layer < len(layer_sizes) - 1
        offset = _apply_layer(data.weights, offset, values, outputs, scratch, relu=is_hidden)
        values = outputs
    return int(np.argmax(values))


@inline
def _legal_or_fallback(shop: Shop, obs: Observation, action: int) -> int:
    """A plain MLP learns without masks, so an illegal action means the env's fallback."""
    if obs.action_mask[action]:
        return action
    return wspt(shop.products, obs, False)


@allocating_kernel
def shared_scores(features: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The action scores that `shared.SharedNetwork` gives, but minus infinity for illegal loads."""
    width = int(sizes[_WIDTH])
    trunk_width = int(sizes[_TRUNK_WIDTH])
    area_columns = int(sizes[_AREA_COLUMNS])
    product_columns = int(sizes[_PRODUCT_COLUMNS])
    products = (len(features) - area_columns) // product_columns
    hidden = np.empty(width, np.float32)
    scratch = np.empty(area_columns + product_columns + width + trunk_width, np.int64)

    # Encode each product, and pool the codes behind the area's features: the layers "embed" and "encode".
    codes = np.empty((products, width), np.float32)
    pooled = np.zeros(area_columns + width, np.float32)
    for i in range(area_columns):
        pooled[i] = features[i]
    share = np.float32(1 / np.sqrt(products))
    offset = 0
    for j in range(products):
        start = area_columns + j * product_columns
        product_features = features[start : start + product_columns]
        offset = _apply_layer(weights, 0, product_features, hidden, scratch, relu=True)
        offset = _apply_layer(weights, offset, hidden, codes[j], scratch, relu=True)
        _add(pooled[area_columns:], codes[j], share)

    # Sum up the whole area: "gather", and the residual layers of the trunk.
    trunk = np.empty(trunk_width, np.float32)
    residual = np.empty(trunk_width, np.float32)
    offset = _apply_layer(weights, offset, pooled, trunk, scratch, relu=True)
    for _ in range(int(sizes[_DEPTH])):
        offset = _apply_layer(weights, offset, trunk, residual, scratch, relu=True)
        _add(trunk, residual, np.float32(1))

    # Score waiting, and then each legal load against the area: "wait", "context", "compare" and "load".
    scores = np.empty(products + 1, np.float32)
    context = np.empty(width, np.float32)
    offset = _apply_layer(weights, offset, trunk, scores[WAIT : WAIT + 1], scratch, relu=False)
    offset = _apply_layer(weights, offset, trunk, context, scratch, relu=False)
    for j in range(products):
        scores[j + 1] = -np.inf
        if features[area_columns + j * product_columns + ProductColumn.CAN_LOAD]:
            load_layer = _apply_layer(weights, offset, codes[j], hidden, scratch, relu=False)
            score = weights[load_layer]  # its bias
            for i in range(width):
                score += max(hidden[i] + context[i], np.float32(0)) * weights[load_layer + 1 + i]
            scores[j + 1] = score
    return scores


@vector_math
def _apply_layer(
    weights: np.ndarray, offset: int, inputs: np.ndarray, outputs: np.ndarray, nonzero: np.ndarray, relu: bool
) -> int:
    """Apply the layer that is packed from `offset` on, and return the offset of the next one.

    After a ReLU most inputs are zero, and are skipped. `nonzero` is room to list the others.
    """
    size = len(outputs)
    bias = weights[offset : offset + size]
    for i in range(size):
        outputs[i] = bias[i]
    first_row = offset + size

    count = 0
    for i in range(len(inputs)):
        nonzero[count] = i
        count += inputs[i] != 0  # an `if` here is often mispredicted, and makes the network a third slower

    # Taking four inputs at a time saves memory traffic.
    for place in range(0, count - 3, 4):
        input_a = inputs[nonzero[place]]
        input_b = inputs[nonzero[place + 1]]
        input_c = inputs[nonzero[place + 2]]
        input_d = inputs[nonzero[place + 3]]
        row_a = np.uint64(first_row + nonzero[place] * size)
        row_b = np.uint64(first_row + nonzero[place + 1] * size)
        row_c = np.uint64(first_row + nonzero[place + 2] * size)
        row_d = np.uint64(first_row + nonzero[place + 3] * size)
        for column in range(np.uint64(size)):  # unsigned indices need no wrapping, so the loop vectorises
            outputs[column] += (
                input_a * weights[row_a + column]
                + input_b * weights[row_b + column]
                + input_c * weights[row_c + column]
                + input_d * weights[row_d + column]
            )
    for place in range(count - count % 4, count):  # the last few
        value = inputs[nonzero[place]]
        row_start = first_row + nonzero[place] * size
        row = weights[row_start : row_start + size]
        for i in range(size):
            outputs[i] += value * row[i]

    if relu:
        for i in range(size):
            outputs[i] = max(outputs[i], np.float32(0))
    return first_row + len(inputs) * size


@inline
def _add(total: np.ndarray, part: np.ndarray, factor: np.float32) -> None:
    for i in range(len(total)):
        total[i] += factor * part[i]
