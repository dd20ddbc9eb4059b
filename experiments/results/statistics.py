"""Intervals. Samples are independent along the first axis, and paired arrays line up on it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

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
    """The 95% interval for the mean of group means. It resamples groups, then values within each.

    A percentile interval from few values is far too narrow, so it is widened as Student's is (Hesterberg, 2015).
    """
    generator = np.random.default_rng(0)
    means = np.array([generator.choice(group, (draws, len(group))).mean(axis=1) for group in groups])
    shape = (draws, len(groups))
    picked = means[generator.integers(len(groups), size=shape), generator.integers(draws, size=shape)]
    count, centre = len(groups) if len(groups) > 1 else len(groups[0]), np.mean([group.mean() for group in groups])
    widening = stdtrit(count - 1, 0.975) / ndtri(0.975) * np.sqrt(count / (count - 1)) if count > 1 else 1.0
    samples = np.array([group.mean() for group in groups]) if len(groups) > 1 else groups[0]
    reach = np.abs(np.quantile(picked.mean(axis=1), [0.025, 0.975]) - centre) * widening
    return (centre + np.maximum(reach, half_width(samples)) * [-1, 1]).tolist()


def combined_half_width(gains: np.ndarray, margins: np.ndarray) -> float:
    """For the mean over fixed settings (rows) and training seeds (columns). NaN marks a cell that is missing.

    `margins` are the cells' own half-widths. They count as fully correlated, since all cells share their test seeds.
    The two sources are added in squares with each one's own Student factor, which errs on the wide side.
    """
    by_seed = np.nanmean(gains - np.nanmean(gains, axis=1, keepdims=True), axis=0)
    return float(np.hypot(half_width(by_seed), np.nanmean(margins, axis=1).mean()))
