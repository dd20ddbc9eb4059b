"""Classes and due dates for random lots that are like those of a log."""

import numpy as np

from furnace_gym.envs.area.arrival_log import NO_CLASS, UNSTATED_CLASS, ArrivalLog
from furnace_gym.envs.area.description import MAX_LOT_CLASSES, LotClass, Product
from furnace_gym.envs.reading.names import name_key

_MOST_NEW_CLASSES = 8  # for lots that have a weight and no class
_LONGEST_ALLOWANCE = 1e12  # that `due_after` takes


def fitted_classes(log: ArrivalLog, classes: tuple[LotClass, ...]) -> tuple[LotClass, ...]:
    """The classes with the log's shares and mean weights, and new ones for its other lots whose weight is not 1."""
    if log.priorities is None or (log.priorities["lot_class"] == UNSTATED_CLASS).all():
        return classes
    lots = len(log.priorities)
    fitted = []
    for index, each in enumerate(classes):
        weights = _weights_in_class(log.priorities, index, usual=each.weight)
        mean_weight = float(weights.mean()) if len(weights) else each.weight
        fitted.append(each.replace(share=len(weights) / lots, weight=mean_weight))

    others = _weights_in_class(log.priorities, NO_CLASS, usual=1.0)
    room = min(_MOST_NEW_CLASSES, MAX_LOT_CLASSES - len(classes))
    for weights in _grouped(others[others != 1], most=room):
        mean_weight = float(weights.mean())
        name = _unused_name(f"weight {mean_weight:.4g}", fitted)
        fitted.append(LotClass(name=name, share=len(weights) / lots, weight=mean_weight))
    return tuple(fitted)


def _weights_in_class(priorities: np.ndarray, lot_class: int, usual: float) -> np.ndarray:
    return np.nan_to_num(priorities["weight"][priorities["lot_class"] == lot_class], nan=usual)


def _grouped(weights: np.ndarray, most: int) -> list[np.ndarray]:
    """A group for each distinct weight; or, if there are too many, for each run of them."""
    distinct = np.unique(weights)
    groups = min(most, len(distinct))
    if not groups:
        return []
    return [weights[(run[0] <= weights) & (weights <= run[-1])] for run in np.array_split(distinct, groups)]


def _unused_name(name: str, classes: list[LotClass]) -> str:
    taken = {name_key(each.name) for each in classes}
    while name_key(name) in taken:
        name += "'"
    return name


def fitted_due_after(log: ArrivalLog, j: int, product: Product) -> float | None:
    """The median time from arrival to due date, among product j's lots that have one."""
    if log.priorities is None:
        return product.due_after
    is_of_product = log.lots["product"] == j
    allowances = log.priorities["due"][is_of_product] - log.lots["time"][is_of_product]
    if product.due_after is not None:
        allowances = np.nan_to_num(allowances, nan=product.due_after)
    allowances = allowances[np.isfinite(allowances)]
    if not len(allowances):
        return product.due_after
    return float(np.clip(np.median(allowances), -_LONGEST_ALLOWANCE, _LONGEST_ALLOWANCE))
