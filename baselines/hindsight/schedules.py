"""Hindsight: the least waiting that any policy could have had for known arrivals. A reference, not a policy."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from furnace_gym.baselines.hindsight.search import Found, arrange, search
from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.scenario import Forecast, Scenario
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.measure import Replication, arrivals_of, measured_lots, replicate
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop, build_shop
from furnace_gym.envs.reading.errors import InputError

_BEAM = 24
_SHORT = 100  # up to this many lots, the search tries hard to be exact
_MOST_CANDIDATES = 4_000_000  # bounds the memory of a wide search
_BLOCK = 60
_TAIL_STEP = 8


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
        return self.optimal_run or self.lower_bound >= self.cost * (1 - 1e-9)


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
    found = [reason for reason, present in reasons.items() if present]
    return f"hindsight needs one plain furnace, and this scenario has {', '.join(found)}" if found else None


def hindsight(scenario: Scenario, log: ArrivalLog | None = None) -> Hindsight:
    """Schedule a log, by default the scenario's own. Exact for one product, and for short logs of several."""
    log = log or scenario.log
    if (reason := obstacle(scenario)) or log is None:
        raise InputError(reason or "hindsight needs a log of arrivals")
    return _bounded(build_shop(scenario).products, log, joined=False)


def _schedule(products: np.ndarray, log: ArrivalLog, joined: bool) -> Found:
    """Optimal for one product, where a layer holds at most a schedule for each lot of a busy spell."""
    lots = arrange(log.lots["time"], log.lots["product"], len(products), joined)
    width, no_bounds = _BEAM, np.zeros(len(log.lots) + 1)
    while (found := search(products, lots, width, np.inf, no_bounds)).lower_bound < found.cost and len(products) == 1:
        width *= 4
    return found


def _bounded(products: np.ndarray, log: ArrivalLog, joined: bool) -> Hindsight:
    found, times, kinds = _schedule(products, log, joined), log.lots["time"], log.lots["product"]
    if len(products) == 1:
        return Hindsight(*found)
    if len(times) <= _SHORT:
        exact = _solve(products, times, kinds, 30_000, joined)
        best = exact if exact.cost < found.cost else found
        return Hindsight(best.cost, min(exact.lower_bound, best.cost), best.batches)
    # Taking lots away never hurts the others, so the optima of separate blocks add up to a lower bound.
    cuts = _quiet_moments(products, times, kinds, found.batches)
    bound = sum(_solve(_relaxed(products), times[a:b], kinds[a:b], 400).lower_bound for a, b in pairwise(cuts))
    return Hindsight(found.cost, min(max(bound, found.lower_bound), found.cost), found.batches)


def _relaxed(products: np.ndarray) -> np.ndarray:
    """Without minimum batches, which fewer lots might fail to reach."""
    relaxed = products.copy()
    relaxed["min_batch"] = 1
    return relaxed


def _solve(products: np.ndarray, times: np.ndarray, kinds: np.ndarray, width: int, joined: bool = False) -> Found:
    """Solve ever longer tails of the lots, each one pruned by the bounds from the shorter ones."""
    width = max(min(width, _MOST_CANDIDATES // (len(products) * (int(products["capacity"].max()) + 1) ** 2)), 1)
    tail_bounds, relaxed = np.zeros(len(times) + 1), _relaxed(products)
    slack = 1e-9 * (products["process_time"] * products["holding_cost"]).min()  # for rounding
    for first in reversed(range(0, len(times), _TAIL_STEP)):
        rules, lots = relaxed if first else products, arrange(times[first:], kinds[first:], len(products), joined)
        quick = search(rules, lots, 4, np.inf, np.zeros(len(times) + 1))
        found = search(rules, lots, width, quick.cost * (1 + 1e-9) + slack, tail_bounds[first:])
        tail_bounds[: first + 1] = max(found.lower_bound, tail_bounds[first + 1])
    return found


def _quiet_moments(products: np.ndarray, times: np.ndarray, kinds: np.ndarray, batches: np.ndarray) -> list[int]:
    """Cuts about a block apart, where in a good schedule the earlier lots are soonest out of the later ones' way."""
    queues = [np.flatnonzero(kinds == j) for j in range(len(products))]
    served, free, ends = [0] * len(products), times[0], np.empty(len(times))
    for j, size in batches.tolist():
        lots = queues[j][served[j] : served[j] + size]
        served[j] += size
        ends[lots] = free = max(free, times[lots[-1]]) + products[j]["process_time"]
    overlap = np.concatenate([[0], np.maximum.accumulate(ends)[:-1] - times[1:]])
    cuts = [0]
    while cuts[-1] + 3 * _BLOCK // 2 < len(times):
        first = cuts[-1] + _BLOCK // 2
        cuts.append(first + int(np.argmin(overlap[first : first + _BLOCK])))
    return [*cuts, len(times)]


@kernel
def _follow(shop: Shop, obs: Observation, data: PolicyData) -> int:
    position = 2 * int(data.memory[0])
    j, size = int(data.settings[position]), data.settings[position + 1]
    if obs.queue[j] < size or not obs.action_mask[j + 1]:
        return WAIT
    data.memory[0] += 1
    return j + 1


def replicate_hindsight(scenario: Scenario, seed: int, lots: int) -> tuple[Replication, Hindsight]:
    """Schedule the run that `replicate` makes under this seed, and play the schedule in the simulator.

    Drawn lots are scheduled with their warm-up and as many lots after them, so hindsight has no easier start or end
    than a policy. The bound is for the measured lots alone, whatever a policy does to the others.
    """
    measured, products = measured_lots(scenario, lots), build_shop(scenario).products
    log = arrivals_of(scenario, seed, range(measured.stop + measured.start))
    whole = hindsight(scenario) if scenario.log is not None else Hindsight(*_schedule(products, log, joined=False))
    replay = scenario.with_log(log).replace(forecast=Forecast(lookahead=1))
    run = replicate(replay, CompiledPolicy(replay, _follow, whole.batches.ravel(), memory=1), seed, measured)
    if scenario.log is not None:
        return run, whole
    bound = _bounded(products, arrivals_of(scenario, seed, lots), joined=True).lower_bound
    return run, Hindsight(run.mean() * run.lots, bound, whole.batches, whole.exact)
