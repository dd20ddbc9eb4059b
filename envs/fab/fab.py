"""A fab as a plain value."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from furnace_gym.envs.area.description import REACH
from furnace_gym.envs.fab.state import DAY
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key

TESTBED = "testbed"  # the policy that is the data set's own rule
_WARM_UP = 4  # times the longest route's process time


@dataclass(frozen=True, eq=False, repr=False)
class Fab:
    """Tools, routes and orders, in the records of `fab.state`. Make one with `load_fab`."""

    name: str
    source: str  # what `load_fab` reads it from
    group_names: tuple[str, ...]
    step_names: tuple[str, ...]
    lot_types: tuple[str, ...]  # the LOT of each order
    groups: np.ndarray
    steps: np.ndarray
    orders: np.ndarray
    calendars: np.ndarray  # groups x outages
    setups: np.ndarray
    min_runs: np.ndarray
    transport: np.ndarray
    load: float = 1.0  # its releases, as a share of the files'

    @property
    def furnace_groups(self) -> dict[str, int]:
        """The groups that run batches, with their indices."""
        return {self.group_names[g]: int(g) for g in np.flatnonzero(self.groups["furnace"] >= 0)}

    def group_named(self, name: str | None) -> str:
        """A furnace group's name as the files spell it; by default, the first."""
        known = {name_key(each): each for each in self.furnace_groups}
        if not known:
            raise InputError(f"{self.name} has no furnace group: no step is per_batch")
        if name is not None and name_key(str(name)) not in known:
            raise InputError(f"{self.name} has no furnace group {name!r}; {suggest(str(name), known.values())}")
        return next(iter(known.values())) if name is None else known[name_key(str(name))]

    def products(self, g: int) -> np.ndarray:
        """The steps of a group."""
        return np.flatnonzero(self.steps["group"] == g)

    def reach(self, g: int) -> float:
        """How far ahead a furnace group's forecast looks."""
        return float(
            REACH
            * (self.steps["time"]["mean"][self.products(g)].max() + self.groups[g]["load"] + self.groups[g]["unload"])
        )

    @property
    def warm_up_days(self) -> int:
        """Long enough for the first lots to have left."""
        return max(int(np.ceil(_WARM_UP * self.steps["remaining"].max() / DAY)), 10)

    @property
    def last_release(self) -> float:
        """When the orders run out."""
        return float((self.orders["start"] + (self.orders["repeats"] - 1) * self.orders["gap"]["mean"]).max())

    def with_load(self, load: float) -> Self:
        """A copy that releases `load` times as many lots as the files say."""
        if isinstance(load, bool) or not isinstance(load, int | float) or not 0.05 <= load <= 2:
            raise InputError(f"load must be a share of the fab's releases from 0.05 to 2, not {load!r}")
        orders = self.orders.copy()
        orders["start"] *= self.load / load
        orders["gap"]["mean"] *= self.load / load
        return replace(self, orders=orders, load=float(load))

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the contents."""
        parts = [
            part.tolist() if isinstance(part, np.ndarray) else part
            for key, part in vars(self).items()
            if key not in ("name", "source")
        ]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fab) and (self.name, self.digest) == (other.name, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<Fab {self.name}: {self.groups['tools'].sum()} tools, {len(self.steps)} steps>"
