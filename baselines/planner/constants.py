"""The planner's tuned constants. `benchmarks/tune_planner.py` tunes them again, on validation seeds."""

from typing import NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from furnace_gym.envs.engine.jit import inline


class Tuning(NamedTuple):
    """Weights of the estimates that rank plans and value their end states, and the shape of the search."""

    # To rank a plan, its unserved lots are charged up to this many process times past the next free furnace.
    rank_lead: float = 0.2
    # When a plan ends, they are charged up to this many process times past the horizon.
    closing_lead: float = 1.2
    overhang: float = 0.8  # how much of the furnace time that batches take beyond the horizon counts
    work_credit: float = 0.7  # the credit for serving lots that need more furnace time
    serial_weight: float = 0.5  # how much of the delay counts that a backlog at the serial machine will cause

    # In heavy traffic, furnace time lost to part-empty batches costs long after the horizon. Without these two prices,
    # plans for many products favour small, short batches and the queues run away. Both scale with `Future.pressure`.
    pressed_work: float = 4.0  # the credit for the furnace time that the served lots would need in full loads
    pressed_time: float = 3.0  # the charge for the furnace time that the plan does take

    taper: float = 0.3  # how much less waiting counts at the horizon than now
    # In a drawn future the plan knows what waiting will bring, and in truth it does not. Waiting is charged this many
    # forecast deviations of one lot for that.
    waiting_handicap: float = 0.3
    give_up: float = 2.0  # the beam drops an action that is so many standard errors behind; for playouts, see `rivals`
    depth: float = 12.0  # about how many batches ahead one furnace with four products is planned
    furnace_power: float = 0.85  # the horizon shortens by this power of the number of furnaces

    # For playouts on many furnaces:
    playout_depth: float = 2.5  # the horizon in mean process times, with few products in light traffic
    playout_taper: float = 0.9  # takes the place of `taper`
    playout_waste: float = 1.5  # the price of furnace time lost to part-empty batches
    playout_doubt: float = 2.0  # an action replaces the rule's only if it is cheaper by this many standard errors


TUNED = Tuning()
TUNING_LENGTH = len(Tuning._fields)


class FloorTuning(NamedTuple):
    """The shape of the playouts on a real floor."""

    depth: float = 3.0  # the horizon in mean process times, with few products in light traffic
    taper_power: float = 1.0  # a cost counts less, by this power of its time, until at the horizon it counts nothing
    waste: float = 5.0  # the price of furnace time lost to setups and part-empty batches, at a load of 1
    load_power: float = 5.0  # that price grows by this power of the load
    doubt: float = 1.0  # an action replaces the rule's only if it is cheaper by this many standard errors
    give_up: float = 2.0  # when an action is tried no further; see `rivals.add_trial`


FLOOR_TUNED = FloorTuning()
FLOOR_TUNING_LENGTH = len(FloorTuning._fields)


@inline
def read_tuning(values: np.ndarray) -> Tuning:
    """The Tuning whose fields, in order, are the first values of an array."""
    return Tuning(*to_fixed_tuple(values, TUNING_LENGTH))
