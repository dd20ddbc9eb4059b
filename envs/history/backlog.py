"""For how long some queue was long enough to start. A tube that stood idle meanwhile was not available."""

from typing import NamedTuple

import numpy as np


class Need(NamedTuple):
    """The time for which a tube has been needed so far, at each moment when a queue changed."""

    moments: np.ndarray
    so_far: np.ndarray

    def within(self, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        """For how much of each interval it was needed."""
        return np.interp(end, self.moments, self.so_far) - np.interp(begin, self.moments, self.so_far)

    def extent(self, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        """In each interval in which it was needed, the time from the first such moment to the last."""
        sliver = 1e-6 * self.within(begin, end)
        first = np.interp(np.interp(begin, self.moments, self.so_far) + sliver, self.so_far, self.moments)
        last = np.interp(np.interp(end, self.moments, self.so_far) - sliver, self.so_far, self.moments)
        return last - first


class Backlog:
    """The recipes' queues over time. A lot is in its recipe's from its arrival until it is loaded."""

    def __init__(self, recipes: np.ndarray, arrivals: np.ndarray, loaded: np.ndarray) -> None:
        moments = np.concatenate([arrivals, np.maximum(loaded, arrivals)])
        both_recipes = np.tile(recipes, 2)
        by_recipe = np.lexsort((moments, both_recipes))
        self._recipes = both_recipes[by_recipe]
        # Each recipe's queue ends empty, so one running sum serves all.
        self._queues = np.cumsum(np.repeat([1, -1], len(recipes))[by_recipe])
        self._by_time = np.argsort(moments[by_recipe], kind="stable")
        self._moments = moments[by_recipe][self._by_time]

    def need(self, sizes: np.ndarray) -> Need:
        """When some recipe j had at least sizes[j] lots waiting. One with a size of 0 does not count."""
        sizes = sizes[self._recipes]
        is_long = (self._queues >= sizes) & (sizes > 0)
        long_queues = np.cumsum(np.diff(is_long.astype(np.int64), prepend=0)[self._by_time])
        needed = np.where(long_queues[:-1] > 0, np.diff(self._moments), 0)
        return Need(self._moments, np.append(0, np.cumsum(needed)))
