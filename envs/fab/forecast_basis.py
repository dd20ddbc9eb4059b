"""What a fab's forecasts are made from: the mean times along its routes, learned in earlier running.

A milestone is the mean time from a lot's release to one stage of one step. A lot is predicted to need the difference
between two milestones to get from one to the other.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.state import STAGES

_ORDINARY = 0  # the row of the lots that are not hot
_LEAST_VISITS = 10  # for hot lots to have mean times of their own


class ForecastBasis(NamedTuple):
    """It is learned once, and then fixed."""

    milestones: np.ndarray  # STAGES, for (ordinary, hot) x steps
    watched_from: np.ndarray  # for each furnace step, the first step whose lots are in its forecast
    lookahead: int  # how many lots of each product a forecast shows


def release_lead(fab: Fab) -> float:
    """How long before their release planned lots are known: as far ahead as any furnace group looks."""
    return max((fab.reach(g) for g in fab.furnace_groups.values()), default=0)


def mean_milestones(fab: Fab, times: np.ndarray) -> np.ndarray:
    """Add up the mean times along the routes, from the TIMES of a run."""
    moving = _mean_time(times, "moving")
    queued = _mean_time(times, "queued")
    in_tool = _mean_time(times, "started")
    at_furnace = fab.groups["furnace"][fab.steps["group"]] != NONE
    chance = np.where(at_furnace, 1, fab.steps["chance"])

    milestones = np.zeros(times.shape, STAGES)
    milestones["ended"] = np.cumsum(chance * (moving + queued + in_tool), axis=1)
    milestones["started"] = milestones["ended"] - in_tool
    milestones["queued"] = milestones["started"] - queued
    milestones["moving"] = milestones["queued"] - moving
    return milestones


def _mean_time(times: np.ndarray, stage: str) -> np.ndarray:
    """The mean time in one stage of each step. Where hot lots were hardly seen, ordinary lots' times stand in."""
    means = times["spent"][stage] / np.maximum(times["visits"], 1)
    return np.where(times["visits"] >= _LEAST_VISITS, means, means[_ORDINARY])


def first_watched_steps(fab: Fab, milestones: np.ndarray) -> np.ndarray:
    """For each furnace step, the first step of its route that ends within the group's reach. For any other, itself."""
    ordinary = milestones[_ORDINARY]
    watched_from = np.arange(len(fab.steps))
    ends_route = fab.steps["following"] == NONE
    route_starts = np.flatnonzero(np.append(True, ends_route[:-1]))
    for g in fab.furnace_groups.values():
        reach = fab.reach(g)
        for s in np.flatnonzero(fab.steps["group"] == g):
            first = route_starts[route_starts <= s].max()
            time_to_go = ordinary[s]["queued"] - ordinary[first:s]["ended"]
            too_far = np.flatnonzero(time_to_go > reach)
            watched_from[s] = first + too_far[-1] + 1 if len(too_far) else first
    return watched_from
