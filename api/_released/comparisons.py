"""Functions that gave a comparison's figures as dicts, and those that were written once for areas and once for fabs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from furnace_gym.agents.policies.making import HINDSIGHT, read_if_saved, resolve
from furnace_gym.baselines.hindsight.schedules import Hindsight
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import Replication
from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.envs.reading.progress import Advance
from furnace_gym.experiments.compare.area import AreaSystem
from furnace_gym.experiments.compare.comparison import compare_in, system_for
from furnace_gym.experiments.compare.entries import label_policies, resolve_entries
from furnace_gym.experiments.compare.fab import FabSystem
from furnace_gym.experiments.compare.system import System
from furnace_gym.experiments.results.area import figures_of, versus
from furnace_gym.experiments.results.estimates import Estimate
from furnace_gym.experiments.results.fab import Totals
from furnace_gym.experiments.results.records import Json

Run = tuple[Replication, Hindsight | None]
Compared = tuple[Json, dict[str, Any], dict[str, list[Any]]]


def compare_in_area(
    scenario: Scenario, policies: object, lots: int, replications: int | None, seed: int, jobs: int
) -> Compared:
    return _compare(system_for(scenario, lots), policies, replications, seed, jobs)


def compare_in_fab(
    fab: Fab,
    policies: object,
    days: float | None,
    warm_up: float | None,
    replications: int | None,
    seed: int,
    jobs: int,
) -> Compared:
    return _compare(system_for(fab, days=days, warm_up_days=warm_up), policies, replications, seed, jobs)


def _compare(system: System[Any, Any], policies: object, replications: int | None, seed: int, jobs: int) -> Compared:
    entries = resolve_entries(system.default_policies() if policies is None else policies)
    comparison = compare_in(system, entries, replications, seed, jobs)
    return comparison.results, comparison.players, comparison.runs


def run_players(
    scenario: Scenario, players: dict[str, Policy | None], seeds: list[int], lots: int, jobs: int
) -> dict[str, list[Run]]:
    outcomes = {}
    for label, player in players.items():
        source = resolve(HINDSIGHT if player is None else player)
        runs = AreaSystem(scenario, lots).run(source, player, seeds, jobs, lambda lots: None)
        outcomes[label] = [(run, getattr(run, "schedule", None)) for run in runs]
    return outcomes


def run_crew(
    fab: Fab,
    crew: Mapping[str, Policy],
    seeds: list[int],
    days: float,
    warm_up: float,
    jobs: int,
    progress: Advance = lambda days: None,
) -> list[Totals]:
    source = resolve(TESTBED)  # for the groups that are left out
    return FabSystem(fab, days, warm_up).run(source, crew, seeds, jobs, progress)


def furnace_waits(fab: Fab, runs: Sequence[Totals]) -> tuple[list[float], bool]:
    return system_for(fab).costs(runs)


def entries_of(policies: object) -> dict[str, object]:
    return {label: read_if_saved(policy) for label, policy in label_policies(policies).items()}


def with_best_rule(
    entries: dict[str, object], is_rule: Callable[[str], bool], choose: Callable[[list[str]], str]
) -> tuple[dict[str, object], str, list[str]]:
    labels = {entry: label for label, entry in entries.items() if isinstance(entry, str) and is_rule(entry)}
    best = choose(list(labels))
    label = labels.get(best) or (f"{best} (rule)" if best in entries else best)
    if labels:
        return entries, label, list(labels.values())
    return {label: best, **entries}, label, [label]


def summarise(scenario: Scenario, runs: Sequence[Replication]) -> Json:
    figures = figures_of(scenario, runs, runs).to_json()
    del figures["versus_best_rule"]
    return figures


def paired(scenario: Scenario, runs: Sequence[Replication], reference: Sequence[Replication]) -> Json:
    return versus(scenario, runs, reference).to_json()


def paired_estimates(estimates: dict[str, Estimate], references: dict[str, Estimate]) -> Json:
    return {
        prefix + key: value
        for prefix, estimate in estimates.items()
        for key, value in estimate.minus(references[prefix]).to_json().items()
    }
