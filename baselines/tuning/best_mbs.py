"""Plain `mbs`: the best minimum batch size rule for a scenario."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.mbs import LONGEST, OLDEST, WSPT, mbs
from furnace_gym.baselines.tuning.queueing import optimal_threshold
from furnace_gym.baselines.tuning.trials import trials
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import CompiledPolicy

_LOTS = 40_000  # in each run that tries a choice; see `_trial_lots`
_COMMON_THRESHOLDS = 12  # at most this many are tried, from 1 to the largest capacity
_SHARES_OF_CAPACITY = (0.25, 0.5, 0.75)  # tried as thresholds too
_RESERVES = (1, 2, 3, 5)
_PRODUCTS_TUNED_SINGLY = 8  # the busiest
_LARGEST_ADJUSTMENT = 3  # lots by which one of their thresholds may move


class Choice(NamedTuple):
    """The arguments of `mbs`."""

    thresholds: tuple[int, ...]
    by_wspt: int  # which product goes first: LONGEST, WSPT or OLDEST
    reserve: int


def best_mbs(scenario: Scenario) -> CompiledPolicy:
    """Exact for one Poisson product on one plain furnace; otherwise tuned on validation seeds, or on the log."""
    return mbs(scenario, *_best_choice(scenario.for_tuning(_trial_lots(scenario))))


def _trial_lots(scenario: Scenario) -> int:
    """A real floor is slower to simulate, and has more choices to try."""
    return _LOTS // 2 if scenario.is_floor else _LOTS


@lru_cache(maxsize=128)
def _best_choice(scenario: Scenario) -> Choice:
    if _has_exact_solution(scenario):
        product = scenario.products[0]
        threshold = optimal_threshold(float(scenario.rates[0]), product.process_time, product.capacity)
        return Choice(thresholds=(max(threshold, product.min_batch),), by_wspt=LONGEST, reserve=1)

    def make(choice: Choice) -> CompiledPolicy:
        return mbs(scenario, *choice)

    with trials("mbs", scenario, make, _trial_lots(scenario)) as cost:
        best = min(_first_choices(scenario), key=cost)
        busiest_first = np.argsort(-scenario.visit_rates, kind="stable")
        for j in busiest_first[:_PRODUCTS_TUNED_SINGLY]:
            best = min(_adjustments(scenario, best, j), key=cost)
        return best


def _first_choices(scenario: Scenario) -> list[Choice]:
    """Thresholds that are the same for all products, in lots or as a share of capacity, with every other option."""
    capacities = scenario.column("capacity").astype(int)
    minimums = scenario.column("min_batch").astype(int)
    in_lots = np.unique(np.linspace(1, capacities.max(), _COMMON_THRESHOLDS).round())
    as_shares = [np.ceil(share * capacities) for share in _SHARES_OF_CAPACITY]
    reserves = [reserve for reserve in _RESERVES if reserve < scenario.furnaces]
    reserves.append(scenario.furnaces)  # with which thresholds never lapse
    priorities = (LONGEST, WSPT, OLDEST) if scenario.is_floor or scenario.objective else (LONGEST, WSPT)

    choices = []
    for level in [*in_lots, *as_shares]:
        thresholds = tuple(int(threshold) for threshold in np.clip(level, minimums, capacities))
        for priority in priorities:
            choices += [Choice(thresholds, priority, reserve) for reserve in reserves]
    return choices


def _adjustments(scenario: Scenario, choice: Choice, j: int) -> list[Choice]:
    """The choice with each nearby threshold for product j, its present one included."""
    product = scenario.products[j]
    thresholds = list(choice.thresholds)
    lowest = max(product.min_batch, thresholds[j] - _LARGEST_ADJUSTMENT)
    highest = min(product.capacity, thresholds[j] + _LARGEST_ADJUSTMENT)
    choices = []
    for threshold in range(lowest, highest + 1):
        thresholds[j] = threshold
        choices.append(choice._replace(thresholds=tuple(thresholds)))
    return choices


def _has_exact_solution(scenario: Scenario) -> bool:
    """Whether the scenario is the queue that `queueing` solves."""
    product = scenario.products[0]
    return (
        len(scenario.products) == 1
        and scenario.furnaces == 1
        and scenario.availability == 1
        and scenario.arrivals.distribution == "exponential"
        and scenario.arrivals.burst == 1
        and scenario.process.distribution == "constant"
        and not product.serial_time
        and not product.violation_cost
        and not scenario.log
        and not scenario.is_floor
        and not scenario.objective
    )
