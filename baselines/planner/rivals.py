"""Whether any action is cheaper than a rule's own, by more than the noise of the drawn futures explains."""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.planner.shortlist import shortlist
from furnace_gym.envs.engine.jit import allocating_kernel, inline
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.shop import Shop

_ABOVE_ZERO = 1e-300


class Rivals(NamedTuple):
    """For each action, how it has fared against the rule's in the futures so far."""

    is_left: np.ndarray  # whether it is still being tried
    sums: np.ndarray  # of what it cost more than the rule's action
    squares: np.ndarray  # the sum of the squares of that


@allocating_kernel
def rivals_of(shop: Shop, obs: Observation, rule_action: int, candidates: int) -> Rivals:
    """The actions to try. With the rule's own, they are at most so many `candidates`."""
    is_left = obs.action_mask != 0
    shortlist(shop.products, obs, rule_action, is_left, candidates)
    is_left[rule_action] = False
    return Rivals(is_left, sums=np.zeros(len(is_left)), squares=np.zeros(len(is_left)))


@inline
def add_trial(rivals: Rivals, action: int, extra_cost: float, number: int, give_up: float) -> None:
    """Note how a rival did in the future with this number.

    From the second future on, it is given up once its summed extra cost reaches `give_up` / 2 times the root of its
    summed squares. At the default, one loss and one tie are enough; ties alone never are.
    """
    rivals.sums[action] += extra_cost
    rivals.squares[action] += extra_cost * extra_cost
    if number > 0:
        limit = give_up / 2 * np.sqrt(rivals.squares[action]) + _ABOVE_ZERO
        rivals.is_left[action] = rivals.sums[action] < limit


@inline
def winner(rivals: Rivals, rule_action: int, futures: int, doubt: float) -> int:
    """The rival that saves most after `doubt` standard errors are taken off; if none does, the rule's action."""
    best = rule_action
    least_bound = 0.0
    for action in range(len(rivals.is_left)):
        total = rivals.sums[action]
        standard_error = np.sqrt(max(rivals.squares[action] - total**2 / futures, 0.0))  # of the total
        upper_bound = total + doubt * standard_error
        if rivals.is_left[action] and upper_bound < least_bound:
            best = action
            least_bound = upper_bound
    return best
