"""How long a scenario's queues take to settle, and so when a run is too short or a backlog too large.

The backlog is taken as a reflected Brownian motion in lots, as in heavy-traffic theory. Its relaxation time is the
number of lots after which it no longer depends on its past. The tests check the intervals' coverage and the verdicts
by simulation.
"""

import math

import numpy as np
from scipy.special import gammainccinv

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.tubes import bottleneck

_RELAXATIONS_FOR_PARTS = 400  # that one run must span, for its ten parts to be nearly independent
_RELAXATIONS_FOR_REPLICATIONS = 200  # that all must span together, for their means not to be too skewed
_TURNOVERS = 20  # how often the lots of an uncongested area must be replaced by new ones
_OUTAGES = 600  # failures that a measurement must meet, where they are all that varies
_MAINTENANCE_STOPS = 3  # of each kind, that each replication must meet
_HEAVY_LOTS = 100  # that a measurement must meet, where rare lots of great weight make most of the cost
_NEAR_FULL_LOAD = 0.02  # a measured load within this of 1 cannot be told from 1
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


def setups_leave_no_time(scenario: Scenario, setup_share: float) -> bool:
    """Whether the furnaces could do the work in full batches, but clearly not in the time that these setups leave."""
    traffic = scenario.traffic_intensity
    time_left = scenario.availability - setup_share
    return time_left * (1 + _NEAR_FULL_LOAD) < traffic < scenario.availability


def _load_with(scenario: Scenario, setup_share: float) -> float:
    """The load to allow for, under a policy that spends this share of furnace time on setups."""
    if setups_leave_no_time(scenario, setup_share):  # then they are no excuse for a backlog
        return scenario.load
    load = scenario.load + setup_share / scenario.availability
    return max(scenario.load, min(load, 1 - _NEAR_FULL_LOAD))


def _lots_awaiting_their_turn(scenario: Scenario) -> float:
    """Lots that gather while the furnaces go once round the families, as in a polling system.

    A round lasts its setups divided by the share of time that is left for them. A lot waits half of it on average.
    """
    if not scenario.has_setups:
        return 0.0
    longest_setups = np.zeros(len(scenario.families))
    np.maximum.at(longest_setups, scenario.family_of, scenario.setup_times().max(axis=0))
    spare_furnaces = scenario.furnaces * scenario.availability * (1 - scenario.load)
    round_time = longest_setups.sum() / spare_furnaces
    return float(scenario.visit_rates.sum() * round_time / 2)


def _separate_backlogs(scenario: Scenario) -> int:
    """Each kind of tube may have a backlog of its own, with which the others cannot help."""
    return len(np.unique(scenario.capacities(), axis=0))


def _bottleneck_share(scenario: Scenario) -> float:
    """The share of the visits that need the busiest tubes. Only those move their backlog."""
    if not scenario.has_limited_tubes:
        return 1.0
    rates = scenario.visit_rates
    counts = np.array([each.count for each in scenario.tube_types])
    _, products = bottleneck(rates * scenario.column("process_time"), scenario.capacities(), counts)
    return float(rates[list(products)].sum() / rates.sum()) if products else 1.0


def _unevenness_of_weights(scenario: Scenario) -> float:
    """The mean squared weight over the squared mean weight. If one lot in n has all the weight, this is n."""
    shares = [each.share for each in scenario.lot_classes]
    shares.append(max(1 - sum(shares), 0))
    weights = np.array([*(each.weight for each in scenario.lot_classes), 1])
    mean = np.average(weights, weights=shares)
    return float(np.average(weights**2, weights=shares) / mean**2) if mean else 1.0


def lots_needed(scenario: Scenario, replications: int, setup_share: float = 0.0) -> float:
    """How many lots each replication must measure for its intervals to be trusted. A log is one replication.

    `setup_share` is the share of furnace time that the policy spends on setups.
    """
    if scenario.load >= 1:
        return math.inf
    if scenario.log is not None:
        replications = 1
    relaxations = _RELAXATIONS_FOR_PARTS if replications == 1 else _RELAXATIONS_FOR_REPLICATIONS
    load = _load_with(scenario, setup_share)
    relaxation_time = _variability(scenario) / (1 - load) ** 2 / _bottleneck_share(scenario)
    needs = [
        relaxations * relaxation_time / replications,
        _TURNOVERS * (_uncongested_lots(scenario) + _lots_awaiting_their_turn(scenario)) / replications,
    ]
    if scenario.lot_classes:
        needs.append(_HEAVY_LOTS * _unevenness_of_weights(scenario) / replications)
    rate = scenario.rates.sum()
    if scenario.failures and rate:
        outages = _OUTAGES * _failure_variability(scenario) / _variability(scenario)
        needs.append(outages * rate * scenario.failures.mean_time_to_failure / (scenario.furnaces * replications))
    for job in scenario.maintenance:
        # Every replication has the same calendar, so only their length averages over it.
        needs.append(_MAINTENANCE_STOPS * rate * job.interval / scenario.furnaces)
    return float(max(needs))


def backlog_limit(scenario: Scenario, replications: int, setup_share: float = 0.0) -> float:
    """The mean number of lots in the area, over so many replications, that chance does not explain."""
    if scenario.load >= 1:
        return math.inf
    # The backlog is about exponential, so its mean over the replications has a gamma distribution.
    times_the_usual = gammainccinv(replications, _FALSE_ALARM) / replications
    congestion = times_the_usual * max(_variability(scenario), 1) / (1 - _load_with(scenario, setup_share))
    usual = _uncongested_lots(scenario) + _lots_awaiting_their_turn(scenario)
    return float(usual + congestion * _separate_backlogs(scenario))


def runs_away(scenario: Scenario, totals: np.ndarray, measured: range, setup_share: float = 0.0) -> bool:
    """From the replications' tallies: is the backlog too large and growing, or far too large throughout?"""
    limit = backlog_limit(scenario, len(totals), setup_share)
    before = totals["backlog_before"].mean()
    after = totals["backlog_after"].mean()
    steady_growth = after * len(measured) / measured.stop  # while measuring, if it grew evenly from the first lot on
    large_and_growing = after > limit and after - before > steady_growth / 3
    far_too_large = totals["system_area"].sum() > 2 * limit * totals["duration"].sum()
    return bool(large_and_growing or far_too_large)
