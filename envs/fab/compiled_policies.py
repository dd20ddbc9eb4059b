"""Running the furnace groups' compiled policies without returning to Python.

Compiled code cannot hold a list of policies. So their data are packed end to end, and a table says whose is where.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numba
import numpy as np

from furnace_gym.envs.engine.jit import Record, kernel, overridable_view, overrides
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, Decide, PolicyData, decide_type, is_compiled
from furnace_gym.envs.engine.shop import AREA, PRODUCT, FloorShop, Shop
from furnace_gym.envs.engine.state import DECISION, NONE, record
from furnace_gym.envs.fab.control import GroupControl
from furnace_gym.envs.fab.events import advance
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.furnaces import can_load
from furnace_gym.envs.fab.observing import observation_at, observe_group
from furnace_gym.envs.fab.state import FabState

_FUNCTIONS = 4  # different `decide` functions that the loop takes; any more are called through Python
_DECISIONS_PER_CALL = 500  # between calls, Python can act on Ctrl-C
_ENTRY = record(
    function="i8",  # which one decides for the group; NONE if Python does
    # Where the group's part of each array of the data starts. It ends where the next entry's starts.
    settings="i8",
    memory="i8",
    weights="i8",
)
_NO_DATA = PolicyData(settings=np.zeros(0), memory=np.zeros(0), weights=np.zeros(0, np.float32))
_compiled_loops: dict[type, Callable[..., int]] = {}  # by the class of the shops


class PackedPolicies(NamedTuple):
    """The compiled policies of a run, in the order of the furnace groups."""

    functions: tuple[Decide, ...]  # always _FUNCTIONS of them, so that one compiled loop serves every run
    table: np.ndarray  # an _ENTRY for each furnace group, and a last one for where the data end
    shops: Shop  # as `_joined_shops` gives them
    data: PolicyData

    def decides_for(self, furnace_group: int) -> bool:
        """Whether the loop takes the decisions of the furnace group with this number."""
        return self.table["function"][furnace_group] != NONE

    def advance(self, state: FabState, all_groups: Observation, action: int) -> int:
        """Like `events.advance`, but take the compiled policies' decisions, up to some number of them."""
        kind = type(self.shops)
        if kind not in _compiled_loops:
            _compiled_loops[kind] = _compile_loop(state, all_groups, self)
        loop = _compiled_loops[kind]
        return loop(advance, state, all_groups, self.functions, self.table, self.shops, self.data, action)


def pack_policies(fab: Fab, controls: Mapping[int, GroupControl]) -> PackedPolicies | None:
    """Pack the policies that the compiled loop can run, or return None if there are none."""
    functions: list[Decide] = []
    table = np.zeros(len(fab.furnace_groups) + 1, _ENTRY)
    table["function"] = NONE
    data = [_NO_DATA] * len(fab.furnace_groups)
    for k, g in enumerate(fab.furnace_groups.values()):
        policy = _packable_policy(controls.get(g), fab)
        if policy is None:
            continue
        if policy.decide not in functions:
            if len(functions) == _FUNCTIONS:
                continue
            functions.append(policy.decide)
        table["function"][k] = functions.index(policy.decide)
        data[k] = policy.data
    if not functions:
        return None

    joined = {}
    for field in PolicyData._fields:
        parts = [getattr(each, field) for each in data]
        table[field][1:] = np.cumsum([len(part) for part in parts])
        joined[field] = np.concatenate(parts)
    padding = [functions[0]] * (_FUNCTIONS - len(functions))
    return PackedPolicies(tuple(functions + padding), table, _joined_shops(fab, controls), PolicyData(**joined))


def _packable_policy(control: GroupControl | None, fab: Fab) -> CompiledPolicy | None:
    """The group's policy, if it is compiled, takes the fab's kind of observation, and its arrays are flat."""
    if control is None or control.policy is None or not is_compiled(control.policy):
        return None
    if isinstance(control.shop, FloorShop) != fab.is_floor:
        return None
    if any(array.ndim != 1 for array in control.policy.data):
        return None
    return control.policy


def _joined_shops(fab: Fab, controls: Mapping[int, GroupControl]) -> Shop:
    """An area for each furnace group, and all their products. A group without a policy gets blanks, which go unread.

    A real floor's tables are flat. Its tubes are all of one kind and need no setups, so the groups share their zeros.
    """
    areas = np.zeros(len(fab.furnace_groups), AREA)
    products = np.zeros(fab.groups["products"].sum(), PRODUCT)
    for g, control in controls.items():
        group = fab.groups[g]
        areas[group["furnace"]] = control.shop.area
        products[group["first_product"] :][: group["products"]] = control.shop.products
    if not fab.is_floor:
        return Shop(areas, products)
    most_products = int(fab.groups["products"].max())
    tube_kinds = np.zeros(fab.groups["tools"].max(), np.int64)
    setups = np.zeros((most_products + 1) * most_products)
    return FloorShop(areas, products, tube_kinds, products["capacity"].copy(), setups)  # type: ignore[call-arg]


@overridable_view
def _shop_at(shops: Shop, group: Record) -> Shop:
    """A view of one group's part of the `_joined_shops`."""
    return Shop(shops.area[group.furnace], shops.products[group.first_product : group.first_product + group.products])


@overrides(_shop_at)
def _floor_shop_at(shops: FloorShop, group: Record) -> FloorShop:
    first = group.first_product
    products = np.int64(group.products)
    return FloorShop(  # type: ignore[call-arg]
        shops.area[group.furnace],
        shops.products[first : first + products],
        shops.tube_kinds[: group.tools],
        shops.capacities[first : first + products].reshape((1, products)),
        shops.setups[: (products + 1) * products].reshape((products + 1, products)),
    )


def _compile_loop(state: FabState, all_groups: Observation, packed: PackedPolicies) -> Callable[..., int]:
    """`_run` compiled for function pointers. So one cached loop serves all policies, and holds no copy of `advance`."""
    one_shop = packed.shops._replace(area=packed.shops.area[0])
    if isinstance(one_shop, FloorShop):
        tables = {name: np.atleast_2d(getattr(one_shop, name)) for name in ("capacities", "setups")}
        one_shop = one_shop._replace(**tables)
    pointer = decide_type(numba.typeof(one_shop), numba.typeof(packed.data))
    signature = (
        numba.types.FunctionType(numba.int64(numba.typeof(state), numba.int64)),
        numba.typeof(state),
        numba.typeof(all_groups),
        numba.types.UniTuple(pointer, _FUNCTIONS),
        numba.typeof(packed.table),
        numba.typeof(packed.shops),
        numba.typeof(packed.data),
        numba.int64,
    )
    return cast(Any, _run).compile(signature)


@kernel
def _run(
    advance_fab: Callable[[FabState, int], int],
    fab: FabState,
    all_groups: Observation,
    functions: tuple[Decide, ...],
    table: np.ndarray,
    shops: Shop,
    all_data: PolicyData,
    action: int,
) -> int:
    clock = fab.clock[0]
    for decisions in range(_DECISIONS_PER_CALL + 1):
        status = advance_fab(fab, action)
        if status != DECISION:
            break
        group = fab.groups[clock.pending]
        entry = table[group.furnace]
        next_entry = table[group.furnace + 1]
        if entry.function == NONE or decisions == _DECISIONS_PER_CALL:
            break
        observe_group(all_groups, fab, clock.pending)
        shop = _shop_at(shops, group)
        obs = observation_at(all_groups, group)
        data = PolicyData(
            all_data.settings[entry.settings : next_entry.settings],
            all_data.memory[entry.memory : next_entry.memory],
            all_data.weights[entry.weights : next_entry.weights],
        )
        action = functions[entry.function](shop, obs, data)
        if not 0 <= action <= group.products:
            raise ValueError("a compiled policy returned an action outside the action space")
        if not obs.action_mask[action]:
            clock.illegal += 1
            action = wspt(shop.products, obs, False)
    return status


@kernel
def legal_action(all_groups: Observation, fab: FabState, g: int, products: np.ndarray, action: int) -> int:
    """For Python to call: a load that group g can start, or else the action that replaces it, as in the loop."""
    if action <= len(products) and can_load(fab, fab.groups[g], action - 1):
        return action
    fab.clock[0].illegal += 1
    observe_group(all_groups, fab, g)
    return wspt(products, observation_at(all_groups, fab.groups[g]), False)
