"""The review's first open problem: what is better batching worth to a whole fab without minimum batches?"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from furnace_gym.agents.policies.making import PolicySource, policies_by_group, resolve
from furnace_gym.agents.policies.saved_policy import PRETRAINED
from furnace_gym.baselines.registry import LOOK_AHEAD_RULES
from furnace_gym.baselines.tuning.selection import best_rule_for_fab
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab
from furnace_gym.envs.fab.state import DAY
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.reading.names import printable
from furnace_gym.experiments.compare.fab import FabSystem
from furnace_gym.experiments.reporting.plots.fab import trade_off
from furnace_gym.experiments.reproduce.fab_curves import Outcome, at_batches
from furnace_gym.experiments.reproduce.fab_tables import points_table, same_batches_table
from furnace_gym.experiments.reproduce.study import Study, run_all
from furnace_gym.experiments.results.estimates import Estimate
from furnace_gym.experiments.results.fab import figures_of
from furnace_gym.experiments.results.records import FabFigures

BATCH_COSTS = (0, 200, 600, 1800)  # minutes of one lot's waiting. Each gives a point of every curve
MBS = "mbs"
LOOK_AHEAD = "look-ahead"  # the curve of the best of the LOOK_AHEAD_RULES, which is chosen for each point
# A lighter fab's cycle times vary less, so it needs fewer replications.
_SHARE_OF_REPLICATIONS_BY_LOAD = {1.0: 1.0, 0.85: 1 / 2}
_FEWEST_REPLICATIONS = 4  # unless fewer are asked for
_WARM_UP = 2  # times that of a comparison, since the WIP must settle at another load
_HOW_TO_READ = (
    "The files' minimum batches are taken to be the fab's rule, and no limit of its furnaces. "
    "They are lifted in every row that has a cost for a batch. Between its points a curve is taken to be straight, "
    "which overstates its wait a little; beyond its ends it gives no figures."
)


class _Case(NamedTuple):
    """A policy to run, and where."""

    curve: str
    fab: Fab
    source: PolicySource | None  # None for the best look-ahead rule


class _Point(NamedTuple):
    """How a case turned out."""

    curve: str
    policy: str
    batch_cost: float | None  # None where the fab's own minimums are kept
    outcome: Outcome
    figures: FabFigures | None  # None for a point that lies between two that were run

    @property
    def runaway(self) -> bool:
        return self.figures is not None and self.figures.runaway


class _Row(NamedTuple):
    """A point at one load. Each margin is half of a paired 95% interval, and savings are against `testbed`."""

    load: float
    policy: str
    wait: float  # minutes, in one furnace visit
    gain: float | None  # the share of that wait that is saved
    cycle_days: float
    saved_at_furnaces: float  # days, over all of a lot's visits
    saved: float  # days of cycle time
    margin: float
    curve: str
    batch_cost: float | None
    interpolated: bool  # at the number of batches of `testbed`
    batches_per_day: float
    hot_days: float | None  # the cycle time of hot lots
    hot_saved: float | None
    hot_margin: float | None
    gain_over_look_ahead: float | None  # in wait, at the same number of batches
    gain_margin: float | None
    runaway: bool


def whole_fab(
    jobs: int, fab: str = SMALL_FAB, days: int = 1095, replications: int = 8, policy: Sequence[str] = (PRETRAINED,)
) -> Study:
    """Cycle time against batches a day, for tuned MBS, the best look-ahead rule and the policies, at two loads."""
    whole_number("days", days, 1, 1_000_000)
    whole_number("replications", replications, 1, 100_000)
    model = load_fab(fab)
    model.require_furnaces()
    sources = {name: resolve(name) for name in policy if name not in (TESTBED, MBS)}
    warm_up = _WARM_UP * model.warm_up_days
    rows = []
    notes = [_HOW_TO_READ]
    for load, share in _SHARE_OF_REPLICATIONS_BY_LOAD.items():
        count = min(replications, max(round(share * replications), _FEWEST_REPLICATIONS))
        seeds = seeds_for(Purpose.TEST, 0, count)
        cases = _cases(model.with_load(load), sources)
        points = run_all(_run, [(case, seeds, days, warm_up) for case in cases], jobs)
        rows += _rows(load, points)
        notes.append(f"{model.name} at {load:.0%}: {count} x {days:,} days on test seeds, after {warm_up} of warm-up.")
    if model.steady_until < (warm_up + days) * DAY:
        notes.append("(!) The orders run out before a run ends, so the fab drains.")

    frame = pd.DataFrame(rows)
    if frame["runaway"].any():
        notes.append("(!) marks a policy that does not keep up with the arrivals.")
    text = "\n\n".join([str(points_table(frame)), str(same_batches_table(frame)), printable(" ".join(notes))])
    return Study(frame, text, trade_off(frame))


def _cases(fab: Fab, sources: dict[str, PolicySource]) -> list[_Case]:
    """`testbed`, and then the curves. A trained network gets only the points that it was trained for."""
    survey(fab)  # once, before the threads all ask for it
    lifted = [fab.with_batching(min_batch=1, batch_cost=cost) for cost in BATCH_COSTS]
    cases = [_Case(TESTBED, fab, resolve(TESTBED))]
    cases += [_Case(MBS, each, resolve(MBS)) for each in lifted]
    cases += [_Case(LOOK_AHEAD, each, None) for each in lifted]
    for name, source in sources.items():
        fitting = [each for each in lifted if _fits(source, each)]
        if not fitting:
            policies_by_group(source, fab)  # it must then fit the fab's own minimums, or this says why not
        cases += [_Case(name, each, source) for each in fitting or [fab]]
    return cases


def _fits(source: PolicySource, fab: Fab) -> bool:
    if source.is_rule:  # which fits any, and takes long to tune
        return True
    try:
        policies_by_group(source, fab)
    except InputError:
        return False
    return True


def _run(case: _Case, seeds: list[int], days: int, warm_up: int) -> _Point:
    fab = case.fab
    name = case.curve if case.source else best_rule_for_fab(fab, LOOK_AHEAD_RULES, jobs=1)
    source = case.source or resolve(name)
    system = FabSystem(fab, days, warm_up)
    runs = system.run(source, system.make(source), seeds, jobs=1, progress=lambda days: None)
    batch_cost = None if fab.min_batch is None else fab.batch_cost
    return _Point(case.curve, name, batch_cost, Outcome.of(fab, runs), figures_of(fab, runs, runs))


def _rows(load: float, points: list[_Point]) -> list[_Row]:
    """A row for each point, and one for each curve at the number of batches of `testbed`, the first point."""
    testbed = points[0]
    curves: dict[str, list[Outcome]] = defaultdict(list)
    for point in points:
        if not point.runaway:
            curves[point.curve].append(point.outcome)
    interpolated = []
    for curve, outcomes in curves.items():
        outcome = at_batches(outcomes, testbed.outcome.batches.mean)
        if outcome is not None:
            interpolated.append(_Point(curve, curve, None, outcome, None))
    return [_row(load, point, testbed, curves[LOOK_AHEAD]) for point in points + interpolated]


def _row(load: float, point: _Point, testbed: _Point, look_ahead: list[Outcome]) -> _Row:
    assert testbed.figures is not None
    ours = point.outcome
    theirs = testbed.outcome
    gain = ours.wait.minus(theirs.wait).gain
    days_queued_for_furnaces = (testbed.figures.flow_time_parts["queued for furnaces"] or 0) / DAY
    saved, margin = _days_saved(ours.cycle_time, theirs.cycle_time)
    has_hot_lots = theirs.hot_cycle_time.mean > 0
    hot_saved, hot_margin = _days_saved(ours.hot_cycle_time, theirs.hot_cycle_time) if has_hot_lots else (None, None)
    rule = None if point.curve == LOOK_AHEAD else at_batches(look_ahead, ours.batches.mean)
    gain_over_look_ahead, gain_margin = _gain(ours.wait, rule.wait) if rule else (None, None)
    return _Row(
        load=load,
        policy=point.policy,
        wait=ours.wait.mean,
        gain=gain,
        cycle_days=ours.cycle_time.mean / DAY,
        saved_at_furnaces=days_queued_for_furnaces * (gain or 0),
        saved=saved,
        margin=margin,
        curve=point.curve,
        batch_cost=point.batch_cost,
        interpolated=point.figures is None,
        batches_per_day=ours.batches.mean,
        hot_days=ours.hot_cycle_time.mean / DAY if has_hot_lots else None,
        hot_saved=hot_saved,
        hot_margin=hot_margin,
        gain_over_look_ahead=gain_over_look_ahead,
        gain_margin=gain_margin,
        runaway=point.runaway,
    )


def _days_saved(ours: Estimate, theirs: Estimate) -> tuple[float, float]:
    """With its margin."""
    saving = theirs.minus(ours)
    _, high = saving.difference_ci95
    return saving.difference / DAY, (high - saving.difference) / DAY


def _gain(ours: Estimate, theirs: Estimate) -> tuple[float | None, float | None]:
    """With its margin."""
    difference = ours.minus(theirs)
    if difference.gain is None or difference.gain_ci95 is None:
        return None, None
    _, high = difference.gain_ci95
    return difference.gain, high - difference.gain
