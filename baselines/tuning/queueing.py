"""Exact results for one Poisson product on one furnace with a constant process time: the M/D^(a,C)/1 queue."""

import math

import numpy as np

from furnace_gym.envs.area.description import MAX_CAPACITY
from furnace_gym.envs.reading.errors import InputError, whole_number

_CONTRACTION_STEPS = 50
_NEWTON_STEPS = 20


def mbs_mean_wait(rate: float, process_time: float, capacity: int, threshold: int) -> float:
    """The mean wait in queue under MBS, from the Markov chain of the lots left behind when a batch starts.

    With a = threshold and A the arrivals during a batch, the chain is L' = max(L + A - C, 0) whatever a is. So one
    solution serves every threshold, which only adds idle spells while fewer than a lots are there.

    >>> round(mbs_mean_wait(rate=0.1, process_time=25, capacity=5, threshold=2) / 25, 5)
    0.50353
    """
    whole_number("capacity", capacity, 1, MAX_CAPACITY)
    whole_number("threshold", threshold, 1, capacity)
    mean_arrivals = rate * process_time  # during a batch
    if not (rate > 0 and 0 < mean_arrivals < capacity):
        raise InputError(f"traffic must lie between 0 and 1, not {mean_arrivals / capacity:.4g}")
    chances, mean_left = _queue_at_batch_end(mean_arrivals, capacity)

    # A cycle is a batch, and the idle spell after it. The mean wait is a cycle's waiting over its arrivals.
    idle_arrivals = 0.0
    idle_waiting = 0.0
    for queued in range(threshold):
        idle_arrivals += chances[queued] * (threshold - queued)
        idle_waiting += chances[queued] * sum(range(queued, threshold)) / rate
    busy_waiting = process_time * (mean_left + mean_arrivals / 2)
    return float((busy_waiting + idle_waiting) / (mean_arrivals + idle_arrivals))


def optimal_threshold(rate: float, process_time: float, capacity: int) -> int:
    """The threshold with the least mean wait. No policy without a forecast does better (Deb and Serfozo 1973)."""
    whole_number("capacity", capacity, 1, MAX_CAPACITY)
    return min(range(1, capacity + 1), key=lambda threshold: mbs_mean_wait(rate, process_time, capacity, threshold))


def _queue_at_batch_end(mean: float, capacity: int) -> tuple[np.ndarray, float]:
    """P(n lots are queued when a batch ends) for n < C, and the mean of L. `mean` lots come during a batch.

    L has the generating function (C - mean)(z - 1) prod((z - r) / (1 - r)) / (z^C - exp(mean (z - 1))), over the
    C - 1 roots r of the denominator inside the unit circle. The numerator is sum over n of P(n) (z^C - z^n).
    """
    unity = np.exp(2j * math.pi * np.arange(capacity) / capacity)
    roots = _inner_roots(mean / capacity, unity[1:])

    # At the C-th roots of unity the numerator is sum(P) - sum of P(n) z^n, so a Fourier transform gives P(n >= 1).
    numerator = (capacity - mean) * (unity - 1) * np.prod((unity[:, None] - roots) / (1 - roots), axis=1)
    chances = -np.fft.fft(numerator).real / capacity
    # P(0) follows because a batch's empty places average C - mean.
    empty_places = capacity - np.arange(capacity)
    chances[0] = (capacity - mean - chances[1:] @ empty_places[1:]) / capacity

    mean_left = np.sum(1 / (1 - roots)).real - (capacity * (capacity - 1) - mean**2) / (2 * (capacity - mean))
    return chances, max(float(mean_left), 0.0)


def _inner_roots(traffic: float, unity: np.ndarray) -> np.ndarray:
    """For each root of unity u, the solution of r = u exp(traffic (r - 1)) inside the unit circle."""
    roots = np.zeros(len(unity), complex)
    for _ in range(_CONTRACTION_STEPS):
        roots = unity * np.exp(traffic * (roots - 1))
    for _ in range(_NEWTON_STEPS):
        image = unity * np.exp(traffic * (roots - 1))
        roots -= (roots - image) / (1 - traffic * image)
    return roots
