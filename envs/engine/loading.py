"""Loading a batch: its size, what it is worth, and what it does to the furnaces.

The simulator, the rules and the searches all load through these, so that they agree on what a load is.
"""

import numpy as np

from furnace_gym.envs.engine.jit import Record, inline
from furnace_gym.envs.engine.state import NONE

WAIT = 0  # the action that loads nothing; action j + 1 loads product j


@inline
def batch_size(product: Record, queued: int) -> int:
    """A load takes as many of the queued lots as fit."""
    return min(queued, product["capacity"])


@inline
def occupy_first_free(furnace_free: np.ndarray, until: float) -> None:
    """In a sorted row of the times at which the furnaces are free, make the first one busy until then."""
    m = 0
    while m + 1 < len(furnace_free) and furnace_free[m + 1] < until:
        furnace_free[m] = furnace_free[m + 1]
        m += 1
    furnace_free[m] = until


@inline
def load_now(products: np.ndarray, queue: np.ndarray, furnace_free: np.ndarray, j: int) -> int:
    """Change an observation's queues and furnaces as loading product j would. Return the batch's size."""
    size = batch_size(products[j], queue[j])
    queue[j] -= size
    occupy_first_free(furnace_free, products[j]["process_time"])
    return size


@inline
def load_rate(products: np.ndarray, j: int, queued: int) -> float:
    """Holding cost relieved per unit of furnace time by loading j now. `wspt` picks the highest."""
    product = products[j]
    return product.holding_cost * batch_size(product, queued) / product.process_time


@inline
def wins(products: np.ndarray, j: int, score: float, best: int, best_score: float) -> bool:
    """Whether product j beats the best so far. Ties go to the shorter process time."""
    if best == NONE or score > best_score:
        return True
    return score == best_score and products[j].process_time < products[best].process_time
