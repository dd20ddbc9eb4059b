"""Random streams that live inside the simulator's records, so that copying the state copies them too.

The generator is SplitMix64 (Steele, Lea and Flood, 2014). NumPy's generators cannot be stored in an array.
"""

import math

import numpy as np

from furnace_gym.envs.engine.jit import Record, inline

STREAM = np.dtype([("state", "u8")])

# The distributions of a `duration`.
CONSTANT = 0
UNIFORM = 1
EXPONENTIAL = 2
DISTRIBUTIONS = {"constant": CONSTANT, "uniform": UNIFORM, "exponential": EXPONENTIAL}

NORMAL_LIMIT = 6.0  # forecast errors are clipped here, so that drawing a finite way ahead makes forecasts exact
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's step: 2**64 over the golden ratio
_FRACTION_BITS = 52  # of a float64
_LEAST_REMAINING = 1e-9  # of the mean


@inline
def scramble(bits: np.uint64) -> np.uint64:
    """A bijection of 64-bit words in which every input bit affects every output bit."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def substream(seed: np.uint64, index: int) -> np.uint64:
    """The state of the `index`-th independent stream under `seed`."""
    return scramble(scramble(seed + _INCREMENT) + np.uint64(index))


@inline
def uniform(stream: Record) -> float:
    """A draw from (0, 1)."""
    stream.state += _INCREMENT
    top_bits = np.int64(scramble(stream.state) >> np.uint64(64 - _FRACTION_BITS))
    return (float(top_bits) + 0.5) / 2.0**_FRACTION_BITS


@inline
def normal_pair(stream: Record) -> tuple[float, float]:
    """Two standard normal draws, by the polar method."""
    while True:
        x = 2 * uniform(stream) - 1
        y = 2 * uniform(stream) - 1
        square = x * x + y * y
        if square < 1:
            factor = math.sqrt(-2 * math.log(square) / square)
            return x * factor, y * factor


@inline
def duration(stream: Record, distribution: int, mean: float, spread: float) -> float:
    """A draw with the given mean. Uniform draws lie within mean x (1 +- spread)."""
    if distribution == CONSTANT:
        return mean
    if distribution == UNIFORM:
        return mean * (1 + spread * (2 * uniform(stream) - 1))
    return -mean * math.log(uniform(stream))


@inline
def expected_remaining(distribution: int, mean: float, spread: float, elapsed: float) -> float:
    """The expected rest of a `duration` that has lasted `elapsed` so far. Always above zero."""
    if distribution == EXPONENTIAL:
        return mean
    earliest = max(mean * (1 - spread), elapsed)
    latest = mean * (1 + spread)
    return max((earliest + latest) / 2 - elapsed, _LEAST_REMAINING * mean)
