"""Comparing policies inside a whole fab, where they meet the same releases, draws and failures."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from furnace_gym.agents.policies.making import HINDSIGHT, policies_by_group
from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.baselines.registry import FAB_RULES, is_rule
from furnace_gym.baselines.tuning.selection import best_rule_for_fab
from furnace_gym.envs.engine.policy import Policy, is_compiled
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.envs.fab.measure import Books, run_fab
from furnace_gym.envs.fab.state import DAY
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.progress import Advance, Task
from furnace_gym.experiments.compare.area import RESULTS_FORMAT
from furnace_gym.experiments.compare.entries import entries_of, with_best_rule
from furnace_gym.experiments.reporting.text import printable
from furnace_gym.experiments.results.area import Estimate, paired_estimates, ratio
from furnace_gym.experiments.results.statistics import interval

DEFAULT_DAYS = 365
DEFAULT_REPLICATIONS = 6
_MOST_DAYS = 1_000_000
_LOT_TYPES_PAIRED = 100  # some data sets give every lot a name of its own
_PARTS = ("in tools", "in transport", "queued for furnaces", "queued elsewhere")
_CYCLE_TIMES_A_PART = 5  # for the ten parts of a single run to be nearly independent
_RUNAWAY_GROWTH = 0.02  # of the lots that came


def compare_in_fab(
    fab: Fab, policies: Any, days: float | None, warm_up: float | None, replications: int | None, seed: int, jobs: int
) -> tuple[dict[str, Any], dict[str, Any], dict[str, list[Books]]]:
    """The results, each policy's crew, and its runs."""
    days, warm_up = DEFAULT_DAYS if days is None else days, fab.warm_up_days if warm_up is None else warm_up
    for name, value in (("days", days), ("warm_up_days", warm_up)):
        if not (isinstance(value, int | float) and 0 <= value <= _MOST_DAYS and days > 0):
            raise InputError(f"{name} must be a number of days up to {_MOST_DAYS:,}, not {value!r}")
    entries = entries_of([TESTBED, *FAB_RULES * bool(fab.furnace_groups)] if policies is None else policies)
    named = [entry for entry in entries.values() if isinstance(entry, str)]
    if HINDSIGHT in named:
        raise InputError("hindsight needs one plain furnace, not a fab")
    crews = {label: policies_by_group(entry, fab) for label, entry in entries.items() if not isinstance(entry, str)}
    if named == [TESTBED] * len(entries):
        best, rules = next(iter(entries)), list(entries)
    else:
        fab.group_named(None)
        entries, best, rules = with_best_rule(
            entries, is_rule, lambda names: best_rule_for_fab(fab, names or FAB_RULES, jobs)
        )
    crews = {
        label: crews[label] if label in crews else policies_by_group(entry, fab) for label, entry in entries.items()
    }
    seeds, runs = seeds_for(Purpose.TEST, seed, replications or DEFAULT_REPLICATIONS), {}
    with Task("comparing", round(len(crews) * len(seeds) * (days + warm_up)), "day") as task:
        for label, crew in crews.items():
            task.note(printable(label))
            runs[label] = run_crew(fab, crew, seeds, days, warm_up, jobs, lambda days: task.advance(round(days)))
    own = [label for label, entry in entries.items() if isinstance(entry, str) and entry == TESTBED]
    estimates, summaries = {label: _estimates(fab, each) for label, each in runs.items()}, {}
    for label, entry in entries.items():
        summaries[label] = summary = _summarise(fab, runs[label], estimates[label])
        for key, reference in (("versus_best_rule", best), *(("versus_testbed", each) for each in own)):
            summary[key] = paired_estimates(estimates[label], estimates[reference])
            summary[key]["flow_time_by_lot"] = {
                name: paired_estimates(*({"": _cycle_time(runs[each], orders)} for each in (label, reference)))
                for name, orders in list(_lot_types(fab).items())[:_LOT_TYPES_PAIRED]
            }
        if isinstance(entry, SavedPolicy):
            summary["recipe"] = entry.origin.recipe
    cycle_days = (summaries[best]["mean_flow_time"] or np.inf) / DAY
    results = {
        "format": RESULTS_FORMAT,
        "fab": {
            "name": fab.name,
            "load": fab.load,
            "tools": int(fab.groups["tools"].sum()),
            "furnace_groups": list(fab.furnace_groups),
            "releases_end": fab.last_release < (warm_up + days) * DAY,
        },
        "scenario": {"name": fab.name, "time_unit": "min"},
        "seed": int(seed),
        "replications": len(seeds),
        "days": days,
        "warm_up_days": warm_up,
        "too_short": bool(
            warm_up < cycle_days or days < cycle_days * (1 if len(seeds) > 1 else 10 * _CYCLE_TIMES_A_PART)
        ),
        "objective": "wait",
        "best_rule": best,
        "rules": list(dict.fromkeys(own + rules)),
        "policies": summaries,
    }
    return results, crews, runs


def run_crew(
    fab: Fab,
    crew: Mapping[str, Policy],
    seeds: list[int],
    days: float,
    warm_up: float,
    jobs: int,
    progress: Advance = lambda days: None,
) -> list[Books]:
    """A run for each seed; on threads, if all the policies are compiled."""
    parallel = Parallel(jobs if all(map(is_compiled, crew.values())) else 1, backend="threading")
    return parallel(delayed(run_fab)(fab, crew, seed, days, warm_up, progress) for seed in seeds)


def furnace_waits(fab: Fab, runs: Sequence[Books]) -> tuple[list[float], bool]:
    """Each run's mean wait at the furnaces, and whether the policy fell behind."""
    return [_estimates(fab, [run])[""].mean for run in runs], _summarise(fab, runs, _estimates(fab, runs))["runaway"]


def _estimates(fab: Fab, runs: Sequence[Books]) -> dict[str, Estimate]:
    """By the prefix of their keys in the results. Samples are replications, or the parts of a single one."""
    furnaces, samples = list(fab.furnace_groups.values()), partial(_samples, runs)
    return {
        "": Estimate.of_ratio(samples("queue_area", furnaces), samples("arrivals", furnaces)),
        "flow_time_": _cycle_time(runs),
        "in_system_": Estimate.of_ratio(samples("system_area"), samples("time")),
        "throughput_": Estimate.of_ratio(samples("finished"), samples("time") / DAY),
        "on_time_": Estimate.of_ratio(samples("on_time"), samples("done")),
        "violation_": Estimate.of_ratio(samples("late"), samples("limited")),
    }


def _samples(runs: Sequence[Books], key: str, columns: Any = slice(None)) -> np.ndarray:
    values = np.array([run[key].reshape(len(run[key]), -1)[:, columns].sum(axis=1) for run in runs])
    return values.sum(axis=1) if len(runs) > 1 else values[0]


def _cycle_time(runs: Sequence[Books], orders: Any = slice(None)) -> Estimate:
    return Estimate.of_ratio(_samples(runs, "flow_time", orders), _samples(runs, "done", orders))


def _lot_types(fab: Fab) -> dict[str, list[int]]:
    types: dict[str, list[int]] = {}
    for o in np.flatnonzero(~fab.orders["initial"]):
        types.setdefault(fab.lot_types[o], []).append(int(o))
    return types


def _summarise(fab: Fab, runs: Sequence[Books], estimates: dict[str, Estimate]) -> dict[str, Any]:
    total = {key: np.sum([run[key].sum(axis=0) for run in runs], axis=0) for key in runs[0]}
    furnaces, tool_time = list(fab.furnace_groups.values()), total["time"] * fab.groups["tools"]

    def by_group(top: np.ndarray, bottom: np.ndarray, groups: Any = None) -> dict[str, float | None]:
        return {fab.group_names[g]: ratio(top[g], bottom[g]) for g in (range(len(top)) if groups is None else groups)}

    def by_lot(key: str) -> dict[str, float | None]:
        return {
            name: ratio(total[key][each].sum(), total["done"][each].sum()) for name, each in _lot_types(fab).items()
        }

    summary: dict[str, Any] = {}
    keys = ("mean_wait", "mean_flow_time", "mean_in_system", "throughput", "on_time_share", "violation_share")
    for key, (prefix, each) in zip(keys, estimates.items(), strict=False):
        summary |= {key: each.mean, f"{prefix}ci95": interval(each.mean, each.samples)}
    standing = np.array([fab.steps["capacity"][fab.products(g)].sum() for g in furnaces]) * len(runs)
    growing = total["queued"][furnaces] > _RUNAWAY_GROWTH * total["arrivals"][furnaces] + 4 * standing
    area = total["system_area"] / total["time"] * len(runs)
    return summary | {
        "mean_flow_time": ratio(total["flow_time"].sum(), total["done"].sum()),
        "mean_cost": summary["mean_wait"],
        "lots": int(total["done"].sum()),
        "flow_time_by_lot": by_lot("flow_time"),
        "on_time_by_lot": by_lot("on_time"),
        "flow_time_parts": {
            name: ratio(part, total["finished"]) for name, part in zip(_PARTS, total["spent"], strict=True)
        },
        "wait_by_group": by_group(total["queue_area"], total["arrivals"], furnaces),
        "batch_fill": ratio(total["fill"][furnaces].sum(), total["batches"][furnaces].sum()),
        "utilisation_by_group": by_group(total["busy_time"], tool_time),
        "availability_by_group": by_group(tool_time - total["down_time"], tool_time),
        "illegal_actions": int(total["illegal"]),
        "starved": [],
        "unfinished_lots": 0,
        "runaway": bool(
            growing.any() or total["in_system"] > max(area / 2, _RUNAWAY_GROWTH * total["finished"], 20 * len(runs))
        ),
    }
