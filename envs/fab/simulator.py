"""The Python owner of one run of a fab, and the loop that runs compiled policies in it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numba
import numpy as np

from furnace_gym.envs.engine.jit import call, kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, blank_observations, wspt
from furnace_gym.envs.engine.policy import Decide, Policy, PolicyData, checked_action, decide_type, is_compiled
from furnace_gym.envs.engine.shop import AREA, Shop
from furnace_gym.envs.engine.state import DECISION, NEEDS_ROOM, NONE, record
from furnace_gym.envs.fab.events import GO_ON, advance, begin, look
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.furnaces import observation_at
from furnace_gym.envs.fab.state import APPOINTMENT, CLOCK, LINKS, LOT, MARK, TIMES, TOOL, FabState
from furnace_gym.envs.reading.errors import InputError

_MOST_LOTS = 2**19  # in the fab at once
_DECIDERS = 4  # different compiled functions that the loop takes; any more are called through Python
_DECISIONS_PER_CALL = 500  # between calls, Python can act on Ctrl-C
_SEAT = record(decider="i8", settings="i8", memory="i8", weights="i8")  # where a group's parts of the arrays start


class Outlook(NamedTuple):
    """What forecasts are made from: learned in earlier running, and then fixed."""

    milestones: np.ndarray  # (ordinary, hot) x steps
    watched_from: np.ndarray  # by step
    lookahead: int


class Seat(NamedTuple):
    """Who runs a furnace group. Without a policy, `FabSimulator.run` stops at the group's decisions."""

    shop: Shop
    policy: Policy | None


class FabSimulator:
    """One run from the fab's initial state. Groups without a seat follow the data set's own rule.

    With `trail`, every lot's every change of stage is kept.
    """

    def __init__(
        self,
        fab: Fab,
        seed: int,
        outlook: Outlook | None = None,
        seats: Mapping[int, Seat] | None = None,
        *,
        episode: int = 0,
        trail: bool = False,
    ) -> None:
        self.fab, self.seats, self.trails = fab, dict(seats or {}), list[np.ndarray]()
        self.state = _fresh_state(fab, outlook, trail)
        self.state.groups["asks"][list(self.seats)] = True
        self._grow(len(fab.orders[fab.orders["initial"]]) + 256)
        counts = len(self.state.products), len(fab.furnace_groups)
        furnaces = fab.groups["tools"][fab.groups["furnace"] != NONE].sum()
        blank = blank_observations(1, counts[0], outlook.lookahead if outlook else 1, furnaces)
        self.observations = Observation(*(array[0] for array in blank))._replace(
            action_mask=np.zeros(sum(counts), np.int8)
        )
        self._make_views()
        for seat in self.seats.values():
            getattr(seat.policy, "reset", lambda: None)()
        self._compiled = _pack(fab, self.seats)
        call(begin, self.state, np.uint64(seed % 2**64), episode)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._make_views()  # a copied view no longer looks into the copied arrays

    def _make_views(self) -> None:
        self._views = {g: observation_at(self.observations, self.fab.groups.view(np.recarray)[g]) for g in self.seats}

    @property
    def clock(self) -> np.void:
        """The run's CLOCK record."""
        return self.state.clock[0]

    def run(self, until: float, action: int = GO_ON) -> int | None:
        """Run until that time, or until a group whose seat is empty needs a decision: then return that group.

        `action` answers the last such decision.
        """
        self.clock["until"] = until
        while True:
            action = self._legal(action)
            if self._compiled is None:
                status = call(advance, self.state, self.observations, action)
            else:
                status = _loop(self.state, self.observations, *self._compiled[1:])(
                    self.state, self.observations, *self._compiled, action
                )
            action, g = GO_ON, int(self.clock["pending"])
            if status == NEEDS_ROOM:
                self._make_room()
            elif status != DECISION:
                return None
            elif self._compiled is None or self._compiled[1]["decider"][self.fab.groups[g]["furnace"]] == NONE:
                if (policy := self.seats[g].policy) is None:
                    return g
                action = checked_action(policy.act(self.observe(g, fresh=False)), len(self.seats[g].shop.products) + 1)

    def _legal(self, action: int) -> int:
        if action > WAIT:
            g = int(self.clock["pending"])
            obs = self._views[g]
            if not obs.action_mask[action]:
                self.clock["illegal"] += 1
                return call(_fallback, self.seats[g].shop.products, obs)
        return action

    def observe(self, g: int, fresh: bool = True) -> dict[str, np.ndarray]:
        """A group's observation now, in new arrays."""
        if fresh:
            call(look, self.state, self.observations, g)
        return {key: array.copy() for key, array in self._views[g]._asdict().items()}

    def trail(self) -> np.ndarray:
        """The MARKs so far, lot by lot."""
        marks = np.concatenate([*self.trails, self.state.trail[: self.clock["marks"]]])
        return marks[np.argsort(marks["lot"], kind="stable")]

    def _make_room(self) -> None:
        if self.clock["marks"]:
            self.trails.append(self.state.trail[: self.clock["marks"]].copy())
            self.clock["marks"] = 0
        elif len(self.state.lots) < _MOST_LOTS:
            self._grow(2 * len(self.state.lots))
        else:
            raise InputError(f"{self.fab.name} holds over {_MOST_LOTS:,} lots: it does not keep up with its releases")

    def _grow(self, size: int) -> None:
        """Enlarge the pool of lots, and play the agenda's tournament again with a leaf for each."""
        old = self.state
        pools = {
            key: np.resize(getattr(old, key), (size, *getattr(old, key).shape[1:]))
            for key in ("lots", "places", "notes")
        }
        leaves = 1 << (len(old.tools) + len(old.orders) + size).bit_length()
        agenda = np.zeros(2 * leaves, APPOINTMENT)
        agenda["time"], agenda["who"][leaves:] = np.inf, np.arange(leaves)
        agenda[leaves : leaves + len(old.agenda) // 2] = old.agenda[len(old.agenda) // 2 :]
        while leaves > 1:
            left, right = agenda[leaves : 2 * leaves].reshape(-1, 2).T
            agenda[leaves // 2 : leaves] = np.where(right["time"] < left["time"], right, left)
            leaves //= 2
        trail = np.zeros(max(2**18, 4 * size) * bool(len(old.trail)), MARK)
        self.state = old._replace(agenda=agenda, trail=trail, **pools)


def _fresh_state(fab: Fab, outlook: Outlook | None, trail: bool) -> FabState:
    clock, steps, groups, times = (
        np.zeros(1, CLOCK),
        fab.steps.copy(),
        fab.groups.copy(),
        np.zeros((2, len(fab.steps)), TIMES),
    )
    clock["pending"] = clock["free_lot"] = steps["lots"] = groups["queue"] = groups["empty"] = groups["half_full"] = (
        NONE
    )
    clock["notice"] = max(map(fab.reach, fab.furnace_groups.values()), default=0)
    steps["pushed_at"] = groups["pulled_at"] = -np.inf
    if outlook is not None:
        times["milestone"], steps["watched_from"] = outlook.milestones, outlook.watched_from
    tools = np.zeros(groups["tools"].sum(), TOOL)
    tools["group"] = np.repeat(np.arange(len(groups)), groups["tools"])
    tools["first"] = tools["second"] = (NONE, np.inf)
    tools["setup"] = tools["outage"] = tools["listed"] = NONE
    products = np.array([s for g in fab.furnace_groups.values() for s in fab.products(g)], np.int64)
    notes = np.zeros((0, max(steps["reads_tool"].max(), steps["reads_deadline"].max()) + 1))
    fixed = fab.setups, fab.min_runs, fab.transport, products
    pools = np.zeros(0, LOT), np.zeros(0, LINKS), notes, np.zeros(0, APPOINTMENT), np.zeros(int(trail), MARK)
    return FabState(
        clock, steps, groups, tools, fab.calendars[tools["group"]], fab.orders.copy(), *fixed, times, *pools
    )


def _pack(fab: Fab, seats: Mapping[int, Seat]) -> tuple[tuple[Decide, ...], np.ndarray, Shop, PolicyData] | None:
    """The compiled policies' functions, and their shops and all_data end to end. None if there are none."""
    deciders: list[Decide] = []
    table, all_data = np.zeros(len(fab.furnace_groups) + 1, _SEAT), []
    table["decider"] = NONE
    for k, g in enumerate(fab.furnace_groups.values()):
        policy, data = (
            seats[g].policy if g in seats else None,
            PolicyData(np.zeros(0), np.zeros(0), np.zeros(0, np.float32)),
        )
        if policy is not None and is_compiled(policy) and all(part.ndim == 1 for part in policy.data):
            deciders += [policy.decide] * (policy.decide not in deciders and len(deciders) < _DECIDERS)
            if policy.decide in deciders:
                table["decider"][k], data = deciders.index(policy.decide), policy.data
        all_data.append(data)
    if not deciders:
        return None
    for key, parts in zip(PolicyData._fields, zip(*all_data, strict=True), strict=True):
        table[key][1:] = np.cumsum([len(part) for part in parts])
    some = next(iter(seats.values())).shop
    shops = [
        seats[g].shop if g in seats else Shop(some.area, np.zeros(len(fab.products(g)), some.products.dtype))
        for g in fab.furnace_groups.values()
    ]
    shop = Shop(
        np.array([each.area for each in shops], AREA),
        np.concatenate([each.products for each in shops], dtype=some.products.dtype),
    )
    return (
        tuple((deciders * _DECIDERS)[:_DECIDERS]),
        table,
        shop,
        PolicyData(*map(np.concatenate, zip(*all_data, strict=True))),
    )


_loops: list[Callable[..., int]] = []


def _loop(state: FabState, obs: Observation, table: np.ndarray, shop: Shop, data: PolicyData) -> Callable[..., int]:
    if not _loops:
        pointer = decide_type(numba.typeof(Shop(shop.area[0], shop.products)), numba.typeof(data))
        before, after = map(numba.typeof, (state, obs)), map(numba.typeof, (table, shop, data))
        _loops.append(cast(Any, _run).compile((*before, numba.types.UniTuple(pointer, _DECIDERS), *after, numba.int64)))
    return _loops[0]


@kernel
def _run(
    fab: FabState,
    all_groups: Observation,
    deciders: Any,
    seats: np.ndarray,
    shops: Shop,
    all_data: PolicyData,
    action: int,
) -> int:
    """Like `advance`, but take the decisions of compiled policies, up to some number of them."""
    clock = fab.clock[0]
    for count in range(_DECISIONS_PER_CALL + 1):
        status = advance(fab, all_groups, action)
        if status != DECISION:
            break
        group = fab.groups[clock.pending]
        seat, after, obs = seats[group.furnace], seats[group.furnace + 1], observation_at(all_groups, group)
        if seat.decider == NONE or count == _DECISIONS_PER_CALL:
            break
        shop = Shop(
            shops.area[group.furnace], shops.products[group.first_product : group.first_product + group.products]
        )
        data = PolicyData(
            all_data.settings[seat.settings : after.settings],
            all_data.memory[seat.memory : after.memory],
            all_data.weights[seat.weights : after.weights],
        )
        action = deciders[seat.decider](shop, obs, data)
        if not 0 <= action <= group.products:
            raise ValueError("a compiled policy returned an action outside the action space")
        if not obs.action_mask[action]:
            clock.illegal += 1
            action = wspt(shop.products, obs, False)
    return status


@kernel
def _fallback(products: np.ndarray, obs: Observation) -> int:
    return wspt(products, obs, False)
