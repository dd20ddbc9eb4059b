"""A finished sweep: its tables, its finding and its report."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from furnace_gym.agents.policies.making import HINDSIGHT
from furnace_gym.envs.reading.names import printable
from furnace_gym.experiments.reporting.formatting import Summary, Table, as_html, gain_text, number, with_margin
from furnace_gym.experiments.reporting.page import Part, Picture, write_summary_page

SETTING = ["scenario", "traffic", "error"]  # the columns that say where a cell's policy ran
BATCHING = ["min_batch", "batch_cost"]  # further ones, which are blank unless the sweep sets them


def labels_with_batching(cells: pd.DataFrame) -> list[str]:
    """Each cell's scenario, followed by whatever of BATCHING the sweep set."""
    labels = []
    for _, cell in cells.iterrows():
        levels = [f"{name} {cell[name]:g}" for name in BATCHING if pd.notna(cell.get(name))]
        labels.append(", ".join([cell["scenario"], *levels]))
    return labels


@dataclass(frozen=True)
class Sweep:
    """`table` has a row for each cell, and `aggregate` one for each policy. Printing it gives the latter."""

    table: pd.DataFrame
    aggregate: pd.DataFrame
    folder: Path

    @property
    def failures(self) -> list[str]:
        """A sentence for each cell that failed."""
        failed = self._labelled[self.table["failure"].notna()].itertuples()
        return [
            f"{row.policy} failed on {row.scenario} at traffic {row.traffic:.3g}, error {row.error:g}: {row.failure}"
            for row in failed
        ]

    @property
    def _labelled(self) -> pd.DataFrame:
        return self.table.assign(scenario=labels_with_batching(self.table))

    @property
    def _finished(self) -> pd.DataFrame:
        return self._labelled[self.table["failure"].isna()]

    @property
    def remarks(self) -> list[str]:
        """What a reader must know to trust the table."""
        remarks = self.failures
        for policy, cells in self._finished.groupby("policy", sort=False):
            if cells["seed"].nunique() == 1:
                remarks.append(f"(!) {policy} has one training seed, too few: its interval leaves out how runs differ.")
            if cells["share_trained_on"].notna().any():
                remarks.append(f"(!) {policy} is scored on lots that it was trained on, which flatters it.")
            if _falls_behind(cells).any():
                remarks.append(f"(!) {policy} does not keep up with the arrivals in some cells.")
        too_short = self._finished["too_short"].sum()
        if too_short:
            remarks.append(f"(!) {too_short} cells are too short for their intervals to be trusted; raise lots.")
        return remarks

    def finding(self) -> str:
        """The main result in a sentence."""
        rivals = self.aggregate[self.aggregate["policy"] != HINDSIGHT]
        if rivals.empty:
            return "No policy has results to compare with the rules."
        best = rivals.loc[rivals["gain"].idxmax()]
        gain = gain_text(best["gain"], (best["gain_low"], best["gain_high"]))
        return (
            f"{best['policy']} does best, with a mean gain of {gain} over the best rule in {best['settings']} settings."
        )

    def summary(self) -> Table:
        """The aggregate gains."""
        rows = [
            [
                row.policy,
                gain_text(row.gain, (row.gain_low, row.gain_high)),
                f"{row.worst_gain + 0.0:+.1%}",  # adding 0.0 turns -0.0 into 0.0
                str(row.settings),
                str(row.cells),
            ]
            for row in self.aggregate.itertuples()
        ]
        return Table("Gain over each setting's best rule", ["policy", "mean [95%]", "worst", "settings", "cells"], rows)

    def write_report(self) -> Path:
        """Write report.html and its figures into the sweep's folder."""
        from furnace_gym.experiments.reporting.plots.common import style  # imports matplotlib

        path = self.folder / "report.html"
        finished = self._finished
        setting = (
            f"{len(finished)} of {len(self.table)} cells finished. Within a setting, all policies met the same lots."
        )
        summary = Summary(setting, [], self.remarks, self.finding())
        with style():
            write_summary_page(path, self.folder / "figures", "sweep", summary, self._report_parts())
        return path

    def _report_parts(self) -> list[Part]:
        from furnace_gym.experiments.reporting.plots.sweeps import MOST_PANELS, gains, trend

        finished = self._finished
        parts: list[Part] = []
        if not self.aggregate.empty:
            caption = "Whiskers are 95% intervals for these settings, over test lots and training seeds."
            parts.append(Picture("gains", "Mean gain", caption, gains(self.aggregate)))
            parts.append(self.summary())
        caption = (
            f"Means over training seeds, with 95% intervals over replications. Up to {MOST_PANELS} panels are shown."
        )
        for varied, fixed in (("traffic", "error"), ("error", "traffic")):
            levels_by_panel = finished.groupby(["scenario", fixed])[varied].nunique()
            if (levels_by_panel > 1).any():
                figure = trend(finished, across=varied, within=["scenario", fixed])
                parts.append(Picture(f"wait-by-{varied}", f"Wait against {varied}", caption, figure))
        parts.append(_cell_table(finished))
        return parts

    def _repr_html_(self) -> str:
        return as_html("", [self.summary()], [*self.remarks, self.finding()])

    def __str__(self) -> str:
        notes = [printable(note) for note in (*self.remarks, self.finding())]
        return "\n".join([str(self.summary()), "", *notes])


def _falls_behind(cells: pd.DataFrame) -> pd.Series:
    return cells["runaway"].astype(bool) | (cells["unfinished_lots"] > 0)


def _cell_table(cells: pd.DataFrame) -> Table:
    shows_cost = not np.allclose(cells["mean_cost"].astype(float), cells["mean_wait"].astype(float))
    rows = []
    for cell, falls_behind in zip(cells.itertuples(), _falls_behind(cells), strict=True):
        policy = cell.policy
        if pd.notna(cell.seed):
            policy += f", seed {cell.seed}"
        if falls_behind:
            policy += " (does not keep up)"
        means = [with_margin(cell.mean_wait, (cell.ci95_low, cell.ci95_high))]
        if shows_cost:
            means.append(number(cell.mean_cost))
        gain = gain_text(None if pd.isna(cell.gain) else cell.gain, (cell.gain_low, cell.gain_high))
        rows.append([cell.scenario, f"{cell.traffic:.3g}", f"{cell.error:g}", policy, *means, cell.best_rule, gain])
    headers = ["mean wait", "mean cost"] if shows_cost else ["mean wait"]
    return Table("All cells", [*SETTING, "policy", *headers, "best rule", "gain [95%]"], rows)
