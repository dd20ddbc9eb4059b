"""The shipped policy on scenarios that it has never met."""

from typing import Any

import pandas as pd
from matplotlib.ticker import PercentFormatter

from furnace_gym.agents.random_scenarios import random_scenario
from furnace_gym.agents.saved_policy import PRETRAINED
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.experiments.comparison import compare
from furnace_gym.experiments.reporting.figures import panels
from furnace_gym.experiments.reporting.text import Table, gain_text, number
from furnace_gym.experiments.reproduce.study import Study, run_all
from furnace_gym.experiments.statistics import bootstrap_interval

_SCENARIOS = 100


def _case(seed: int, lots: int) -> dict[str, Any]:
    scenario = random_scenario(seed)
    result = compare(scenario, [PRETRAINED], lots=lots)
    ours, rule = result.policies[PRETRAINED], result.policies[result.best_rule]
    gain, interval = ours["versus_best_rule"]["gain"], ours["versus_best_rule"]["gain_ci95"]
    if gain is None:  # the rule never waits: a tie if the network does not either, else counted as a total loss
        gain = -1.0 * (ours["mean_wait"] > 0)
    low, high = interval or (gain, gain)
    facts = {key: result.results["scenario"][key] for key in ("name", "products", "furnaces", "traffic", "error")}
    waits = {"rule_wait": rule["standardized_wait"], "wait": ours["standardized_wait"]}
    return {**facts, "best_rule": result.best_rule, **waits, "gain": gain, "low": low, "high": high}


def pretrained(lots: int, jobs: int) -> Study:
    """Its gain over each scenario's best rule, on scenarios drawn from test seeds."""
    rows = pd.DataFrame(run_all(_case, [(seed, lots) for seed in seeds_for(Purpose.TEST, 1, _SCENARIOS)], jobs))
    gains = rows["gain"].to_numpy()
    cells = [
        [
            str(r.products),
            str(r.furnaces),
            f"{r.traffic:.2f}",
            f"{r.error:.2f}",
            r.best_rule,
            number(r.rule_wait),
            gain_text(r.gain, (r.low, r.high)),
        ]
        for r in rows.nsmallest(8, "gain").itertuples()
    ]
    worst = Table(
        "The worst cases",
        ["products", "furnaces", "traffic", "error", "best rule", "its standardized wait", "gain [95%]"],
        cells,
    )
    summary = (
        f"Mean gain over {len(rows)} scenarios: {gain_text(gains.mean(), bootstrap_interval(list(gains[:, None])))}; "
        f"median {rows['gain'].median():+.1%}. It is worse than the best rule in {(gains < 0).sum()}, "
        f"and by more than 2% in {(gains < -0.02).sum()}."
    )
    figure, axes = panels(2.6, 1, 4, sharey=True)
    for factor, panel in zip(("products", "furnaces", "traffic", "error"), axes, strict=True):
        panel.axhline(0, color="0.7")
        panel.plot(rows[factor], gains, "o", markersize=2.5)
        panel.set_xlabel(factor)
    axes[0].set_ylabel("gain over the best rule")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    return Study(rows, f"{worst}\n\n{summary}", figure)
