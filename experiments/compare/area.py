"""One furnace area as a `System`. Policies meet the same lots there."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from joblib import Parallel, delayed

from furnace_gym.agents.policies.foreign import is_batched
from furnace_gym.agents.policies.making import ACTUAL, HINDSIGHT, PolicySource, resolve, saved_behind
from furnace_gym.agents.policies.saved_policy import OutsideRangeWarning
from furnace_gym.agents.training.curriculum import split_log
from furnace_gym.baselines.hindsight.schedules import Hindsight, obstacle, replicate_hindsight
from furnace_gym.baselines.precompile import compile_rules
from furnace_gym.baselines.registry import rules_for
from furnace_gym.baselines.tuning.selection import best_rule
from furnace_gym.envs.area.objective import Objective
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.background import compiling_aside
from furnace_gym.envs.engine.measure import Replication, measured_lots, replicate, replicate_together, warm_up_lots
from furnace_gym.envs.engine.policy import CompiledPolicy, Policy, is_compiled
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.progress import Advance, Task
from furnace_gym.experiments.compare.entries import Entries, LineUp, labels_of
from furnace_gym.experiments.compare.system import Facts
from furnace_gym.experiments.compare.tuned_rules import tuned_on
from furnace_gym.experiments.floor.actual import (
    actual_obstacle,
    actual_run,
    blank_unknown_figures,
    draws_classes,
    has_actual,
)
from furnace_gym.experiments.floor.changes import change_of, policies_by_change, without_minimums
from furnace_gym.experiments.floor.floor_rule import FLOOR_RULE, floor_rule
from furnace_gym.experiments.floor.verdict import verdict_on
from furnace_gym.experiments.results.area import facts_of, figures_of, versus
from furnace_gym.experiments.results.records import (
    RESULTS_FORMAT,
    AreaFigures,
    AreaResults,
    Change,
    FloorFacts,
    keeps_up,
)
from furnace_gym.experiments.results.settling import backlog_limit, lots_needed, setups_leave_no_time

DEFAULT_LOTS = 20_000
DEFAULT_REPLICATIONS = 10
_MOST_LOGGED_LOTS = 1_000_000  # that the default replications of a log add up to
_SIDE_BY_SIDE = 256  # replications that a batched policy decides for in one call
_BEHIND = 5  # on a log, a policy that holds this many times the best rule's lots does not keep up


@dataclass(frozen=True)
class HindsightRun(Replication):
    """A replication that followed the best schedule found."""

    schedule: Hindsight


@dataclass(frozen=True)
class AreaSystem:
    """A scenario, measured over so many lots after its warm-up, or over its whole log."""

    model: Scenario
    lots: int = DEFAULT_LOTS
    objective: Objective | None = None  # in place of the scenario's cost

    @property
    def facts(self) -> Facts:
        scenario = self.model
        keys = scenario.model_dump(exclude={"arrivals": {"log"}}, exclude_defaults=True)
        log_digest = scenario.log.digest if scenario.log else None
        return Facts(scenario.traffic_intensity, scenario.forecast.error, scenario.time_unit, [keys, log_digest])

    @property
    def run_length(self) -> tuple[int, str]:
        return measured_lots(self.model, self.lots).stop, "lot"

    @cached_property
    def _scored(self) -> Scenario:
        return self.model.with_objective(self.objective)

    @property
    def _can_score_actual(self) -> bool:
        return has_actual(self.model) and self.objective is None

    def test_part(self) -> Self:
        _, later = split_log(self.model)
        return replace(self, model=later)

    def default_policies(self, after_training: bool = False) -> list[str]:
        rules = rules_for(self._scored)
        return [ACTUAL, *rules] if self._can_score_actual else rules

    def replications(self, asked: int | None) -> int:
        if not _is_random(self.model):
            return 1
        if asked:
            return asked
        if self.model.log is None:
            return DEFAULT_REPLICATIONS
        # Replays of a log only average over forecast errors and the like, which a long log does by itself.
        affordable = max(_MOST_LOGGED_LOTS // len(self.model.log.lots), 1)
        return min(DEFAULT_REPLICATIONS, affordable)

    def admit(self, entries: Entries) -> Entries:
        """`actual` goes first, followed by the simple rule that is nearest to it."""
        for name in (ACTUAL, HINDSIGHT):
            if self.objective and labels_of(entries, name):
                raise InputError(f"{name} is measured by the scenario's own cost, so it cannot go with an objective")
        if actuals := labels_of(entries, ACTUAL):
            label = f"{FLOOR_RULE}'" if FLOOR_RULE in entries else FLOOR_RULE
            rule, _ = self._floor_rule
            entries = {actuals[0]: entries[actuals[0]], label: replace(resolve(rule), name=FLOOR_RULE)} | entries
        if labels_of(entries, HINDSIGHT) and (reason := obstacle(self.model)):
            raise InputError(reason)
        return entries

    @cached_property
    def _floor_rule(self) -> tuple[CompiledPolicy, str]:
        return floor_rule(self._as_it_was.model)

    @cached_property
    def _as_it_was(self) -> Self:
        """The system with the floor's own minimum batches, in which `floor-rule` runs."""
        products = [each.replace(min_batch=each.own_min_batch or each.min_batch) for each in self.model.products]
        return replace(self, model=self.model.replace(products=products))

    def _system_of(self, source: PolicySource) -> Self:
        return self._as_it_was if source.name == FLOOR_RULE else self

    def compiling_rules(self, names: list[str]) -> AbstractContextManager[None]:
        scenario = self._scored
        return compiling_aside(compile_rules, names or rules_for(scenario), scenario.is_floor, scenario.furnaces > 1)

    def best_rule(self, names: Sequence[str], jobs: int) -> str:
        return best_rule(self._scored, names)

    def make(self, source: PolicySource) -> Policy | None:
        if source.name in (ACTUAL, HINDSIGHT):
            return None
        return tuned_on(self.objective, source).make(self._system_of(source).model)

    def run(
        self, source: PolicySource, player: Policy | None, seeds: list[int], jobs: int, progress: Advance
    ) -> list[Replication]:
        if player is not None:
            return self._system_of(source)._run_policy(player, seeds, jobs, progress)
        if source.name == HINDSIGHT:
            return self._run_hindsight(seeds, jobs, progress)
        progress(len(seeds) * self.run_length[0])
        return [actual_run(self.model)] * len(seeds)

    def _run_policy(self, policy: Policy, seeds: list[int], jobs: int, progress: Advance) -> list[Replication]:
        """Compiled code runs on threads, since it needs no interpreter lock. Python policies take turns."""
        scenario = self.model
        if self.objective:
            intervals_are_over_parts = scenario.log is not None or len(seeds) == 1
            scenario = scenario.with_objective(replace(self.objective, by_part=intervals_are_over_parts))
        if is_compiled(policy):
            calls = (delayed(replicate)(scenario, policy.fork(), seed, self.lots, progress) for seed in seeds)
            return Parallel(jobs, backend="threading")(calls)
        if not is_batched(policy):
            return [replicate(scenario, policy, seed, self.lots, progress) for seed in seeds]
        runs = []
        for first in range(0, len(seeds), _SIDE_BY_SIDE):
            together = seeds[first : first + _SIDE_BY_SIDE]
            runs += replicate_together(scenario, policy.act_batch, together, self.lots, progress)
        return runs

    def _run_hindsight(self, seeds: list[int], jobs: int, progress: Advance) -> list[Replication]:
        def run_one(seed: int) -> Replication:
            run, schedule = replicate_hindsight(self.model, seed, self.lots)
            progress(self.run_length[0])
            return HindsightRun(run.tally, run.illegal_actions, schedule)

        if self.model.log is not None:  # it is the same in every replay
            return [run_one(seeds[0])] * len(seeds)
        return Parallel(jobs, backend="threading")(delayed(run_one)(seed) for seed in seeds)

    def costs(self, runs: Sequence[Replication]) -> tuple[list[float], bool]:
        return [run.mean() for run in runs], not keeps_up(figures_of(self.model, runs, runs))

    def results(
        self, line_up: LineUp, players: Mapping[str, Policy], runs: Mapping[str, list[Replication]], seed: int
    ) -> AreaResults:
        scenario = self.model
        best_runs = runs[line_up.best_rule]
        policies = {label: figures_of(scenario, each, best_runs) for label, each in runs.items()}
        most_setups = max((each.setup_share or 0 for each in policies.values() if keeps_up(each)), default=0)
        needed = lots_needed(scenario, len(best_runs), most_setups)
        results = AreaResults(
            format=RESULTS_FORMAT,
            scenario=facts_of(scenario),
            seed=seed,
            replications=len(best_runs),
            lots_per_replication=best_runs[0].lots,
            warm_up_lots=warm_up_lots(scenario),
            too_short=best_runs[0].lots < needed,
            lots_needed=math.ceil(needed) if needed < math.inf else None,
            objective="cost" if scenario.weighted or self.objective else "wait",
            best_rule=line_up.best_rule,
            rules=line_up.rules,
            policies=policies,
        )
        if self.objective:
            results.own_objective = self.objective.name
        for label, player in players.items():
            _add_training(results.policies[label], player, scenario)
        if scenario.log is not None:
            _mark_those_behind(results, scenario)
            _explain_missing_actual(results, scenario)
        for label in labels_of(line_up.entries, HINDSIGHT):
            _add_hindsight(results, label, runs[label])
        if labels_of(line_up.entries, ACTUAL):
            self._add_floor(results, line_up.entries, runs)
        elif self._can_score_actual:
            _advise_checking(results)
        return results

    def _add_floor(self, results: AreaResults, entries: Entries, runs: Mapping[str, list[Replication]]) -> None:
        actual = labels_of(entries, ACTUAL)[0]
        replay = labels_of(entries, FLOOR_RULE)[0]
        blank_unknown_figures(results.policies[actual], self.model)
        results.policies[actual].runaway = False
        for label, figures in results.policies.items():
            figures.versus_floor_rule = versus(self.model, runs[label], runs[replay])
        verdict = verdict_on(self.model, results.policies[actual], results.policies[replay])
        _, description = self._floor_rule
        results.floor = FloorFacts(
            reproduced=verdict.reproduced,
            verdict=verdict.words,
            actual=actual,
            replay=replay,
            rule=description,
            not_modelled=list(self.model.not_modelled or ()),
            changes=self._changes(results, replay, runs),
        )

    def _changes(self, results: AreaResults, replay: str, runs: Mapping[str, list[Replication]]) -> list[Change]:
        """The floor's rule, the changes to it, and any network that was compared, with the minimums that it had."""
        own_rule = runs[replay]
        changes = [change_of(self.model, "none", replay, own_rule, own_rule)]
        lifted = replace(self, model=without_minimums(self.model))
        seeds = seeds_for(Purpose.TEST, results.seed, len(own_rule))
        with Task("trying changes to the floor") as task, warnings.catch_warnings():
            warnings.simplefilter("ignore", OutsideRangeWarning)  # its row shows how it does
            for change, name in policies_by_change(lifted.model).items():
                changed = lifted._run_policy(resolve(name).make(lifted.model), seeds, jobs=1, progress=task.advance)
                changes.append(change_of(lifted.model, change, name, changed, own_rule))
        for label, figures in results.policies.items():
            if figures.recipe:
                changes.append(change_of(self.model, "learn, and keep the minimums", label, runs[label], own_rule))
        return changes


def _is_random(scenario: Scenario) -> bool:
    """Whether replications differ at all."""
    if scenario.log is None or scenario.process.distribution != "constant":
        return True
    if draws_classes(scenario):
        return True
    drawn_errors = scenario.forecast_deviation > 0 and not scenario.log.has_predictions
    return drawn_errors or scenario.failures is not None or any(job.spread for job in scenario.maintenance)


def _add_training(figures: AreaFigures, policy: Policy, scenario: Scenario) -> None:
    saved = saved_behind(policy)
    if saved is None:
        return
    figures.recipe = saved.origin.recipe
    if scenario.log is not None and (share := saved.share_trained_on(scenario.log)):
        figures.share_trained_on = share


def _mark_those_behind(results: AreaResults, scenario: Scenario) -> None:
    """A log may be overloaded for a while, so a policy is judged by the backlog of the best rule.

    Setups may put that rule behind too, so a policy whose setups leave no time for the work is judged by itself.
    """
    usual = results.policies[results.best_rule].mean_in_system or 0
    for figures in results.policies.values():
        setup_share = figures.setup_share or 0
        limit = backlog_limit(scenario, 1, setup_share)
        if not setups_leave_no_time(scenario, setup_share):
            limit = max(limit, _BEHIND * usual)
        figures.runaway = (figures.mean_in_system or 0) > limit


def _explain_missing_actual(results: AreaResults, scenario: Scenario) -> None:
    """The keys of a real floor may rule out `actual`, which a user who added them to a fitted scenario will miss."""
    read = results.scenario.read
    has_starts = scenario.log is not None and scenario.log.actual is not None
    if read and has_starts and scenario.is_floor and (reason := actual_obstacle(scenario)):
        read.notes.append(f"What the floor did is left out, since {reason}.")


def _advise_checking(results: AreaResults) -> None:
    if results.scenario.read:
        results.scenario.read.notes.append("Add --policy actual, to check that the model reproduces the floor.")


def _add_hindsight(results: AreaResults, label: str, runs: Sequence[Replication]) -> None:
    schedules = [run.schedule for run in runs if isinstance(run, HindsightRun)]
    bound = float(np.mean([schedule.lower_bound for schedule in schedules])) / runs[0].lots
    hindsight = results.policies[label]
    hindsight.exact = all(schedule.exact for schedule in schedules)
    hindsight.lower_bound = min(bound, hindsight.mean_cost)
    rule_cost = results.policies[results.best_rule].mean_cost
    gap = rule_cost - hindsight.mean_cost
    has_gap = gap > 1e-9 * hindsight.mean_cost
    for figures in results.policies.values():
        figures.gap_closed = (rule_cost - figures.mean_cost) / gap if has_gap else None
