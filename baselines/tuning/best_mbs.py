"""Plain `mbs`: the best minimum batch size rule for a scenario."""

from collections.abc import Callable
from functools import lru_cache
from itertools import product

import numpy as np

from furnace_gym.baselines.mbs import mbs
from furnace_gym.baselines.tuning.queueing import optimal_threshold
from furnace_gym.baselines.tuning.trials import trials
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import CompiledPolicy

_LOTS = 40_000
_PRODUCTS_TUNED_SINGLY = 8

Choice = tuple[tuple[int, ...], bool, int]  # the arguments of `mbs`


def best_mbs(scenario: Scenario) -> CompiledPolicy:
    """Exact for one Poisson product on one plain furnace; otherwise tuned on validation seeds, or on the log."""
    return mbs(scenario, *_best_choice(scenario.for_tuning(_LOTS)))


@lru_cache(maxsize=128)
def _best_choice(scenario: Scenario) -> Choice:
    first = scenario.products[0]
    if _is_solved(scenario):
        best = optimal_threshold(float(scenario.rates[0]), first.process_time, first.capacity)
        return (max(best, first.min_batch),), False, 1
    with trials("mbs", scenario, lambda choice: mbs(scenario, *choice), _LOTS) as cost:
        return _search(scenario, cost)


def _search(scenario: Scenario, cost: Callable[[Choice], float]) -> Choice:
    capacities, minimums = scenario.column("capacity").astype(int), scenario.column("min_batch").astype(int)
    levels = np.unique(np.linspace(1, capacities.max(), 12).round())
    common = [np.clip(level, minimums, capacities) for level in levels]
    shares = [np.clip(np.ceil(share * capacities), minimums, capacities) for share in (0.25, 0.5, 0.75)]
    starts = [tuple(map(int, thresholds)) for thresholds in common + shares]
    reserves = sorted({min(reserve, scenario.furnaces) for reserve in (1, 2, 3, 5, scenario.furnaces)})
    choice: Choice = min(product(starts, (False, True), reserves), key=cost)
    for j in np.argsort(-scenario.visit_rates, kind="stable")[:_PRODUCTS_TUNED_SINGLY]:
        thresholds = choice[0]
        nearby = range(max(minimums[j], thresholds[j] - 3), min(capacities[j], thresholds[j] + 3) + 1)
        choice = min((((*thresholds[:j], n, *thresholds[j + 1 :]), choice[1], choice[2]) for n in nearby), key=cost)
    return choice


def _is_solved(scenario: Scenario) -> bool:
    first = scenario.products[0]
    return (
        len(scenario.products) == scenario.furnaces == scenario.availability == 1
        and (scenario.arrivals.distribution, scenario.process.distribution) == ("exponential", "constant")
        and not (first.serial_time or first.violation_cost or scenario.log)
    )
