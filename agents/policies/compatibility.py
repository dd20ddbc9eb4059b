"""Whether a scenario is like the one that a network was trained on, and if not, how it differs."""

import numpy as np

from furnace_gym.envs.area.scenario import Product, Scenario

_TOLERANCE = 0.1  # the share by which a figure may differ from the one in training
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
    for j, name in enumerate(scenario.names):
        differences = _differences(before[counterparts[j]], after[j])
        if differences:
            return f"product {name!r} has " + ", and ".join(differences)
    return None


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
