"""Running the furnace groups' compiled policies without returning to Python.

Compiled code cannot hold a list of policies. So their data are packed end to end, and a table says whose is where.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numba
import numpy as np

from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, Decide, PolicyData, decide_type, is_compiled
from furnace_gym.envs.engine.shop import AREA, Shop
from furnace_gym.envs.engine.state import DECISION, NONE, record
from furnace_gym.envs.fab.control import GroupControl
from furnace_gym.envs.fab.events import advance
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.furnaces import observation_at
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
_compiled_loop: Callable[..., int] | None = None


class PackedPolicies(NamedTuple):
    """The compiled policies of a run, in the order of the furnace groups."""

    functions: tuple[Decide, ...]  # always _FUNCTIONS of them, so that one compiled loop serves every run
    table: np.ndarray  # an _ENTRY for each furnace group, and a last one for where the data end
    shops: Shop  # an area for each furnace group, and all their products
    data: PolicyData

    def decides_for(self, furnace_group: int) -> bool:
        """Whether the loop takes the decisions of the furnace group with this number."""
        return self.table["function"][furnace_group] != NONE

    def advance(self, state: FabState, all_groups: Observation, action: int) -> int:
        """Like `events.advance`, but take the compiled policies' decisions, up to some number of them."""
        global _compiled_loop
        if _compiled_loop is None:
            _compiled_loop = _compile_loop(state, all_groups, self)
        return _compiled_loop(state, all_groups, self.functions, self.table, self.shops, self.data, action)


def pack_policies(fab: Fab, controls: Mapping[int, GroupControl]) -> PackedPolicies | None:
    """Pack the policies that the compiled loop can run, or return None if there are none."""
    functions: list[Decide] = []
    table = np.zeros(len(fab.furnace_groups) + 1, _ENTRY)
    table["function"] = NONE
    data = [_NO_DATA] * len(fab.furnace_groups)
    for k, g in enumerate(fab.furnace_groups.values()):
        policy = _packable_policy(controls.get(g))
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


def _packable_policy(control: GroupControl | None) -> CompiledPolicy | None:
    """The group's policy, if it is compiled and its arrays are flat."""
    if control is None or control.policy is None or not is_compiled(control.policy):
        return None
    if any(array.ndim != 1 for array in control.policy.data):
        return None
    return control.policy


def _joined_shops(fab: Fab, controls: Mapping[int, GroupControl]) -> Shop:
    """The shops of all furnace groups. One under the data set's rule gets a stand-in, which is never read."""
    example = next(iter(controls.values())).shop
    product_type = example.products.dtype
    shops = []
    for g in fab.furnace_groups.values():
        if g in controls:
            shops.append(controls[g].shop)
        else:
            shops.append(Shop(example.area, np.zeros(len(fab.products(g)), product_type)))
    areas = np.array([shop.area for shop in shops], AREA)
    products = np.concatenate([shop.products for shop in shops], dtype=product_type)
    return Shop(areas, products)


def _compile_loop(state: FabState, all_groups: Observation, packed: PackedPolicies) -> Callable[..., int]:
    """`_run` compiled for function pointers, so that one cached loop serves all policies."""
    one_shop = Shop(packed.shops.area[0], packed.shops.products)
    pointer = decide_type(numba.typeof(one_shop), numba.typeof(packed.data))
    signature = (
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
        status = advance(fab, all_groups, action)
        if status != DECISION:
            break
        group = fab.groups[clock.pending]
        entry = table[group.furnace]
        next_entry = table[group.furnace + 1]
        if entry.function == NONE or decisions == _DECISIONS_PER_CALL:
            break
        products = shops.products[group.first_product : group.first_product + group.products]
        shop = Shop(shops.area[group.furnace], products)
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
            action = wspt(products, obs, False)
    return status


@kernel
def fallback_action(products: np.ndarray, obs: Observation) -> int:
    """For Python to call: the action that replaces an illegal one, as it does in the loop."""
    return wspt(products, obs, False)
