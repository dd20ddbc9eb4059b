"""A policy's trade-off in a fab: the dearer a batch is made, the fewer it runs, and the longer lots wait."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from furnace_gym.envs.fab.fab import Fab
from furnace_gym.experiments.results.estimates import Estimate
from furnace_gym.experiments.results.fab import Runs, batches_per_day, cycle_time, furnace_wait


class Outcome(NamedTuple):
    """What a policy gives. Times are minutes."""

    batches: Estimate  # of the furnaces, a day
    wait: Estimate  # in one furnace visit
    cycle_time: Estimate
    hot_cycle_time: Estimate  # 0 if there are no hot lots

    @classmethod
    def of(cls, fab: Fab, runs: Runs) -> Self:
        """That of some runs."""
        hot_kinds = np.flatnonzero(fab.release_kinds.is_hot).tolist()
        return cls(batches_per_day(fab, runs), furnace_wait(fab, runs), cycle_time(runs), cycle_time(runs, hot_kinds))


def at_batches(curve: Sequence[Outcome], batches: float) -> Outcome | None:
    """The outcome at so many batches a day, on a straight line between two neighbours; or None beyond the curve."""
    for fewer, more in pairwise(sorted(curve, key=lambda outcome: outcome.batches.mean)):
        if fewer.batches.mean <= batches < more.batches.mean:
            share = (batches - fewer.batches.mean) / (more.batches.mean - fewer.batches.mean)
            return Outcome(*(_between(first, second, share) for first, second in zip(fewer, more, strict=True)))
    return None


def _between(first: Estimate, second: Estimate, share: float) -> Estimate:
    """So far along the way from one estimate to another. Their samples met the same lots, and so line up."""
    mean = first.mean + share * (second.mean - first.mean)
    return Estimate(mean, first.samples + share * (second.samples - first.samples))
