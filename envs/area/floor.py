"""What the furnace rows of a history show: batches, outages, and habits that the model lacks."""

import numpy as np

BATCH = np.dtype([("tool", "i4"), ("product", "i4"), ("size", "i4"), ("mixed", "?"), ("start", "f8"), ("end", "f8")])
_TOGETHER = 0.15  # of a batch's time: lots that start within this of the last on the tool are in its batch
_EXPECTED = 10  # batches of a recipe that a tube would have had, if it could run it
_MISSED_TURNS = 3  # batches on each other tube, while one stood still


def find_batches(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's batch, and the BATCHes, tool by tool in order of time. A mixed batch goes by its commonest recipe."""
    order = np.lexsort((rows["start"], rows["tool"]))
    ordered, usual = rows[order], medians(rows["end"] - rows["start"], rows["product"])
    times = usual[ordered["product"]]
    begins = np.append(
        True,
        (np.diff(ordered["tool"]) != 0) | (np.diff(ordered["start"]) > _TOGETHER * np.minimum(times[1:], times[:-1])),
    )
    numbers, batches = np.cumsum(begins) - 1, np.zeros(begins.sum(), BATCH)
    batches["tool"], batches["size"] = ordered["tool"][begins], np.bincount(numbers)
    batches["start"], batches["end"] = medians(ordered["start"], numbers), medians(ordered["end"], numbers)
    pairs, counts = np.unique(numbers * len(usual) + ordered["product"], return_counts=True)
    by_count = np.lexsort((counts, pairs // len(usual)))
    last = np.append(np.diff(pairs[by_count] // len(usual)) != 0, True)
    batches["product"], batches["mixed"] = pairs[by_count][last] % len(usual), counts[by_count][last] < batches["size"]
    return numbers[np.argsort(order)], batches


def medians(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The median of each group. The groups are numbered from 0, and none is empty."""
    ordered, counts = values[np.lexsort((values, groups))], np.bincount(groups)
    first = np.cumsum(counts) - counts
    return (ordered[first + (counts - 1) // 2] + ordered[first + counts // 2]) / 2


def _some_queue_holds(rows: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Moments, and for the time from each to the next, whether some recipe j has at least sizes[j] lots waiting."""
    moments, products = np.concatenate([rows["time"], rows["start"]]), np.tile(rows["product"], 2)
    order = np.lexsort((moments, products))  # each recipe's queue ends empty, so one running sum serves all
    enough = np.cumsum(np.repeat([1, -1], len(rows))[order]) >= sizes[products[order]]
    by_time = np.argsort(moments[order], kind="stable")
    return moments[order][by_time], np.cumsum(np.diff(enough.astype(int), prepend=0)[by_time]) > 0


def _time_with_queue(rows: np.ndarray, sizes: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    moments, holds = _some_queue_holds(rows, sizes)
    so_far = np.append(0, np.cumsum(np.diff(moments) * holds[:-1]))
    return np.interp(end, moments, so_far) - np.interp(begin, moments, so_far)


def idle_spells(
    rows: np.ndarray, batches: np.ndarray, capacities: np.ndarray, usual: np.ndarray, pauses: np.ndarray
) -> tuple[np.ndarray, float]:
    """The lengths of the long outages, and the rest of the time that tubes stood idle beside a full load.

    A tube was out if it stood for longer than a batch while it was needed: a usual batch waited for that long, or the
    other tubes took several turns. So it was if a batch overran by that much. `pauses` has the middles of shutdowns,
    which are no outages.
    """
    same = np.diff(batches["tool"]) == 0
    begin, end = batches["end"][:-1][same], batches["start"][1:][same]
    begin, tubes, mean_time = (
        np.minimum(begin, end),
        len(np.unique(batches["tool"])),
        np.median(batches["end"] - batches["start"]),
    )
    running = np.searchsorted(pauses, begin) == np.searchsorted(pauses, end)
    starts = np.sort(batches["start"])
    turns = np.searchsorted(starts, end) - np.searchsorted(starts, begin)
    needed = (_time_with_queue(rows, usual, begin, end) > mean_time) | (
        turns > max(_MISSED_TURNS * (tubes - 1), 10 * np.median(turns), 3)
    )
    out = running & needed & (end - begin > mean_time)
    lengths = (end - begin)[out] - np.median((end - begin)[~out]) if (~out).any() else (end - begin)[out]
    durations, recipes = batches["end"] - batches["start"], np.unique(batches["product"], return_inverse=True)[1]
    overruns = (durations - medians(durations, recipes)[recipes])[
        np.searchsorted(pauses, batches["start"]) == np.searchsorted(pauses, batches["end"])
    ]
    return np.concatenate([lengths[lengths > 0], overruns[overruns > mean_time]]), float(
        _time_with_queue(rows, capacities, begin, end)[running & ~out].sum()
    )


def passed_over(rows: np.ndarray, own: np.ndarray, batches: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """Whether each lot stayed behind while two batches of its recipe left with room for it. `own` are their batches."""
    roomy, span = batches[batches["size"] < capacities[batches["product"]]], rows["end"].max() - rows["time"].min() + 1
    starts = np.sort(roomy["product"] * span + roomy["start"])  # one axis, with a stretch for each recipe
    before, after = (
        np.searchsorted(starts, rows["product"] * span + time) for time in (rows["time"], batches["start"][own])
    )
    return after - before >= 2


def unused_pairs(batches: np.ndarray) -> np.ndarray:
    """The (tube, recipe) pairs that never occur, though chance would have brought many."""
    counts = np.zeros((batches["tool"].max() + 1, batches["product"].max() + 1))
    np.add.at(counts, (batches["tool"], batches["product"]), 1)
    return np.argwhere((counts == 0) & (np.outer(counts.sum(axis=1), counts.sum(axis=0)) >= _EXPECTED * counts.sum()))
