"""Hindsight: the least waiting that any policy could have had for known arrivals. A reference, not a policy."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from furnace_gym.baselines.hindsight.search import Found, arrange, search
from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.description import Forecast
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.measure import Replication, arrivals_of, measured_lots, replicate
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop, build_shop
from furnace_gym.envs.reading.errors import InputError

# How many schedules a layer of the search keeps:
_USUAL_WIDTH = 24
_QUICK_WIDTH = 4  # to find some schedule, whose cost prunes a wider search
_BLOCK_WIDTH = 400
_EXACT_WIDTH = 30_000
_MOST_OFFERS = 4_000_000  # bounds the memory of a wide search

_SHORT_LOG = 100  # up to this many lots, the search tries hard to be exact
_BLOCK_LOTS = 60  # a longer log is bounded in blocks of about this many
_TAIL_STEP = 8  # lots by which each tail is longer than the last
_ROUNDING = 1e-9  # costs that differ by less than this share are equal

_BATCHES_LOADED = 0  # the position of that count in the memory of the policy that follows a schedule


@dataclass(frozen=True)
class Hindsight:
    """The best schedule found for some arrivals, and a proven bound, both as total holding cost."""

    cost: float
    lower_bound: float
    batches: np.ndarray  # (product, size) in order
    optimal_run: bool = False  # whether the batches are proven best for a longer run, of which these lots are part

    @property
    def exact(self) -> bool:
        """Whether the schedule is proven to be optimal."""
        return self.optimal_run or self.lower_bound >= self.cost * (1 - _ROUNDING)


def obstacle(scenario: Scenario) -> str | None:
    """Why hindsight does not apply to a scenario, or None if it does."""
    reasons = {
        f"{scenario.furnaces} furnaces": scenario.furnaces > 1,
        "random process times": scenario.process.distribution != "constant",
        "failures or maintenance": scenario.availability < 1,
        "a serial machine": scenario.has_serial,
        "re-entrant flow": scenario.has_returns,
        "costs for queue-time violations": scenario.column("violation_cost").any(),
    }
    found = [reason for reason, present in reasons.items() if present] + scenario.floor_facts
    if not found:
        return None
    return f"hindsight needs one plain furnace, and this scenario has {', '.join(found)}"


def _refuse_obstacles(scenario: Scenario) -> None:
    reason = obstacle(scenario)
    if reason:
        raise InputError(reason)


def hindsight(scenario: Scenario, log: ArrivalLog | None = None) -> Hindsight:
    """Schedule a log, by default the scenario's own. Exact for one product, and for short logs of several."""
    _refuse_obstacles(scenario)
    log = log or scenario.log
    if log is None:
        raise InputError("hindsight needs a log of arrivals")
    if log.has_weights or log.has_due_dates:
        _refuse_obstacles(scenario.with_log(log))
    return _schedule_and_bound(build_shop(scenario).products, log, joined=False)


def replicate_hindsight(scenario: Scenario, seed: int, lots: int) -> tuple[Replication, Hindsight]:
    """Schedule the run that `replicate` makes under this seed, and play the schedule in the simulator.

    Drawn lots are scheduled with their warm-up and as many lots after them, so hindsight has no easier start or end
    than a policy. The bound is for the measured lots alone, whatever a policy does to the others.
    """
    _refuse_obstacles(scenario)
    measured = measured_lots(scenario, lots)
    warm_up = measured.start
    log = arrivals_of(scenario, seed, range(measured.stop + warm_up))
    if scenario.log is not None:
        whole = hindsight(scenario)
        return _replay(scenario, log, whole.batches, seed, measured), whole

    products = build_shop(scenario).products
    whole = Hindsight(*_schedule(products, log, joined=False))
    run = _replay(scenario, log, whole.batches, seed, measured)
    measured_alone = _schedule_and_bound(products, arrivals_of(scenario, seed, lots), joined=True)
    return run, Hindsight(run.mean() * run.lots, measured_alone.lower_bound, whole.batches, optimal_run=whole.exact)


def _schedule(products: np.ndarray, log: ArrivalLog, joined: bool) -> Found:
    """A good schedule. For one product it is optimal: a layer holds at most a schedule for each lot of a busy spell."""
    lots = arrange(log.lots["time"], log.lots["product"], len(products), joined)
    no_bounds = np.zeros(len(log.lots) + 1)
    width = _USUAL_WIDTH
    found = search(products, lots, width, np.inf, no_bounds)
    while len(products) == 1 and found.lower_bound < found.cost:
        width *= 4
        found = search(products, lots, width, np.inf, no_bounds)
    return found


def _schedule_and_bound(products: np.ndarray, log: ArrivalLog, joined: bool) -> Hindsight:
    """A good schedule, with as tight a bound as the log's length allows. `Lots` says what `joined` means."""
    found = _schedule(products, log, joined)
    if len(products) == 1:
        return Hindsight(*found)
    if len(log.lots) <= _SHORT_LOG:
        thorough = _solve_by_tails(products, log.lots, _EXACT_WIDTH, joined)
        best = thorough if thorough.cost < found.cost else found
        return Hindsight(best.cost, min(thorough.lower_bound, best.cost), best.batches)

    # Taking lots away never hurts the others, so the optima of separate blocks add up to a lower bound.
    relaxed = _without_minimum_batches(products)
    cuts = _cuts_between_blocks(products, log.lots, found.batches)
    blocks = [log.lots[first:stop] for first, stop in pairwise(cuts)]
    block_bound = sum(_solve_by_tails(relaxed, block, _BLOCK_WIDTH, joined=False).lower_bound for block in blocks)
    bound = max(block_bound, found.lower_bound)
    return Hindsight(found.cost, min(bound, found.cost), found.batches)


def _without_minimum_batches(products: np.ndarray) -> np.ndarray:
    """The products for bounding a part of the lots, which by itself might fail to reach a minimum batch."""
    relaxed = products.copy()
    relaxed["min_batch"] = 1
    return relaxed


def _solve_by_tails(products: np.ndarray, lots: np.ndarray, width: int, joined: bool) -> Found:
    """Solve ever longer tails of a log's lots, each one pruned by the bounds from the shorter ones."""
    offers_per_width = len(products) * (int(products["capacity"].max()) + 1) ** 2
    width = max(min(width, _MOST_OFFERS // offers_per_width), 1)
    relaxed = _without_minimum_batches(products)
    slack = _ROUNDING * (products["process_time"] * products["holding_cost"]).min()  # for a cost of 0
    no_bounds = np.zeros(len(lots) + 1)
    tail_bounds = np.zeros(len(lots) + 1)
    for first in reversed(range(0, len(lots), _TAIL_STEP)):
        tail = arrange(lots["time"][first:], lots["product"][first:], len(products), joined)
        tail_products = products if first == 0 else relaxed
        quick = search(tail_products, tail, _QUICK_WIDTH, np.inf, no_bounds)
        ceiling = quick.cost * (1 + _ROUNDING) + slack
        found = search(tail_products, tail, width, ceiling, tail_bounds[first:])
        tail_bounds[: first + 1] = max(found.lower_bound, tail_bounds[first + 1])
    return found


def _cuts_between_blocks(products: np.ndarray, lots: np.ndarray, batches: np.ndarray) -> list[int]:
    """Cuts about a block apart, where in a good schedule the earlier lots are soonest out of the later ones' way."""
    all_done_by = np.maximum.accumulate(_end_times(products, lots, batches))
    overlap = np.concatenate([[0], all_done_by[:-1] - lots["time"][1:]])  # of each lot with those before it
    cuts = [0]
    while cuts[-1] + 3 * _BLOCK_LOTS // 2 < len(lots):
        earliest = cuts[-1] + _BLOCK_LOTS // 2
        cuts.append(earliest + int(np.argmin(overlap[earliest : earliest + _BLOCK_LOTS])))
    return [*cuts, len(lots)]


def _end_times(products: np.ndarray, lots: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """When each lot's batch ends, if every batch starts as early as it can."""
    times = lots["time"]
    lots_of_product = [np.flatnonzero(lots["product"] == j) for j in range(len(products))]
    served = [0] * len(products)
    ends = np.empty(len(lots))
    free = times[0]
    for j, size in batches.tolist():
        batch = lots_of_product[j][served[j] : served[j] + size]
        served[j] += size
        free = max(free, times[batch[-1]]) + products[j]["process_time"]
        ends[batch] = free
    return ends


def _replay(scenario: Scenario, log: ArrivalLog, batches: np.ndarray, seed: int, measured: range) -> Replication:
    """Measure a schedule in the simulator, as a policy is measured."""
    logged = scenario.with_log(log).replace(forecast=Forecast(lookahead=1))
    policy = CompiledPolicy(logged, _follow_schedule, batches.ravel(), memory=1)
    return replicate(logged, policy, seed, measured)


@kernel
def _follow_schedule(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Load the schedule's next batch once its lots are there. The settings are each batch's product and size."""
    position = 2 * int(data.memory[_BATCHES_LOADED])
    j = int(data.settings[position])
    size = data.settings[position + 1]
    if obs.queue[j] < size or not obs.action_mask[j + 1]:
        return WAIT
    data.memory[_BATCHES_LOADED] += 1
    return j + 1
