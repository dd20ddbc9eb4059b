"""The shipped policy and the planner, on scenarios that neither has met."""

from typing import Any

import pandas as pd
from matplotlib.ticker import PercentFormatter

from furnace_gym.agents.policies.random_scenarios import wide_scenario
from furnace_gym.agents.policies.saved_policy import PRETRAINED
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.experiments.compare.comparison import compare
from furnace_gym.experiments.reporting.formatting import Table, gain_text
from furnace_gym.experiments.reporting.plots.common import panels
from furnace_gym.experiments.reproduce.study import Study, run_all
from furnace_gym.experiments.results.statistics import bootstrap_interval

_SCENARIOS = 100
_PREFIXES = {PRETRAINED: "", "planner": "planner_"}  # of their columns


def scenario_seeds() -> list[int]:
    """The seeds of the study's scenarios."""
    return seeds_for(Purpose.TEST, 1, _SCENARIOS)


def case(seed: int, lots: int) -> dict[str, Any]:
    """One scenario's row. The planner is slow, so it gets one replication."""
    scenario, row = wide_scenario(seed), dict[str, float]()
    for name, replications in (("planner", 1), (PRETRAINED, None)):
        result = compare(scenario, [name], lots=lots, replications=replications)
        ours, rule = result.policies[name], result.policies[result.best_rule]
        gain, interval = ours["versus_best_rule"]["gain"], ours["versus_best_rule"]["gain_ci95"]
        if gain is None:  # the rule never waits: a tie if this does not either, else counted as a total loss
            gain = -1.0 * (ours["mean_wait"] > 0)
        figures = zip(
            ("wait", "gain", "low", "high"), (ours["standardized_wait"], gain, *(interval or (gain, gain))), strict=True
        )
        row |= {_PREFIXES[name] + key: value for key, value in figures}
    facts = {key: result.results["scenario"][key] for key in ("name", "products", "furnaces", "traffic", "error")}
    facts |= {"burst": scenario.arrivals.burst, "revised": scenario.forecast.revised}
    return {**facts, "best_rule": result.best_rule, "rule_wait": rule["standardized_wait"], **row}


def summary(rows: pd.DataFrame) -> Table:
    """Each policy's gains over all the scenarios."""
    cells = []
    for name, prefix in _PREFIXES.items():
        gains, losses = rows[f"{prefix}gain"], rows[f"{prefix}gain"][rows[f"{prefix}high"] < 0]
        mean = gain_text(gains.mean(), bootstrap_interval(list(gains.to_numpy()[:, None])))
        by_size = [f"{gains[(rows['furnaces'] > 1) == several].mean():+.1%}" for several in (False, True)]
        cells.append(
            [
                name,
                mean,
                f"{gains.median():+.1%}",
                *by_size,
                str(len(losses)),
                f"{losses.min():+.1%}" if len(losses) else "-",
            ]
        )
    header = [
        "policy",
        "mean gain [95%]",
        "median",
        "one furnace",
        "several",
        "losses beyond their interval",
        "the worst",
    ]
    return Table(f"Over the best rule, in {len(rows)} scenarios", header, cells)


def pretrained(lots: int, jobs: int) -> Study:
    """Their gains over each scenario's best rule, on scenarios drawn from test seeds."""
    rows = pd.DataFrame(run_all(case, [(seed, lots) for seed in scenario_seeds()], jobs))
    cells = [
        [
            name,
            *(f"{row[key]:.3g}" for key in ("products", "furnaces", "traffic", "error", "burst")),
            row["best_rule"],
            gain_text(row[f"{prefix}gain"], (row[f"{prefix}low"], row[f"{prefix}high"])),
        ]
        for name, prefix in _PREFIXES.items()
        for _, row in rows.nsmallest(5, f"{prefix}high").iterrows()
    ]
    worst = Table(
        "The worst cases",
        ["policy", "products", "furnaces", "traffic", "error", "burst", "best rule", "gain [95%]"],
        cells,
    )
    figure, axes = panels(2.8, 1, 4, sharey=True)
    for factor, panel in zip(("products", "furnaces", "traffic", "error"), axes, strict=True):
        panel.axhline(0, color="0.7")
        lines = [panel.plot(rows[factor], rows[f"{prefix}gain"], "o", markersize=2)[0] for prefix in _PREFIXES.values()]
        panel.set_xlabel(factor)
    axes[0].set_ylabel("gain over the best rule")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(lines, list(_PREFIXES), loc="outside upper center", ncols=2, markerscale=2)
    return Study(rows, f"{worst}\n\n{summary(rows)}", figure)
