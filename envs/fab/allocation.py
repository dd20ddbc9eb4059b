"""Making the arrays of a run, and enlarging them. Compiled code can do neither."""

import numpy as np

from furnace_gym.envs.engine.observation import Observation, blank_observations
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.event_queue import EVENT, enlarged
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.forecast_basis import ForecastBasis, release_lead
from furnace_gym.envs.fab.state import CLOCK, LINKS, LOT, STAGE_CHANGE, TIMES, TOOL, FabState

_SPARE_LOTS = 256  # in a fresh pool, beyond those that are in the fab at the start
_LEAST_LOG = 2**18  # entries
_LOG_PER_LOT = 4  # twice what the event loop wants free


def fresh_state(fab: Fab, basis: ForecastBasis | None, log_stages: bool) -> FabState:
    """The state before `events.begin`, with room for the first lots."""
    steps = _fresh_steps(fab)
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
        groups=_fresh_groups(fab),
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
    )
    return with_room_for(without_room, int(fab.orders["initial"].sum()) + _SPARE_LOTS)


def with_room_for(state: FabState, lots: int) -> FabState:
    """The same state with a larger pool of lots. Its stage log, if it keeps one, starts anew."""
    log_size = max(_LEAST_LOG, _LOG_PER_LOT * lots) if len(state.stage_log) else 0
    return state._replace(
        lots=np.resize(state.lots, lots),
        step_links=np.resize(state.step_links, lots),
        constraints=np.resize(state.constraints, (lots, state.constraints.shape[1])),
        event_queue=enlarged(state.event_queue, len(state.tools) + len(state.orders) + lots),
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


def _fresh_clock(fab: Fab) -> np.ndarray:
    clock = np.zeros(1, CLOCK)
    clock["pending"] = NONE
    clock["free_lot"] = NONE
    clock["release_lead"] = release_lead(fab)
    return clock


def _fresh_steps(fab: Fab) -> np.ndarray:
    steps = fab.steps.copy()
    steps["lots"] = NONE
    steps["pushed_at"] = -np.inf
    return steps


def _fresh_groups(fab: Fab) -> np.ndarray:
    groups = fab.groups.copy()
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
    return tools
