"""The survey: one run of the fab under `testbed`, its own rule, before any policy runs it.

It gives the mean times between steps, from which forecasts are made (see `forecast_basis`). It also records each
furnace group's arrivals, so that the group can be replayed as an area, for tuning and training.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.forecast_basis import ForecastBasis, first_watched_steps, mean_milestones
from furnace_gym.envs.fab.group_areas import RecordedGroup, recorded_groups
from furnace_gym.envs.fab.simulator import FabSimulator
from furnace_gym.envs.fab.state import DAY, QUEUED
from furnace_gym.envs.reading.progress import Task

# A recording ends at the first of these three.
_ENOUGH_ARRIVALS = 20_000  # at every furnace group
_MOST_LOT_STEPS = 4_000_000
_MOST_DAYS = 1500
_DAYS_BETWEEN_CHECKS = 10
_WARM_UP_DAYS_KEPT = 20  # the lots that come first after the warm-up were forecast during its last days


class Survey(NamedTuple):
    """What is known of a fab before a policy runs it."""

    forecast_basis: ForecastBasis
    areas: dict[str, Scenario]  # each furnace group, replaying its recorded arrivals and forecasts


class _Recording(NamedTuple):
    stage_log: np.ndarray  # lot by lot; of the arrivals at queues, it has only those at furnaces after the warm-up
    times: np.ndarray  # the TIMES after the warm-up


@lru_cache(maxsize=8)
def survey(fab: Fab) -> Survey:
    """Learn from a run on a validation seed."""
    basis, groups = _survey_under_own_rule(fab.under_own_rule)
    return Survey(basis, _areas(fab, groups, basis))


def recorded_areas(fab: Fab, seed: int) -> dict[str, Scenario]:
    """The furnace groups in another run, with the survey's forecasts."""
    basis = survey(fab).forecast_basis
    groups = recorded_groups(fab, _record(fab, seed).stage_log, basis.milestones, basis.watched_from)
    return _areas(fab, groups, basis)


@lru_cache(maxsize=2)
def _survey_under_own_rule(fab: Fab) -> tuple[ForecastBasis, dict[str, RecordedGroup]]:
    """One run serves every minimum batch, cost and weight, since the fab's own rule heeds none of them."""
    recording = _record(fab, seeds_for(Purpose.VALIDATION, 0, 1)[0])
    milestones = mean_milestones(fab, recording.times)
    watched_from = first_watched_steps(fab, milestones)
    groups = recorded_groups(fab, recording.stage_log, milestones, watched_from)
    lookahead = max((group.area.lookahead for group in groups.values()), default=1)  # the groups share their arrays
    return ForecastBasis(milestones, watched_from, lookahead), groups


def _areas(fab: Fab, groups: dict[str, RecordedGroup], basis: ForecastBasis) -> dict[str, Scenario]:
    return {name: group.area_in(fab, basis.lookahead) for name, group in groups.items()}


def _record(fab: Fab, seed: int) -> _Recording:
    """Record a run after its warm-up; or from the start, if the orders run out before long."""
    simulator = FabSimulator(fab, seed, log_stages=True)
    orders_outlast_warm_up = fab.last_release > 2 * fab.warm_up_days * DAY
    first_day = fab.warm_up_days if orders_outlast_warm_up else 0
    with Task(f"surveying {fab.name}"):
        parts = [*_warm_up(simulator, first_day), *_run_long_enough(simulator, first_day)]
    log = np.concatenate(parts)
    parts.clear()  # since sorting makes another copy
    return _Recording(log[np.argsort(log["lot"], kind="stable")], simulator.state.times)


def _warm_up(simulator: FabSimulator, days: int) -> Iterator[np.ndarray]:
    """Run so many days, and forget their times. Give the stage log of the last of them."""
    for day in range(1, days + 1):
        simulator.run(day * DAY)
        log = simulator.take_stage_log()
        if day > days - _WARM_UP_DAYS_KEPT:
            yield log[log["stage"] != QUEUED]
    simulator.state.times["spent"] = 0
    simulator.state.times["visits"] = 0


def _run_long_enough(simulator: FabSimulator, first_day: int) -> Iterator[np.ndarray]:
    """Run on until every furnace group has seen enough lots, or the recording grows too long. Give its stage log."""
    fab = simulator.fab
    is_furnace_step = fab.groups["furnace"][fab.steps["group"]] != NONE
    arrivals_before = _furnace_arrivals(simulator)
    day = first_day
    while day < first_day + _MOST_DAYS and simulator.state.times["visits"].sum() < _MOST_LOT_STEPS:
        day += _DAYS_BETWEEN_CHECKS
        simulator.run(day * DAY)
        log = simulator.take_stage_log()
        yield log[(log["stage"] != QUEUED) | is_furnace_step[log["step"]]]
        if (_furnace_arrivals(simulator) - arrivals_before >= _ENOUGH_ARRIVALS).all():
            break


def _furnace_arrivals(simulator: FabSimulator) -> np.ndarray:
    """How many lots have come to each furnace group so far."""
    return simulator.state.groups["arrivals"][list(simulator.fab.furnace_groups.values())]
