"""Creating a real floor's arrays, and resetting them for an episode."""

import numpy as np

from furnace_gym.envs.area.arrival_log import PRIORITY
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.clock import LOT_CLASS_STREAM

# Importing these registers their overrides.
from furnace_gym.envs.engine.floor import batches, observing, offers, priorities, timeouts  # noqa: F401
from furnace_gym.envs.engine.floor.observation import queue_depth
from furnace_gym.envs.engine.floor.state import (
    BY_CLASS,
    FLOOR_CLOCK,
    FLOOR_FURNACE,
    FLOOR_LOT,
    FLOOR_QUEUE,
    FLOOR_TOTALS,
    LOT_CLASS,
    VISIT,
    FloorState,
    FloorTally,
)
from furnace_gym.envs.engine.jit import overrides
from furnace_gym.envs.engine.restart import restart_floor
from furnace_gym.envs.engine.shop import build_floor_shop
from furnace_gym.envs.engine.state import NONE, State, Tally
from furnace_gym.envs.engine.streams import substream


def floor_states(scenario: Scenario, plain: State) -> FloorState:
    """A `FloorState` in place of a new plain state."""
    shop = build_floor_shop(scenario)
    classes = np.zeros(len(scenario.lot_classes), LOT_CLASS)
    classes["cumulative_share"] = np.cumsum([each.share for each in scenario.lot_classes])
    classes["weight"] = [each.weight for each in scenario.lot_classes]
    logged_priorities = np.zeros(0, PRIORITY)
    if scenario.log is not None and scenario.log.priorities is not None:
        logged_priorities = np.require(scenario.log.priorities, requirements=("C", "W"))
    widened = plain._replace(
        clock=_widen(plain.clock, FLOOR_CLOCK),
        queues=_widen(plain.queues, FLOOR_QUEUE),
        furnaces=_widen(plain.furnaces, FLOOR_FURNACE),
        lots=_widen(plain.lots, FLOOR_LOT),
    )
    widened.furnaces["kind"] = shop.tube_kinds
    return FloorState(  # type: ignore[call-arg]
        *widened,
        forecast_lots=np.zeros(plain.forecast.shape, np.int32),
        forecast_weights=np.zeros(plain.forecast.shape),
        forecast_dues=np.zeros(plain.forecast.shape),
        fronts=np.zeros((*plain.queues.shape, queue_depth(scenario)), np.int32),
        capacities=shop.capacities,
        setups=shop.setups,
        offer_order=np.argsort(shop.tube_kinds, kind="stable"),
        classes=classes,
        logged_priorities=logged_priorities,
    )


def _widen(plain: np.ndarray, dtype: np.dtype) -> np.ndarray:
    wide = np.zeros(plain.shape, dtype)
    for name in plain.dtype.names or ():
        wide[name] = plain[name]
    return wide


def floor_tally(scenario: Scenario, plain: Tally, recorded_lots: int = 0) -> FloorTally:
    """A `FloorTally` in place of a plain one, with room for the visits of so many lots."""
    most_visits = recorded_lots * max(map(len, scenario.routes()))
    classes = np.zeros(len(scenario.lot_classes) + 1, BY_CLASS)
    visits = np.zeros(most_visits, VISIT)
    return FloorTally(*plain, np.zeros(1, FLOOR_TOTALS), classes, visits)  # type: ignore[call-arg]


@overrides(restart_floor)
def _restart_floor(state: FloorState, episode_seed: np.uint64) -> None:
    floor = state.clock.floor
    floor.offered = 0
    floor.place = 0
    floor.offers_at = -np.inf
    floor.next_timeout = np.inf
    floor.setups = 0
    floor.lots_in_setup = 0
    floor.tickets = 0
    floor.class_seed = substream(episode_seed, LOT_CLASS_STREAM)
    for j in range(len(state.queues)):
        queue = state.queues[j]
        queue.timeout_at = np.inf
        queue.total_weight = 0.0
        queue.with_slack = NONE
        queue.without_slack = NONE
        for i in range(state.forecast.shape[1]):
            state.forecast_weights[j, i] = 0.0
            state.forecast_dues[j, i] = np.nan
    for m in range(len(state.furnaces)):
        state.furnaces[m].family = NONE
        state.furnaces[m].setting_up = False
