"""The review's two experiments, rerun."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from furnace_gym.agents.policies.making import make_policy
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import load_scenario
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.experiments.reporting.formatting import Table
from furnace_gym.experiments.reporting.plots.common import panels
from furnace_gym.experiments.reproduce.published import FIGURE_6, FIGURE_8_RATIOS
from furnace_gym.experiments.reproduce.study import Study, run_all
from furnace_gym.experiments.results.statistics import gain_interval, half_width

_ERRORS = (0.0, 0.3)
_TOLERANCE = 0.03
_LOOK_AHEAD = ("nach", "mcr", "rhcr")
_FACTORS: dict[str, tuple[Any, ...]] = {
    "products": (2, 5),
    "gaps": ("exponential", "uniform"),
    "mix": ("equal", "dominant"),
    "capacity": ("high", "same", "low"),
    "time": ("high", "same", "low"),
    "traffic": (0.5, 0.8),
    "error": _ERRORS,
}
_LEVELS = (
    "Our levels: the first product dominates, with 70% of the lots of two products or 50% of five. Capacities run "
    "evenly from 7 to 3 (high), are all 5 (same), or run from 3 to 7 (low); process times likewise from 40 to 10, "
    "all 25, or from 10 to 40. MBS is tuned for each cell. The review gives no levels, so cells cannot match."
)


def _standardized_waits(scenario: Scenario, name: str, lots: int, replications: int) -> np.ndarray:
    policy = make_policy(name, scenario)
    waits = [replicate(scenario, policy, seed, lots).mean() for seed in seeds_for(Purpose.TEST, 0, replications)]
    return np.array(waits) / scenario.mean_process_time


def _figure6_cell(traffic: float, name: str, lots: int) -> dict[str, Any]:
    count = 40 if traffic > 0.85 else 10  # waits vary far more in heavy traffic
    waits = np.mean(
        [_standardized_waits(load_scenario("single-product", traffic, k), name, lots, count) for k in _ERRORS], 0
    )
    published = FIGURE_6[traffic][name]
    return {
        "traffic": traffic,
        "policy": name,
        "ours": waits.mean(),
        "margin": half_width(waits),
        "published": published,
        "difference": waits.mean() / published - 1,
    }


def figure6(lots: int, jobs: int) -> Study:
    """One product: nine traffic levels and two error levels."""
    rows = pd.DataFrame(run_all(_figure6_cell, [(x, name, lots) for x, row in FIGURE_6.items() for name in row], jobs))
    cells = [
        [
            f"{row.traffic:g}",
            row.policy,
            f"{row.ours:.4f} ± {row.margin:.4f}",
            f"{row.published:.4f}",
            f"{row.difference:+.1%}",
        ]
        for row in rows.itertuples()
    ]
    title = "Figure 6: standardized wait of one product, averaged over errors 0 and 0.3. Its MBS column is threshold 1."
    off = [f"{row.policy} at {row.traffic:g}" for row in rows.itertuples() if abs(row.difference) > _TOLERANCE]
    verdict = f"{len(rows) - len(off)} of {len(rows)} cells are within {_TOLERANCE:.0%}" + (
        f"; not {', '.join(off)}." if off else "."
    )
    figure, (left, right) = panels(3.0, 1, 2)
    right.axhspan(-_TOLERANCE, _TOLERANCE, color="0.92")
    for k, (name, part) in enumerate(rows.groupby("policy", sort=False)):
        left.plot(part["traffic"], part["ours"], color=f"C{k}", label=name)
        left.plot(part["traffic"], part["published"], "o", color=f"C{k}", markersize=4, fillstyle="none")
        right.errorbar(
            part["traffic"] + 0.01 * (k - 1.5),
            part["difference"],
            part["margin"] / part["published"],
            fmt="o",
            markersize=3,
        )
    left.set(xlabel="traffic", ylabel="standardized wait", title="Ours (lines) and published (circles)", ylim=(0, None))
    right.set(xlabel="traffic", title="Ours against published, with 95% intervals")
    right.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    left.legend()
    return Study(
        rows, f"{Table(title, ['traffic', 'policy', 'ours', 'published', 'difference'], cells)}\n\n{verdict}", figure
    )


def _figure8_cell(
    lots: int, count: int, gaps: str, mix: str, capacity: str, time: str, traffic: float, error: float
) -> np.ndarray:
    slope = {"high": -1, "same": 0, "low": 1}
    ramp, shares = np.linspace(-1, 1, count), np.ones(count)
    if mix == "dominant":
        shares[0] = 7 / 3 if count == 2 else 4
    products = [
        {
            "name": str(j),
            "rate": shares[j],
            "capacity": round(5 + 2 * slope[capacity] * ramp[j]),
            "process_time": 25 + 15 * slope[time] * ramp[j],
        }
        for j in range(count)
    ]
    scenario = Scenario.model_validate({"products": products, "traffic": traffic, "arrivals": {"distribution": gaps}})
    noisy = load_scenario(scenario, error=error)  # MBS ignores forecasts, so one tuning serves both errors
    return np.array(
        [_standardized_waits(noisy if name != "mbs" else scenario, name, lots, 4) for name in ("mbs", *_LOOK_AHEAD)]
    )


def figure8(lots: int, jobs: int) -> Study:
    """Several products: the factorial design of Table 1 and Figure 8, as ratios to the best MBS."""
    design = pd.DataFrame(product(*_FACTORS.values()), columns=list(_FACTORS))
    waits = np.array(run_all(_figure8_cell, [(lots, *levels) for levels in product(*_FACTORS.values())], jobs))
    groups = {(factor, str(level)): design[factor] == level for factor, levels in _FACTORS.items() for level in levels}
    records, cells = [], []
    for (factor, level), chosen in (groups | {("overall", ""): design["error"] >= 0}).items():
        mbs, *others = waits[chosen.to_numpy()].mean(axis=0)
        cells.append([f"{factor} {level}", f"{mbs.mean():.3f}"])
        for name, samples in zip(_LOOK_AHEAD, others, strict=True):
            ratio, published = samples.mean() / mbs.mean(), FIGURE_8_RATIOS.get((factor, level), {}).get(name)
            margin = gain_interval(1 - ratio, samples, mbs)[1] - (1 - ratio)
            records.append((factor, level, name, ratio, margin, published))
            cells[-1] += [f"{ratio:.3f} ± {margin:.3f}", f"{published:.3f}" if published else "-"]
    rows = pd.DataFrame(records, columns=["factor", "level", "policy", "ratio", "margin", "published"])
    figure, (axes,) = panels(4.6)
    for k, (name, part) in enumerate(rows.groupby("policy", sort=False)):
        places = np.arange(len(part)) + 0.22 * (k - 1)
        axes.plot(part["ratio"], places, "o", color=f"C{k}", markersize=4, label=name)
        axes.plot(part["published"], places, "o", color=f"C{k}", markersize=4, fillstyle="none")
    axes.set_yticks(range(len(cells)), [row[0] for row in cells])
    axes.set(xlabel="wait as a share of MBS's: ours (filled) and published (open)", ylim=(len(cells) - 0.5, -0.5))
    axes.grid(axis="y", color="0.92")
    figure.legend(loc="outside upper center", ncols=3)
    header = ["average at", "MBS wait", *(word for name in _LOOK_AHEAD for word in (f"{name} / MBS", "published"))]
    return Study(
        rows, f"{Table(f'Figure 8: {len(design)} cells, standardized waits', header, cells)}\n\n{_LEVELS}", figure
    )
