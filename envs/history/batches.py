"""The batches in a history's furnace visits, and the queues that they left behind.

`rows` are the visits' ROWs, with recipes and tubes (single furnaces) numbered from 0 without gaps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

FOUND_BATCH = np.dtype(
    [
        ("tool", "i4"),
        ("product", "i4"),  # its commonest recipe
        ("size", "i4"),  # lots
        ("mixed", "?"),  # whether it has other recipes too
        ("start", "f8"),
        ("end", "f8"),
        ("setup", "f8"),  # before its start; 0 until setups have been found
        ("room", "i4"),  # the lots that it could have held; 0 until capacities have been found
    ]
)
NO_RECIPE = -1
ENOUGH_BATCHES = 10  # to infer anything from

_TOGETHER = 0.15  # of a batch's time: lots that start within this of the last on the tool are in its batch
_SAME_MOMENT = 0.01  # of the median batch's time


@dataclass(frozen=True)
class Schedule:
    """What the floor did. The fit corrects the times of its rows and batches as it learns what they mean."""

    rows: np.ndarray
    batch_of_row: np.ndarray
    batches: np.ndarray  # FOUND_BATCH records, tube by tube in order of time
    tubes: list[str]
    recipes: list[str]

    @cached_property
    def batch_time(self) -> float:
        """The median."""
        return float(np.median(self.batches["end"] - self.batches["start"]))

    @property
    def tolerance(self) -> float:
        """Times that differ by less are taken to be the same."""
        return _SAME_MOMENT * self.batch_time

    @property
    def loaded(self) -> np.ndarray:
        """When each batch was chosen, which is before its setup."""
        return self.batches["start"] - self.batches["setup"]

    @property
    def free(self) -> np.ndarray:
        """When each batch's tube ended the one before; minus infinity for its first."""
        return self._of_previous_batch("end", -np.inf)

    @property
    def previous_recipe(self) -> np.ndarray:
        """That of the batch before on the same tube, or NO_RECIPE."""
        return self._of_previous_batch("product", NO_RECIPE)

    def _of_previous_batch(self, key: str, for_first: float) -> np.ndarray:
        has_previous = np.append(False, np.diff(self.batches["tool"]) == 0)
        return np.where(has_previous, np.roll(self.batches[key], 1), for_first)

    @cached_property
    def last_arrival(self) -> np.ndarray:
        """Of each batch's lots."""
        latest = np.full(len(self.batches), -np.inf)
        np.maximum.at(latest, self.batch_of_row, self.rows["time"])
        return latest

    @property
    def delay(self) -> np.ndarray:
        """The time to each batch's start from when both its tube and its lots were there."""
        return self.batches["start"] - np.maximum(self.free, self.last_arrival)

    def left_behind(self) -> np.ndarray:
        """How many lots of its recipe each batch left in the queue."""
        loaded = self.loaded
        # Each recipe gets a stretch of one time axis, so that one search serves all.
        stretch = 2 * (self.rows["end"].max() - self.rows["time"].min()) + 1
        offsets = self.rows["product"] * stretch
        joins = offsets + self.rows["time"] + self.tolerance
        leaves = np.maximum(offsets + loaded[self.batch_of_row] - self.tolerance, joins)
        moments = self.batches["product"] * stretch + loaded
        return np.searchsorted(np.sort(joins), moments) - np.searchsorted(np.sort(leaves), moments)


def medians(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The median of each group. The groups are numbered from 0, and none is empty."""
    ordered = values[np.lexsort((values, groups))]
    counts = np.bincount(groups)
    firsts = np.cumsum(counts) - counts
    lower_middle = ordered[firsts + (counts - 1) // 2]
    upper_middle = ordered[firsts + counts // 2]
    return (lower_middle + upper_middle) / 2


def find_batches(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's batch, and a FOUND_BATCH for each, tool by tool in order of time."""
    process_times = medians(rows["end"] - rows["start"], rows["product"])
    order = np.lexsort((rows["start"], rows["tool"]))
    ordered = rows[order]
    begins_batch = _begins_batch(ordered, process_times)
    batch_of_row = np.cumsum(begins_batch) - 1

    batches = np.zeros(begins_batch.sum(), FOUND_BATCH)
    batches["tool"] = ordered["tool"][begins_batch]
    batches["size"] = np.bincount(batch_of_row)
    batches["start"] = medians(ordered["start"], batch_of_row)
    batches["end"] = medians(ordered["end"], batch_of_row)
    recipes, their_lots = _commonest_recipes(batch_of_row, ordered["product"])
    batches["product"] = recipes
    batches["mixed"] = their_lots < batches["size"]
    return batch_of_row[np.argsort(order)], batches


def _begins_batch(rows: np.ndarray, process_times: np.ndarray) -> np.ndarray:
    """Whether each row is the first of a batch. The rows come tool by tool, in order of start."""
    times = process_times[rows["product"]]
    tolerance = _TOGETHER * np.minimum(times[1:], times[:-1])
    on_another_tool = np.diff(rows["tool"]) != 0
    starts_later = np.diff(rows["start"]) > tolerance
    return np.append(True, on_another_tool | starts_later)


def _distinct_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct pairs of whole numbers, sorted: their left members, their right members, and how often each is."""
    base = int(right.max()) + 1
    codes, counts = np.unique(left.astype(np.int64) * base + right, return_counts=True)
    return codes // base, codes % base, counts


def _commonest_recipes(batch_of_row: np.ndarray, recipe_of_row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each batch's commonest recipe, and how many of its lots have that one."""
    batches, recipes, counts = _distinct_pairs(batch_of_row, recipe_of_row)
    by_batch_and_count = np.lexsort((counts, batches))
    is_last_of_batch = np.append(np.diff(batches[by_batch_and_count]) != 0, True)
    commonest = by_batch_and_count[is_last_of_batch]
    return recipes[commonest], counts[commonest]


def sizes_by_recipe(schedule: Schedule) -> list[np.ndarray]:
    """For each recipe, the sorted sizes of all the batches that hold a lot of it."""
    recipes, batches, _ = _distinct_pairs(schedule.rows["product"], schedule.batch_of_row)
    by_recipe = np.split(batches, np.flatnonzero(np.diff(recipes)) + 1)
    return [np.sort(schedule.batches["size"][each]) for each in by_recipe]


def grouped(groups: np.ndarray, count: int) -> list[np.ndarray]:
    """For each of `count` groups, which are numbered from 0, the indices of its members."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.searchsorted(groups[order], np.arange(1, count)))


def lowest_cluster(values: np.ndarray, width: float, share: float, least: int) -> float | None:
    """The lowest value at which `share` of them, and `least` or more, lie within `width`; None if there is none."""
    ordered = np.sort(values)
    counts = np.searchsorted(ordered, ordered + width, "right") - np.arange(len(ordered))
    firsts = np.flatnonzero(counts >= max(share * len(ordered), least))
    if not len(firsts):
        return None
    first = firsts[0]
    return float(np.median(ordered[first : first + counts[first]]))


def batches_missed(
    rows: np.ndarray,
    batch_of_row: np.ndarray,
    recipes: np.ndarray,
    loaded: np.ndarray,
    has_room: np.ndarray,
    margin: float,
) -> np.ndarray:
    """For each lot, how many batches of its recipe with room were loaded while it waited, `margin` from either end.

    `recipes`, `loaded` and `has_room` have a value for each batch.
    """
    stretch = 2 * (rows["end"].max() - rows["time"].min() + margin) + 1  # as in `left_behind`
    moments = np.sort((recipes * stretch + loaded)[has_room])
    offsets = rows["product"] * stretch
    before_arrival = np.searchsorted(moments, offsets + rows["time"] + margin)
    before_own_batch = np.searchsorted(moments, offsets + loaded[batch_of_row] - margin)
    return np.maximum(before_own_batch - before_arrival, 0)
