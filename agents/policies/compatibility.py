"""Whether a scenario is like the one that a network was trained on, and if not, how it differs."""

import numpy as np

from furnace_gym.envs.area.description import Description, Product
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.reading.checked import check

_TOLERANCE = 0.1  # the share by which a figure may differ from the one in training
_LEAVES = -1  # the successor of a product that does not come back
_PROCESS_TIME = "relative process time"

_Profile = dict[str, float]  # a product's figures, free of units, under the names that a refusal gives them


def misfit(trained: tuple[Product, ...], furnaces: int, scenario: Scenario, any_order: bool) -> str | None:
    """Why a network cannot run on a scenario, or None if it can.

    Args:
        trained: the products that it was trained on.
        furnaces: the number of furnaces that it was trained with.
        scenario: where it is to run.
        any_order: whether the products may come in another order. Their names never matter.
    """
    if len(trained) != len(scenario.products):
        return f"it was trained with {len(trained)} products, not {len(scenario.products)}"
    if furnaces != scenario.furnaces:
        return f"it was trained with {furnaces} furnaces, not {scenario.furnaces}"

    before = _profiles(trained)
    after = _profiles(scenario.products)
    counterparts = _nearest_counterparts(before, after) if any_order else list(range(len(trained)))
    difference = _difference_in_figures(scenario.names, before, after, counterparts)
    if not scenario.has_returns:
        return difference

    trained_successors = check(Description, {"products": trained}, "the saved policy").successors
    difference = difference or _difference_in_routes(scenario, trained_successors, counterparts)
    # Products that look alike may have been paired with the wrong places in the routes.
    if difference and any_order and _fits_in_some_order(scenario, trained_successors, before, after):
        return None
    return difference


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


def _profiles(products: tuple[Product, ...]) -> list[_Profile]:
    mean_time, mean_cost = np.mean([(product.process_time, product.holding_cost) for product in products], axis=0)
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
        }
        for product in products
    ]


def _differences(before: _Profile, after: _Profile) -> list[str]:
    changed = [key for key in before if abs(after[key] - before[key]) > _TOLERANCE * before[key]]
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
