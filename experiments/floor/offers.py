"""Offering a floor's idle tubes to a policy, by the simulator's own steps with its clock stopped at 0."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.events import act
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.floor.state import FLOOR_LOT, FloorState
from furnace_gym.envs.engine.flow import enqueue
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.legality import offer_furnace
from furnace_gym.envs.engine.observation import Observation, observation_of, rows_of
from furnace_gym.envs.engine.observing import observe
from furnace_gym.envs.engine.policy import Policy, checked_action
from furnace_gym.envs.engine.restart import restart
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import BUSY, COMING, DECISION, IDLE, NONE, State, Tally, state_of
from furnace_gym.experiments.floor.snapshot import Lot, Snapshot

_ROUNDING = 1e-9  # a lot's age is a difference of times, and may fall just short of a timeout that has come


class Batch(NamedTuple):
    """What a policy loads into one tube."""

    tube: int
    product: int
    lots: list[Lot]  # in loading order
    setup: float


class Offers(NamedTuple):
    """What came of offering the idle tubes."""

    made: int  # how many offers
    batches: list[Batch]  # in the order in which they were chosen
    timeouts: np.ndarray  # for each product, the time until the lots that are left time out


def offer_tubes(scenario: Scenario, policy: Policy, snapshot: Snapshot) -> Offers:
    """Ask the policy about each tube that the simulator would offer, until it would let time pass."""
    simulator = _stopped_simulator(scenario, snapshot)
    states = simulator.states
    obs = cast(FloorObservation, rows_of(simulator.observations, 0))  # a view, which every offer updates
    made = 0
    batches = []
    while _offer(states, simulator.observations):
        made += 1
        _show_busy_tubes(obs, snapshot)
        m = int(obs.offered[0])
        action = policy.act({key: array.copy() for key, array in obs._asdict().items()})
        _act(states, simulator.tally, simulator.observations, checked_action(action, len(obs.action_mask)))
        furnace = states.furnaces[0, m]
        if furnace["status"] == BUSY:
            lots = [snapshot.queued[index] for index in _places_in(furnace["lots"], states.lots[0])]
            batches.append(Batch(m, int(furnace["product"]), lots, setup=float(furnace["started"])))
    return Offers(made, batches, states.queues[0]["timeout_at"])


def _places_in(line: np.void, pool: np.ndarray) -> Iterator[int]:
    index = line["first"]
    while index != NONE:
        yield index
        index = pool[index]["behind"]


def _show_busy_tubes(obs: FloorObservation, snapshot: Snapshot) -> None:
    """The simulator would work out when a tube is free from its batch or outage, which a snapshot does not give."""
    for m, tube in enumerate(snapshot.tubes):
        if tube.free_in > 0:
            obs.tube_free[m] = tube.free_in
    obs.furnace_free[:] = np.sort(obs.tube_free)


def _stopped_simulator(scenario: Scenario, snapshot: Snapshot) -> Simulator:
    simulator = Simulator(scenario, as_floor=True)
    states = cast(FloorState, simulator.states._replace(lots=_pool(snapshot, simulator.shop.products)))
    simulator.states = states
    _fill_queues(states, simulator.tally, len(snapshot.queued))
    _place_tubes(states, snapshot)
    _place_forecast(states, snapshot)

    queues = states.queues[0]
    queues["timeout_at"] -= _ROUNDING * np.nan_to_num(states.products["timeout"], posinf=0)
    queues["joined_at"] = -np.inf
    queues["joined_at"][snapshot.arrived] = 0
    clock = states.clock[0]
    clock["serial"]["clear_at"] = snapshot.serial_backlog
    clock["arrivals"]["coming"]["first"] = len(states.lots[0]) - 1
    return simulator


def _pool(snapshot: Snapshot, products: np.ndarray) -> np.ndarray:
    """The queued lots, the coming lots, and one that no forecast shows: on a floor, more lots always come."""
    lots = snapshot.queued + snapshot.coming
    pool = np.zeros((1, len(lots) + 1), FLOOR_LOT)
    pool["stage"] = COMING
    known = pool[0, :-1]
    known["product"] = [lot.product for lot in lots]
    known["since"] = [lot.arrival for lot in lots]
    known["weight"] = [lot.weight for lot in lots]
    known["due"] = [lot.due for lot in lots]
    known["due_is_logged"] = True
    with np.errstate(divide="ignore"):  # a lot whose tardiness costs nothing comes last
        known["log_urgency"] = np.log(known["weight"] * products["visit_tardiness_cost"][known["product"]])
    return pool


def _place_tubes(states: FloorState, snapshot: Snapshot) -> None:
    """A tube that is not free counts as busy with an empty batch."""
    is_busy = np.array([tube.free_in > 0 for tube in snapshot.tubes])
    states.furnaces["status"] = np.where(is_busy, BUSY, IDLE)
    states.furnaces["family"] = [tube.family for tube in snapshot.tubes]
    states.outages["due"] = np.inf  # the scenario's calendars do not say where in them the floor is
    group = states.clock[0]["furnace_group"]
    group["busy"] = is_busy.sum()
    group["idle"] = (~is_busy).sum()


def _place_forecast(states: FloorState, snapshot: Snapshot) -> None:
    states.plan["revised"] = False  # the snapshot has the latest predictions
    lengths = states.queues[0]["forecast_length"]
    _, _, lookahead = states.forecast.shape
    for index, lot in enumerate(snapshot.coming, start=len(snapshot.queued)):
        j = lot.product
        if lengths[j] < lookahead:
            states.forecast[0, j, lengths[j]] = lot.arrival
            states.forecast_lots[0, j, lengths[j]] = index
            states.forecast_weights[0, j, lengths[j]] = lot.weight
            states.forecast_dues[0, j, lengths[j]] = lot.due
            lengths[j] += 1


@kernel
def _fill_queues(states: State, tally: Tally, count: int) -> None:
    """Empty the area, and let the first lots of the pool join their queues, each at its own time."""
    state = state_of(states, 0)
    restart(state)
    for index in range(count):
        state.clock.now = state.lots[index].since
        enqueue(state, tally, index)
    state.clock.now = 0.0
    state.clock.status = DECISION


@kernel
def _offer(states: State, batch: Observation) -> bool:
    """Whether a tube is offered. If so, fill in the observation."""
    state = state_of(states, 0)
    if not offer_furnace(state):
        return False
    observe(state, observation_of(batch, 0))
    return True


@kernel
def _act(states: State, tally: Tally, batch: Observation, action: int) -> None:
    act(state_of(states, 0), tally, observation_of(batch, 0), action)
