"""Comparing policies on common random numbers."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from furnace_gym.envs.area.objective import Objective
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, ScenarioLike, load_scenario
from furnace_gym.envs.engine.seeds import MAX_SEED, Purpose, seeds_for
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.reading.names import printable
from furnace_gym.envs.reading.progress import Task, showing
from furnace_gym.experiments.compare.area import DEFAULT_LOTS, AreaSystem
from furnace_gym.experiments.compare.entries import Entries, line_up, resolve_entries
from furnace_gym.experiments.compare.fab import DEFAULT_DAYS, FabSystem
from furnace_gym.experiments.compare.system import Outcome, Player, System
from furnace_gym.experiments.compare.workers import usable_jobs
from furnace_gym.experiments.reporting.summary import summary_of
from furnace_gym.experiments.results.records import Figures, Json, Results, read_results

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Comparison:
    """The results of `compare`. Printing it gives its tables and its finding.

    Attributes:
        scenario: the Scenario or the Fab that was run.
        results: the contents of results.json.
        players: the policies that ran, by label. In a fab, each is a dict with a policy for each furnace group.
        runs: what each policy's replications added up, by label.
    """

    scenario: Scenario | Fab
    results: Json
    players: dict[str, Any] = field(repr=False)
    runs: dict[str, list[Any]] = field(repr=False)

    @property
    def policies(self) -> dict[str, Json]:
        """Each policy's figures, by label."""
        return self.results["policies"]

    @property
    def best_rule(self) -> str:
        """The label of the rule that the others are paired with."""
        return self.results["best_rule"]

    @property
    def record(self) -> Results:
        """The results as typed records."""
        return read_results(self.results)

    @property
    def table(self) -> "pd.DataFrame":
        """A data frame with a row for each policy: its single figures, and its gain with that one's interval."""
        import pandas as pd

        rows = {label: _table_row(figures) for label, figures in self.record.policies.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    def to_json(self) -> str:
        """The results as JSON text."""
        return json.dumps(self.results, indent=2, allow_nan=False) + "\n"

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write a new self-contained HTML page, with its figures as files in a folder beside it."""
        from furnace_gym.experiments.reporting import report  # imports matplotlib

        report.write_comparison_report(self, Path(path), report.figure_folder(Path(path)))

    def _repr_html_(self) -> str:
        summary = summary_of(self.record)
        return summary._replace(tables=summary.tables[:1]).as_html()

    def __str__(self) -> str:
        return str(summary_of(self.record))


def _table_row(figures: Figures) -> Json:
    versus = figures.versus_best_rule.cost
    ci95_low, ci95_high = figures.ci95
    gain_low, gain_high = versus.gain_ci95 or (None, None)
    single_figures = {key: value for key, value in figures.to_json().items() if not isinstance(value, dict | list)}
    return {
        "mean_wait": figures.mean_wait,
        "gain": versus.gain,
        "ci95_low": ci95_low,
        "ci95_high": ci95_high,
        "gain_low": gain_low,
        "gain_high": gain_high,
        **single_figures,
    }


def compare(
    scenario: ScenarioLike | Fab = DEFAULT_SCENARIO,
    policies: Iterable[object] | Mapping[str, object] | None = None,
    *,
    traffic: float | None = None,
    error: float | None = None,
    arrivals: object = None,
    lots: int = DEFAULT_LOTS,
    replications: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    progress: bool = False,
    days: float | None = None,
    warm_up_days: float | None = None,
    min_batch: int | None = None,
    batch_cost: float | None = None,
    objective: Callable[["pd.DataFrame"], float] | None = None,
) -> Comparison:
    """Run every policy on the same test arrivals, and pair each with the best rule.

    Args:
        scenario: a built-in name, a TOML path, a Scenario or a Fab.
        policies: names, run folders, objects with `act` and SB3 models, or a dict that labels them. By default, the
            published rules. The best of the rules given is chosen on validation seeds; if none is given, the best
            published rule is added.
        traffic: overrides the scenario's traffic intensity.
        error: overrides the scenario's forecast error.
        arrivals: a log to replay whole, as `load_scenario` takes it, in place of `lots` drawn lots.
        lots: lots measured in each replication, after the warm-up.
        replications: by default 10; fewer for a log of over 100,000 lots, and 6 for a fab.
        seed: picks the set of test seeds.
        jobs: threads for the compiled policies. Results do not depend on it.
        progress: whether to show progress bars.
        days: for a fab, days measured in each replication; by default 365.
        warm_up_days: for a fab, days before those; by default, long enough for the first lots to have left.
        min_batch: overrides that of every product or furnace step. `testbed` and `floor-rule` keep their own.
        batch_cost: overrides that of every product or furnace step.
        objective: a function from a replication's rows, with the columns of `record`, to a number of 0 or more. It
            takes the place of the cost: the rules are tuned and chosen on it, and gains are shares of it.
    """
    whole_number("lots", lots, 1, 10**12)
    if replications is not None:
        whole_number("replications", replications, 1, 100_000)
    whole_number("seed", seed, 0, MAX_SEED)
    jobs = usable_jobs(jobs)
    with showing(progress):
        model: Scenario | Fab
        if isinstance(scenario, Fab) or scenario == SMALL_FAB:
            if (traffic, error, lots) != (None, None, DEFAULT_LOTS) or arrivals is not None:
                raise InputError("a fab has its own arrivals and forecasts; set days and its load, not lots or traffic")
            model = load_fab(scenario)
        else:
            if days is not None or warm_up_days is not None:
                raise InputError("days are for a fab; a scenario is measured in lots")
            model = load_scenario(scenario, traffic, error, arrivals)
        own_objective = None if objective is None else Objective(objective)
        system = system_for(model.with_batching(min_batch, batch_cost), lots, days, warm_up_days, own_objective)
        entries = resolve_entries(system.default_policies() if policies is None else policies)
        with system.compiling_rules([source.name for source in entries.values() if source.name and source.is_rule]):
            return compare_in(system, entries, replications, seed, jobs)


def system_for(
    model: Scenario | Fab,
    lots: int = DEFAULT_LOTS,
    days: float | None = None,
    warm_up_days: float | None = None,
    objective: Objective | None = None,
) -> System[Any, Any]:
    """A scenario that is measured in lots, or a fab that is measured in days."""
    if isinstance(model, Scenario):
        return AreaSystem(model, lots, objective)
    return FabSystem(
        model,
        days=DEFAULT_DAYS if days is None else days,
        warm_up_days=model.warm_up_days if warm_up_days is None else warm_up_days,
        objective=objective,
    )


def compare_in(
    system: System[Player, Outcome], entries: Entries, replications: int | None, seed: int, jobs: int
) -> Comparison:
    """Make the policies, find the best rule, run all on the same test seeds, and work out their figures."""
    entries = system.admit(entries)
    # Built-in names come last, so that a saved policy that does not fit is refused before any rule is tuned.
    making_order = sorted(entries, key=lambda label: entries[label].name is not None)
    made = {label: system.make(entries[label]) for label in making_order if not entries[label].is_rule}
    chosen = line_up(entries, partial(system.best_rule, jobs=jobs))
    made |= {label: system.make(source) for label, source in chosen.entries.items() if source.is_rule}

    seeds = seeds_for(Purpose.TEST, seed, system.replications(replications))
    length, unit = system.run_length
    runs = {}
    with Task("comparing", round(len(made) * len(seeds) * length), unit) as task:
        for label, source in chosen.entries.items():
            task.note(printable(label))
            runs[label] = system.run(source, made[label], seeds, jobs, task.advance)

    players = {label: player for label in runs if (player := made[label]) is not None}
    results = system.results(chosen, players, runs, int(seed))
    return Comparison(system.model, results.to_json(), players, runs)
