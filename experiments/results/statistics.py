"""Intervals. Samples are independent along the first axis, and paired arrays line up on it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

Interval = list[float]  # its low and its high end

_LOW_QUANTILE = 0.025
_HIGH_QUANTILE = 0.975


def half_width(samples: np.ndarray) -> float:
    """Half of Student's 95% interval for the mean. One sample gives 0: there is nothing to vary."""
    count = len(samples)
    if count <= 1:
        return 0.0
    return float(_student_factor(count) * np.std(samples, ddof=1) / np.sqrt(count))


def _student_factor(count: int) -> float:
    """How many standard errors a 95% interval from so many samples reaches to either side."""
    return stdtrit(count - 1, _HIGH_QUANTILE)


def interval(centre: float, samples: np.ndarray) -> Interval:
    """The 95% interval around `centre`, the mean of `samples`."""
    margin = half_width(samples)
    return [centre - margin, centre + margin]


def gain_interval(gain: float, samples: np.ndarray, reference: np.ndarray) -> Interval:
    """The paired 95% interval of gain = 1 - mean(samples) / mean(reference), by the delta method."""
    deviations = (samples - (1 - gain) * reference) / reference.mean()
    return interval(gain, deviations)


def bootstrap_interval(groups: Sequence[np.ndarray], draws: int = 5000) -> Interval:
    """The 95% interval for the mean of group means. It resamples groups, then values within each.

    A percentile interval from few values is far too narrow, so it is widened as Student's is (Hesterberg, 2015).
    """
    group_means = np.array([group.mean() for group in groups])
    centre = group_means.mean()
    samples = group_means if len(groups) > 1 else groups[0]
    ends = np.quantile(_resampled_means(groups, draws), [_LOW_QUANTILE, _HIGH_QUANTILE])
    widened = np.abs(ends - centre) * _widening(len(samples))
    below, above = np.maximum(widened, half_width(samples))  # never narrower than Student's own interval
    return [float(centre - below), float(centre + above)]


def _resampled_means(groups: Sequence[np.ndarray], draws: int) -> np.ndarray:
    """The mean of group means, in each of so many resamples."""
    generator = np.random.default_rng(0)
    # For each group, a row with the means of its resampled values.
    means = np.array([generator.choice(group, (draws, len(group))).mean(axis=1) for group in groups])
    shape = (draws, len(groups))
    picked_groups = generator.integers(len(groups), size=shape)
    picked_draws = generator.integers(draws, size=shape)
    return means[picked_groups, picked_draws].mean(axis=1)


def _widening(count: int) -> float:
    """Student's interval from so many samples, over the normal interval that the bootstrap comes near."""
    if count <= 1:
        return 1.0
    return _student_factor(count) / ndtri(_HIGH_QUANTILE) * np.sqrt(count / (count - 1))


def combined_half_width(gains: np.ndarray, margins: np.ndarray) -> float:
    """For the mean over fixed settings (rows) and training seeds (columns). NaN marks a cell that is missing.

    `margins` are the cells' own half-widths. They count as fully correlated, since all cells share their test seeds.
    The two sources are added in squares with each one's own Student factor, which errs on the wide side.
    """
    setting_means = np.nanmean(gains, axis=1, keepdims=True)
    seed_effects = np.nanmean(gains - setting_means, axis=0)
    training_margin = half_width(seed_effects)
    test_margin = np.nanmean(margins, axis=1).mean()
    return float(np.hypot(training_margin, test_margin))
