"""The shipped policy and the planner, on scenarios and real floors that neither has met."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from furnace_gym.agents.policies.random_floors import random_floor
from furnace_gym.agents.policies.random_scenarios import wide_scenario
from furnace_gym.agents.policies.saved_policy import PRETRAINED
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.experiments.compare.comparison import compare
from furnace_gym.experiments.reporting.formatting import Table, gain_text
from furnace_gym.experiments.reporting.plots.common import panels
from furnace_gym.experiments.reproduce.study import Study, run_all
from furnace_gym.experiments.results.records import AreaFigures, AreaResults, Json
from furnace_gym.experiments.results.statistics import bootstrap_interval

_SCENARIOS = 100
_PLANNER = "planner"
_PREFIXES = {PRETRAINED: "", _PLANNER: "planner_"}  # of their columns
_FACTORS = ("products", "furnaces", "traffic", "error")
_WORST_CASES = 5  # shown for each policy


class _Score(NamedTuple):
    """A policy's columns in a scenario's row."""

    wait: float  # standardized
    gain: float
    low: float  # the ends of the gain's interval
    high: float


def scenario_seeds() -> list[int]:
    """The seeds of the study's scenarios."""
    return seeds_for(Purpose.TEST, 1, _SCENARIOS)


def floor_seeds() -> list[int]:
    """The seeds of the study's real floors."""
    return seeds_for(Purpose.TEST, 4, _SCENARIOS)


def pretrained(lots: int, jobs: int) -> Study:
    """The two policies' gains over each scenario's best rule, on scenarios drawn from test seeds."""
    return _study(run_all(case, [(seed, lots) for seed in scenario_seeds()], jobs))


def floors(lots: int, jobs: int) -> Study:
    """The same on random real floors."""
    return _study(run_all(case, [(seed, lots, random_floor) for seed in floor_seeds()], jobs))


def _study(cases: list[Json]) -> Study:
    rows = pd.DataFrame(cases)
    return Study(rows, f"{_worst_cases(rows)}\n\n{summary(rows)}", _plot(rows))


def case(seed: int, lots: int, draw: Callable[[int], Scenario] = wide_scenario) -> Json:
    """One scenario's row. The planner is slow, so it gets one replication."""
    scenario = draw(seed)
    with_planner = _results(scenario, _PLANNER, lots, replications=1)
    results = _results(scenario, PRETRAINED, lots, replications=None)
    facts = results.scenario
    return {
        "name": facts.name,
        "products": facts.products,
        "furnaces": facts.furnaces,
        "traffic": facts.traffic,
        "error": facts.error,
        "burst": scenario.arrivals.burst,
        "revised": scenario.forecast.revised,
        "best_rule": results.best_rule,
        "rule_wait": results.policies[results.best_rule].standardized_wait,
        **_columns(with_planner, _PLANNER),
        **_columns(results, PRETRAINED),
    }


def _results(scenario: Scenario, policy: str, lots: int, replications: int | None) -> AreaResults:
    results = compare(scenario, [policy], lots=lots, replications=replications).record
    assert isinstance(results, AreaResults)
    return results


def _columns(results: AreaResults, policy: str) -> dict[str, float]:
    score = _score(results.policies[policy])
    return {_PREFIXES[policy] + field: value for field, value in score._asdict().items()}


def _score(figures: AreaFigures) -> _Score:
    versus = figures.versus_best_rule.cost
    gain = versus.gain
    if gain is None:  # the rule costs nothing: a tie if this does not either, else counted as a total loss
        gain = -1.0 if figures.mean_cost > 0 else 0.0
    low, high = versus.gain_ci95 or (gain, gain)
    return _Score(figures.standardized_wait, gain, low, high)


def summary(rows: pd.DataFrame) -> Table:
    """Each policy's gains over all the scenarios."""
    header = [
        "policy",
        "mean gain [95%]",
        "median",
        "one furnace",
        "several",
        "losses beyond their interval",
        "the worst",
    ]
    several_furnaces = rows["furnaces"] > 1
    cells = []
    for policy, prefix in _PREFIXES.items():
        gains = rows[f"{prefix}gain"]
        clear_losses = gains[rows[f"{prefix}high"] < 0]
        groups_of_one = list(gains.to_numpy().reshape(-1, 1))
        cells.append(
            [
                policy,
                gain_text(gains.mean(), bootstrap_interval(groups_of_one)),
                f"{gains.median():+.1%}",
                f"{gains[~several_furnaces].mean():+.1%}",
                f"{gains[several_furnaces].mean():+.1%}",
                str(len(clear_losses)),
                "-" if clear_losses.empty else f"{clear_losses.min():+.1%}",
            ]
        )
    return Table(f"Over the best rule, in {len(rows)} scenarios", header, cells)


def _worst_cases(rows: pd.DataFrame) -> Table:
    """The scenarios in which the top of a policy's interval is lowest."""
    facts = [*_FACTORS, "burst"]
    cells = []
    for policy, prefix in _PREFIXES.items():
        for _, row in rows.nsmallest(_WORST_CASES, f"{prefix}high").iterrows():
            levels = [f"{row[fact]:.3g}" for fact in facts]
            gain = gain_text(row[f"{prefix}gain"], (row[f"{prefix}low"], row[f"{prefix}high"]))
            cells.append([policy, *levels, row["best_rule"], gain])
    return Table("The worst cases", ["policy", *facts, "best rule", "gain [95%]"], cells)


def _plot(rows: pd.DataFrame) -> Figure:
    figure, axes = panels(2.8, columns=len(_FACTORS), sharey=True)
    points = {}
    for factor, panel in zip(_FACTORS, axes, strict=True):
        panel.axhline(0, color="0.7")
        for policy, prefix in _PREFIXES.items():
            (points[policy],) = panel.plot(rows[factor], rows[f"{prefix}gain"], "o", markersize=2)
        panel.set_xlabel(factor)
    axes[0].set_ylabel("gain over the best rule")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(list(points.values()), list(points), loc="outside upper center", ncols=2, markerscale=2)
    return figure
