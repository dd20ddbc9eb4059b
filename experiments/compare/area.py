"""Comparing policies in one area, where they meet the same lots."""

import math
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from furnace_gym.agents.policies.foreign import is_batched
from furnace_gym.agents.policies.making import ACTUAL, HINDSIGHT, make_policy
from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.baselines.hindsight.schedules import Hindsight, obstacle, replicate_hindsight
from furnace_gym.baselines.registry import is_rule, published_rules
from furnace_gym.baselines.tuning.selection import best_rule
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import Replication, measured_lots, replicate, replicate_together, warm_up_lots
from furnace_gym.envs.engine.policy import Policy, is_compiled
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.progress import Advance, Task
from furnace_gym.experiments.compare.entries import entries_of, with_best_rule
from furnace_gym.experiments.floor.actual import FLOOR_RULE, actual_run, floor_rule, has_actual
from furnace_gym.experiments.reporting import text
from furnace_gym.experiments.results.area import paired, summarise
from furnace_gym.experiments.results.settling import backlog_limit, lots_needed

DEFAULT_REPLICATIONS = 10
RESULTS_FORMAT = 1
_SIDE_BY_SIDE = 256  # replications
_BEHIND = 5  # on a log, a policy that holds this many times the best rule's lots does not keep up

Run = tuple[Replication, Hindsight | None]


def compare_in_area(
    scenario: Scenario, policies: Any, lots: int, replications: int | None, seed: int, jobs: int
) -> tuple[dict[str, Any], dict[str, Any], dict[str, list[Replication]]]:
    """The results, the policies that played, and their runs."""
    replications = _replications(scenario, replications)
    entries = entries_of([ACTUAL] * has_actual(scenario) + published_rules(scenario) if policies is None else policies)
    floors = [label for label, entry in entries.items() if isinstance(entry, str) and entry == ACTUAL]
    if floors:
        replay, (policy, description) = FLOOR_RULE + "'" * (FLOOR_RULE in entries), floor_rule(scenario)
        entries = {floors[0]: ACTUAL, replay: policy} | entries
    references = [label for label, entry in entries.items() if isinstance(entry, str) and entry == HINDSIGHT]
    if references and (reason := obstacle(scenario)):
        raise InputError(reason)
    # Saved policies come first: one that does not fit is refused before any rule is tuned.
    order = sorted(entries.keys() - references - set(floors), key=lambda label: isinstance(entries[label], str))
    players = {label: make_policy(entries[label], scenario) for label in order}
    entries, label, rules = with_best_rule(entries, is_rule, partial(best_rule, scenario))
    if label not in players:
        players[label] = make_policy(entries[label], scenario)
    seeds = seeds_for(Purpose.TEST, seed, replications)
    outcomes = run_players(
        scenario, {name: players.get(name) for name in entries if name not in floors}, seeds, lots, jobs
    )
    runs = {
        name: [actual_run(scenario)] * len(seeds) if name in floors else [run for run, _ in outcomes[name]]
        for name in entries
    }
    summaries: dict[str, dict[str, Any]] = {
        name: summarise(scenario, each) | {"versus_best_rule": paired(scenario, each, runs[label])}
        for name, each in runs.items()
    }
    for name, player in players.items():
        if isinstance(saved := getattr(player, "source", None), SavedPolicy):
            summaries[name]["recipe"] = saved.origin.recipe
            if scenario.log is not None and (share := saved.share_trained_on(scenario.log)):
                summaries[name]["share_trained_on"] = share
    if scenario.log is not None:
        limit = max(backlog_limit(scenario, 1), _BEHIND * (summaries[label]["mean_in_system"] or 0))
        for summary in summaries.values():
            summary["runaway"] = (summary["mean_in_system"] or 0) > limit
    for name in references:
        _add_hindsight(summaries, name, label, outcomes[name])
    needed = lots_needed(scenario, replications)
    results: dict[str, Any] = {
        "format": RESULTS_FORMAT,
        "scenario": _facts(scenario),
        "seed": int(seed),
        "replications": len(seeds),
        "lots_per_replication": runs[label][0].lots,
        "warm_up_lots": warm_up_lots(scenario),
        "too_short": runs[label][0].lots < needed,
        "lots_needed": math.ceil(needed) if needed < math.inf else None,
        "objective": "cost" if scenario.weighted else "wait",
        "best_rule": label,
        "rules": rules,
        "policies": summaries,
    }
    if floors:
        summaries[floors[0]] |= {"downtime": None, "runaway": False}
        results["floor"] = {"actual": floors[0], "replay": replay, "rule": description}
        for name, summary in summaries.items():
            summary["versus_floor_rule"] = paired(scenario, runs[name], runs[replay])
    return results, players, runs


def _replications(scenario: Scenario, asked: int | None) -> int:
    if not _is_random(scenario):
        return 1
    # Replays of a log only average over forecast errors and the like, which a long log does by itself.
    affordable = DEFAULT_REPLICATIONS if scenario.log is None else max(1_000_000 // len(scenario.log.lots), 1)
    return asked or min(DEFAULT_REPLICATIONS, affordable)


def _is_random(scenario: Scenario) -> bool:
    """Whether replications differ at all."""
    if scenario.log is None or scenario.process.distribution != "constant":
        return True
    drawn_errors = scenario.forecast_deviation > 0 and not scenario.log.has_predictions
    return drawn_errors or scenario.failures is not None or any(job.spread for job in scenario.maintenance)


def _run_one(scenario: Scenario, policy: Policy | None, seed: int, lots: int, progress: Advance) -> Run:
    if policy is not None:
        return replicate(scenario, policy.fork() if is_compiled(policy) else policy, seed, lots, progress), None
    run = replicate_hindsight(scenario, seed, lots)
    progress(measured_lots(scenario, lots).stop)
    return run


def run_players(
    scenario: Scenario, players: dict[str, Policy | None], seeds: list[int], lots: int, jobs: int
) -> dict[str, list[Run]]:
    """Compiled code runs on threads, since it needs no interpreter lock. Python policies take turns."""
    outcomes: dict[str, list[Run]] = {}
    with Task("comparing", len(players) * len(seeds) * measured_lots(scenario, lots).stop, "lot") as task:
        for name, policy in players.items():
            task.note(text.printable(name))
            if is_batched(policy):
                groups = [seeds[first : first + _SIDE_BY_SIDE] for first in range(0, len(seeds), _SIDE_BY_SIDE)]
                outcomes[name] = [
                    (run, None)
                    for each in groups
                    for run in replicate_together(scenario, policy.act_batch, each, lots, task.advance)
                ]
                continue
            once = policy is None and scenario.log is not None  # hindsight is the same in every replay
            runs = Parallel(jobs if policy is None or is_compiled(policy) else 1, backend="threading")(
                delayed(_run_one)(scenario, policy, seed, lots, task.advance) for seed in seeds[: 1 if once else None]
            )
            outcomes[name] = runs * (len(seeds) if once else 1)
    return outcomes


def _add_hindsight(summaries: dict[str, dict[str, Any]], name: str, best: str, runs: list[Run]) -> None:
    found = [schedule for _, schedule in runs if schedule is not None]
    reference, exact = summaries[name], all(schedule.exact for schedule in found)
    bound = float(np.mean([schedule.lower_bound for schedule in found])) / runs[0][0].lots
    reference |= {"exact": exact, "lower_bound": min(bound, reference["mean_cost"])}
    gap = summaries[best]["mean_cost"] - reference["mean_cost"]
    for summary in summaries.values():
        closed = summaries[best]["mean_cost"] - summary["mean_cost"]
        summary["gap_closed"] = closed / gap if gap > 1e-9 * reference["mean_cost"] else None


def _facts(scenario: Scenario) -> dict[str, Any]:
    read = scenario.log.summary(scenario.time_unit) if scenario.log else None
    return {
        "name": scenario.name,
        "time_unit": scenario.time_unit,
        "products": len(scenario.products),
        "furnaces": scenario.furnaces,
        "traffic": scenario.traffic_intensity,
        "error": None if scenario.log and scenario.log.has_predictions else scenario.forecast.error,
        "log": scenario.arrivals.log,
        "overloaded": scenario.load * (1 - (read["paused_share"] if read else 0)) >= 1,
        **({"read": read} if read else {}),
    }
