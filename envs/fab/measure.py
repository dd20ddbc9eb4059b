"""One measured run of a fab."""

from collections.abc import Mapping
from typing import Literal, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import Policy, is_compiled
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.engine.state import BUSY, DOWN, NONE, SEGMENTS
from furnace_gym.envs.fab.control import GroupControl
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.simulator import FabSimulator
from furnace_gym.envs.fab.state import DAY, FabState
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.progress import Advance

PoliciesByGroup = Mapping[str, Policy | None]  # by furnace group; the data set's own rule runs those that are left out
_BETWEEN_REPORTS = 10 * DAY  # of progress
_MOST_DAYS = 3650  # that a `_short_run` measures
_SHARE_OF_WARM_UP = 1 / 4  # that it runs first: furnace queues settle sooner than cycle times do


class FabTotals(TypedDict):
    """What a run adds up, as arrays of floats. Times are minutes.

    `totals_of` gives them since the start. `run_fab` puts an axis in front, for the ten consecutive parts of its
    measured days, and gives the change in each part.
    """

    # Of the whole fab.
    time: np.ndarray  # that has passed
    system_area: np.ndarray  # the time that lots have been in the fab
    in_system: np.ndarray  # lots in the fab
    limited: np.ndarray  # steps started under a queue-time limit
    late: np.ndarray  # those that missed it
    illegal: np.ndarray  # actions
    finished: np.ndarray  # lots that have left
    lot_steps: np.ndarray  # steps that lots have finished
    spent: np.ndarray  # four times: in tools, in transport, queued for furnaces, and queued elsewhere

    # For each group of tools.
    queue_area: np.ndarray  # the time that lots have queued
    cost: np.ndarray  # that time with the lots' weights, and the cost of the furnaces' batches
    busy_time: np.ndarray  # summed over its tools
    down_time: np.ndarray  # likewise
    queued: np.ndarray  # lots in its queue
    arrivals: np.ndarray  # lots that have joined that
    batches: np.ndarray  # started; a single lot counts as one
    fill: np.ndarray  # size over capacity, summed over those

    # For each of `Fab.release_kinds`. A lot that was in the fab at the start has no known release, and no cycle time.
    done: np.ndarray  # lots that have left
    on_time: np.ndarray  # those that left by their due date
    flow_time: np.ndarray  # from release to leaving, summed over those that have left


def simulator_for(
    fab: Fab, policies: PoliciesByGroup, seed: int, episode: int = 0, log_stages: bool = False
) -> FabSimulator:
    """A run in which these policies see their groups' observations. With `log_stages`, it keeps a stage log."""
    if not policies:
        return FabSimulator(fab, seed, episode=episode, log_stages=log_stages)
    basis, areas = survey(fab)
    controls = {fab.furnace_groups[name]: _control(policy, areas[name]) for name, policy in policies.items()}
    return FabSimulator(fab, seed, basis, controls, episode=episode, log_stages=log_stages)


def _control(policy: Policy | None, area: Scenario) -> GroupControl:
    if policy is not None and is_compiled(policy):
        own_copy = policy.fork()  # another thread may be running the same policy
        return GroupControl(own_copy.shop, own_copy)
    return GroupControl(build_shop(area), policy)


def run_fab(
    fab: Fab, policies: PoliciesByGroup, seed: int, days: float, warm_up: float, progress: Advance = lambda days: None
) -> FabTotals:
    """Run `days` after the warm-up. A lot's wait counts as it passes, so lots that are never served count too."""
    simulator = simulator_for(fab, policies, seed)
    snapshots = []
    for end in DAY * np.linspace(warm_up, warm_up + days, SEGMENTS + 1):
        _run_with_progress(simulator, end, progress)
        snapshots.append(cast(dict[str, np.ndarray], totals_of(simulator)))
    changes = {key: np.diff([snapshot[key] for snapshot in snapshots], axis=0) for key in snapshots[0]}
    return cast(FabTotals, changes)


def _run_with_progress(simulator: FabSimulator, until: float, progress: Advance) -> None:
    while True:
        before = simulator.clock["now"]
        simulator.run(min(before + _BETWEEN_REPORTS, until))
        progress((simulator.clock["now"] - before) / DAY)
        if simulator.clock["now"] >= until:
            return


def furnace_wait(fab: Fab, policies: PoliciesByGroup, seed: int, visits: int) -> float:
    """The mean wait at the furnaces, in a run of about so many visits to them."""
    return _per_visit(fab, _short_run(fab, policies, seed, visits), "queue_area")


def furnace_cost(fab: Fab, policies: PoliciesByGroup, seed: int, visits: int) -> float:
    """Likewise the mean cost, which is the wait unless the fab has weights or a cost for each batch."""
    return _per_visit(fab, _short_run(fab, policies, seed, visits), "cost")


def _short_run(fab: Fab, policies: PoliciesByGroup, seed: int, visits: int) -> FabTotals:
    visits_a_day = DAY * sum(area.rates.sum() for area in survey(fab).areas.values())
    days = min(visits / max(visits_a_day, 1), _MOST_DAYS)
    return run_fab(fab, policies, seed, days, _SHARE_OF_WARM_UP * fab.warm_up_days)


def _per_visit(fab: Fab, totals: FabTotals, key: Literal["queue_area", "cost"]) -> float:
    furnace_groups = list(fab.furnace_groups.values())
    arrivals = totals["arrivals"][:, furnace_groups].sum()
    return float(totals[key][:, furnace_groups].sum() / max(arrivals, 1))


def costs_so_far(simulator: FabSimulator) -> np.ndarray:
    """For each group, its lots' weighted waiting since the start, and the cost of its batches if they are furnaces'."""
    fab = simulator.fab
    groups = simulator.state.groups
    now = simulator.clock["now"]
    waiting = groups["queue_area"] + now * groups["queued"]
    hot_waiting = groups["hot_queue_area"] + now * groups["hot_queued"]
    furnace_batches = np.where(groups["furnace"] == NONE, 0, groups["batches"])
    return waiting + (fab.hot_weight - 1) * hot_waiting + fab.batch_cost * furnace_batches


def totals_of(simulator: FabSimulator) -> FabTotals:
    """All that has been added up since the start."""
    state = simulator.state
    clock = simulator.clock
    now = clock["now"]
    groups = state.groups
    kind_of_order = simulator.fab.release_kinds.of_order
    released = state.orders[: len(kind_of_order)]
    return FabTotals(
        time=_floats(now),
        system_area=_floats(clock["system_area"] + now * clock["in_system"]),
        in_system=_floats(clock["in_system"]),
        limited=_floats(clock["limited"]),
        late=_floats(clock["late"]),
        illegal=_floats(clock["illegal"]),
        finished=_floats(state.orders["done"].sum()),
        lot_steps=_floats(state.times["visits"].sum()),
        spent=_time_spent(state),
        queue_area=groups["queue_area"] + now * groups["queued"],
        cost=costs_so_far(simulator),
        busy_time=groups["busy_time"] + _time_in_present_status(state, BUSY, now),
        down_time=groups["down_time"] + _time_in_present_status(state, DOWN, now),
        queued=_floats(groups["queued"]),
        arrivals=_floats(groups["arrivals"]),
        batches=_floats(groups["batches"]),
        fill=_floats(groups["fill"]),
        done=np.bincount(kind_of_order, released["done"]),
        on_time=np.bincount(kind_of_order, released["on_time"]),
        flow_time=np.bincount(kind_of_order, released["flow_time"]),
    )


def _floats(values: ArrayLike) -> np.ndarray:
    """A copy, which stays as it is when the run goes on."""
    return np.array(values, float)


def _time_in_present_status(state: FabState, status: int, now: float) -> np.ndarray:
    """For each group, how long its tools with this status have had it. The group counts that only when it ends."""
    tools = state.tools
    times = np.where(tools["status"] == status, now - tools["since"], 0.0)
    return np.bincount(tools["group"], weights=times, minlength=len(state.groups))


def _time_spent(state: FabState) -> np.ndarray:
    spent = state.times["spent"]
    at_furnace = state.groups["furnace"][state.steps["group"]] != NONE
    in_tools = spent["started"].sum()
    in_transport = spent["moving"].sum()
    queued_for_furnaces = spent["queued"][:, at_furnace].sum()
    queued_elsewhere = spent["queued"][:, ~at_furnace].sum()
    return np.array([in_tools, in_transport, queued_for_furnaces, queued_elsewhere])
