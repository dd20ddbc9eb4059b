"""Exact results for one Poisson product on one furnace with a constant process time: the M/D^(a,C)/1 queue."""

import math

import numpy as np

from furnace_gym.envs.area.scenario import MAX_CAPACITY
from furnace_gym.envs.reading.errors import InputError, whole_number


def mbs_mean_wait(rate: float, process_time: float, capacity: int, threshold: int) -> float:
    """The mean wait in queue under MBS, from the Markov chain of the lots left behind when a batch starts.

    With a = threshold and A the arrivals during a batch, the chain is L' = max(L + A - C, 0) whatever a is. So one
    solution serves every threshold, which only adds idle spells while fewer than a lots are there.

    >>> round(mbs_mean_wait(rate=0.1, process_time=25, capacity=5, threshold=2) / 25, 5)
    0.50353
    """
    whole_number("capacity", capacity, 1, MAX_CAPACITY)
    whole_number("threshold", threshold, 1, capacity)
    mean = rate * process_time
    if not (rate > 0 and 0 < mean < capacity):
        raise InputError(f"traffic must lie between 0 and 1, not {mean / capacity:.4g}")
    found, mean_left = _queue_at_batch_end(mean, capacity)
    idle_area = idle_arrivals = 0.0
    for lots in range(threshold):
        idle_arrivals += found[lots] * (threshold - lots)
        idle_area += found[lots] * sum(range(lots, threshold)) / rate
    return float((process_time * (mean_left + mean / 2) + idle_area) / (mean + idle_arrivals))


def optimal_threshold(rate: float, process_time: float, capacity: int) -> int:
    """The threshold with the least mean wait. No policy without a forecast does better (Deb and Serfozo 1973)."""
    whole_number("capacity", capacity, 1, MAX_CAPACITY)
    return min(range(1, capacity + 1), key=lambda threshold: mbs_mean_wait(rate, process_time, capacity, threshold))


def _queue_at_batch_end(mean: float, capacity: int) -> tuple[np.ndarray, float]:
    """P(n lots are queued when a batch ends) for n < C, and the mean of L.

    L has the generating function (C - mean)(z - 1) prod((z - r) / (1 - r)) / (z^C - exp(mean (z - 1))), over the
    C - 1 roots r of the denominator inside the unit circle. The numerator is sum over n of P(n) (z^C - z^n).
    """
    unity = np.exp(2j * math.pi * np.arange(capacity) / capacity)
    traffic, roots = mean / capacity, np.zeros(capacity - 1, complex)
    for _ in range(50):  # a contraction first, then Newton's method
        roots = unity[1:] * np.exp(traffic * (roots - 1))
    for _ in range(20):
        image = unity[1:] * np.exp(traffic * (roots - 1))
        roots -= (roots - image) / (1 - traffic * image)
    # At the C-th roots of unity the numerator is sum(P) - sum of P(n) z^n, so a Fourier transform gives P(n >= 1).
    numerator = (capacity - mean) * (unity - 1) * np.prod((unity[:, None] - roots) / (1 - roots), axis=1)
    found = -np.fft.fft(numerator).real / capacity
    spare = capacity - np.arange(capacity)
    found[0] = (capacity - mean - found[1:] @ spare[1:]) / capacity
    mean_left = np.sum(1 / (1 - roots)).real - (capacity * (capacity - 1) - mean**2) / (2 * (capacity - mean))
    return found, max(float(mean_left), 0.0)
