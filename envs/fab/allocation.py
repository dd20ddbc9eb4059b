"""Making the arrays of a run, and enlarging them. Compiled code can do neither."""

from collections.abc import Collection

import numpy as np

from furnace_gym.envs.engine.floor.observation import FULL_LOADS_SHOWN, FloorObservation, blank_floor_observations
from furnace_gym.envs.engine.observation import Observation, as_batch, blank_observations, rows_of
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.event_queue import EVENT, enlarged
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.forecast_basis import ForecastBasis, release_lead
from furnace_gym.envs.fab.state import CLOCK, LINKS, LOT, SHAPE, STAGE_CHANGE, TIMES, TOOL, FabState

_SPARE_LOTS = 256  # in a fresh pool, beyond those that are in the fab at the start
_LEAST_LOG = 2**18  # entries
_LOG_PER_LOT = 4  # twice what the event loop wants free


def fresh_state(fab: Fab, basis: ForecastBasis | None, log_stages: bool, under_policy: Collection[int]) -> FabState:
    """The state before `events.begin`, with room for the first lots. Policies run the groups `under_policy`."""
    steps = _fresh_steps(fab, under_policy)
    times = np.zeros((2, len(steps)), TIMES)
    if basis is not None:
        times["milestone"] = basis.milestones
        steps["watched_from"] = basis.watched_from
    tools = _fresh_tools(fab)
    products = [s for g in fab.furnace_groups.values() for s in fab.products(g)]
    constraint_columns = max(steps["reads_tool"].max(), steps["reads_deadline"].max()) + 1
    without_room = FabState(
        clock=_fresh_clock(fab),
        steps=steps,
        groups=_fresh_groups(fab, under_policy),
        tools=tools,
        outages=fab.calendars[tools["group"]],
        orders=fab.orders.copy(),
        setups=fab.setups,
        min_runs=fab.min_runs,
        transport=fab.transport,
        products=np.array(products, np.int64),
        times=times,
        lots=np.zeros(0, LOT),
        step_links=np.zeros(0, LINKS),
        constraints=np.zeros((0, constraint_columns)),
        event_queue=np.zeros(0, EVENT),
        stage_log=np.zeros(1 if log_stages else 0, STAGE_CHANGE),
        setup_shapes=np.zeros(fab.setups.shape, SHAPE) if fab.setup_shapes is None else fab.setup_shapes,
        order_queue=enlarged(np.zeros(0, EVENT), len(fab.orders)),
    )
    return with_room_for(without_room, int(fab.orders["initial"].sum()) + _SPARE_LOTS)


def with_room_for(state: FabState, lots: int) -> FabState:
    """The same state with a larger pool of lots. Its stage log, if it keeps one, starts anew."""
    log_size = max(_LEAST_LOG, _LOG_PER_LOT * lots) if len(state.stage_log) else 0
    return state._replace(
        lots=np.resize(state.lots, lots),
        step_links=np.resize(state.step_links, lots),
        constraints=np.resize(state.constraints, (lots, state.constraints.shape[1])),
        event_queue=enlarged(state.event_queue, len(state.tools) + 1 + lots),
        stage_log=np.zeros(log_size, STAGE_CHANGE),
    )


def shared_observation(fab: Fab, lookahead: int) -> Observation:
    """Zeroed arrays that hold the observations of all furnace groups, end to end."""
    groups = fab.groups[fab.groups["furnace"] != NONE]
    products = int(groups["products"].sum())
    one_copy = blank_observations(1, products, lookahead, groups["tools"].sum())
    observation = Observation(*(array[0] for array in one_copy))
    actions = products + len(groups)  # each group can also wait
    return observation._replace(action_mask=np.zeros(actions, np.int8))


def shared_floor_observation(fab: Fab, lookahead: int) -> FloorObservation:
    """The same for the observations of a real floor, as `observing.floor_observation_at` lays them out."""
    depth = FULL_LOADS_SHOWN * fab.steps["capacity"].max()
    observation = rows_of(blank_floor_observations(as_batch(shared_observation(fab, lookahead)), depth), 0)
    return observation._replace(  # type: ignore[call-arg]
        offered=np.zeros(len(fab.furnace_groups), np.int64),
        queue_weight=observation.queue_weight.ravel(),
        queue_due=observation.queue_due.ravel(),
        queue_age=observation.queue_age.ravel(),
    )


def _fresh_clock(fab: Fab) -> np.ndarray:
    clock = np.zeros(1, CLOCK)
    clock["pending"] = NONE
    clock["free_lot"] = NONE
    clock["release_lead"] = release_lead(fab)
    clock["hot_weight"] = fab.hot_weight
    return clock


def _fresh_steps(fab: Fab, under_policy: Collection[int]) -> np.ndarray:
    steps = fab.steps.copy()
    steps["lots"] = NONE
    steps["pushed_at"] = -np.inf
    steps["product"] = fab.product_of_step
    steps["next_of_product"] = NONE
    for s in np.flatnonzero(steps["steps_after_product"]):
        first = steps[steps[s]["product"]]
        steps[s]["next_of_product"] = first["next_of_product"]
        first["next_of_product"] = s
    if fab.min_batch is not None:
        is_under_policy = np.isin(steps["group"], list(under_policy))
        steps["min_batch"][is_under_policy] = np.minimum(fab.min_batch, fab.steps["capacity"][is_under_policy])
        steps["min_wafers"][is_under_policy] = 0
    return steps


def _fresh_groups(fab: Fab, under_policy: Collection[int]) -> np.ndarray:
    groups = fab.groups.copy()
    groups["under_policy"][list(under_policy)] = True
    for g in fab.furnace_groups.values():
        groups["depth"][g] = FULL_LOADS_SHOWN * fab.steps["capacity"][fab.products(g)].max()
    for line in ("queue", "empty", "half_full"):
        groups[line] = NONE
    groups["pulled_at"] = -np.inf
    return groups


def _fresh_tools(fab: Fab) -> np.ndarray:
    counts = fab.groups["tools"]
    tools = np.zeros(counts.sum(), TOOL)
    tools["group"] = np.repeat(np.arange(len(counts)), counts)
    for run in ("first", "second"):
        tools[run]["lot"] = NONE
        tools[run]["ends"] = np.inf
    tools["setup"] = NONE
    tools["outage"] = NONE
    tools["listed"] = NONE
    tools["passed_over"] = NONE
    return tools
