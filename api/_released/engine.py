"""Helpers of the engine that earlier releases had."""

from furnace_gym.envs.engine.cache import cache_folder
from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.legality import can_load
from furnace_gym.envs.engine.loading import load_rate, wins
from furnace_gym.envs.engine.state import NONE, State


@inline
def fallback(state: State) -> int:
    best = NONE
    best_rate = 0.0
    for j in range(len(state.queues)):
        rate = load_rate(state.products, j, state.queues[j].length)
        if can_load(state, j) and wins(state.products, j, rate, best, best_rate):
            best = j
            best_rate = rate
    return best + 1


def is_cached(module: str) -> bool:
    folder = cache_folder(module)
    return folder is None or any(folder.rglob("*.nbi"))
