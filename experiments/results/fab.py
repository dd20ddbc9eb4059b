"""From the totals of a policy's runs in a fab to its figures. docs/formats.md defines each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.state import DAY
from furnace_gym.experiments.results.estimates import Estimate, ratio
from furnace_gym.experiments.results.records import ByName, FabFigures, Versus

_FLOW_TIME_PARTS = ("in tools", "in transport", "queued for furnaces", "queued elsewhere")
_RUNAWAY_GROWTH = 0.02  # of the lots that came
_FULL_LOADS_BY_CHANCE = 4  # of each product, by which a furnace group's queue may have grown without running away
_LOTS_BY_CHANCE = 20  # likewise, in the whole fab

Totals = Mapping[str, np.ndarray]
Runs = Sequence[Totals]
Columns = list[int] | slice  # some of the groups, or of the kinds of release
_ALL = slice(None)


class _Estimates(NamedTuple):
    wait: Estimate
    cost: Estimate
    flow_time: Estimate
    in_system: Estimate
    throughput: Estimate
    on_time: Estimate
    violation: Estimate
    batches: Estimate  # of the furnaces, a day


def furnace_wait(fab: Fab, runs: Runs) -> Estimate:
    """The wait of one visit to a furnace."""
    return _per_visit(fab, runs, "queue_area")


def furnace_cost(fab: Fab, runs: Runs) -> Estimate:
    """Its cost, which is the wait unless the fab has weights or a cost for each batch."""
    return _per_visit(fab, runs, "cost")


def batches_per_day(fab: Fab, runs: Runs) -> Estimate:
    """Those of all the furnaces."""
    furnaces = list(fab.furnace_groups.values())
    return Estimate.of_ratio(_samples(runs, "batches", furnaces), _samples(runs, "time") / DAY)


def cycle_time(runs: Runs, kinds: Columns = _ALL) -> Estimate:
    """That of the lots of some of the `Fab.release_kinds`."""
    return Estimate.of_ratio(_samples(runs, "flow_time", kinds), _samples(runs, "done", kinds))


def _per_visit(fab: Fab, runs: Runs, key: str) -> Estimate:
    furnaces = list(fab.furnace_groups.values())
    return Estimate.of_ratio(_samples(runs, key, furnaces), _samples(runs, "arrivals", furnaces))


def versus(fab: Fab, runs: Runs, reference: Runs) -> Versus:
    """How a policy differs from a reference that met the same releases, draws and failures."""
    ours = _estimates(fab, runs)
    theirs = _estimates(fab, reference)
    lot_types = _kinds_by_name(fab.release_kinds.lot_types)
    return Versus(
        cost=ours.cost.minus(theirs.cost),
        flow_time=ours.flow_time.minus(theirs.flow_time),
        in_system=ours.in_system.minus(theirs.in_system),
        throughput=ours.throughput.minus(theirs.throughput),
        on_time=ours.on_time.minus(theirs.on_time),
        violation=ours.violation.minus(theirs.violation),
        flow_time_by_lot={
            name: cycle_time(runs, kinds).minus(cycle_time(reference, kinds)) for name, kinds in lot_types.items()
        },
    )


def figures_of(fab: Fab, runs: Runs, best_rule: Runs) -> FabFigures:
    """One policy's figures, and its gain over the runs of the best rule."""
    estimates = _estimates(fab, runs)
    total = {key: np.sum([run[key].sum(axis=0) for run in runs], axis=0) for key in runs[0]}
    furnaces = list(fab.furnace_groups.values())
    all_groups = range(len(fab.groups))
    tool_time = total["time"] * fab.groups["tools"]
    parts = zip(_FLOW_TIME_PARTS, total["spent"], strict=True)
    kinds = fab.release_kinds
    return FabFigures(
        mean_wait=estimates.wait.mean,
        ci95=estimates.wait.ci95,
        mean_flow_time=ratio(total["flow_time"].sum(), total["done"].sum()),
        flow_time_ci95=estimates.flow_time.ci95,
        mean_in_system=estimates.in_system.mean,
        in_system_ci95=estimates.in_system.ci95,
        throughput=estimates.throughput.mean,
        throughput_ci95=estimates.throughput.ci95,
        on_time_share=estimates.on_time.mean,
        on_time_ci95=estimates.on_time.ci95,
        violation_share=estimates.violation.mean,
        violation_ci95=estimates.violation.ci95,
        mean_cost=estimates.cost.mean,
        cost_ci95=estimates.cost.ci95,
        lots=int(total["done"].sum()),
        flow_time_by_lot=_by_name(kinds.lot_types, total["flow_time"], total["done"]),
        flow_time_by_order=_by_name(kinds.order_names, total["flow_time"], total["done"]),
        on_time_by_lot=_by_name(kinds.lot_types, total["on_time"], total["done"]),
        flow_time_parts={name: ratio(time, total["finished"]) for name, time in parts},
        wait_by_group=_by_group(fab, furnaces, total["queue_area"], total["arrivals"]),
        batch_fill=ratio(total["fill"][furnaces].sum(), total["batches"][furnaces].sum()),
        utilisation_by_group=_by_group(fab, all_groups, total["busy_time"], tool_time),
        availability_by_group=_by_group(fab, all_groups, tool_time - total["down_time"], tool_time),
        illegal_actions=int(total["illegal"]),
        starved=[],
        unfinished_lots=0,
        runaway=_runs_away(fab, total, len(runs)),
        batches_per_lot=ratio(total["batches"][furnaces].sum(), total["finished"]),
        batches_per_day=estimates.batches.mean,
        versus_best_rule=versus(fab, runs, best_rule),
    )


def _estimates(fab: Fab, runs: Runs) -> _Estimates:
    return _Estimates(
        wait=furnace_wait(fab, runs),
        cost=furnace_cost(fab, runs),
        flow_time=cycle_time(runs),
        in_system=Estimate.of_ratio(_samples(runs, "system_area"), _samples(runs, "time")),
        throughput=Estimate.of_ratio(_samples(runs, "finished"), _samples(runs, "time") / DAY),
        on_time=Estimate.of_ratio(_samples(runs, "on_time"), _samples(runs, "done")),
        violation=Estimate.of_ratio(_samples(runs, "late"), _samples(runs, "limited")),
        batches=batches_per_day(fab, runs),
    )


def _samples(runs: Runs, key: str, columns: Columns = _ALL) -> np.ndarray:
    """A total for each replication, or for each consecutive part of a single one."""
    by_part = [run[key].reshape(len(run[key]), -1) for run in runs]
    values = np.array([parts[:, columns].sum(axis=1) for parts in by_part])
    return values.sum(axis=1) if len(runs) > 1 else values[0]


def _kinds_by_name(names: list[str]) -> dict[str, list[int]]:
    """The kinds of release that have each name, given the name of each kind."""
    kinds: dict[str, list[int]] = {}
    for kind, name in enumerate(names):
        kinds.setdefault(name, []).append(kind)
    return kinds


def _by_name(names: list[str], top: np.ndarray, bottom: np.ndarray) -> ByName:
    return {name: ratio(top[kinds].sum(), bottom[kinds].sum()) for name, kinds in _kinds_by_name(names).items()}


def _by_group(fab: Fab, groups: Iterable[int], top: np.ndarray, bottom: np.ndarray) -> ByName:
    return {fab.group_names[g]: ratio(top[g], bottom[g]) for g in groups}


def _runs_away(fab: Fab, total: Totals, replications: int) -> bool:
    """Whether a furnace queue, or the whole fab's WIP, grew by more than chance explains."""
    furnaces = list(fab.furnace_groups.values())
    full_loads = np.array([fab.steps["capacity"][fab.products(g)].sum() for g in furnaces]) * replications
    allowed_queues = _RUNAWAY_GROWTH * total["arrivals"][furnaces] + _FULL_LOADS_BY_CHANCE * full_loads
    wip = total["system_area"] / total["time"] * replications
    allowed_wip = max(wip / 2, _RUNAWAY_GROWTH * total["finished"], _LOTS_BY_CHANCE * replications)
    return bool((total["queued"][furnaces] > allowed_queues).any() or total["in_system"] > allowed_wip)
