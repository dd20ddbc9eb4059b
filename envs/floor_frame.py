"""For `render`: what a picture or a text shows of a real floor, read from the simulator and put into words."""

from typing import NamedTuple, cast

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.floor.state import FloorState
from furnace_gym.envs.engine.jit import Record
from furnace_gym.envs.engine.observation import rows_of
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import BUSY, IDLE, NONE

_USUAL_WEIGHT = 1.0


class ShownLot(NamedTuple):
    """A lot in a queue, a tube or the forecast."""

    is_hot: bool  # it weighs more than a lot in no class
    is_late: bool  # its due date has passed


class ShownTube(NamedTuple):
    """A tube, in words."""

    name: str
    activity: str  # such as "idle" or "oxide, 3 of 4 lots (1 hot)"
    setup: str  # what it is set up for, or is being set up for; empty if nothing
    is_setting_up: bool
    is_offered: bool


class FloorFrame(NamedTuple):
    """One copy of a real floor."""

    tubes: list[ShownTube]
    queues: list[list[ShownLot]]  # of each product, oldest first
    forecasts: list[list[ShownLot]]  # of each product, one for each place of the observation's forecast


def floor_frame(scenario: Scenario, simulator: Simulator, copy: int) -> FloorFrame | None:
    """None for a scenario that is no real floor, even if the simulator keeps a floor's state."""
    if not scenario.is_floor:
        return None
    states = cast(FloorState, simulator.states)
    obs = rows_of(cast(FloorObservation, simulator.observations), copy)
    is_deciding = obs.action_mask[1:].any()
    tubes = []
    for m, name in enumerate(scenario.tube_names):
        furnace = states.furnaces[copy, m]
        tube = ShownTube(
            name=name,
            activity=_describe_activity(scenario, states, copy, furnace),
            setup=_describe_setup(scenario, furnace, obs.tube_family[m], states.clock[copy]["now"]),
            is_setting_up=bool(furnace["setting_up"]),
            is_offered=bool(is_deciding and obs.offered[0] == m),
        )
        tubes.append(tube)
    queues = [_lots_in(states, copy, queue["lots"], queue["length"]) for queue in states.queues[copy]]
    forecasts = [_predicted_lots(obs.forecast_weight[j], obs.forecast_due[j]) for j in range(len(queues))]
    return FloorFrame(tubes, queues, forecasts)


def urgent_lots(lots: list[ShownLot]) -> str:
    """Such as " (1 hot, 2 late)", to follow a number of lots; empty if none is either."""
    counts = {"hot": sum(lot.is_hot for lot in lots), "late": sum(lot.is_late for lot in lots)}
    words = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    return f" ({words})" if words else ""


def _lots_in(states: FloorState, copy: int, line: Record, length: int) -> list[ShownLot]:
    now = states.clock[copy]["now"]
    lots = []
    index = line["first"]
    for _ in range(length):
        lot = states.lots[copy, index]
        lots.append(_shown(lot["weight"], due_in=lot["due"] - now))
        index = lot["behind"]
    return lots


def _predicted_lots(weights: np.ndarray, due_times: np.ndarray) -> list[ShownLot]:
    return [_shown(weight, due_in) for weight, due_in in zip(weights, due_times, strict=True)]


def _shown(weight: float, due_in: float) -> ShownLot:
    return ShownLot(is_hot=bool(weight > _USUAL_WEIGHT), is_late=bool(due_in < 0))


def _describe_activity(scenario: Scenario, states: FloorState, copy: int, furnace: Record) -> str:
    if furnace["status"] == BUSY:
        j = furnace["product"]
        capacity = states.capacities[furnace["kind"], j]
        lots = _lots_in(states, copy, furnace["lots"], furnace["size"])
        return f"{scenario.names[j]}, {len(lots)} of {capacity} lots{urgent_lots(lots)}"
    if furnace["status"] == IDLE:
        return "idle"
    return "down"


def _describe_setup(scenario: Scenario, furnace: Record, family: int, now: float) -> str:
    if family == NONE:
        return ""
    if furnace["setting_up"]:
        return f"setting up for {scenario.families[family]}, {furnace['started'] - now:.0f} to go"
    return f"set up for {scenario.families[family]}"
