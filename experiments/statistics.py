"""Intervals. Samples are independent along the first axis, and paired arrays line up on it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

Interval = list[float]


def half_width(samples: np.ndarray) -> float:
    """Half of Student's 95% interval for the mean. One sample gives 0: there is nothing to vary."""
    count = len(samples)
    return float(stdtrit(count - 1, 0.975) * np.std(samples, ddof=1) / np.sqrt(count)) if count > 1 else 0.0


def interval(centre: float, samples: np.ndarray) -> Interval:
    """The 95% interval around `centre`, the mean of `samples`."""
    return [centre - half_width(samples), centre + half_width(samples)]


def gain_interval(gain: float, samples: np.ndarray, reference: np.ndarray) -> Interval:
    """The paired 95% interval of gain = 1 - mean(samples) / mean(reference), by the delta method."""
    return interval(gain, (samples - (1 - gain) * reference) / reference.mean())


def bootstrap_interval(groups: Sequence[np.ndarray], draws: int = 5000) -> Interval:
    """The 95% percentile interval for the mean of group means. It resamples groups, then values within each."""
    generator = np.random.default_rng(0)
    means = np.array([generator.choice(group, (draws, len(group))).mean(axis=1) for group in groups])
    shape = (draws, len(groups))
    picked = means[generator.integers(len(groups), size=shape), generator.integers(draws, size=shape)]
    return np.quantile(picked.mean(axis=1), [0.025, 0.975]).tolist()
