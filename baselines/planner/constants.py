"""The planner's tuned constants. `benchmarks/tune_planner.py` tunes them again, on validation seeds."""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.engine.jit import inline


class Tuning(NamedTuple):
    """Weights of the estimates that rank plans and value their end states, and the shape of the search."""

    rank_lead: float = 0.2  # process times past the next free furnace up to which unserved lots are charged
    closing_lead: float = 1.2  # the same, past the horizon
    overhang: float = 0.8  # how much furnace time committed beyond the horizon counts
    work_credit: float = 0.7  # for serving lots that need more furnace time
    serial_weight: float = 0.5  # of the delay that a backlog at the serial machine will cause
    # In heavy traffic, furnace time lost to part-empty batches costs long after the horizon. Without these two prices,
    # plans for many products favour small, short batches and the queues run away.
    pressed_work: float = 4.0
    pressed_time: float = 3.0
    taper: float = 0.3  # how much less waiting counts at the horizon than now
    # In a drawn future the plan knows what waiting will bring, and in truth it does not. Waiting is charged this many
    # forecast deviations of one lot for that.
    waiting_handicap: float = 0.3
    give_up: float = 2.0  # an action this many standard errors behind is searched no further
    depth: float = 12.0  # about how many batches ahead one furnace with four products is planned
    furnace_power: float = 0.85  # the horizon shortens by this power of the number of furnaces
    # For playouts on many furnaces:
    playout_depth: float = 2.5  # mean process times, with few products in light traffic
    playout_taper: float = 0.9
    playout_waste: float = 1.5  # the price of furnace time lost to part-empty batches
    playout_doubt: float = 2.0  # standard errors by which an action must beat the rule's


TUNED = Tuning()


@inline
def read_tuning(v: np.ndarray) -> Tuning:
    """A Tuning from the array of its values."""
    return Tuning(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8], v[9], v[10], v[11], v[12], v[13], v[14], v[15])
