"""The Python owner of the compiled simulator's arrays."""

from collections.abc import Sequence

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.allocation import new_plan, new_states
from furnace_gym.envs.engine.events import act, advance
from furnace_gym.envs.engine.floor.allocation import floor_states, floor_tally
from furnace_gym.envs.engine.floor.observation import floor_observations
from furnace_gym.envs.engine.flow import charge_late_lots
from furnace_gym.envs.engine.jit import Record, call, inline, kernel
from furnace_gym.envs.engine.observation import Observation, blank_observations, observation_of
from furnace_gym.envs.engine.observing import observe
from furnace_gym.envs.engine.restart import restart
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.engine.state import DECISION, NEEDS_ROOM, State, Tally, record, state_of
from furnace_gym.envs.engine.tally import new_tally

# Commands that `Simulator.step` takes in place of an action.
RESTART = -1  # start the next episode
STAY = -2  # leave this copy as it is

# What a copy's last step came to.
OUTCOME = record(
    cost="f8",
    elapsed="f8",
    time="f8",  # at its end
    status="i8",
    illegal="i8",  # actions replaced so far in the episode
)


class Simulator:
    """Independent copies of one scenario.

    Args:
        horizon: the simulated time at which an episode is truncated.
        queue_limit: truncate when more lots than this are queued. For training only.
        measured: the lots to tally. The run finishes when all have left, or is cut `patience` lots after the last.
        random_start: start each replay of a log at a random row.
        as_floor: keep a real floor's state and observation, even for a scenario that is none.
        record_visits: keep a row for each furnace visit of the measured lots, in `tally.visits`. This implies
            `as_floor`. A scenario with an objective always does.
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
        as_floor: bool = False,
        record_visits: bool = False,
    ) -> None:
        products = len(scenario.products)
        self.shop = build_shop(scenario)
        plan = new_plan(scenario, self.shop, horizon, queue_limit, measured, patience, random_start)
        self.states: State = new_states(scenario, self.shop, plan, copies)
        self.tally = new_tally(products)
        self.observations = blank_observations(copies, products, scenario.lookahead, scenario.furnaces)
        self.outcomes = np.zeros(copies, OUTCOME)
        record_visits = record_visits or scenario.objective is not None
        if as_floor or record_visits or scenario.is_floor:
            recorded_lots = len(measured or ()) if record_visits else 0
            self.states = floor_states(scenario, self.states)
            self.tally = floor_tally(scenario, self.tally, recorded_lots)
            self.observations = floor_observations(scenario, self.observations)

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Give copies new seeds for their next restart. None leaves a copy on the episodes of its present seed."""
        for clock, seed in zip(self.states.clock, seeds, strict=True):
            if seed is not None:
                clock["seed"] = seed % 2**64
                clock["episode"] = 0

    def reset(self, seeds: Sequence[int | None]) -> None:
        """Seed and restart every copy."""
        self.seed(seeds)
        self.step(np.full(len(seeds), RESTART))

    def step(self, commands: np.ndarray) -> None:
        """Give each copy an action, RESTART or STAY (contiguous int64), and update `observations` and `outcomes`."""
        resume = False
        while call(step_copies, self.states, self.tally, commands, self.observations, self.outcomes, resume):
            self.grow()
            resume = True

    def queued_since(self, j: int, most: int) -> list[float]:
        """When the first lots of product j's queue joined it, in the first copy."""
        queue = self.states.queues[0, j]
        times = []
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


@kernel
def step_copies(
    states: State, tally: Tally, commands: np.ndarray, batch: Observation, outcomes: np.ndarray, resume: bool
) -> bool:
    """Step every copy, or with `resume` those that ran out of room. Return whether any needs room."""
    needs_room = False
    for i in range(len(commands)):
        command = commands[i]
        if command == STAY:
            continue
        state = state_of(states, i)
        obs = observation_of(batch, i)

        if resume:  # the command has been applied already
            if state.clock.status != NEEDS_ROOM:
                continue
        elif command == RESTART:
            restart(state)
        elif state.clock.status == DECISION:
            act(state, tally, obs, command)

        if advance(state, tally) == NEEDS_ROOM:
            needs_room = True
        else:
            observe(state, obs)
            charge_late_lots(state)
            _end_step(state.clock, outcomes[i], command == RESTART)
    return needs_room


@inline
def _end_step(clock: Record, outcome: Record, restarted: bool) -> None:
    """Write a step's outcome, and begin the next step."""
    outcome.time = clock.now
    outcome.illegal = clock.illegal
    if restarted:  # a reset has no reward, so any cost before the first decision is left for the first step
        outcome.cost = 0.0
        outcome.elapsed = 0.0
        outcome.status = DECISION
    else:
        outcome.cost = clock.cost
        outcome.elapsed = clock.now - clock.step_began
        outcome.status = clock.status
        clock.cost = 0.0
        clock.step_began = clock.now
