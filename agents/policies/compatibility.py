"""Whether a scenario is like the one that a network was trained on, and if not, how it differs."""

import math
from typing import Self

import numpy as np

from furnace_gym.envs.area.description import Description, FurnaceType, Product, Setup
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.reading.checked import Checked, check

_TOLERANCE = 0.1  # the share by which a figure may differ from the one in training
_LEAVES = -1  # the successor of a product that does not come back
_PROCESS_TIME = "relative process time"

_Profile = dict[str, float]  # a product's figures, free of units, under the names that a refusal gives them


class Floor(Checked):
    """What a real floor that was trained on has, besides its products and its number of furnaces."""

    furnace_types: tuple[FurnaceType, ...]
    setups: tuple[Setup, ...]
    has_weights: bool
    has_due_dates: bool

    @classmethod
    def of(cls, scenario: Scenario) -> Self | None:
        """That of a scenario, or None if it is no real floor."""
        if not scenario.is_floor:
            return None
        return cls(
            furnace_types=scenario.furnace_types,
            setups=scenario.setups,
            has_weights=scenario.has_weights,
            has_due_dates=scenario.policies_need_due_dates,
        )


def misfit(
    trained: tuple[Product, ...], furnaces: int, scenario: Scenario, any_order: bool, floor: Floor | None = None
) -> str | None:
    """Why a network cannot run on a scenario, or None if it can.

    Args:
        trained: the products that it was trained on.
        furnaces: the number of furnaces that it was trained with.
        scenario: where it is to run.
        any_order: whether the products may come in another order. Their names never matter.
        floor: the real floor that it was trained on, if any.
    """
    if len(trained) != len(scenario.products):
        return f"it was trained with {len(trained)} products, not {len(scenario.products)}"
    if furnaces != scenario.furnaces:
        return f"it was trained with {furnaces} furnaces, not {scenario.furnaces}"

    if scenario.has_weights and not (floor and floor.has_weights):
        return "it was trained without weights (lot_classes, or a log's weight)"
    if scenario.policies_need_due_dates and not (floor and floor.has_due_dates):
        return "it was trained without due dates (due_after, or a log's due)"

    trained_on = _description(trained, furnaces, floor)
    before = _profiles(trained_on)
    after = _profiles(scenario)
    counterparts = _nearest_counterparts(before, after) if any_order else list(range(len(trained)))
    difference = _difference_in_figures(scenario.names, before, after, counterparts)
    if floor:
        difference = difference or _difference_in_tubes(trained_on, scenario, counterparts)
        difference = difference or _difference_in_setups(trained_on, scenario, counterparts)
    if not scenario.has_returns:
        return difference

    trained_successors = trained_on.successors
    difference = difference or _difference_in_routes(scenario, trained_successors, counterparts)
    # Products that look alike may have been paired with the wrong places in the routes.
    if difference and any_order and not floor and _fits_in_some_order(scenario, trained_successors, before, after):
        return None
    return difference


def _description(products: tuple[Product, ...], furnaces: int, floor: Floor | None) -> Description:
    keys: dict[str, object] = {"products": products, "furnaces": furnaces}
    if floor:
        keys |= {"furnace_types": floor.furnace_types, "setups": floor.setups}
    return check(Description, keys, "the saved policy")


def _tube_capacities(area: Description) -> np.ndarray:
    """Tubes x products."""
    return np.repeat(area.capacities(), [each.count for each in area.tube_types], axis=0)


def _relative_setups(area: Description) -> np.ndarray:
    """Products x products: the setup between two batches, in mean process times."""
    return area.setup_times()[area.family_of] / area.column("process_time").mean()


def _difference_in_tubes(trained_on: Description, scenario: Scenario, counterparts: list[int]) -> str | None:
    """The first tube that has no counterpart with the same products and sizes. The order of tubes does not matter."""
    unpaired = _tube_capacities(trained_on)[:, counterparts].tolist()
    for name, capacities in zip(scenario.tube_names, _tube_capacities(scenario).tolist(), strict=True):
        if capacities not in unpaired:
            return f"it was trained with no tube of the products and sizes of {name!r} (furnace_types)"
        unpaired.remove(capacities)
    return None


def _difference_in_setups(trained_on: Description, scenario: Scenario, counterparts: list[int]) -> str | None:
    """The first pair of products between which the setup is not that between their counterparts."""
    before = _relative_setups(trained_on)[np.ix_(counterparts, counterparts)]
    after = _relative_setups(scenario)
    changed = np.argwhere(np.abs(after - before) > _TOLERANCE * before)
    if len(changed) == 0:
        return None
    first, second = changed[0]
    return (
        f"from {scenario.names[first]!r} to {scenario.names[second]!r}, "
        f"the relative setup is {after[first, second]:.3g} instead of {before[first, second]:.3g}"
    )


def _difference_in_figures(
    names: list[str], before: list[_Profile], after: list[_Profile], counterparts: list[int]
) -> str | None:
    """The first product whose figures are not those of its counterpart among the trained products."""
    for j, name in enumerate(names):
        differences = _differences(before[counterparts[j]], after[j])
        if differences:
            return f"product {name!r} has " + ", and ".join(differences)
    return None


def _difference_in_routes(scenario: Scenario, trained_successors: list[int], counterparts: list[int]) -> str | None:
    """The first product that comes back as another one than its counterpart did. The figures must agree already."""
    names = scenario.names
    for j, successor in enumerate(scenario.successors):
        if successor == _LEAVES:
            continue
        expected = counterparts.index(trained_successors[counterparts[j]])
        if successor != expected:
            return f"on its route, product {names[j]!r} goes on to {names[successor]!r} instead of {names[expected]!r}"
    return None


def _fits_in_some_order(
    scenario: Scenario, trained_successors: list[int], before: list[_Profile], after: list[_Profile]
) -> bool:
    """Whether any pairing of the scenario's products with the trained ones keeps both the figures and the routes.

    Routes may merge but never split, so they form trees. Two products can be paired if their figures agree, and the
    products that lead to them can all be paired too.
    """
    leading_to = _predecessors(scenario.successors)
    trained_leading_to = _predecessors(trained_successors)
    visits_left = [len(route) for route in scenario.routes()]
    earliest_first = sorted(range(len(after)), key=visits_left.__getitem__, reverse=True)

    can_pair = np.zeros((len(after), len(before)), bool)
    for j in earliest_first:
        for i in range(len(before)):
            if not _differences(before[i], after[j]):
                can_pair[j, i] = _can_pair_all(can_pair, leading_to[j], trained_leading_to[i])
    return _can_pair_all(can_pair, leading_to[_LEAVES], trained_leading_to[_LEAVES])


def _predecessors(successors: list[int]) -> dict[int, list[int]]:
    """For each product, those that come back as it; and for `_LEAVES`, those that end a route."""
    predecessors: dict[int, list[int]] = {j: [] for j in (_LEAVES, *range(len(successors)))}
    for j, successor in enumerate(successors):
        predecessors[successor].append(j)
    return predecessors


def _can_pair_all(can_pair: np.ndarray, products: list[int], trained_products: list[int]) -> bool:
    """Whether each of `products` can have one of `trained_products` to itself, with none left over."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    if len(products) != len(trained_products):
        return False
    allowed = can_pair[np.ix_(products, trained_products)]
    rows, columns = linear_sum_assignment(allowed, maximize=True)
    return bool(allowed[rows, columns].all())


def _profiles(area: Description) -> list[_Profile]:
    mean_time = area.column("process_time").mean()
    mean_cost = _unit_of_cost(area)
    timeouts = area.column("timeout", missing=np.inf)
    due_after = area.column("due_after", missing=np.inf)
    longest_setups = area.setup_times().max(axis=0)
    tubes = _tube_capacities(area)
    return [
        {
            "capacity": product.capacity,
            "min_batch": product.min_batch,
            _PROCESS_TIME: product.process_time / mean_time,
            "relative holding cost": product.holding_cost / mean_cost,
            "relative violation cost": product.violation_cost / (mean_cost * mean_time),
            "relative serial time": (product.serial_time or 0) / mean_time,
            "next steps": 0 if product.next is None else 1,
            "relative travel time": product.travel_time / mean_time,
            "relative batch cost": product.batch_cost / (mean_cost * mean_time),
            "relative tardiness cost": product.tardiness_cost / mean_cost,
            "relative timeout": timeouts[j] / mean_time,
            "relative due_after": due_after[j] / mean_time,
            "relative setup time": longest_setups[j] / mean_time,
            "qualified tubes": int(np.count_nonzero(tubes[:, j])),
            "mean tube size": tubes[:, j].sum() / max(np.count_nonzero(tubes[:, j]), 1),
        }
        for j, product in enumerate(area.products)
    ]


def _unit_of_cost(area: Description) -> float:
    """The mean holding cost or, where that is 0, another cost per unit of time."""
    other_costs = area.column("batch_cost") + area.column("violation_cost")
    per_unit_of_time = other_costs.mean() / area.column("process_time").mean()
    return area.column("holding_cost").mean() or area.column("tardiness_cost").mean() or per_unit_of_time or 1.0


def _differs(before: float, after: float) -> bool:
    if math.isinf(before):  # it had no such time
        return after != before
    return abs(after - before) > _TOLERANCE * abs(before)


def _differences(before: _Profile, after: _Profile) -> list[str]:
    changed = [key for key in before if _differs(before[key], after[key])]
    if "capacity" in changed and "mean tube size" in changed:  # the one follows from the other
        changed.remove("mean tube size")
    return [f"{key} {after[key]:.3g} instead of {before[key]:.3g}" for key in changed]


def _nearest_counterparts(before: list[_Profile], after: list[_Profile]) -> list[int]:
    """For each of the scenario's products in turn, the most similar trained one that is not yet taken."""
    free = list(range(len(before)))
    counterparts = []
    for profile in after:
        distances = {i: _distance(before[i], profile) for i in free}
        nearest = min(free, key=distances.__getitem__)
        counterparts.append(nearest)
        free.remove(nearest)
    return counterparts


def _distance(before: _Profile, after: _Profile) -> tuple[int, float]:
    """How many figures differ and, to break ties, how far apart the process times are."""
    return len(_differences(before, after)), abs(before[_PROCESS_TIME] - after[_PROCESS_TIME])
