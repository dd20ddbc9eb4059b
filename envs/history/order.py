"""The floor's order of service: which recipe goes first when several could start on a tube."""

from collections.abc import Iterator
from typing import NamedTuple, get_args

import numpy as np

from furnace_gym.envs.area.description import FloorRule, Order, Precedence
from furnace_gym.envs.history.account import Account
from furnace_gym.envs.history.batches import ENOUGH_BATCHES, NO_RECIPE, Schedule
from furnace_gym.envs.history.process_times import process_times
from furnace_gym.envs.history.setups import Setups
from furnace_gym.envs.history.thresholds import Thresholds
from furnace_gym.envs.history.tubes import Tubes

_BATCHES_READ = 1500
_LATEST_LOTS = 2000  # before a batch, among which its rivals are looked for
_BETTER = 0.03  # share of the choices that a precedence must explain besides
_CLEAR = 0.6  # of the choices follow the order of a floor that has one


class _Choice(NamedTuple):
    """The recipes that could have started on a tube, with how each order and each precedence scores them."""

    chosen: int  # a place among them
    scores: dict[Order, np.ndarray]
    ranks: dict[Precedence | None, np.ndarray]

    def follows(self, order: Order, precedence: Precedence | None) -> bool:
        """Whether this rule could have chosen as the floor did."""
        ranks = self.ranks[precedence]
        scores = np.where(ranks == ranks.max(), self.scores[order], -np.inf)
        return bool(scores[self.chosen] == scores.max())


def find_order(
    schedule: Schedule,
    tubes: Tubes,
    setups: Setups | None,
    thresholds: Thresholds,
    weights: np.ndarray,
    account: Account,
) -> FloorRule:
    """The rule that agrees most often with the floor. `weights` has one for each lot, and NaN for one on hold."""
    choices = list(_choices(schedule, tubes, setups, thresholds, weights))
    if len(choices) < ENOUGH_BATCHES:
        return FloorRule(reserve=thresholds.reserve)
    agreements = {}
    for precedence in (None, *get_args(Precedence)):
        for order in get_args(Order):
            rule = FloorRule(order=order, precedence=precedence, reserve=thresholds.reserve)
            agreements[rule] = np.mean([choice.follows(order, precedence) for choice in choices])
    best = max(agreements, key=lambda rule: agreements[rule] - (_BETTER if rule.precedence else 0))

    evidence = f"{agreements[best]:.0%} of {len(choices):,} choices between recipes"
    if agreements[best] >= _CLEAR:
        account.add_finding(f"The floor serves {best.order_in_words}, as in {evidence}.")
    else:
        sentence = f"The floor's order of service. The nearest is {best.order_in_words}, as in only {evidence}."
        account.add_not_modelled(0.0, sentence)
    return best


def _choices(
    schedule: Schedule, tubes: Tubes, setups: Setups | None, thresholds: Thresholds, weights: np.ndarray
) -> Iterator[_Choice]:
    """Those of an even sample of the batches."""
    in_order = np.argsort(schedule.rows["time"], kind="stable")
    in_order = in_order[~np.isnan(weights[in_order])]
    arrivals = schedule.rows["time"][in_order]
    loaded = schedule.loaded
    previous = schedule.previous_recipe
    rooms = tubes.room
    times = process_times(schedule)
    count = len(times)
    families = setups.families if setups else np.zeros(count, int)

    for number in range(0, len(loaded), len(loaded) // _BATCHES_READ + 1):
        batch = schedule.batches[number]
        now = loaded[number] + 1e-3 * schedule.tolerance
        stop = int(np.searchsorted(arrivals, now))
        lots = in_order[max(stop - _LATEST_LOTS, 0) : stop]
        own_batches = schedule.batch_of_row[lots]
        lots = lots[(loaded[own_batches] > now) | (own_batches == number)]
        recipes = schedule.rows["product"][lots]

        queues = np.bincount(recipes, minlength=count)
        ages = _greatest(now - schedule.rows["time"][lots], recipes, count)
        room = rooms[batch["tool"]]
        could_start = (queues >= np.minimum(thresholds.usual_batches, room)) | (ages >= thresholds.timeouts)
        rivals = np.flatnonzero(could_start & (queues > 0) & (room > 0))
        if len(rivals) < 2 or batch["product"] not in rivals:
            continue
        queued_weights = np.bincount(recipes, weights[lots], count)
        is_set_up = (families == families[previous[number]]) | (previous[number] == NO_RECIPE)
        yield _Choice(
            chosen=int(np.searchsorted(rivals, batch["product"])),
            scores={
                "longest wait": ages[rivals],
                "longest queue": queued_weights[rivals],
                "least time per lot": (np.minimum(queues, room) / times)[rivals],
            },
            ranks={
                None: np.zeros(len(rivals)),
                "no setup": is_set_up[rivals],
                "hot lots": _greatest(weights[lots], recipes, count)[rivals],
            },
        )


def _greatest(values: np.ndarray, recipes: np.ndarray, count: int) -> np.ndarray:
    """By recipe; 0 for one without values."""
    greatest = np.zeros(count)
    np.maximum.at(greatest, recipes, values)
    return greatest
