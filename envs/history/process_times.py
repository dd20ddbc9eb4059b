"""How long a batch keeps its tube, which is less than its lots take if the next batch may go in before it is out."""

import numpy as np

from furnace_gym.envs.history.account import Account, rounded
from furnace_gym.envs.history.batches import ENOUGH_BATCHES, Schedule, grouped, lowest_cluster, medians

_CLUSTER = 0.2  # of the overlaps that agree on a time make it the usual one
_FEW = 5  # overlaps, for a recipe to have its own
_LEAST_SHARE = 0.02  # of the batches must overlap
_LONGEST_OVERLAP = 0.9  # of a batch's time
_LEAST_SPREAD = 0.005  # process times that vary less are taken as constant


def remove_overlaps(schedule: Schedule, account: Account) -> np.ndarray:
    """End each batch when its tube could take the next. Return how much earlier that is, by recipe."""
    batches = schedule.batches
    overlaps = schedule.free - batches["start"]
    overlapping = np.flatnonzero(overlaps > schedule.tolerance)
    by_recipe = np.zeros(len(schedule.recipes))
    if len(overlapping) < max(ENOUGH_BATCHES, _LEAST_SHARE * len(batches)):
        return by_recipe

    overlaps = overlaps[overlapping]
    usual = _greatest_cluster(overlaps, schedule.tolerance)
    for j, own in enumerate(grouped(schedule.previous_recipe[overlapping], len(by_recipe))):
        by_recipe[j] = _greatest_cluster(overlaps[own], schedule.tolerance) or usual
    share = len(overlapping) / len(batches)
    if not by_recipe.any():
        sentence = f"Batches that start before their tube's last has ended, by no fixed time: {share:.0%} of them."
        account.add_not_modelled(share, f"{sentence} Does one tool's name cover several tubes?")
        return by_recipe

    by_recipe = np.minimum(by_recipe, _LONGEST_OVERLAP * process_times(schedule))
    for steps in (schedule.rows, batches):
        steps["end"] = np.maximum(steps["end"] - by_recipe[steps["product"]], steps["start"])
    account.add_finding(
        f"A tube takes its next batch up to {rounded(by_recipe.max(), 3):g} min before the last is out, as "
        f"{len(overlapping):,} batches did. So a process time is the time between starts, and a visit ends after it."
    )
    return by_recipe


def _greatest_cluster(overlaps: np.ndarray, tolerance: float) -> float:
    """The overlap of batches that follow each other at once, or 0 if they agree on none."""
    return -(lowest_cluster(-overlaps, 2 * tolerance, _CLUSTER, _FEW) or 0.0)


def process_times(schedule: Schedule) -> np.ndarray:
    """Each recipe's median."""
    return medians(schedule.rows["end"] - schedule.rows["start"], schedule.rows["product"])


def process_keys(schedule: Schedule) -> dict[str, object]:
    """The scenario's `[process]`: uniform times that vary as much as the history's."""
    rows = schedule.rows
    deviations = np.abs((rows["end"] - rows["start"]) / process_times(schedule)[rows["product"]] - 1)
    spread = 2 * float(np.median(deviations))  # half of a uniform spread's values lie within half of it
    if spread < _LEAST_SPREAD:
        return {}
    return {"distribution": "uniform", "spread": round(min(spread, 1.0), 3)}
