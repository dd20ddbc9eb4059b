"""How long a scenario's queues take to settle, and so when a run is too short or a backlog too large.

The backlog is taken as a reflected Brownian motion in lots, as in heavy-traffic theory. Its relaxation time is the
number of lots after which it no longer depends on its past. The tests check the intervals' coverage and the verdicts
by simulation.
"""

import math

import numpy as np
from scipy.special import gammainccinv

from furnace_gym.envs.area.scenario import Scenario

_RELAXATIONS_FOR_PARTS = 400  # that one run must span, for its ten parts to be nearly independent
_RELAXATIONS_FOR_REPLICATIONS = 200  # that all must span together, for their means not to be too skewed
_TURNOVERS = 20  # how often the lots of an uncongested area must be replaced by new ones
_OUTAGES = 600  # failures that a measurement must meet, where they are all that varies
_MAINTENANCE_STOPS = 3  # of each kind, that each replication must meet
_FALSE_ALARM = 1e-4  # the chance that a stable area's backlog passes its limit


def _variability(scenario: Scenario) -> float:
    """The variance that each further lot adds to the backlog."""
    from_processing = scenario.column("capacity").max() * _squared_process_cv(scenario)
    return float(scenario.dispersion + from_processing + _failure_variability(scenario))


def _squared_process_cv(scenario: Scenario) -> float:
    """The variance of a process time over its squared mean."""
    if scenario.process.distribution == "exponential":
        return 1.0
    return scenario.process.spread**2 / 3


def _failure_variability(scenario: Scenario) -> float:
    """The part of `_variability` that comes from failures."""
    rate = scenario.rates.sum()
    if scenario.failures is None or rate == 0:
        return 0.0
    lots_lost = scenario.failures.mean_repair_time * rate / (scenario.furnaces * scenario.traffic_intensity)
    lots_between_failures = scenario.failures.mean_time_to_failure * rate
    return float(2 * lots_lost**2 * scenario.furnaces / lots_between_failures)


def _uncongested_lots(scenario: Scenario) -> float:
    """Lots that may be in the area without any congestion."""
    capacities = scenario.column("capacity")
    filling_batches = capacities.sum()
    in_furnaces = scenario.furnaces * capacities.max()
    travelling = scenario.visit_rates @ scenario.column("travel_time")
    longest_stop = max((job.duration for job in scenario.maintenance), default=0)
    held_up = scenario.rates.sum() * longest_stop / scenario.furnaces
    delayed = travelling + held_up
    return float(filling_batches + in_furnaces + delayed)


def lots_needed(scenario: Scenario, replications: int) -> float:
    """How many lots each replication must measure for its intervals to be trusted. A log is one replication."""
    if scenario.load >= 1:
        return math.inf
    if scenario.log is not None:
        replications = 1
    relaxations = _RELAXATIONS_FOR_PARTS if replications == 1 else _RELAXATIONS_FOR_REPLICATIONS
    relaxation_time = _variability(scenario) / (1 - scenario.load) ** 2
    needs = [
        relaxations * relaxation_time / replications,
        _TURNOVERS * _uncongested_lots(scenario) / replications,
    ]
    rate = scenario.rates.sum()
    if scenario.failures and rate:
        outages = _OUTAGES * _failure_variability(scenario) / _variability(scenario)
        needs.append(outages * rate * scenario.failures.mean_time_to_failure / (scenario.furnaces * replications))
    for job in scenario.maintenance:
        # Every replication has the same calendar, so only their length averages over it.
        needs.append(_MAINTENANCE_STOPS * rate * job.interval / scenario.furnaces)
    return float(max(needs))


def backlog_limit(scenario: Scenario, replications: int) -> float:
    """The mean number of lots in the area, over so many replications, that chance does not explain."""
    if scenario.load >= 1:
        return math.inf
    # The backlog is about exponential, so its mean over the replications has a gamma distribution.
    times_the_usual = gammainccinv(replications, _FALSE_ALARM) / replications
    congestion = times_the_usual * max(_variability(scenario), 1) / (1 - scenario.load)
    return float(_uncongested_lots(scenario) + congestion)


def runs_away(scenario: Scenario, totals: np.ndarray, measured: range) -> bool:
    """From the replications' tallies: is the backlog too large and growing, or far too large throughout?"""
    limit = backlog_limit(scenario, len(totals))
    before = totals["backlog_before"].mean()
    after = totals["backlog_after"].mean()
    steady_growth = after * len(measured) / measured.stop  # while measuring, if it grew evenly from the first lot on
    large_and_growing = after > limit and after - before > steady_growth / 3
    far_too_large = totals["system_area"].sum() > 2 * limit * totals["duration"].sum()
    return bool(large_and_growing or far_too_large)
