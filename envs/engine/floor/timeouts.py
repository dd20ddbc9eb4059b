"""Timeouts. Once a queue's oldest lot has waited that long, its minimum batch lapses and idle furnaces are offered."""

import numpy as np

from furnace_gym.envs.engine.events import next_timeout, time_out
from furnace_gym.envs.engine.floor.state import FloorState
from furnace_gym.envs.engine.furnaces import prompt_decision
from furnace_gym.envs.engine.jit import inline, overrides
from furnace_gym.envs.engine.state import NONE


@overrides(next_timeout)
def _next_timeout(state: FloorState) -> float:
    return state.clock.floor.next_timeout


@overrides(time_out)
def _time_out(state: FloorState) -> None:
    prompt_decision(state.clock)
    _find_next_timeout(state)


@inline
def update_timeout(state: FloorState, j: int) -> None:
    """Product j's queue may have a new oldest lot."""
    timeout = state.products[j].timeout
    if timeout == np.inf:
        return
    queue = state.queues[j]
    queue.timeout_at = np.inf if queue.lots.first == NONE else state.lots[queue.lots.first].since + timeout
    if state.clock.floor.next_timeout > state.clock.now:  # otherwise `time_out` comes in this instant, and does it
        _find_next_timeout(state)


@inline
def _find_next_timeout(state: FloorState) -> None:
    earliest = np.inf
    for j in range(len(state.queues)):
        if state.queues[j].timeout_at > state.clock.now:
            earliest = min(earliest, state.queues[j].timeout_at)
    state.clock.floor.next_timeout = earliest
