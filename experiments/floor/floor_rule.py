"""The simple rule that comes nearest to what the floor did."""

from typing import NamedTuple, get_args

import numpy as np

from furnace_gym.baselines.mbs import HOT_LOTS, LONGEST, NO_PRECEDENCE, NO_SETUP, OLDEST, WSPT, mbs
from furnace_gym.envs.area.description import FloorRule, Order
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import Replication, replicate
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.experiments.floor.actual import actual_run, floor_log

FLOOR_RULE = "floor-rule"
_ORDERS = {"longest wait": OLDEST, "longest queue": LONGEST, "least time per lot": WSPT}
_PRECEDENCES = {None: NO_PRECEDENCE, "no setup": NO_SETUP, "hot lots": HOT_LOTS}
_LOTS = 200_000  # on which the nearest rule is found
_MOST_EXTRA_LOTS = 5
_WEIGHT_OF_SHARES = 0.1  # of the products' shares of the waiting, against the size of the batches
_NEARER = 0.03  # by which a rule with extra lots must be nearer than one without


class _SimpleRule(NamedTuple):
    """A minimum batch size rule."""

    extra_lots: int  # that it waits for, beyond each product's usual batch
    habits: FloorRule  # with an order

    def policy(self, scenario: Scenario) -> CompiledPolicy:
        assert self.habits.order is not None
        thresholds = _usual_batches(scenario) + self.extra_lots
        order = _ORDERS[self.habits.order]
        return mbs(scenario, thresholds.tolist(), order, self.habits.reserve, _PRECEDENCES[self.habits.precedence])

    def in_words(self, scenario: Scenario) -> str:
        size = "minimum" if (_usual_batches(scenario) == scenario.column("min_batch")).all() else "usual"
        extra = f" plus {self.extra_lots}" if self.extra_lots else ""
        return f"start at the {size} batch{extra}, {self.habits.order_in_words}"


def floor_rule(scenario: Scenario) -> tuple[CompiledPolicy, str]:
    """The minimum batch size rule that behaves most like the floor, and its description.

    It has the habits that `fit` found. What they leave open is chosen to match the size of the batches, and how waiting
    is shared among products. It is not chosen to match the mean wait: a poor rule would then take the blame for the
    floor's troubles.
    """
    log = floor_log(scenario)
    if log.earlier and log.earlier.actual is not None:  # like any rule, it is not tuned on the lots that test it
        log = log.earlier
    sample = scenario.with_log(log.excerpt(_LOTS))
    floor = actual_run(sample)
    (seed,) = seeds_for(Purpose.VALIDATION, 0, 1)

    def distance_from_floor(rule: _SimpleRule) -> float:
        run = replicate(sample, rule.policy(sample), seed, 0)
        size_distance = abs(_mean_batch_size(run) / _mean_batch_size(floor) - 1)
        share_distance = np.abs(_shares_of_waiting(run) - _shares_of_waiting(floor)).sum()
        return float(size_distance + _WEIGHT_OF_SHARES * share_distance + (_NEARER if rule.extra_lots else 0))

    nearest = min(_simple_rules(scenario), key=distance_from_floor)
    return nearest.policy(scenario), nearest.in_words(scenario)


def _usual_batches(scenario: Scenario) -> np.ndarray:
    return np.maximum(scenario.column("usual_batch"), scenario.column("min_batch")).astype(int)


def _simple_rules(scenario: Scenario) -> list[_SimpleRule]:
    room = (scenario.column("capacity") - _usual_batches(scenario)).max()
    most_extra = int(np.clip(room, 0, _MOST_EXTRA_LOTS))
    habits = scenario.floor_rule or FloorRule()
    orders = [habits.order] if habits.order else get_args(Order)
    return [_SimpleRule(extra, habits.replace(order=order)) for extra in range(most_extra + 1) for order in orders]


def _mean_batch_size(run: Replication) -> float:
    totals = run.tally.totals[0]
    return totals["departures"] / totals["batches"]


def _shares_of_waiting(run: Replication) -> np.ndarray:
    """By product."""
    waits = run.tally.products["wait"]
    return waits / max(waits.sum(), 1e-12)  # all 0 if no lot waits
