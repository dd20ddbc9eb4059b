"""Why single tubes stood idle while they were needed: they had failed, or were not in service at the time."""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.arrival_log import find_pauses
from furnace_gym.envs.history.account import Account, listed, rounded
from furnace_gym.envs.history.backlog import Backlog
from furnace_gym.envs.history.batches import Schedule, lowest_cluster, medians
from furnace_gym.envs.history.step_times import DAY
from furnace_gym.envs.history.steps import History
from furnace_gym.envs.history.stops import Stops, clock, clock_time, moment
from furnace_gym.envs.history.tubes import Tubes

# A time in which a tube had no batch. Lengths leave out the floor's stops.
SPELL = np.dtype(
    [
        ("tool", "i4"),
        ("begin", "f8"),
        ("end", "f8"),
        ("length", "f8"),
        ("is_outer", "?"),  # before the tube's first batch, or after its last
        ("needed", "f8"),  # the time in it for which a usual batch waited
        ("extent", "f8"),  # from the first such moment to the last
        ("beside_full_load", "f8"),
    ]
)
# In batch times:
_SHORT_OUTAGE = 0.25  # the shortest on a floor that is otherwise prompt
_LONG_OUTAGE = 1  # the shortest on any other
_ABSENCE = 10  # the shortest time out of service
_ABSENCE_NEED = 2

_MISSED_BATCHES = 15  # that a tube would have had before its first or after its last, had it been there
_ABSENCE_SHARE = 0.1  # of the history
_RARELY = 0.15  # of its idle spells may be outages, on a floor that is otherwise prompt
_FEW_HOLDS = 0.01  # of the lots. More make short outages doubtful, since a hold looks just like one
_NEARLY_ALWAYS = 0.8  # of the time in service, for a tube to count
_REGULAR_OUTAGES = 5  # of a tube that end within an hour of the day, and are half of its outages, are a shift
_LEAST_OUTAGES = 3  # to give a rate of failures
_LONGEST_OUTAGE = 10  # times the median: a longer outage counts as this long
_LEAST_IDLE_SHARE = 0.001  # of the furnaces' time: less idleness is not worth a mention


class Downtime(NamedTuple):
    """Which tubes the scenario has, and how they fail."""

    counted: np.ndarray  # their numbers
    failures: dict[str, float] | None  # the scenario's `[failures]`


def idle_spells_of(
    schedule: Schedule, tubes: Tubes, usual: np.ndarray, on_hold: np.ndarray, stops: Stops
) -> np.ndarray:
    """The SPELLs of all tubes, but for those that span a shutdown. `usual` is each recipe's usual batch."""
    batches = schedule.batches
    rows = schedule.rows
    last_batches = batches[np.append(np.diff(batches["tool"]) != 0, True)]
    spells = np.zeros(len(batches) + len(last_batches), SPELL)
    spells["tool"] = np.append(batches["tool"], last_batches["tool"])
    spells["end"] = np.append(schedule.loaded, np.full(len(last_batches), schedule.loaded.max()))
    spells["begin"] = np.append(np.maximum(schedule.free, rows["time"].min()), last_batches["end"])
    spells["begin"] = np.minimum(spells["begin"], spells["end"])
    spells["is_outer"] = np.append(np.isinf(schedule.free), np.ones(len(last_batches), bool))
    spells = spells[spells["is_outer"] | _without_shutdown(schedule, spells["begin"], spells["end"])]

    begin = stops.open_time(spells["begin"])
    end = stops.open_time(spells["end"])
    spells["length"] = end - begin
    loaded = schedule.loaded[schedule.batch_of_row]
    arrivals = np.where(on_hold, loaded, rows["time"])
    backlog = Backlog(rows["product"], stops.open_time(arrivals), stops.open_time(loaded))
    for alike in tubes.kinds(np.arange(len(schedule.tubes))):
        own = np.isin(spells["tool"], alike)
        room = tubes.room[alike[0]]
        need = backlog.need(np.minimum(usual, room))
        spells["needed"][own] = need.within(begin[own], end[own])
        spells["extent"][own] = need.extent(begin[own], end[own])
        spells["beside_full_load"][own] = backlog.need(room).within(begin[own], end[own])
    return spells


def _shutdowns(schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """The middle and the length of each long gap in the arrivals."""
    arrivals = np.sort(schedule.rows["time"])
    gaps = np.diff(arrivals)
    is_shutdown = find_pauses(gaps)
    return (arrivals[:-1] + gaps / 2)[is_shutdown], gaps[is_shutdown]


def _without_shutdown(schedule: Schedule, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    middles, _ = _shutdowns(schedule)
    return np.searchsorted(middles, begin) == np.searchsorted(middles, end)


def find_downtime(
    schedule: Schedule, history: History, tubes: Tubes, spells: np.ndarray, on_hold: np.ndarray, account: Account
) -> Downtime:
    """Sort the spells into absences, outages and the rest."""
    span = schedule.rows["end"].max() - schedule.rows["time"].min()
    is_long = spells["length"] > max(_ABSENCE_SHARE * span, _ABSENCE * schedule.batch_time)
    was_missed = (spells["needed"] > _ABSENCE_NEED * schedule.batch_time) | _missed_its_share(schedule, spells)
    is_absence = is_long & was_missed
    absences = spells[is_absence]
    spells = spells[~is_absence & ~spells["is_outer"]]
    is_outage = _are_outages(schedule, spells, on_hold)

    absent = np.bincount(absences["tool"], absences["end"] - absences["begin"], len(schedule.tubes)) / span
    out = np.bincount(spells["tool"][is_outage], spells["length"][is_outage], len(schedule.tubes)) / span
    is_hardly_used = out > (1 - absent) / 2
    counted = _tubes_that_count(np.where(is_hardly_used, 0, 1 - absent), tubes)
    _describe_service(schedule, history, absences, absent, np.flatnonzero(is_hardly_used), counted, account)

    in_use = ~is_hardly_used[spells["tool"]]
    _, shutdown_lengths = _shutdowns(schedule)
    furnace_time = max((1 - absent[~is_hardly_used]).sum(), 1) * (span - shutdown_lengths.sum())
    is_failure = in_use & is_outage
    is_failure[is_failure] = ~_are_planned(schedule, history, spells[is_failure], furnace_time, account)
    idle_share = spells["beside_full_load"][in_use & ~is_outage].sum() / furnace_time
    if idle_share > _LEAST_IDLE_SHARE:
        sentence = f"Furnaces idle beside a full load, or out for a short while: {idle_share:.1%} of their time."
        account.add_not_modelled(idle_share, sentence)
    outages = np.append(spells["extent"][is_failure], _overruns(schedule))
    return Downtime(counted, _failure_keys(outages, furnace_time, account))


def _missed_its_share(schedule: Schedule, spells: np.ndarray) -> np.ndarray:
    """Whether each spell is an outer one, in which its tube would have had many batches at its usual share."""
    loaded = np.sort(schedule.loaded)
    loads = np.searchsorted(loaded, spells["end"]) - np.searchsorted(loaded, spells["begin"])
    loads = np.where(spells["is_outer"], loads, 0)
    while_in_use = len(loaded) - np.bincount(spells["tool"], loads, len(schedule.tubes))
    shares = np.bincount(schedule.batches["tool"]) / np.maximum(while_in_use, 1)
    return (loads * shares[spells["tool"]] >= _MISSED_BATCHES) & (while_in_use[spells["tool"]] >= _MISSED_BATCHES)


def _are_planned(
    schedule: Schedule, history: History, outages: np.ndarray, furnace_time: float, account: Account
) -> np.ndarray:
    """Whether each outage is part of a stop of all tubes, or is one of a tube's that end at one time of day."""
    ends = np.sort(outages["end"])
    together = ends[:-1][np.diff(ends) < _SHORT_OUTAGE * schedule.batch_time / 4]
    busy = np.searchsorted(np.sort(schedule.loaded), together) - np.searchsorted(
        np.sort(schedule.batches["end"]), together
    )
    restarts = together[busy <= 0]
    is_planned = np.searchsorted(restarts, outages["begin"]) < np.searchsorted(restarts, outages["end"], "right")
    if is_planned.any():
        share = outages["extent"][is_planned].sum() / furnace_time
        account.add_not_modelled(
            share, f"Short stops of all tubes at once, while lots wait: {len(restarts):,}, {share:.1%} of the time."
        )

    hours = clock(history, outages["end"]) % DAY
    for m in np.unique(outages["tool"]):
        own = (outages["tool"] == m) & ~is_planned
        hour = lowest_cluster(hours[own], 60, share=0.5, least=_REGULAR_OUTAGES)
        if hour is not None:
            is_planned |= own
            share = outages["extent"][own].sum() / furnace_time
            sentence = f"{schedule.tubes[m]} often stands idle until {clock_time(hour)}, as if nobody tended it"
            account.add_not_modelled(share, f"{sentence}: {share:.1%} of the furnaces' time.")
    return is_planned


def _are_outages(schedule: Schedule, spells: np.ndarray, on_hold: np.ndarray) -> np.ndarray:
    """On a floor that starts promptly, any idleness beside a usual batch; on others, a long one beside a full load."""
    is_outage = spells["needed"] > _SHORT_OUTAGE * schedule.batch_time
    is_slow = spells["needed"] > _SHORT_OUTAGE * schedule.batch_time / 4
    if is_slow.sum() <= _RARELY * len(spells) and on_hold.mean() <= _FEW_HOLDS:
        return is_outage
    return spells["beside_full_load"] > _LONG_OUTAGE * schedule.batch_time


def _overruns(schedule: Schedule) -> np.ndarray:
    """By how much batches outlasted their recipe's median, where that is long and no shutdown's doing."""
    batches = schedule.batches
    durations = batches["end"] - batches["start"]
    _, recipes = np.unique(batches["product"], return_inverse=True)  # a recipe may be the commonest of no batch
    overruns = durations - medians(durations, recipes)[recipes]
    is_long = overruns > _LONG_OUTAGE * schedule.batch_time
    return overruns[is_long & _without_shutdown(schedule, batches["start"], batches["end"])]


def _tubes_that_count(in_service: np.ndarray, tubes: Tubes) -> np.ndarray:
    """As many of each kind as were nearly always in service, so that a tube and its successor are one.

    Every recipe keeps a tube, however rarely that was there.
    """
    counted: list[int] = []
    for alike in tubes.kinds(np.arange(len(in_service))):
        most_first = alike[np.argsort(-in_service[alike], kind="stable")]
        whole = int((in_service[alike] >= _NEARLY_ALWAYS).sum())
        made_of_parts = int(in_service[most_first[whole:]].sum() + 1 - _NEARLY_ALWAYS)
        counted += most_first[: whole + made_of_parts].tolist()
    for m in np.argsort(-in_service, kind="stable").tolist():
        has_tube = tubes.is_qualified[counted].any(axis=0)
        if (tubes.is_qualified[m] & ~has_tube).any():
            counted.append(m)
    return np.sort(counted)


def _describe_service(
    schedule: Schedule,
    history: History,
    absences: np.ndarray,
    absent: np.ndarray,
    hardly_used: np.ndarray,
    counted: np.ndarray,
    account: Account,
) -> None:
    count = len(schedule.tubes)
    scenario_has = f"The scenario has {len(counted)} of the {count} tubes"
    changes = []
    for spell in absences:
        begin = moment(history, spell["begin"])
        end = moment(history, spell["end"])
        change = f"was out of service from {begin} to {end}"
        if spell["is_outer"]:
            change = f"was added at {end}" if spell["begin"] <= schedule.loaded.min() else f"was retired at {begin}"
        changes.append(
            f"{schedule.tubes[spell['tool']]} {change} (missing for {absent[spell['tool']]:.0%} of the time)"
        )
    if changes:
        sentence = (
            f"Tubes that come or go: {listed(changes)}. {scenario_has}; fit a period in which they stay the same."
        )
        account.add_not_modelled(absent.sum() / count, sentence)
    if len(hardly_used):
        names = listed([schedule.tubes[m] for m in hardly_used])
        share = np.isin(schedule.batches["tool"], hardly_used).mean()
        account.add_not_modelled(
            share, f"Tubes that were hardly used, for {share:.1%} of the batches: {names}. {scenario_has}."
        )


def _failure_keys(outages: np.ndarray, furnace_time: float, account: Account) -> dict[str, float] | None:
    if outages.sum() <= _LEAST_IDLE_SHARE * furnace_time:
        return None
    if len(outages) < _LEAST_OUTAGES or outages.sum() >= furnace_time / 2:
        share = outages.sum() / furnace_time
        account.add_not_modelled(
            share, f"Outages that give no rate of failures: {len(outages):,}, for {share:.1%} of the time."
        )
        return None
    outages = np.minimum(outages, _LONGEST_OUTAGE * np.median(outages))
    share = outages.sum() / furnace_time
    account.add_finding(
        f"{len(outages):,} outages of a tube that was needed, {share:.1%} of the time, as random failures."
    )
    return {
        "mean_time_to_failure": rounded((furnace_time - outages.sum()) / len(outages), digits=3),
        "mean_repair_time": rounded(outages.mean(), digits=3),
    }
