"""A fab as a plain value."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from furnace_gym.envs.area.description import REACH, checked_overrides
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.state import ADDED_FIELDS, DAY
from furnace_gym.envs.reading.errors import InputError, number_within, suggest
from furnace_gym.envs.reading.names import name_key

TESTBED = "testbed"  # the policy that is the data set's own rule
_WARM_UP = 4  # times the longest route's process time
_LEAST_WARM_UP_DAYS = 10
_LEAST_LOAD = 0.05
_MOST_LOAD = 2
_MOST_HOT_WEIGHT = 1000
_MANY_LOTS = 100
# A digest covers these fields, and the later ones only where they differ from their defaults.
_FIRST_FIELDS = "group_names step_names lot_types groups steps orders calendars setups min_runs transport load"
_BATCHING: dict[str, Any] = {"min_batch": None, "batch_cost": 0.0, "hot_weight": 1.0}
_LATER_FIELDS = {"setup_shapes": None, **_BATCHING}


class ReleaseKinds(NamedTuple):
    """What cycle times are added up by. Some data sets have an order for each lot, and those are too many."""

    of_order: np.ndarray  # the kind of each order that releases lots
    lot_types: list[str]  # of each kind
    order_names: list[str]
    is_hot: np.ndarray  # whether all its lots are


@dataclass(frozen=True, eq=False, repr=False)
class Fab:
    """Tools, routes and orders, in the records of `fab.state`. Make one with `load_fab`.

    Attributes:
        name: That of its folder.
        load: Its releases, as a share of the files'.
        min_batch: The minimum batch, in lots, of every furnace step under a policy; or None for the files' own.
        batch_cost: The cost of each furnace batch, in minutes of one lot's waiting.
        hot_weight: How many times a hot lot's waiting counts.
    """

    name: str
    source: str  # what `load_fab` reads it from
    group_names: tuple[str, ...]
    step_names: tuple[str, ...]
    lot_types: tuple[str, ...]  # the LOT of each order; or its ORDER, where lots have names of their own
    groups: np.ndarray
    steps: np.ndarray  # of all routes, end to end
    orders: np.ndarray  # those that release lots, then the lots that are in the fab at the start
    calendars: np.ndarray  # groups x outages
    setups: np.ndarray  # minutes from each setup to each; the last row is from none
    min_runs: np.ndarray  # the lots that a tool must run with each setup
    transport: np.ndarray  # the TIME from each location to each
    load: float = 1.0
    order_names: tuple[str, ...] = ()  # the ORDER of each order; or its lot type, where that is blank
    setup_shapes: np.ndarray | None = None  # a SHAPE for each of `setups`, if any is random
    min_batch: int | None = None
    batch_cost: float = 0.0
    hot_weight: float = 1.0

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
        """The steps of a group. Of those whose lots may share a batch, only the first is given."""
        return np.flatnonzero((self.steps["group"] == g) & (self.steps["steps_after_product"] == 0))

    @property
    def product_of_step(self) -> np.ndarray:
        """For each step, the first of those with which it shares its batches."""
        return np.arange(len(self.steps)) - self.steps["steps_after_product"]

    @property
    def is_floor(self) -> bool:
        """Whether its furnace groups are real floors: with a cost for each batch, or with weights."""
        return self.batch_cost > 0 or self.hot_weight != 1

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
        return float(self._last_repeats.max())

    @property
    def steady_until(self) -> float:
        """When the first of the routes that get many lots stops getting them; or else `last_release`."""
        released = ~self.orders["initial"]
        ends = [self.last_release]
        for first_step in np.unique(self.orders["step"][released]):
            of_route = released & (self.orders["step"] == first_step)
            if self.orders["repeats"][of_route].sum() > _MANY_LOTS:
                ends.append(self._last_repeats[of_route].max())
        return float(min(ends))

    @property
    def _last_repeats(self) -> np.ndarray:
        return self.orders["start"] + (self.orders["repeats"] - 1) * self.orders["gap"]["mean"]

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

    def with_batching(
        self, min_batch: int | None = None, batch_cost: float | None = None, hot_weight: float | None = None
    ) -> Self:
        """A copy with those of the attributes that are given."""
        changes = checked_overrides(min_batch, batch_cost, int(self.steps["capacity"].max()))
        if hot_weight is not None:
            changes["hot_weight"] = number_within("hot_weight", hot_weight, 0, _MOST_HOT_WEIGHT)
        return replace(self, **changes) if changes else self  # type: ignore[arg-type]

    @property
    def batching(self) -> dict[str, Any]:
        """The arguments of `with_batching` that make this fab of the one in the files."""
        return {name: getattr(self, name) for name, default in _BATCHING.items() if getattr(self, name) != default}

    @cached_property
    def under_own_rule(self) -> Self:
        """The fab without the settings that only policies heed."""
        return replace(self, **_BATCHING) if self.batching else self

    @cached_property
    def release_kinds(self) -> ReleaseKinds:
        """The orders that release lots, with those taken together that have one lot type and one name."""
        released = int(np.count_nonzero(~self.orders["initial"]))
        pairs = list(zip(self.lot_types, self.order_names or self.lot_types, strict=True))[:released]
        numbers = {pair: number for number, pair in enumerate(dict.fromkeys(pairs))}
        of_order = np.array([numbers[pair] for pair in pairs], np.int64)
        is_hot = np.bincount(of_order, weights=~self.orders["hot"][:released]) == 0
        return ReleaseKinds(of_order, [pair[0] for pair in numbers], [pair[1] for pair in numbers], is_hot)

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the contents."""
        parts = [_plain(getattr(self, name)) for name in _FIRST_FIELDS.split()]
        for name, default in _LATER_FIELDS.items():
            value = _plain(getattr(self, name))
            if value != default:
                parts.append((name, value))
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fab) and self.name == other.name and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # it never changes

    def __repr__(self) -> str:
        return f"<Fab {self.name}: {self.groups['tools'].sum()} tools, {len(self.steps)} steps>"


def _plain(value: object) -> object:
    """An array as lists, without those of the ADDED_FIELDS that are all 0. Anything else stays as it is."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names is None:
        return value.tolist()
    names = [name for name in value.dtype.names if name not in ADDED_FIELDS or np.count_nonzero(value[name])]
    return value[names].tolist()
