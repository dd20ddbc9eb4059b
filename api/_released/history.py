"""Finding outages and holds in a history, in their released forms, which take all tubes to be alike."""

import numpy as np

from furnace_gym.envs.history.backlog import Backlog
from furnace_gym.envs.history.batches import batches_missed, medians

BATCH = np.dtype([("tool", "i4"), ("product", "i4"), ("size", "i4"), ("mixed", "?"), ("start", "f8"), ("end", "f8")])

# A tube was needed if, while it stood still, the others started more batches than each of these.
_MISSED_TURNS = 3  # on each other tube, and at least this many in all
_MISSED_OVER_USUAL = 10  # times as many as they usually do


def idle_spells(
    rows: np.ndarray, batches: np.ndarray, capacities: np.ndarray, usual: np.ndarray, pauses: np.ndarray
) -> tuple[np.ndarray, float]:
    """The lengths of the long outages, and the rest of the time that tubes stood idle beside a full load.

    A tube was out if it stood for longer than a batch while it was needed: a usual batch waited for that long, or the
    other tubes took several turns. So it was if a batch overran by that much. `pauses` has the middles of shutdowns,
    which are no outages.
    """
    batch_time = np.median(batches["end"] - batches["start"])
    begin, end = _between_batches(batches)
    lengths = end - begin
    backlog = Backlog(rows["product"], rows["time"], rows["start"])
    no_shutdown = _without_pause(begin, end, pauses)
    lots_waited = backlog.need(usual).within(begin, end) > batch_time
    needed = lots_waited | _missed_turns(batches, begin, end)
    is_outage = no_shutdown & needed & (lengths > batch_time)

    outages = lengths[is_outage]
    if not is_outage.all():
        outages = outages - np.median(lengths[~is_outage])  # a tube stands for that long anyway
    overruns = _overruns(batches, pauses)
    long_outages = np.concatenate([outages[outages > 0], overruns[overruns > batch_time]])

    beside_full_load = backlog.need(capacities).within(begin, end)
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


def passed_over(rows: np.ndarray, own: np.ndarray, batches: np.ndarray, capacities: np.ndarray) -> np.ndarray:
    """Whether each lot stayed behind while two batches of its recipe left with room for it. `own` is its batch."""
    has_room = batches["size"] < capacities[batches["product"]]
    return batches_missed(rows, own, batches["product"], batches["start"], has_room, margin=0.0) >= 2
