"""What the furnace rows of a history show: batches, outages, and habits that the model lacks.

`rows` are a history's ROWs on furnaces, with recipes and tubes (single furnaces) numbered from 0 without gaps.
"""

import numpy as np

BATCH = np.dtype(
    [
        ("tool", "i4"),
        ("product", "i4"),  # its commonest recipe
        ("size", "i4"),  # lots
        ("mixed", "?"),  # whether it has other recipes too
        ("start", "f8"),
        ("end", "f8"),
    ]
)
_TOGETHER = 0.15  # of a batch's time: lots that start within this of the last on the tool are in its batch

_ENOUGH_BATCHES = 10  # of a recipe, to tell its usual sizes from its rare ones
_RARE = 0.01  # of a recipe's batches: a size beyond all but these is taken for a slip
_UNUSUAL = 0.05  # of them lie below its smallest usual batch
_NEXT_SIZE_SHARE = 0.1  # a size is no slip if it is this common, relative to the size below

# A tube was needed if, while it stood still, the others started more batches than each of these.
_MISSED_TURNS = 3  # on each other tube, and at least this many in all
_MISSED_OVER_USUAL = 10  # times as many as they usually do

_MISSED_BATCHES = 2  # with room for a lot, which leave without it only if it is on hold
_EXPECTED = 10  # batches of a recipe that a tube would have had, if it could run it


def medians(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The median of each group. The groups are numbered from 0, and none is empty."""
    ordered = values[np.lexsort((values, groups))]
    counts = np.bincount(groups)
    firsts = np.cumsum(counts) - counts
    lower_middle = ordered[firsts + (counts - 1) // 2]
    upper_middle = ordered[firsts + counts // 2]
    return (lower_middle + upper_middle) / 2


def find_batches(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's batch, and the BATCHes, tool by tool in order of time. A mixed batch goes by its commonest recipe."""
    process_times = medians(rows["end"] - rows["start"], rows["product"])
    order = np.lexsort((rows["start"], rows["tool"]))
    ordered = rows[order]
    begins_batch = _begins_batch(ordered, process_times)
    batch_of_row = np.cumsum(begins_batch) - 1

    batches = np.zeros(begins_batch.sum(), BATCH)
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


def batch_sizes(rows: np.ndarray, batch_of_row: np.ndarray, batches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each recipe's capacity and smallest usual batch, from all the batches that hold a lot of it."""
    recipes, their_batches, _ = _distinct_pairs(rows["product"], batch_of_row)
    capacities = []
    usual_sizes = []
    for of_one_recipe in np.split(their_batches, np.flatnonzero(np.diff(recipes)) + 1):
        sizes = np.sort(batches["size"][of_one_recipe])
        capacity = _capacity(sizes)
        capacities.append(capacity)
        usual_sizes.append(min(_smallest_usual(sizes), capacity))
    return np.array(capacities), np.array(usual_sizes)


def _capacity(sizes: np.ndarray) -> int:
    """The largest of the sorted sizes that is not a slip in the records."""
    suspects = 0
    if len(sizes) >= _ENOUGH_BATCHES:
        suspects = max(int(_RARE * len(sizes)), 1)
    largest = int(sizes[-1 - suspects])
    # A batch that is seldom full still reaches each size in turn; a slip, such as two batches as one, jumps.
    while (sizes == largest + 1).sum() >= max(2, _NEXT_SIZE_SHARE * (sizes == largest).sum()):
        largest += 1
    return largest


def _smallest_usual(sizes: np.ndarray) -> int:
    """The size that few of the sorted sizes are below."""
    if len(sizes) < _ENOUGH_BATCHES:
        return 1
    return int(sizes[int(_UNUSUAL * len(sizes))])


def idle_spells(
    rows: np.ndarray, batches: np.ndarray, capacities: np.ndarray, usual_sizes: np.ndarray, pauses: np.ndarray
) -> tuple[np.ndarray, float]:
    """The lengths of the long outages, and the rest of the time that tubes stood idle beside a full load.

    A tube was out if it stood for longer than a batch while it was needed: a usual batch waited for that long, or the
    other tubes took several turns. So it was if a batch overran by that much. `pauses` has the middles of shutdowns,
    which are no outages.
    """
    batch_time = np.median(batches["end"] - batches["start"])
    begin, end = _between_batches(batches)
    lengths = end - begin
    no_shutdown = _without_pause(begin, end, pauses)
    lots_waited = _time_with_queue(rows, usual_sizes, begin, end) > batch_time
    needed = lots_waited | _missed_turns(batches, begin, end)
    is_outage = no_shutdown & needed & (lengths > batch_time)

    outages = lengths[is_outage]
    if not is_outage.all():
        outages = outages - np.median(lengths[~is_outage])  # a tube stands for that long anyway
    overruns = _overruns(batches, pauses)
    long_outages = np.concatenate([outages[outages > 0], overruns[overruns > batch_time]])

    beside_full_load = _time_with_queue(rows, capacities, begin, end)
    idle_time = beside_full_load[no_shutdown & ~is_outage].sum()
    return long_outages, float(idle_time)


def _between_batches(batches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """When each spell between two batches of a tube begins and ends. Where the two overlap, it has no length."""
    same_tube = np.diff(batches["tool"]) == 0
    begin = batches["end"][:-1][same_tube]
    end = batches["start"][1:][same_tube]
    return np.minimum(begin, end), end


def _without_pause(begin: np.ndarray, end: np.ndarray, pauses: np.ndarray) -> np.ndarray:
    """Whether each interval has the middle of no shutdown in it."""
    return np.searchsorted(pauses, begin) == np.searchsorted(pauses, end)


def _missed_turns(batches: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Whether the other tubes started unusually many batches during each spell."""
    starts = np.sort(batches["start"])
    turns = np.searchsorted(starts, end) - np.searchsorted(starts, begin)
    other_tubes = len(np.unique(batches["tool"])) - 1
    return turns > max(_MISSED_TURNS * other_tubes, _MISSED_OVER_USUAL * np.median(turns), _MISSED_TURNS)


def _overruns(batches: np.ndarray, pauses: np.ndarray) -> np.ndarray:
    """How much longer than its recipe's median each batch took, leaving out those that span a shutdown."""
    durations = batches["end"] - batches["start"]
    _, recipes = np.unique(batches["product"], return_inverse=True)  # a recipe may be the commonest of no batch
    overruns = durations - medians(durations, recipes)[recipes]
    return overruns[_without_pause(batches["start"], batches["end"], pauses)]


def _time_with_queue(rows: np.ndarray, sizes: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For how much of each interval some recipe j had at least sizes[j] lots waiting."""
    moments, is_long = _some_queue_is_long(rows, sizes)
    time_so_far = np.append(0, np.cumsum(np.where(is_long[:-1], np.diff(moments), 0)))
    return np.interp(end, moments, time_so_far) - np.interp(begin, moments, time_so_far)


def _some_queue_is_long(rows: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Moments, and for the time from each to the next, whether some recipe j has at least sizes[j] lots waiting."""
    # A lot joins its recipe's queue when it arrives, and leaves it when it starts.
    moments = np.concatenate([rows["time"], rows["start"]])
    recipes = np.tile(rows["product"], 2)
    by_recipe = np.lexsort((moments, recipes))
    changes = np.repeat([1, -1], len(rows))[by_recipe]
    moments = moments[by_recipe]
    # Each recipe's queue ends empty, so one running sum serves all.
    is_long = np.cumsum(changes) >= sizes[recipes[by_recipe]]

    by_time = np.argsort(moments, kind="stable")
    change_in_long_queues = np.diff(is_long.astype(int), prepend=0)
    long_queues = np.cumsum(change_in_long_queues[by_time])
    return moments[by_time], long_queues > 0


def passed_over(rows: np.ndarray, batch_of_row: np.ndarray, batches: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """Whether each lot stayed behind while two batches of its recipe left with room for it."""
    with_room = batches[batches["size"] < capacities[batches["product"]]]
    # Each recipe gets a stretch of one time axis, so that one search serves all.
    stretch = rows["end"].max() - rows["time"].min() + 1
    starts = np.sort(with_room["product"] * stretch + with_room["start"])
    offsets = rows["product"] * stretch
    before_arrival = np.searchsorted(starts, offsets + rows["time"])
    before_own_batch = np.searchsorted(starts, offsets + batches["start"][batch_of_row])
    return before_own_batch - before_arrival >= _MISSED_BATCHES


def unused_pairs(batches: np.ndarray) -> np.ndarray:
    """The (tube, recipe) pairs that never occur, though chance would have brought many."""
    counts = np.zeros((batches["tool"].max() + 1, batches["product"].max() + 1))
    np.add.at(counts, (batches["tool"], batches["product"]), 1)
    by_tube = counts.sum(axis=1)
    by_recipe = counts.sum(axis=0)
    expected = np.outer(by_tube, by_recipe) / counts.sum()
    return np.argwhere((counts == 0) & (expected >= _EXPECTED))
