"""The review's two experiments, rerun: its Figure 6 with one product, and its Figure 8 with several."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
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
_TOLERANCE = 0.03  # within which a cell of Figure 6 counts as reproduced
_HEAVY_TRAFFIC = 0.85


def _standardized_waits(scenario: Scenario, name: str, lots: int, replications: int) -> np.ndarray:
    """Each replication's mean wait, in process times."""
    policy = make_policy(name, scenario)
    waits = [replicate(scenario, policy, seed, lots).mean() for seed in seeds_for(Purpose.TEST, 0, replications)]
    return np.array(waits) / scenario.mean_process_time


class _Figure6Row(NamedTuple):
    """A rule's standardized wait at one traffic level."""

    traffic: float
    policy: str
    ours: float
    margin: float
    published: float
    difference: float  # as a share of the published wait


def figure6(lots: int, jobs: int) -> Study:
    """One product: nine traffic levels and two error levels."""
    cases = [(traffic, policy, lots) for traffic, waits in FIGURE_6.items() for policy in waits]
    rows = run_all(_figure6_row, cases, jobs)
    frame = pd.DataFrame(rows)
    return Study(frame, f"{_figure6_table(rows)}\n\n{_figure6_verdict(rows)}", _figure6_plot(frame))


def _figure6_row(traffic: float, policy: str, lots: int) -> _Figure6Row:
    replications = 40 if traffic > _HEAVY_TRAFFIC else 10  # waits vary far more in heavy traffic
    scenarios = [load_scenario("single-product", traffic, error) for error in _ERRORS]
    waits = np.mean([_standardized_waits(scenario, policy, lots, replications) for scenario in scenarios], axis=0)
    published = FIGURE_6[traffic][policy]
    return _Figure6Row(
        traffic=traffic,
        policy=policy,
        ours=waits.mean(),
        margin=half_width(waits),
        published=published,
        difference=waits.mean() / published - 1,
    )


def _figure6_table(rows: list[_Figure6Row]) -> Table:
    title = "Figure 6: standardized wait of one product, averaged over errors 0 and 0.3. Its MBS column is threshold 1."
    cells = [
        [
            f"{row.traffic:g}",
            row.policy,
            f"{row.ours:.4f} ± {row.margin:.4f}",
            f"{row.published:.4f}",
            f"{row.difference:+.1%}",
        ]
        for row in rows
    ]
    return Table(title, ["traffic", "policy", "ours", "published", "difference"], cells)


def _figure6_verdict(rows: list[_Figure6Row]) -> str:
    misses = [f"{row.policy} at {row.traffic:g}" for row in rows if abs(row.difference) > _TOLERANCE]
    verdict = f"{len(rows) - len(misses)} of {len(rows)} cells are within {_TOLERANCE:.0%}"
    if misses:
        verdict += f"; not {', '.join(misses)}"
    return f"{verdict}."


def _figure6_plot(rows: pd.DataFrame) -> Figure:
    figure, (left, right) = panels(3.0, columns=2)
    right.axhspan(-_TOLERANCE, _TOLERANCE, color="0.92")
    for i, (policy, part) in enumerate(rows.groupby("policy", sort=False)):
        left.plot(part["traffic"], part["ours"], color=f"C{i}", label=policy)
        left.plot(part["traffic"], part["published"], "o", color=f"C{i}", markersize=4, fillstyle="none")
        shift = 0.01 * (i - 1.5)  # sets the four rules side by side
        margins = part["margin"] / part["published"]
        right.errorbar(part["traffic"] + shift, part["difference"], yerr=margins, fmt="o", markersize=3)
    left.set(xlabel="traffic", ylabel="standardized wait", title="Ours (lines) and published (circles)", ylim=(0, None))
    left.legend()
    right.set(xlabel="traffic", title="Ours against published, with 95% intervals")
    right.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


_LOOK_AHEAD = ("nach", "mcr", "rhcr")
_FIGURE_8_REPLICATIONS = 4
_FACTORS: dict[str, tuple[object, ...]] = {  # in the order of `_figure8_waits`
    "products": (2, 5),
    "gaps": ("exponential", "uniform"),
    "mix": ("equal", "dominant"),
    "capacity": ("high", "same", "low"),
    "time": ("high", "same", "low"),
    "traffic": (0.5, 0.8),
    "error": _ERRORS,
}
_SLOPES = {"high": -1, "same": 0, "low": 1}  # from the first product to the last
_DOMINANT_RATES = {2: 7 / 3, 5: 4}  # by the number of products; the others have rate 1
_OUR_LEVELS = (
    "Our levels: the first product dominates, with 70% of the lots of two products or 50% of five. Capacities run "
    "evenly from 7 to 3 (high), are all 5 (same), or run from 3 to 7 (low); process times likewise from 40 to 10, "
    "all 25, or from 10 to 40. MBS is tuned for each cell. The review gives no levels, so cells cannot match."
)


class _Figure8Row(NamedTuple):
    """A rule's wait as a share of MBS's, averaged over the cells that have one level of one factor."""

    factor: str
    level: str
    policy: str
    ratio: float
    margin: float
    published: float | None


def figure8(lots: int, jobs: int) -> Study:
    """Several products: the factorial design of Table 1 and Figure 8, as ratios to the best MBS."""
    design = list(product(*_FACTORS.values()))
    waits = np.array(run_all(_figure8_waits, [(lots, *levels) for levels in design], jobs))  # cell, rule, replication
    rows = []
    cells = []
    for (factor, level), chosen in _cells_by_level(design).items():
        mbs, *others = waits[chosen].mean(axis=0)
        texts = [f"{factor} {level}", f"{mbs.mean():.3f}"]
        for policy, samples in zip(_LOOK_AHEAD, others, strict=True):
            row = _figure8_row(factor, level, policy, samples, mbs)
            rows.append(row)
            texts.append(f"{row.ratio:.3f} ± {row.margin:.3f}")
            texts.append(f"{row.published:.3f}" if row.published else "-")
        cells.append(texts)

    header = ["average at", "MBS wait"]
    for policy in _LOOK_AHEAD:
        header += [f"{policy} / MBS", "published"]
    table = Table(f"Figure 8: {len(design)} cells, standardized waits", header, cells)
    frame = pd.DataFrame(rows)
    return Study(frame, f"{table}\n\n{_OUR_LEVELS}", _figure8_plot(frame, [label for label, *_ in cells]))


def _figure8_waits(
    lots: int, products: int, gaps: str, mix: str, capacity: str, time: str, traffic: float, error: float
) -> np.ndarray:
    """One cell's standardized waits by replication, in a row for MBS and one for each other rule."""
    keys = {
        "products": _figure8_products(products, mix, capacity, time),
        "traffic": traffic,
        "arrivals": {"distribution": gaps},
    }
    scenario = Scenario.model_validate(keys)
    with_error = load_scenario(scenario, error=error)
    # MBS ignores forecasts, so one tuning serves both errors.
    waits = [_standardized_waits(scenario, "mbs", lots, _FIGURE_8_REPLICATIONS)]
    waits += [_standardized_waits(with_error, policy, lots, _FIGURE_8_REPLICATIONS) for policy in _LOOK_AHEAD]
    return np.array(waits)


def _figure8_products(count: int, mix: str, capacity: str, time: str) -> list[dict[str, object]]:
    """The products' keys, as `_OUR_LEVELS` describes them."""
    ramp = np.linspace(-1, 1, count)
    rates = np.ones(count)
    if mix == "dominant":
        rates[0] = _DOMINANT_RATES[count]
    return [
        {
            "name": str(j),
            "rate": rates[j],
            "capacity": round(5 + 2 * _SLOPES[capacity] * ramp[j]),
            "process_time": 25 + 15 * _SLOPES[time] * ramp[j],
        }
        for j in range(count)
    ]


def _cells_by_level(design: list[tuple[object, ...]]) -> dict[tuple[str, str], np.ndarray]:
    """For each factor and level, a mask of the cells that have it."""
    columns = pd.DataFrame(design, columns=list(_FACTORS))
    masks = {}
    for factor, levels in _FACTORS.items():
        for level in levels:
            masks[factor, str(level)] = (columns[factor] == level).to_numpy()
    masks["overall", ""] = np.ones(len(design), bool)
    return masks


def _figure8_row(factor: str, level: str, policy: str, waits: np.ndarray, mbs_waits: np.ndarray) -> _Figure8Row:
    ratio = waits.mean() / mbs_waits.mean()
    gain = 1 - ratio
    _, highest_gain = gain_interval(gain, waits, mbs_waits)
    published = FIGURE_8_RATIOS.get((factor, level), {}).get(policy)
    return _Figure8Row(factor, level, policy, ratio, margin=highest_gain - gain, published=published)


def _figure8_plot(rows: pd.DataFrame, labels: list[str]) -> Figure:
    figure, (axes,) = panels(4.6)
    for i, (policy, part) in enumerate(rows.groupby("policy", sort=False)):
        places = np.arange(len(part)) + 0.22 * (i - 1)  # sets the three rules side by side
        axes.plot(part["ratio"], places, "o", color=f"C{i}", markersize=4, label=policy)
        axes.plot(part["published"], places, "o", color=f"C{i}", markersize=4, fillstyle="none")
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlabel="wait as a share of MBS's: ours (filled) and published (open)", ylim=(len(labels) - 0.5, -0.5))
    axes.grid(axis="y", color="0.92")
    figure.legend(loc="outside upper center", ncols=3)
    return figure
