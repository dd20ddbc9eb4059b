"""A finished sweep: its tables, its finding and its report."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from furnace_gym.envs.reading.names import printable
from furnace_gym.experiments.reporting.formatting import Summary, Table, as_html, gain_text, with_margin
from furnace_gym.experiments.reporting.page import Picture, write_summary_page

SETTING = ["scenario", "traffic", "error"]


@dataclass(frozen=True)
class Sweep:
    """`table` has a row for each cell, and `aggregate` one for each policy. Printing it gives the latter."""

    table: pd.DataFrame
    aggregate: pd.DataFrame
    folder: Path

    @property
    def failures(self) -> list[str]:
        """A sentence for each cell that failed."""
        failed = self.table[self.table["failure"].notna()].itertuples()
        return [
            f"{row.policy} failed on {row.scenario} at traffic {row.traffic:.3g}, error {row.error:g}: {row.failure}"
            for row in failed
        ]

    @property
    def remarks(self) -> list[str]:
        """What a reader must know to trust the table."""
        done, found = self.table[self.table["failure"].isna()], self.failures
        for policy, cells in done.groupby("policy", sort=False):
            if cells["seed"].nunique() == 1:
                found.append(f"(!) {policy} has one training seed, too few: its interval leaves out how runs differ.")
            if cells["share_trained_on"].notna().any():
                found.append(f"(!) {policy} is scored on lots that it was trained on, which flatters it.")
            if (cells["runaway"].astype(bool) | (cells["unfinished_lots"] > 0)).any():
                found.append(f"(!) {policy} does not keep up with the arrivals in some cells.")
        if short := done["too_short"].sum():
            found.append(f"(!) {short} cells are too short for their intervals to be trusted; raise lots.")
        return found

    def finding(self) -> str:
        """The main result in a sentence."""
        rivals = self.aggregate[self.aggregate["policy"] != "hindsight"]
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
                f"{row.worst_gain + 0.0:+.1%}",
                str(row.settings),
                str(row.cells),
            ]
            for row in self.aggregate.itertuples()
        ]
        return Table("Gain over each setting's best rule", ["policy", "mean [95%]", "worst", "settings", "cells"], rows)

    def write_report(self) -> Path:
        """Write report.html and its figures into the sweep's folder."""
        from furnace_gym.experiments.reporting.plots.common import style  # imports matplotlib
        from furnace_gym.experiments.reporting.plots.sweeps import gains, trend

        done, path = self.table[self.table["failure"].isna()], self.folder / "report.html"
        with style():
            parts: list[Picture | Table] = []
            if len(self.aggregate):
                caption = "Whiskers are 95% intervals for these settings, over test lots and training seeds."
                parts += [Picture("gains", "Mean gain", caption, gains(self.aggregate)), self.summary()]
            for across, other in (("traffic", "error"), ("error", "traffic")):
                if (done.groupby(["scenario", other])[across].nunique() > 1).any():
                    caption = (
                        "Means over training seeds, with 95% intervals over replications. Up to 12 panels are shown."
                    )
                    parts.append(
                        Picture(
                            f"wait-by-{across}",
                            f"Wait against {across}",
                            caption,
                            trend(done, across, ["scenario", other]),
                        )
                    )
            parts.append(_cell_table(done))
            setting = (
                f"{len(done)} of {len(self.table)} cells finished. Within a setting, all policies met the same lots."
            )
            summary = Summary(setting, [], self.remarks, self.finding())
            write_summary_page(path, self.folder / "figures", "sweep", summary, parts)
        return path

    def _repr_html_(self) -> str:
        return as_html("", [self.summary()], [*self.remarks, self.finding()])

    def __str__(self) -> str:
        return "\n".join([str(self.summary()), "", *map(printable, [*self.remarks, self.finding()])])


def _cell_table(done: pd.DataFrame) -> Table:
    rows = [
        [
            row.scenario,
            f"{row.traffic:.3g}",
            f"{row.error:g}",
            row.policy
            + ("" if pd.isna(row.seed) else f", seed {row.seed}")
            + (" (does not keep up)" if row.runaway or row.unfinished_lots else ""),
            with_margin(row.mean_wait, (row.ci95_low, row.ci95_high)),
            row.best_rule,
            gain_text(None if pd.isna(row.gain) else row.gain, (row.gain_low, row.gain_high)),
        ]
        for row in done.itertuples()
    ]
    return Table("All cells", [*SETTING, "policy", "mean wait", "best rule", "gain [95%]"], rows)
