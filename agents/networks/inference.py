"""Networks as compiled policies. Acting needs no torch."""

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import allocating_kernel, inline, vector_math
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.features import AREA_FEATURES, PRODUCT_FEATURES, feature_count, write_features

_BACKLOG = 3  # full loads of one product

Weights = dict[str, np.ndarray]  # a torch state dict, as arrays


@vector_math
def _dense(
    weights: np.ndarray, at: int, inputs: np.ndarray, outputs: np.ndarray, rectify: bool, live: np.ndarray
) -> int:
    """Apply the layer stored from `at` (bias, then inputs x outputs). Return where the next layer starts.

    Most rectified inputs are zero; `live` is room to list the others. Taking four at a time saves memory traffic.
    """
    size, count = len(outputs), 0
    bias = weights[at : at + size]
    for o in range(size):
        outputs[o] = bias[o]
    at += size
    for i in range(len(inputs)):
        live[count] = i
        count += inputs[i] != 0
    for k in range(0, count - 3, 4):
        a, b, c, d = live[k], live[k + 1], live[k + 2], live[k + 3]
        xa, xb, xc, xd = inputs[a], inputs[b], inputs[c], inputs[d]
        ra, rb, rc, rd = (
            np.uint64(at + a * size),
            np.uint64(at + b * size),
            np.uint64(at + c * size),
            np.uint64(at + d * size),
        )
        for u in range(np.uint64(size)):  # unsigned indices need no wrapping, so the loop vectorises
            outputs[u] += xa * weights[ra + u] + xb * weights[rb + u] + xc * weights[rc + u] + xd * weights[rd + u]
    for k in range(count - count % 4, count):
        x, row = inputs[live[k]], weights[at + live[k] * size : at + (live[k] + 1) * size]
        for o in range(size):
            outputs[o] += x * row[o]
    if rectify:
        for o in range(size):
            outputs[o] = max(outputs[o], np.float32(0))
    return at + len(inputs) * size


@allocating_kernel
def shared_scores(features: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The action scores of `network.SharedNetwork`."""
    width, trunk_width, depth = int(sizes[0]), int(sizes[1]), int(sizes[2])
    count = (len(features) - AREA_FEATURES) // PRODUCT_FEATURES
    codes, hidden = np.empty((count, width), np.float32), np.empty(width, np.float32)
    pool, context = np.zeros(AREA_FEATURES + width, np.float32), np.empty(width, np.float32)
    trunk, change = np.empty(trunk_width, np.float32), np.empty(trunk_width, np.float32)
    scores, live = np.empty(count + 1, np.float32), np.empty(PRODUCT_FEATURES + width + trunk_width, np.int64)
    for k in range(AREA_FEATURES):
        pool[k] = features[k]
    at, share = 0, np.float32(1 / np.sqrt(count))
    for j in range(count):
        at = _dense(weights, 0, features[feature_count(j) : feature_count(j + 1)], hidden, True, live)
        at = _dense(weights, at, hidden, codes[j], True, live)
        _add(pool[AREA_FEATURES:], codes[j], share)
    at = _dense(weights, at, pool, trunk, True, live)
    for _ in range(depth):
        at = _dense(weights, at, trunk, change, True, live)
        _add(trunk, change, np.float32(1))
    at = _dense(weights, at, trunk, scores[:1], False, live)
    at = _dense(weights, at, trunk, context, False, live)
    for j in range(count):
        scores[j + 1] = -np.inf
        if features[feature_count(j)]:  # the load is legal
            last = _dense(weights, at, codes[j], hidden, False, live)
            score = weights[last]
            for o in range(width):
                score += max(hidden[o] + context[o], np.float32(0)) * weights[last + 1 + o]
            scores[j + 1] = score
    return scores


@inline
def _add(total: np.ndarray, part: np.ndarray, factor: np.float32) -> None:
    for k in range(len(total)):
        total[k] += factor * part[k]


@inline
def rule_out(shop: Shop, obs: Observation, scores: np.ndarray) -> None:
    """Give minus infinity to illegal actions and, under a backlog, to all but full loads.

    A network sees few long queues in training. Full loads use all the capacity there is, so with this guard no
    network can starve a product or let the queues run away.
    """
    backlog = False
    for j in range(len(shop.products)):
        backlog |= obs.queue[j] >= _BACKLOG * shop.products[j].capacity
    if backlog or not obs.action_mask[WAIT]:
        scores[WAIT] = -np.inf
    for j in range(len(shop.products)):
        if not obs.action_mask[j + 1] or (backlog and obs.queue[j] < shop.products[j].capacity):
            scores[j + 1] = -np.inf


@allocating_kernel
def decide_shared(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """The eligible action with the highest score."""
    features = np.empty(feature_count(len(shop.products)), np.float32)
    write_features(shop, obs, features)
    scores = shared_scores(features, data.settings, data.weights)
    rule_out(shop, obs, scores)
    best = int(np.argmax(scores))
    return best if scores[best] > -np.inf else wspt(shop.products, obs, False)


@allocating_kernel
def decide_mlp(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """The highest-scoring action. These networks learn without masks, so an illegal one means the env's fallback."""
    values = np.empty(feature_count(len(shop.products)), np.float32)
    write_features(shop, obs, values)
    at = 0
    for layer in range(len(data.settings)):
        outputs, live = np.empty(int(data.settings[layer]), np.float32), np.empty(len(values), np.int64)
        at = _dense(data.weights, at, values, outputs, layer < len(data.settings) - 1, live)
        values = outputs
    action = int(np.argmax(values))
    return action if obs.action_mask[action] else wspt(shop.products, obs, False)


def shared_sizes(weights: Weights) -> tuple[int, int, int]:
    """The width, trunk width and depth of a shared network."""
    depth = sum(name.startswith("trunk.") for name in weights) // 2
    return len(weights["embed.bias"]), len(weights["gather.bias"]), depth


def shared_layers(width: int, trunk: int, depth: int) -> dict[str, tuple[int, int]]:
    """The outputs and inputs of each layer of a shared network, in the order of use."""
    return {
        "embed": (width, PRODUCT_FEATURES),
        "encode": (width, width),
        "gather": (trunk, AREA_FEATURES + width),
        **{f"trunk.{k}": (trunk, trunk) for k in range(depth)},
        "wait": (1, trunk),
        "context": (width, trunk),
        "compare": (width, width),
        "load": (1, width),
    }


def pack_shared(weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """The sizes and flat weights that `shared_scores` reads, with input scaling folded into the first layers."""
    sizes = shared_sizes(weights)
    for layer, inputs in (("embed", "product"), ("gather", "area")):
        weights = fold_scaling(weights, layer, weights[f"{inputs}_mean"], weights[f"{inputs}_scale"])
    return np.array(sizes, float), _pack(weights, list(shared_layers(*sizes)))


def fold_scaling(weights: Weights, layer: str, mean: np.ndarray, scale: np.ndarray) -> Weights:
    """Weights whose `layer` takes its first inputs raw, where it took (input - mean) / scale."""
    matrix = weights[f"{layer}.weight"].copy()
    matrix[:, : len(mean)] /= scale
    bias = weights[f"{layer}.bias"] - (matrix[:, : len(mean)] * mean).sum(axis=1)
    return weights | {f"{layer}.weight": matrix, f"{layer}.bias": bias}


def _pack(weights: Weights, layers: list[str]) -> np.ndarray:
    parts = [part for layer in layers for part in (weights[f"{layer}.bias"], weights[f"{layer}.weight"].T.ravel())]
    return np.concatenate(parts, dtype=np.float32)


def is_shared(weights: Weights) -> bool:
    """Whether these are a shared network's weights, rather than a plain MLP's with layers named 0, 1, ..."""
    return "embed.bias" in weights


def network_policy(scenario: Scenario, weights: Weights) -> CompiledPolicy:
    """The greedy policy of a network."""
    if is_shared(weights):
        sizes, packed = pack_shared(weights)
        return CompiledPolicy(scenario, decide_shared, sizes, weights=packed)
    layers = [str(k) for k in range(len(weights) // 2)]
    outputs = [len(weights[f"{layer}.bias"]) for layer in layers]
    return CompiledPolicy(scenario, decide_mlp, outputs, weights=_pack(weights, layers))
