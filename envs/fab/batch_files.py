"""Reading which lots of an SMT2020 folder may share a batch, and how many. The files count a batch in wafers."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.description import MAX_CAPACITY
from furnace_gym.envs.area.smt2020_rows import Row


class FamilyStep(NamedTuple):
    """A step on furnaces that batch by part family."""

    s: int  # its index among all the fab's steps
    row: Row
    family: str
    lot_sizes: set[float]  # on its route, in wafers


def read_batch_sizes(step: np.void, row: Row, lot_sizes: set[float]) -> None:
    """Count the step's batch in its largest lots. If there are smaller ones too, keep the limits in wafers as well."""
    largest = max(lot_sizes)
    min_wafers = row.number("BATCHMN", 0)
    max_wafers = row.number("BATCHMX")
    min_batch = max(math.ceil(min_wafers / largest), 1)
    capacity = max_wafers // largest
    if len(lot_sizes) > 1 and min_wafers <= max_wafers:
        step["min_wafers"] = min_wafers
        step["max_wafers"] = max_wafers
        min_batch = max(min(min_batch, int(capacity)), 1)  # small lots can make up the rest
    if not min_batch <= capacity <= MAX_CAPACITY:
        raise row.error(f"BATCHMN to BATCHMX must admit from 1 to {MAX_CAPACITY} whole lots of {largest:g} wafers")
    step["min_batch"] = min_batch
    step["capacity"] = capacity


def share_batches(steps: np.ndarray, family_steps: Iterable[FamilyStep]) -> None:
    """Make one product of the steps that have the same group, part family and name. They must come in order."""
    products = defaultdict(list)
    for each in family_steps:
        products[steps[each.s]["group"], each.family, each.row.name("STEP")].append(each)
    for members in products.values():
        first = members[0]
        lot_sizes = set().union(*(member.lot_sizes for member in members))
        for member in members:
            for column in ("BATCHMN", "BATCHMX"):
                if member.row.number(column, 0) != first.row.number(column, 0):
                    raise member.row.error(f"{column} differs from that of another step that shares its batches")
            read_batch_sizes(steps[member.s], member.row, lot_sizes)
            steps[member.s]["steps_after_product"] = member.s - first.s
