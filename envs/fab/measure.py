"""One measured run of a fab."""

from collections.abc import Mapping

import numpy as np

from furnace_gym.envs.engine.policy import Policy, is_compiled
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.engine.state import BUSY, DOWN, SEGMENTS
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.simulator import FabSimulator, Seat
from furnace_gym.envs.fab.state import DAY
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.progress import Advance

Books = dict[str, np.ndarray]  # what was added up in each of ten consecutive parts of the measured days
PoliciesByGroup = Mapping[str, Policy | None]  # by furnace group; the data set's own rule runs those that are left out
_STRIDE = 10 * DAY  # between reports of progress


def simulator_for(
    fab: Fab, policies: PoliciesByGroup, seed: int, episode: int = 0, trail: bool = False
) -> FabSimulator:
    """A run in which these policies see their groups' observations."""
    if not policies:
        return FabSimulator(fab, seed, episode=episode, trail=trail)
    known, seats = survey(fab), {}
    for name, policy in policies.items():
        policy = policy.fork() if policy is not None and is_compiled(policy) else policy
        shop = policy.shop if policy is not None and is_compiled(policy) else build_shop(known.areas[name])
        seats[fab.furnace_groups[name]] = Seat(shop, policy)
    return FabSimulator(fab, seed, known.outlook, seats, episode=episode, trail=trail)


def run_fab(
    fab: Fab, policies: PoliciesByGroup, seed: int, days: float, warm_up: float, progress: Advance = lambda days: None
) -> Books:
    """Run `days` after the warm-up. A lot's wait counts as it passes, so lots that are never served count too."""
    simulator, totals = simulator_for(fab, policies, seed), []
    for end in DAY * np.linspace(warm_up, warm_up + days, SEGMENTS + 1):
        while True:
            before = simulator.clock["now"]
            simulator.run(min(before + _STRIDE, end))
            progress((simulator.clock["now"] - before) / DAY)
            if simulator.clock["now"] >= end:
                break
        totals.append(totals_of(simulator))
    return {key: np.diff([each[key] for each in totals], axis=0) for key in totals[0]}


def furnace_wait(fab: Fab, policies: PoliciesByGroup, seed: int, visits: int) -> float:
    """The mean wait in a run of about so many furnace visits. Furnace queues settle sooner than cycle times do."""
    a_day = DAY * sum(area.rates.sum() for area in survey(fab).areas.values())
    books = run_fab(fab, policies, seed, min(visits / max(a_day, 1), 3650), fab.warm_up_days / 4)
    wait, arrivals = (books[key][:, list(fab.furnace_groups.values())].sum() for key in ("queue_area", "arrivals"))
    return float(wait / max(arrivals, 1))


def totals_of(simulator: FabSimulator) -> dict[str, np.ndarray]:
    """All that has been added up since the start. Those of groups and of orders have a value for each."""
    clock, state = simulator.clock, simulator.state
    now, groups, tools, orders, spent = clock["now"], state.groups, state.tools, state.orders, state.times["spent"]
    at_furnace = groups["furnace"][state.steps["group"]] >= 0

    def so_far(status: int) -> np.ndarray:
        return np.bincount(tools["group"], (tools["status"] == status) * (now - tools["since"]), len(groups))

    totals = {
        "time": now,
        "system_area": clock["system_area"] + now * clock["in_system"],
        **{key: clock[key] for key in ("in_system", "limited", "late", "illegal")},
        "queue_area": groups["queue_area"] + now * groups["queued"],
        "busy_time": groups["busy_time"] + so_far(BUSY),
        "down_time": groups["down_time"] + so_far(DOWN),
        **{key: groups[key] for key in ("queued", "arrivals", "batches", "fill")},
        "finished": orders["done"].sum(),
        # A lot that was in the fab at the start has no known release, and so no cycle time.
        **{key: orders[key][~orders["initial"]] for key in ("done", "on_time", "flow_time")},
        "lot_steps": state.times["visits"].sum(),
        "spent": [
            spent["started"].sum(),
            spent["moving"].sum(),
            spent["queued"][:, at_furnace].sum(),
            spent["queued"][:, ~at_furnace].sum(),
        ],
    }
    return {key: np.array(value, float) for key, value in totals.items()}
