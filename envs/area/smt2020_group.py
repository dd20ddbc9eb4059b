"""A furnace group of an SMT2020 data set, and how it becomes a scenario.

Two readers fill this record. The importer takes one group from the files, and needs nothing else of the fab to be
complete or supported. The fab's survey takes every group from a `Fab`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class FurnaceStep(NamedTuple):
    """A step of a route on the group's furnaces. It becomes a product."""

    name: str
    process_time: float  # with loading and unloading
    spread: float  # of a uniform time, relative to `process_time`
    capacity: int  # lots
    min_batch: int
    rate: float | None = None  # None where a log gives the arrivals
    max_wait: float | None = None


class FailureCalendar(NamedTuple):
    """How each furnace fails."""

    mean_time_to_failure: float
    mean_repair_time: float


class MaintenanceCalendar(NamedTuple):
    """A job that each furnace stops for at fixed intervals."""

    interval: float
    duration: float
    spread: float  # of the duration, relative to it
    first: float  # when it first falls due; 0 for after one interval


@dataclass(frozen=True)
class FurnaceGroup:
    """Times are minutes. Nothing is checked until the keys are made into a scenario."""

    name: str
    furnaces: float  # as read, so perhaps not whole
    steps: list[FurnaceStep]
    failures: FailureCalendar | None
    maintenance: list[MaintenanceCalendar]
    exponential: bool = False  # whether all process times are

    @property
    def mean_spread(self) -> float:
        """A scenario has one spread for all its products."""
        return round(float(np.mean([step.spread for step in self.steps])), 4)

    def scenario_keys(self) -> dict[str, object]:
        """All keys but those of the arrivals and the forecast, which the reader adds."""
        keys: dict[str, object] = {
            "name": self.name,
            "furnaces": self.furnaces,
            "products": [_product_keys(step) for step in self.steps],
            "maintenance": [_maintenance_keys(calendar) for calendar in self.maintenance],
        }
        if self.exponential:
            keys["process"] = {"distribution": "exponential"}
        elif self.mean_spread:
            keys["process"] = {"distribution": "uniform", "spread": self.mean_spread}
        if self.failures is not None:
            keys["failures"] = self.failures._asdict()
        return keys


def _product_keys(step: FurnaceStep) -> dict[str, object]:
    keys: dict[str, object] = {
        "name": step.name,
        "process_time": step.process_time,
        "capacity": step.capacity,
        "min_batch": step.min_batch,
    }
    if step.rate is not None:
        keys["rate"] = step.rate
    if step.max_wait is not None:
        keys["max_wait"] = step.max_wait
    return keys


def _maintenance_keys(calendar: MaintenanceCalendar) -> dict[str, float]:
    return calendar._asdict() | {"first": calendar.first or calendar.interval}
