"""Recording what a policy does: a row for each furnace visit."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from furnace_gym.agents.policies.making import HINDSIGHT, PolicySource, policies_by_group, resolve
from furnace_gym.baselines.hindsight.schedules import hindsight
from furnace_gym.envs.area.logs import LogSource
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import ScenarioLike, load_scenario
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.measure import arrivals_of, replicate
from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.engine.recorded import recorded_visits
from furnace_gym.envs.engine.seeds import MAX_SEED, Purpose, seeds_for
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab
from furnace_gym.envs.fab.history import RECORDED_DAYS, furnace_visits
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.experiments.compare.area import DEFAULT_LOTS

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd

_MOST_VISITS = 20_000_000  # as many rows as a log may have


def record(
    scenario_or_fab: ScenarioLike | Fab,
    policy: object,
    seed: int = 0,
    *,
    lots: int | None = None,
    traffic: float | None = None,
    error: float | None = None,
    arrivals: "LogSource | Mapping[str, object] | None" = None,
    days: float | None = None,
) -> "pd.DataFrame":
    """Run a policy once, and return its schedule: a row for each furnace visit, in order of arrival.

    The run has the test seed of `compare`'s first replication. A log is replayed whole, so the waits are those of that
    replication. Drawn lots give a history that is complete in itself: exactly `lots` of them come to an empty area,
    and none after them. So every batch is whole, and every setup follows from the rows above. The policy, the classes,
    the forecast error and the lookahead are the scenario's own. `compare` leaves out a warm-up and lets arrivals go on,
    so its mean wait differs a little.

    For a fab, the rows are those of the batches that ended in the first `days`, and of any lot that by then has waited
    ten days for a furnace. Times are minutes, a hot lot has the fab's `hot_weight`, and no due date is
    given.

    Args:
        scenario_or_fab: a built-in name, a TOML path, a Scenario or a Fab.
        policy: anything that `make_policy` takes; also `"hindsight"` where it applies, and `"testbed"` in a fab.
        seed: picks the set of test seeds, as in `compare`.
        lots: how many to draw; by default 20,000. A lot that comes back has a row for each visit.
        traffic: overrides the scenario's traffic intensity.
        error: overrides the scenario's forecast error.
        arrivals: a log to replay, as `load_scenario` takes it.
        days: for a fab; by default 60.

    Returns:
        A data frame with the columns `lot` (its name in the log, if it has one), `product`, `tool`, `batch` (counted
        from 1), `time` (when the lot joined the queue), `loaded` (when its batch was chosen), `start` (after any
        setup), `end`, `weight` and `due` (NaN if there is none). Times are numbers in the scenario's unit; if a log has
        dates, they count from its first. A visit that the policy never loads has only its `time`, and gives a warning.

    Examples:
        >>> from furnace_gym import record
        >>> visits = record("single-product", "mbs:1", arrivals={"time": [0, 10, 20]})
        >>> (visits["start"] - visits["time"]).tolist()
        [0.0, 15.0, 5.0]
    """
    whole_number("seed", seed, 0, MAX_SEED)
    test_seed = seeds_for(Purpose.TEST, seed, 1)[0]
    if isinstance(scenario_or_fab, Fab) or scenario_or_fab == SMALL_FAB:
        if any(option is not None for option in (lots, traffic, error, arrivals)):
            raise InputError("a fab has its own arrivals and forecasts; set days and its load, not lots or traffic")
        fab = load_fab(scenario_or_fab)
        visits = furnace_visits(fab, policies_by_group(policy, fab), test_seed, RECORDED_DAYS if days is None else days)
    else:
        if days is not None:
            raise InputError("days are for a fab; a scenario is recorded in lots")
        scenario = load_scenario(scenario_or_fab, traffic, error, arrivals)
        visits = _area_visits(scenario, resolve(policy), test_seed, lots)

    never_loaded = visits["loaded"].isna().sum()
    if never_loaded:
        warnings.warn(f"the policy never loaded {never_loaded:,} of the visits; their times are empty", stacklevel=2)
    return visits


def _area_visits(scenario: Scenario, source: PolicySource, seed: int, lots: int | None) -> "pd.DataFrame":
    if scenario.log is None:
        replayed = _with_drawn_log(scenario, seed, DEFAULT_LOTS if lots is None else lots)
    else:
        replayed = scenario
        if lots is not None:
            warnings.warn("a log is replayed whole, so lots has no effect", stacklevel=3)

    if source.name == HINDSIGHT:
        scenario.refuse_floor(HINDSIGHT)
        policy: Policy = _Schedule(hindsight(replayed).batches)
    else:
        policy = source.make(scenario)
    return recorded_visits(replayed, replicate(replayed, policy, seed, lots=0, record_visits=True).tally)


def _with_drawn_log(scenario: Scenario, seed: int, lots: int) -> Scenario:
    """The scenario with its first lots as a log, whose statistics are the scenario's and not the sample's."""
    longest_route = max(map(len, scenario.routes()))
    count = whole_number("lots", lots, 1, _MOST_VISITS // longest_route)
    error = scenario.forecast.error
    gap_deviation = scenario.forecast_deviation / error if error else 0.0
    log = arrivals_of(scenario, seed, range(count))
    return scenario.with_log(replace(log, rates=tuple(scenario.rates.tolist()), gap_deviation=gap_deviation))


class _Schedule:
    """Loads the given batches in turn, each as soon as its lots are there. A batch is a product and a size."""

    def __init__(self, batches: np.ndarray) -> None:
        self._batches = batches.tolist()
        self._loaded = 0

    def act(self, observation: dict[str, np.ndarray]) -> int:
        j, size = self._batches[self._loaded]
        if observation["queue"][j] < size or not observation["action_mask"][j + 1]:
            return WAIT
        self._loaded += 1
        return j + 1
