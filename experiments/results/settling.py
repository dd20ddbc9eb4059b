"""How long a scenario's queues remember their past, and so when a run is too short or a backlog too large.

The backlog is taken as a reflected Brownian motion in lots, as in heavy-traffic theory. The tests check the intervals'
coverage and the verdicts by simulation.
"""

import math

import numpy as np
from scipy.special import gammainccinv

from furnace_gym.envs.area.scenario import Scenario

_MEMORIES_FOR_PARTS = 400  # that one run must span, for its ten parts to be nearly independent
_MEMORIES_FOR_REPLICATIONS = 200  # that all must span together, for their means not to be too skewed
_OUTAGES = 600  # failures that a measurement must meet, where they are all that varies
_FALSE_ALARM = 1e-4


def _variability(scenario: Scenario) -> float:
    """The variance that each further lot adds to the backlog."""
    spread = 1.0 if scenario.process.distribution == "exponential" else scenario.process.spread**2 / 3
    return float(scenario.dispersion + scenario.column("capacity").max() * spread + _failure_variability(scenario))


def _failure_variability(scenario: Scenario) -> float:
    if scenario.failures is None or not (rate := scenario.rates.sum()):
        return 0.0
    lots_lost = scenario.failures.mean_repair_time * rate / (scenario.furnaces * scenario.traffic_intensity)
    return float(2 * lots_lost**2 * scenario.furnaces / (scenario.failures.mean_time_to_failure * rate))


def _standing(scenario: Scenario) -> float:
    """Lots that may be in the area without any congestion."""
    capacities, stop = scenario.column("capacity"), max((job.duration for job in scenario.maintenance), default=0)
    moving = scenario.visit_rates @ scenario.column("travel_time") + scenario.rates.sum() * stop / scenario.furnaces
    return float(capacities.sum() + scenario.furnaces * capacities.max() + moving)


def lots_needed(scenario: Scenario, replications: int) -> float:
    """How many lots each replication must measure for its intervals to be trusted. A log is one replication."""
    if scenario.load >= 1:
        return math.inf
    memory, rate = _variability(scenario) / (1 - scenario.load) ** 2, scenario.rates.sum()
    if scenario.log is not None or replications == 1:
        replications, memories = 1, _MEMORIES_FOR_PARTS
    else:
        memories = _MEMORIES_FOR_REPLICATIONS
    needs = [memories * memory / replications, 20 * _standing(scenario) / replications]
    if scenario.failures and rate:
        outages = _OUTAGES * _failure_variability(scenario) / _variability(scenario)
        needs.append(outages * rate * scenario.failures.mean_time_to_failure / (scenario.furnaces * replications))
    # Every replication has the same calendar, so only their length averages over it.
    return float(max(needs + [3 * rate * job.interval / scenario.furnaces for job in scenario.maintenance]))


def backlog_limit(scenario: Scenario, replications: int) -> float:
    """The mean number of lots in the area, over so many replications, that chance does not explain."""
    if scenario.load >= 1:
        return math.inf
    chance = gammainccinv(replications, _FALSE_ALARM) / replications  # the backlog is about exponential
    return float(_standing(scenario) + chance * max(_variability(scenario), 1) / (1 - scenario.load))


def runs_away(scenario: Scenario, totals: np.ndarray, measured: range) -> bool:
    """From the replications' tallies: is the backlog too large and growing, or far too large throughout?"""
    limit, before, after = backlog_limit(scenario, len(totals)), totals["backlog_before"], totals["backlog_after"]
    steady_growth = after.mean() * len(measured) / measured.stop
    growing = after.mean() > limit and after.mean() - before.mean() > steady_growth / 3
    return bool(growing or totals["system_area"].sum() > 2 * limit * totals["duration"].sum())
