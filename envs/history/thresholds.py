"""When the floor starts a batch: at how many lots, and after how long a wait with fewer."""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.history.account import Account, rounded
from furnace_gym.envs.history.batches import ENOUGH_BATCHES, Schedule, grouped, lowest_cluster

_UNUSUAL = 0.05  # of a recipe's batches lie below its smallest usual one
_FEW = 5  # batches, for a recipe to have a timeout or a threshold of its own
_TIMEOUT_SHARE = 0.3  # of the partial batches that start at no event must do so at one age
_PROMPT = 2  # tolerances
_STRICT = 0.7  # of the starts follow a threshold, on a floor that has one
_BETTER = 0.05  # share of the starts that a reserve must explain besides
_MOST_RESERVES = 12  # that are tried


class Thresholds(NamedTuple):
    """All fields but `reserve` have a value for each recipe."""

    min_batches: np.ndarray  # the smallest common size
    usual_batches: np.ndarray  # the queue at which an idle tube starts
    timeouts: np.ndarray  # infinity where there is none
    reserve: int | None  # while more tubes than this are idle, the minimum batch is enough


class _Starts(NamedTuple):
    """For each batch, as it was loaded."""

    age: np.ndarray  # of its oldest lot
    size_before: np.ndarray  # before its last lots came
    idle_tubes: np.ndarray  # with its own
    is_prompt: np.ndarray  # it went as soon as its tube and its lots were there
    awaited_lot: np.ndarray  # and the lots came last
    size_was_chosen: np.ndarray  # more lots were to come, and its tube was not small and full


def find_thresholds(schedule: Schedule, capacities: np.ndarray, on_hold: np.ndarray, account: Account) -> Thresholds:
    """`on_hold` says which of the schedule's lots do not count as waiting."""
    starts = _starts(schedule, capacities, on_hold)
    by_recipe = grouped(schedule.batches["product"], len(schedule.recipes))
    timeouts, timed_out = _timeouts(schedule, starts, by_recipe)
    in_time = starts.size_was_chosen & (
        starts.age < timeouts[schedule.batches["product"]] - _PROMPT * schedule.tolerance
    )
    least = np.minimum(_smallest_usual(schedule.batches["size"], by_recipe, in_time, timed_out), capacities)
    usual, reserve = _usual_queues(schedule, starts, in_time & starts.awaited_lot, least, account)
    usual = np.clip(usual, least, capacities)

    timeouts[usual == 1] = np.inf
    if np.isfinite(timeouts).any():
        shortest, longest = np.quantile(timeouts[np.isfinite(timeouts)], [0, 1])
        times = f"{shortest:g}" if shortest == longest else f"{shortest:g} to {longest:g}"
        account.add_finding(f"A timeout of {times} min: {timed_out.sum():,} small batches started at just that wait.")
    return Thresholds(least, usual, timeouts, reserve)


def _starts(schedule: Schedule, capacities: np.ndarray, on_hold: np.ndarray) -> _Starts:
    batches = schedule.batches
    arrivals = schedule.rows["time"]
    loaded = schedule.loaded
    first_arrival = loaded.copy()
    np.minimum.at(first_arrival, schedule.batch_of_row[~on_hold], arrivals[~on_hold])
    came_earlier = arrivals < schedule.last_arrival[schedule.batch_of_row]

    delays = schedule.delay - batches["setup"]
    handling = lowest_cluster(delays, schedule.tolerance, _TIMEOUT_SHARE / 2, _FEW) or 0.0  # which every start takes
    is_prompt = delays <= handling + _PROMPT * schedule.tolerance
    just_before = loaded - 1e-6 * schedule.tolerance
    busy = np.searchsorted(np.sort(loaded), just_before) - np.searchsorted(np.sort(batches["end"]), loaded, "right")
    fills_small_tube = (batches["size"] >= batches["room"]) & (batches["room"] < capacities[batches["product"]])
    return _Starts(
        age=loaded - first_arrival - handling,
        size_before=np.bincount(schedule.batch_of_row[came_earlier], minlength=len(batches)),
        idle_tubes=len(schedule.tubes) - busy,
        is_prompt=is_prompt,
        awaited_lot=is_prompt & (schedule.last_arrival > schedule.free + schedule.tolerance),
        size_was_chosen=~fills_small_tube & (loaded < arrivals.max() - schedule.tolerance),
    )


def _timeouts(schedule: Schedule, starts: _Starts, by_recipe: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each recipe's timeout, and whether each batch started at it. Such a batch has room, and follows no event."""
    batches = schedule.batches
    margin = _PROMPT * schedule.tolerance
    is_candidate = ~starts.is_prompt & starts.size_was_chosen & (batches["size"] < batches["room"])
    common = lowest_cluster(starts.age[is_candidate], margin, _TIMEOUT_SHARE, ENOUGH_BATCHES)
    timeouts = np.full(len(by_recipe), np.inf)
    for j, own in enumerate(by_recipe):
        least = _FEW if common else ENOUGH_BATCHES
        timeout = lowest_cluster(starts.age[own[is_candidate[own]]], margin, _TIMEOUT_SHARE, least) or common
        if timeout and timeout > margin:
            idle_since = np.maximum(schedule.loaded[own] - starts.age[own] + timeout, schedule.free[own])
            overdue = starts.awaited_lot[own] & (schedule.loaded[own] > idle_since + margin)
            if overdue.sum() < max(_FEW, _UNUSUAL * len(own)):
                timeouts[j] = rounded(timeout, digits=4)
    return timeouts, is_candidate & (np.abs(starts.age - timeouts[batches["product"]]) <= margin)


def _smallest_usual(
    sizes: np.ndarray, by_recipe: list[np.ndarray], in_time: np.ndarray, timed_out: np.ndarray
) -> np.ndarray:
    """The size that few of a recipe's batches are below. One with few batches follows the others, as far as it can."""
    least = np.zeros(len(by_recipe), np.int64)
    for j, own in enumerate(by_recipe):
        if in_time[own].sum() >= ENOUGH_BATCHES:
            least[j] = np.quantile(sizes[own[in_time[own]]], _UNUSUAL, method="higher")
    common = int(np.median(least[least > 0])) if least.any() else 1
    for j in np.flatnonzero(least == 0).tolist():
        own = by_recipe[j]
        waited_for = sizes[own[timed_out[own]]].max(initial=0) + 1
        least[j] = sizes[own[in_time[own]]].min(initial=max(common, waited_for))
    return least


def _usual_queues(
    schedule: Schedule, starts: _Starts, is_evidence: np.ndarray, least: np.ndarray, account: Account
) -> tuple[np.ndarray, int | None]:
    """The threshold that each recipe's last lot most often reached, on an idle tube; and the reserve that fits best."""
    recipes = schedule.batches["product"][is_evidence]
    before = starts.size_before[is_evidence]
    after = schedule.batches["size"][is_evidence]
    idle_tubes = starts.idle_tubes[is_evidence]
    if len(recipes) < ENOUGH_BATCHES:
        return least, None

    def thresholds_with(reserve: int) -> tuple[np.ndarray, float]:
        applies = idle_tubes <= reserve
        reached = np.zeros((len(least), after.max() + 2), np.int64)  # by recipe and threshold, once summed
        np.add.at(reached, (recipes[applies], before[applies] + 1), 1)
        np.add.at(reached, (recipes[applies], after[applies] + 1), -1)
        reached = reached.cumsum(axis=1)
        thresholds = np.where(reached.max(axis=1) >= _FEW, reached.argmax(axis=1), least)
        in_force = np.where(applies, thresholds[recipes], least[recipes])
        return thresholds, float(((before < in_force) & (in_force <= after)).mean())

    thresholds, explained = thresholds_with(len(schedule.tubes))
    chosen = None
    for reserve in range(1, min(len(schedule.tubes), _MOST_RESERVES)):
        with_reserve, share = thresholds_with(reserve)
        if share > explained + (0 if chosen else _BETTER):
            chosen = reserve
            thresholds = with_reserve
            explained = share

    evidence = f"{explained:.0%} of the {len(recipes):,} batches that started on a lot's arrival"
    if explained < _STRICT:
        sentence = f"The floor follows no fixed threshold, and may look ahead: the best one explains {evidence}."
        account.add_not_modelled((1 - explained) / 2, sentence)
        return least, None
    spare = f" While more than {chosen} tubes are idle, it starts at the minimum batch." if chosen else ""
    sizes = " or ".join(map(str, np.unique(thresholds[recipes])))
    account.add_finding(f"An idle tube starts once {sizes} lots wait, as in {evidence}.{spare}")
    return thresholds, chosen
