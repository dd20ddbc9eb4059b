"""Networks as compiled policies. Acting needs no torch.

There are two kinds: the shared network of `shared.py`, and a plain MLP (multilayer perceptron) with layers named
0, 1, ... For compiled code, the layers of either are packed into one flat array, in the order of use. Each layer has
its bias there, and then a row of weights for each of its inputs.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import allocating_kernel, inline, vector_math
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.features import AREA_FEATURES, PRODUCT_FEATURES, ProductColumn, feature_count, write_features

_BACKLOG_LOADS = 3  # so many full loads of one product are a backlog

# The places in `PackedNetwork.sizes`.
_WIDTH = 0
_TRUNK_WIDTH = 1
_DEPTH = 2

Weights = dict[str, np.ndarray]  # a torch state dict, as arrays


class PackedNetwork(NamedTuple):
    """A shared network as compiled code reads it."""

    sizes: np.ndarray  # its width, trunk width and depth, as floats, so that they can be a compiled policy's settings
    weights: np.ndarray  # flat, float32


def network_policy(scenario: Scenario, weights: Weights) -> CompiledPolicy:
    """The greedy policy of a network."""
    if is_shared(weights):
        network = pack_shared(weights)
        return CompiledPolicy(scenario, decide_shared, settings=network.sizes, weights=network.weights)
    layers = [str(i) for i in range(len(weights) // 2)]  # each has a weight and a bias
    layer_sizes = [len(weights[f"{layer}.bias"]) for layer in layers]
    return CompiledPolicy(scenario, decide_mlp, settings=layer_sizes, weights=_pack(weights, layers))


def is_shared(weights: Weights) -> bool:
    """Whether these are a shared network's weights, rather than a plain MLP's."""
    return "embed.bias" in weights


def shared_sizes(weights: Weights) -> tuple[int, int, int]:
    """The width, trunk width and depth of a shared network."""
    width = len(weights["embed.bias"])
    trunk_width = len(weights["gather.bias"])
    trunk_arrays = [name for name in weights if name.startswith("trunk.")]
    depth = len(trunk_arrays) // 2  # each layer has a weight and a bias
    return width, trunk_width, depth


def shared_layers(width: int, trunk: int, depth: int) -> dict[str, tuple[int, int]]:
    """The numbers of outputs and inputs of each layer of a shared network, in the order of use."""
    return {
        "embed": (width, PRODUCT_FEATURES),
        "encode": (width, width),
        "gather": (trunk, AREA_FEATURES + width),
        **{f"trunk.{i}": (trunk, trunk) for i in range(depth)},
        "wait": (1, trunk),
        "context": (width, trunk),
        "compare": (width, width),
        "load": (1, width),
    }


def pack_shared(weights: Weights) -> PackedNetwork:
    """Pack a shared network, with the scaling of its inputs folded into the layers that take them."""
    sizes = shared_sizes(weights)
    weights = fold_scaling(weights, "embed", weights["product_mean"], weights["product_scale"])
    weights = fold_scaling(weights, "gather", weights["area_mean"], weights["area_scale"])
    layers = list(shared_layers(*sizes))
    return PackedNetwork(np.array(sizes, float), _pack(weights, layers))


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


@allocating_kernel
def decide_shared(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """The action with the highest score, of those that are not ruled out."""
    features = np.empty(feature_count(len(shop.products)), np.float32)
    write_features(shop, obs, features)
    scores = shared_scores(features, data.settings, data.weights)
    rule_out(shop, obs, scores)
    best = int(np.argmax(scores))
    if scores[best] > -np.inf:
        return best
    return wspt(shop.products, obs, False)


@allocating_kernel
def decide_mlp(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """The highest-scoring action. These networks learn without masks, so an illegal one means the env's fallback."""
    layer_sizes = data.settings
    values = np.empty(feature_count(len(shop.products)), np.float32)
    write_features(shop, obs, values)
    offset = 0
    for layer in range(len(layer_sizes)):
        outputs = np.empty(int(layer_sizes[layer]), np.float32)
        scratch = np.empty(len(values), np.int64)
        is_hidden = layer < len(layer_sizes) - 1
        offset = _apply_layer(data.weights, offset, values, outputs, scratch, relu=is_hidden)
        values = outputs
    action = int(np.argmax(values))
    if obs.action_mask[action]:
        return action
    return wspt(shop.products, obs, False)


@inline
def rule_out(shop: Shop, obs: Observation, scores: np.ndarray) -> None:
    """Give minus infinity to illegal actions and, under a backlog, to all but full loads.

    A network sees few long queues in training. Full loads use all the capacity there is, so with this guard no
    network can starve a product or let the queues run away.
    """
    backlog = False
    for j in range(len(shop.products)):
        if obs.queue[j] >= _BACKLOG_LOADS * shop.products[j].capacity:
            backlog = True
    if backlog or not obs.action_mask[WAIT]:
        scores[WAIT] = -np.inf
    for j in range(len(shop.products)):
        is_partial_load = obs.queue[j] < shop.products[j].capacity
        if not obs.action_mask[j + 1] or (backlog and is_partial_load):
            scores[j + 1] = -np.inf


@allocating_kernel
def shared_scores(features: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The action scores that `shared.SharedNetwork` gives, but minus infinity for illegal loads."""
    width = int(sizes[_WIDTH])
    trunk_width = int(sizes[_TRUNK_WIDTH])
    products = (len(features) - AREA_FEATURES) // PRODUCT_FEATURES
    hidden = np.empty(width, np.float32)
    scratch = np.empty(PRODUCT_FEATURES + width + trunk_width, np.int64)

    # Encode each product, and pool the codes behind the area's features: the layers "embed" and "encode".
    codes = np.empty((products, width), np.float32)
    pooled = np.zeros(AREA_FEATURES + width, np.float32)
    for i in range(AREA_FEATURES):
        pooled[i] = features[i]
    share = np.float32(1 / np.sqrt(products))
    offset = 0
    for j in range(products):
        product_features = features[feature_count(j) : feature_count(j + 1)]
        offset = _apply_layer(weights, 0, product_features, hidden, scratch, relu=True)
        offset = _apply_layer(weights, offset, hidden, codes[j], scratch, relu=True)
        _add(pooled[AREA_FEATURES:], codes[j], share)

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
        if features[feature_count(j) + ProductColumn.CAN_LOAD]:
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
