"""A mean with the samples behind its interval, and the paired difference of two."""

from dataclasses import dataclass

import numpy as np

from furnace_gym.experiments.results.records import Difference
from furnace_gym.experiments.results.statistics import Interval, gain_interval, interval


def ratio(top: float, bottom: float) -> float | None:
    """A ratio, if it is defined."""
    return float(top / bottom) if bottom > 0 else None


@dataclass(frozen=True)
class Estimate:
    """The mean of a quantity per lot, and the independent samples behind its interval."""

    mean: float
    samples: np.ndarray

    @classmethod
    def of_ratio(cls, totals: np.ndarray, counts: np.ndarray) -> "Estimate":
        """Linearised, so that a sample with few or no counts weighs accordingly. With none at all, it is 0."""
        mean = ratio(totals.sum(), counts.sum()) or 0.0
        return cls(mean, mean + (totals - mean * counts) / (counts.mean() or 1))

    @property
    def ci95(self) -> Interval:
        """The 95% interval of the mean."""
        return interval(self.mean, self.samples)

    def minus(self, reference: "Estimate") -> Difference:
        """The difference from a reference whose samples met the same lots."""
        difference = self.mean - reference.mean
        gain = ratio(-difference, reference.mean)
        return Difference(
            difference=difference,
            difference_ci95=interval(difference, self.samples - reference.samples),
            gain=gain,
            gain_ci95=None if gain is None else gain_interval(gain, self.samples, reference.samples),
        )
