"""A whole fab as a `System`. Policies meet the same releases, draws and failures there."""

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Self, cast

from joblib import Parallel, delayed

from furnace_gym.agents.policies.making import HINDSIGHT, PolicySource, policies_by_group, resolve, saved_behind
from furnace_gym.baselines.precompile import compile_for_fab
from furnace_gym.baselines.registry import FAB_RULES, FLOOR_RULES, rules_for_fab
from furnace_gym.baselines.tuning.selection import best_rule_for_fab
from furnace_gym.envs.area.objective import Objective
from furnace_gym.envs.engine.background import compiling_aside
from furnace_gym.envs.engine.policy import Policy, is_compiled
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.state import SEGMENTS
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.envs.fab.measure import run_fab
from furnace_gym.envs.fab.scoring import run_scored
from furnace_gym.envs.fab.state import DAY
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.progress import Advance, Task
from furnace_gym.experiments.compare.entries import Entries, LineUp, labels_of
from furnace_gym.experiments.compare.system import Facts
from furnace_gym.experiments.compare.tuned_rules import tuned_on
from furnace_gym.experiments.results.fab import Totals, figures_of, furnace_cost, versus
from furnace_gym.experiments.results.records import RESULTS_FORMAT, FabFacts, FabFigures, FabResults, Named

DEFAULT_DAYS = 365
DEFAULT_REPLICATIONS = 6
_MOST_DAYS = 1_000_000
_CYCLE_TIMES_A_PART = 5  # for the parts of a single run to be nearly independent
_VALIDATION_SEED = 1  # that chooses the best rule for an objective; the survey that tunes them has 0
_VALIDATION_RUNS = 2

Policies = Mapping[str, Policy]  # by furnace group


@dataclass(frozen=True)
class FabSystem:
    """A fab, measured over so many days after a warm-up."""

    model: Fab
    days: float
    warm_up_days: float
    objective: Objective | None = None  # in place of the cost of a furnace visit

    def __post_init__(self) -> None:
        for name, value in (("days", self.days), ("warm_up_days", self.warm_up_days)):
            if not (isinstance(value, int | float) and 0 <= value <= _MOST_DAYS and self.days > 0):
                raise InputError(f"{name} must be a number of days up to {_MOST_DAYS:,}, not {value!r}")

    @property
    def facts(self) -> Facts:
        # No error is added to that of a fab's own forecasts.
        return Facts(traffic=self.model.load, error=0.0, time_unit="min", fingerprint=[self.model.digest])

    @property
    def run_length(self) -> tuple[float, str]:
        return self.warm_up_days + self.days, "day"

    def test_part(self) -> Self:
        return self

    def default_policies(self, after_training: bool = False) -> list[str]:
        """Runs are long, so a trained policy meets only the best of the rules, which every comparison adds."""
        if after_training or not self.model.furnace_groups:
            return [TESTBED]
        return [TESTBED, *self._all_rules]

    @property
    def _all_rules(self) -> list[str]:
        return [*FAB_RULES, *FLOOR_RULES] if self.objective else rules_for_fab(self.model)

    def replications(self, asked: int | None) -> int:
        return asked or DEFAULT_REPLICATIONS

    def admit(self, entries: Entries) -> Entries:
        if labels_of(entries, HINDSIGHT):
            raise InputError("hindsight needs one plain furnace, not a fab")
        return entries

    def compiling_rules(self, names: list[str]) -> AbstractContextManager[None]:
        return compiling_aside(compile_for_fab, names or self._all_rules, self.model.is_floor)

    def best_rule(self, names: Sequence[str], jobs: int) -> str:
        self.model.require_furnaces()
        names = names or self._all_rules
        if self.objective is None or len(names) == 1:
            return best_rule_for_fab(self.model, names, jobs)
        return min(names, key=self._validation_cost)

    def _validation_cost(self, name: str) -> float:
        source = resolve(name)
        seeds = seeds_for(Purpose.VALIDATION, _VALIDATION_SEED, _VALIDATION_RUNS)
        with Task(f"validating {name}") as task:
            return furnace_cost(self.model, self.run(source, self.make(source), seeds, 1, task.advance)).mean

    def make(self, source: PolicySource) -> Policies:
        return policies_by_group(tuned_on(self.objective, source), self.model)

    def run(
        self, source: PolicySource, player: Policies | None, seeds: list[int], jobs: int, progress: Advance
    ) -> list[Totals]:
        """On threads, if all the policies are compiled."""
        policies = player or {}
        threads = jobs if all(map(is_compiled, policies.values())) else 1

        def advance(days: float) -> None:
            progress(round(days))

        def run_one(seed: int) -> Totals:
            run = (self.model, policies, seed, self.days, self.warm_up_days)
            if self.objective is None:
                return cast(Totals, run_fab(*run, advance))
            return cast(Totals, run_scored(*run, replace(self.objective, by_part=len(seeds) == 1), advance))

        return Parallel(threads, backend="threading")(delayed(run_one)(seed) for seed in seeds)

    def costs(self, runs: Sequence[Totals]) -> tuple[list[float], bool]:
        costs = [furnace_cost(self.model, [run]).mean for run in runs]
        return costs, figures_of(self.model, runs, runs).runaway

    def results(
        self, line_up: LineUp, players: Mapping[str, Policies], runs: Mapping[str, list[Totals]], seed: int
    ) -> FabResults:
        fab = self.model
        best_runs = runs[line_up.best_rule]
        own_rules = labels_of(line_up.entries, TESTBED)
        policies = {label: figures_of(fab, each, best_runs) for label, each in runs.items()}
        for label, figures in policies.items():
            if own_rules:
                figures.versus_testbed = versus(fab, runs[label], runs[own_rules[0]])
            for saved in filter(None, map(saved_behind, players[label].values())):
                figures.recipe = saved.origin.recipe
        results = FabResults(
            format=RESULTS_FORMAT,
            fab=FabFacts(
                name=fab.name,
                load=fab.load,
                tools=int(fab.groups["tools"].sum()),
                furnace_groups=list(fab.furnace_groups),
                releases_end=fab.steady_until < (self.warm_up_days + self.days) * DAY,
                **fab.batching,
            ),
            scenario=Named(name=fab.name, time_unit="min"),
            seed=seed,
            replications=len(best_runs),
            days=self.days,
            warm_up_days=self.warm_up_days,
            too_short=self._is_too_short(policies[line_up.best_rule], len(best_runs)),
            objective="cost" if fab.is_floor or self.objective else "wait",
            best_rule=line_up.best_rule,
            rules=list(dict.fromkeys(own_rules + line_up.rules)),
            policies=policies,
        )
        if self.objective:
            results.own_objective = self.objective.name
        return results

    def _is_too_short(self, best_rule: FabFigures, replications: int) -> bool:
        cycle_days = (best_rule.mean_flow_time or math.inf) / DAY
        cycles_needed = 1 if replications > 1 else SEGMENTS * _CYCLE_TIMES_A_PART
        return self.warm_up_days < cycle_days or self.days < cycle_days * cycles_needed
