"""A fab as a plain value."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from furnace_gym.envs.area.description import REACH
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.state import DAY
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key

TESTBED = "testbed"  # the policy that is the data set's own rule
_WARM_UP = 4  # times the longest route's process time
_LEAST_WARM_UP_DAYS = 10
_LEAST_LOAD = 0.05
_MOST_LOAD = 2


@dataclass(frozen=True, eq=False, repr=False)
class Fab:
    """Tools, routes and orders, in the records of `fab.state`. Make one with `load_fab`."""

    name: str
    source: str  # what `load_fab` reads it from
    group_names: tuple[str, ...]
    step_names: tuple[str, ...]
    lot_types: tuple[str, ...]  # the LOT of each order
    groups: np.ndarray
    steps: np.ndarray  # of all routes, end to end
    orders: np.ndarray  # those of order.txt, then the lots of WIP.txt
    calendars: np.ndarray  # groups x outages
    setups: np.ndarray  # minutes from each setup to each; the last row is from none
    min_runs: np.ndarray  # the lots that a tool must run with each setup
    transport: np.ndarray  # the TIME from each location to each
    load: float = 1.0  # its releases, as a share of the files'

    @property
    def furnace_groups(self) -> dict[str, int]:
        """The groups that run batches, with their indices."""
        return {self.group_names[g]: int(g) for g in np.flatnonzero(self.groups["furnace"] != NONE)}

    def require_furnaces(self) -> None:
        """Refuse a fab in which a policy would have nothing to decide."""
        if not self.furnace_groups:
            raise InputError(f"{self.name} has no furnace group: no step is per_batch")

    def group_named(self, name: str | None) -> str:
        """A furnace group's name as the files spell it; by default, the first."""
        self.require_furnaces()
        known = {name_key(each): each for each in self.furnace_groups}
        if name is None:
            return next(iter(known.values()))
        key = name_key(str(name))
        if key not in known:
            raise InputError(f"{self.name} has no furnace group {name!r}; {suggest(str(name), known.values())}")
        return known[key]

    def products(self, g: int) -> np.ndarray:
        """The steps of a group."""
        return np.flatnonzero(self.steps["group"] == g)

    def reach(self, g: int) -> float:
        """How far ahead a furnace group's forecast looks."""
        group = self.groups[g]
        longest_process = self.steps["time"]["mean"][self.products(g)].max()
        return float(REACH * (longest_process + group["load"] + group["unload"]))

    @property
    def warm_up_days(self) -> int:
        """Long enough for the first lots to have left."""
        longest_route = self.steps["remaining"].max()
        return max(int(np.ceil(_WARM_UP * longest_route / DAY)), _LEAST_WARM_UP_DAYS)

    @property
    def last_release(self) -> float:
        """When the orders run out."""
        last_repeats = self.orders["start"] + (self.orders["repeats"] - 1) * self.orders["gap"]["mean"]
        return float(last_repeats.max())

    def with_load(self, load: float) -> Self:
        """A copy that releases `load` times as many lots as the files say."""
        is_number = isinstance(load, int | float) and not isinstance(load, bool)
        if not (is_number and _LEAST_LOAD <= load <= _MOST_LOAD):
            raise InputError(
                f"load must be a share of the fab's releases from {_LEAST_LOAD} to {_MOST_LOAD}, not {load!r}"
            )
        stretch = self.load / load
        orders = self.orders.copy()
        orders["start"] *= stretch
        orders["gap"]["mean"] *= stretch
        return replace(self, orders=orders, load=float(load))

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the contents."""
        contents = [value for key, value in vars(self).items() if key not in ("name", "source")]
        parts = [value.tolist() if isinstance(value, np.ndarray) else value for value in contents]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fab) and self.name == other.name and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # it never changes

    def __repr__(self) -> str:
        return f"<Fab {self.name}: {self.groups['tools'].sum()} tools, {len(self.steps)} steps>"
