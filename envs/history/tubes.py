"""What each tube of a history may run, and how many lots it holds."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.description import MAX_CAPACITY, FurnaceType
from furnace_gym.envs.history.account import Account, listed
from furnace_gym.envs.history.batches import ENOUGH_BATCHES, Schedule, grouped, sizes_by_recipe
from furnace_gym.envs.reading.errors import InputError

_EXPECTED = 10  # batches of a recipe that a tube would have had, if it could run it
_FULL_BATCHES = 3  # that left lots behind, to show a limit
_RARE = 0.01  # of the batches: a size beyond all but these is taken for a slip
_NEXT_SIZE_SHARE = 0.1  # a size is no slip if it is this common, relative to the size below
_LONGEST_TYPE_NAME = 60


class Tubes(NamedTuple):
    """The floor's equipment."""

    is_qualified: np.ndarray  # tubes x recipes
    sizes: np.ndarray  # by tube; MAX_CAPACITY where it is no limit
    capacities: np.ndarray  # by recipe

    @property
    def room(self) -> np.ndarray:
        """Tubes x recipes: the most lots in a batch, or 0."""
        return self.is_qualified * np.minimum(self.sizes[:, np.newaxis], self.capacities)

    def kinds(self, tubes: np.ndarray) -> list[np.ndarray]:
        """These tubes, in groups of those that are alike."""
        _, kind_of_tube = np.unique(self.room[tubes], axis=0, return_inverse=True)
        groups = [tubes[each] for each in grouped(kind_of_tube.ravel(), kind_of_tube.max() + 1)]
        return sorted(groups, key=lambda group: group[0])


class _Limits(NamedTuple):
    """The evidence that batches were full."""

    leaves_lots: np.ndarray  # whether each batch left lots of its recipe waiting
    by_hold: float  # the chance that one does so although it has room

    def shown_by(self, batches: np.ndarray) -> bool:
        """Whether more of these left lots behind than holds explain."""
        expected = self.by_hold * len(batches)
        margin = 1 + 3 * np.sqrt(expected) if expected else 0
        return bool(self.leaves_lots[batches].sum() > expected + margin)


def _share_left_with_room(batches: np.ndarray, largest_on_tube: np.ndarray, leaves_lots: np.ndarray) -> float:
    largest_of_recipe = np.zeros(batches["product"].max() + 1, np.int64)
    np.maximum.at(largest_of_recipe, batches["product"], batches["size"])
    has_room = batches["size"] < np.minimum(largest_of_recipe[batches["product"]], largest_on_tube[batches["tool"]])
    return float(leaves_lots[has_room].sum() / max(has_room.sum(), 1))


def find_tubes(schedule: Schedule, account: Account) -> Tubes:
    """Find qualifications and capacities. The schedule's batches are given their `room`."""
    batches = schedule.batches
    is_qualified = _qualifications(schedule, account)
    leaves_lots = schedule.left_behind() > 0
    by_tube = grouped(batches["tool"], len(schedule.tubes))
    largest_on_tube = np.array([_largest(np.sort(batches["size"][each])) for each in by_tube])
    limits = _Limits(leaves_lots, by_hold=_share_left_with_room(batches, largest_on_tube, leaves_lots))
    capacities = _recipe_capacities(schedule, is_qualified, largest_on_tube, limits)
    if capacities.max() > MAX_CAPACITY:
        raise InputError(
            f"some batches have {capacities.max():,} lots, over {MAX_CAPACITY}; is there a row for each wafer?"
        )

    sizes = np.full(len(by_tube), MAX_CAPACITY)
    evidence = []
    for m, on_tube in enumerate(by_tube):
        own = batches[on_tube]
        is_at_limit = (own["size"] == largest_on_tube[m]) & (own["size"] < capacities[own["product"]])
        times_full = leaves_lots[on_tube][is_at_limit].sum()
        if (
            times_full >= _FULL_BATCHES
            and is_at_limit.sum() >= ENOUGH_BATCHES
            and limits.shown_by(on_tube[is_at_limit])
        ):
            sizes[m] = largest_on_tube[m]
            evidence.append(f"{schedule.tubes[m]} holds {sizes[m]} lots (it left others behind {times_full:,} times)")
    if evidence:
        account.add_finding(f"Smaller tubes: {listed(evidence)}.")

    tubes = Tubes(is_qualified, sizes, capacities)
    batches["room"] = np.maximum(tubes.room[batches["tool"], batches["product"]], batches["size"])
    is_overfull = leaves_lots & (batches["size"] >= capacities[batches["product"]])
    never_full = [
        schedule.recipes[j] for j in np.setdiff1d(np.arange(len(capacities)), batches["product"][is_overfull])
    ]
    if never_full:
        account.add_finding(
            f"No full batch of {listed(never_full)} left lots waiting, so check that capacity in the file."
        )
    return tubes


def _qualifications(schedule: Schedule, account: Account) -> np.ndarray:
    """Tubes x recipes. All may run all, unless some plainly do not. Then a tube may run what it ran.

    A tube with few batches may not have shown all that it can do, so it is taken to be like a busier one that it fits.
    """
    has_run = np.zeros((len(schedule.tubes), len(schedule.recipes)), bool)
    has_run[schedule.rows["tool"], schedule.rows["product"]] = True
    unused = unused_pairs(schedule.batches)
    unused = unused[~has_run[unused[:, 0], unused[:, 1]]]  # which it may have in a mixed batch
    if not len(unused):
        return np.ones_like(has_run)
    pairs = [f"{schedule.tubes[m]} never runs {schedule.recipes[j]}" for m, j in unused]
    account.add_finding(
        f"Dedicated tubes: {listed(pairs)}, though chance would have brought {_EXPECTED} batches or more of each. "
        "furnace_types lists what each may run."
    )

    never_runs = np.zeros_like(has_run)
    never_runs[unused[:, 0], unused[:, 1]] = True
    is_qualified = has_run.copy()
    busiest_first = np.argsort(-np.bincount(schedule.batches["tool"]), kind="stable")
    for place, m in enumerate(busiest_first):
        busier = is_qualified[busiest_first[:place]]
        fits = (busier >= has_run[m]).all(axis=1) & ~(busier & never_runs[m]).any(axis=1)
        if fits.any():
            is_qualified[m] = min(busier[fits], key=np.count_nonzero)
        elif not never_runs[m].any():
            is_qualified[m] |= ~never_runs.any(axis=0)
    return is_qualified


def unused_pairs(batches: np.ndarray) -> np.ndarray:
    """The (tube, recipe) pairs that never occur, though chance would have brought many while that tube was in use."""
    recipes = batches["product"].max() + 1
    by_time = batches[np.argsort(batches["start"])]
    pairs = []
    for m in np.unique(batches["tool"]):
        places = np.flatnonzero(by_time["tool"] == m)
        own = np.bincount(by_time["product"][places], minlength=recipes)
        meanwhile = np.bincount(by_time["product"][places[0] : places[-1] + 1], minlength=recipes)
        expected = len(places) * meanwhile / meanwhile.sum()
        pairs += [(m, j) for j in np.flatnonzero((own == 0) & (expected >= _EXPECTED))]
    return np.array(pairs, np.int64).reshape(-1, 2)


def _recipe_capacities(
    schedule: Schedule, is_qualified: np.ndarray, largest_on_tube: np.ndarray, limits: _Limits
) -> np.ndarray:
    """Each recipe's largest batch. If none shows a limit of its own, each gets the size of its tubes."""
    batches = schedule.batches
    capacities = []
    has_own_limit = []
    by_recipe = grouped(batches["product"], len(schedule.recipes))
    for sizes, own in zip(sizes_by_recipe(schedule), by_recipe, strict=True):
        largest = max(_largest(sizes), sizes[sizes <= largest_on_tube.max()].max(initial=1))
        on_larger_tube = own[largest_on_tube[batches["tool"][own]] > largest]
        at_largest = on_larger_tube[batches["size"][on_larger_tube] == largest]
        piles_up = len(at_largest) >= max(ENOUGH_BATCHES, len(on_larger_tube) / 2)
        capacities.append(largest)
        has_own_limit.append(piles_up or limits.shown_by(at_largest))
    if any(has_own_limit):
        return np.array(capacities)
    return np.maximum(capacities, (is_qualified * largest_on_tube[:, np.newaxis]).max(axis=0))


def _largest(sizes: np.ndarray) -> int:
    """The largest of the sorted sizes that is not a slip in the records."""
    suspects = 0
    if len(sizes) >= ENOUGH_BATCHES:
        suspects = max(int(_RARE * len(sizes)), 1)
    largest = int(sizes[-1 - suspects])
    # A batch that is seldom full still reaches each size in turn; a slip, such as two batches as one, jumps.
    while (sizes == largest + 1).sum() >= max(2, _NEXT_SIZE_SHARE * (sizes == largest).sum()):
        largest += 1
    return largest


def furnace_types(schedule: Schedule, tubes: Tubes, counted: np.ndarray) -> list[FurnaceType]:
    """The scenario's types for the tubes that count, each named after them; none if they all take every full load."""
    if (tubes.room[counted] == tubes.capacities).all():
        return []
    types = []
    for number, alike in enumerate(tubes.kinds(counted), 1):
        name = "+".join(schedule.tubes[m] for m in alike)
        is_qualified = tubes.is_qualified[alike[0]]
        size = tubes.sizes[alike].min()
        types.append(
            FurnaceType(
                name=name if len(name) <= _LONGEST_TYPE_NAME else f"type {number}",
                count=len(alike),
                products=None if is_qualified.all() else tuple(compress(schedule.recipes, is_qualified)),
                capacity=None if size == MAX_CAPACITY else size,
            )
        )
    return types
