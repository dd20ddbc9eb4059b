"""The Python owner of the compiled simulator's arrays."""

from collections.abc import Sequence

import numpy as np

from furnace_gym.envs.area.arrival_log import LOGGED_LOT
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.events import act, advance, restart
from furnace_gym.envs.engine.jit import call, inline, kernel
from furnace_gym.envs.engine.observation import Observation, blank_observations, observation_of, observe
from furnace_gym.envs.engine.revisions import bulletins_of, sight
from furnace_gym.envs.engine.shop import AREA, build_shop
from furnace_gym.envs.engine.state import (
    BULLETIN,
    CLOCK,
    DECISION,
    FURNACE,
    LOT,
    NEEDS_ROOM,
    NEVER,
    OUTAGE,
    PLAN,
    QUEUE,
    State,
    Tally,
    copy_of,
)
from furnace_gym.envs.engine.streams import EXPONENTIAL, NORMAL_LIMIT, UNIFORM
from furnace_gym.envs.engine.tally import new_tally

RESTART, STAY = -1, -2  # commands that `Simulator.step` takes in place of an action
OUTCOME = np.dtype([("cost", "f8"), ("elapsed", "f8"), ("time", "f8"), ("status", "i8"), ("illegal", "i8")])


class Simulator:
    """Independent copies of one scenario.

    Args:
        horizon: the simulated time at which an episode is truncated.
        queue_limit: truncate when more lots than this are queued. For training only.
        measured: the lots to tally. The run finishes when all have left, or is cut `patience` lots after the last.
        random_start: start each replay of a log at a random row.
    """

    def __init__(
        self,
        scenario: Scenario,
        copies: int = 1,
        *,
        horizon: float = np.inf,
        queue_limit: int | None = None,
        measured: range | None = None,
        patience: int = 0,
        random_start: bool = False,
    ) -> None:
        self.shop = shop = build_shop(scenario)
        count, log = len(shop.products), scenario.log
        plan = np.zeros(1, PLAN)[0]
        plan["horizon"], plan["queue_limit"] = horizon, queue_limit or NEVER
        plan["measured"] = plan["give_up_at"] = NEVER
        if measured is not None:
            plan["keep_tally"], plan["first_measured"], plan["measured"] = True, measured.start, len(measured)
            plan["give_up_at"] = measured.stop + patience + 1
        plan["random_start"] = random_start and log is not None
        plan["revised"], bulletins = scenario.has_revisions, np.zeros(0, BULLETIN)
        if log is not None and log.revisions is not None:
            bulletins = bulletins_of(log)
        elif scenario.has_revisions:
            plan["sight"] = sight(shop.area["forecast_reach"], scenario.forecast_deviation, scenario.mean_process_time)
        elif log is not None and log.has_predictions:
            plan["error_margin"] = max((log.lots["time"] - log.lots["predicted"]).max(), 0)
        else:
            plan["error_deviation"] = scenario.forecast_deviation
            plan["error_margin"] = NORMAL_LIMIT * scenario.forecast_deviation
        queues = np.zeros((copies, count), QUEUE)
        last_lot = np.where(shop.products["entry_rate"] > 0, NEVER, -1)
        if log is not None:
            last_lot[:] = -1
            np.maximum.at(last_lot, log.lots["product"], np.arange(len(log.lots)))
        queues["last_lot"] = last_lot
        self.states = State(
            np.array([shop.area], AREA),
            shop.products,
            np.array([plan], PLAN),
            np.zeros(0, LOGGED_LOT) if log is None else np.require(log.lots, requirements=("C", "W")),
            bulletins,
            np.zeros(copies, CLOCK),
            queues,
            np.zeros((copies, scenario.furnaces), FURNACE),
            np.tile(_calendars(scenario), (copies, scenario.furnaces, 1)),
            np.zeros((copies, count, scenario.lookahead)),
            np.zeros((copies, 128), LOT),
            np.zeros((copies, bulletins["place"].max(initial=-1) + 1), BULLETIN),
        )
        self.tally = new_tally(count)
        self.observations = blank_observations(copies, count, scenario.lookahead, scenario.furnaces)
        self.outcomes = np.zeros(copies, OUTCOME)

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Give copies new seeds for their next restart. None leaves a copy on the episodes of its present seed."""
        for clock, seed in zip(self.states.clock, seeds, strict=True):
            if seed is not None:
                clock["seed"], clock["episode"] = seed % 2**64, 0

    def reset(self, seeds: Sequence[int | None]) -> None:
        """Seed and restart every copy."""
        self.seed(seeds)
        self.step(np.full(len(seeds), RESTART))

    def step(self, commands: np.ndarray) -> None:
        """Give each copy an action, RESTART or STAY (contiguous int64), and update `observations` and `outcomes`."""
        short = call(step_copies, self.states, self.tally, commands, self.observations, self.outcomes, False)
        while short:
            self.grow()
            short = call(step_copies, self.states, self.tally, commands, self.observations, self.outcomes, True)

    def queued_since(self, j: int, most: int) -> list[float]:
        """When the first lots of product j's queue joined it, in the first copy."""
        queue, times = self.states.queues[0, j], []
        index = queue["lots"]["first"]
        for _ in range(min(most, queue["length"])):
            lot = self.states.lots[0, index]
            times.append(float(lot["since"]))
            index = lot["behind"]
        return times

    def grow(self) -> None:
        """Double the pool of lots."""
        lots = self.states.lots
        self.states = self.states._replace(lots=np.concatenate([lots, np.zeros_like(lots)], axis=1))


def _calendars(scenario: Scenario) -> np.ndarray:
    rows = [
        (True, job.interval, job.first or job.interval, UNIFORM, job.duration, job.spread, 0, (0,))
        for job in scenario.maintenance
    ]
    if failures := scenario.failures:
        rows.append((False, failures.mean_time_to_failure, 0, EXPONENTIAL, failures.mean_repair_time, 0, 0, (0,)))
    return np.array(rows, OUTAGE)


@kernel
def step_copies(
    states: State, tally: Tally, commands: np.ndarray, batch: Observation, outcomes: np.ndarray, resume: bool
) -> bool:
    """Step every copy, or with `resume` those that ran out of room. Return whether any needs room."""
    short = False
    for i in range(len(commands)):
        state = copy_of(states, i)
        if commands[i] == STAY or (resume and state.clock.status != NEEDS_ROOM):
            continue
        if not resume:
            if commands[i] == RESTART:
                restart(state)
            elif state.clock.status == DECISION:
                act(state, tally, commands[i])
        if advance(state, tally) == NEEDS_ROOM:
            short = True
        else:
            observe(state, observation_of(batch, i))
            _settle(state, outcomes, i, commands[i] != RESTART)
    return short


@inline
def _settle(state: State, outcomes: np.ndarray, i: int, charge: bool) -> None:
    """Report a step. Cost before the first decision is left for the first step, since a reset has no reward."""
    clock, outcome = state.clock, outcomes[i]
    outcome.time, outcome.illegal = clock.now, clock.illegal
    outcome.cost, outcome.elapsed, outcome.status = 0.0, 0.0, DECISION
    if charge:
        outcome.cost, outcome.elapsed, outcome.status = clock.cost, clock.now - clock.step_began, clock.status
        clock.cost, clock.step_began = 0.0, clock.now
