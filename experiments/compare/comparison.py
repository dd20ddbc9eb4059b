"""Comparing policies on common random numbers."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, ScenarioLike, load_scenario
from furnace_gym.envs.engine.seeds import MAX_SEED
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.reading.progress import showing
from furnace_gym.experiments.compare.area import DEFAULT_REPLICATIONS, RESULTS_FORMAT, Run, compare_in_area
from furnace_gym.experiments.compare.fab import compare_in_fab
from furnace_gym.experiments.compare.workers import MAX_JOBS, usable_jobs
from furnace_gym.experiments.reporting import fab_text, text

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["DEFAULT_LOTS", "DEFAULT_REPLICATIONS", "MAX_JOBS", "RESULTS_FORMAT", "Comparison", "Run", "compare"]

DEFAULT_LOTS = 20_000


@dataclass(frozen=True)
class Comparison:
    """The results of `compare`. Printing it gives the table."""

    scenario: Any  # the Scenario, or the Fab
    results: dict[str, Any]  # the contents of results.json
    players: dict[str, Any] = field(repr=False)  # in a fab, each has a policy for each furnace group
    runs: dict[str, list[Any]] = field(repr=False)

    @property
    def policies(self) -> dict[str, dict[str, Any]]:
        """Each policy's figures, by name."""
        return self.results["policies"]

    @property
    def best_rule(self) -> str:
        """The rule that the others are paired with."""
        return self.results["best_rule"]

    @property
    def table(self) -> "pd.DataFrame":
        """A data frame with a row for each policy: its single figures, and its gain with that one's interval."""
        import pandas as pd

        rows = {}
        for name, summary in self.policies.items():
            versus = summary["versus_best_rule"]
            ends = {"ci95": summary["ci95"], "gain": versus["gain_ci95"] or [None, None]}
            rows[name] = {"mean_wait": summary["mean_wait"], "gain": versus["gain"]}
            rows[name] |= {
                f"{key}_{end}": value for key in ends for end, value in zip(("low", "high"), ends[key], strict=True)
            }
            rows[name] |= {key: value for key, value in summary.items() if not isinstance(value, dict | list)}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    def _repr_html_(self) -> str:
        words, results = fab_text if "fab" in self.results else text, self.results
        return text.as_html(
            words.setting(results), words.tables(results)[:1], [*words.remarks(results), words.finding(results)]
        )

    def to_json(self) -> str:
        """The results as JSON text."""
        return json.dumps(self.results, indent=2, allow_nan=False) + "\n"

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write a new self-contained HTML page, with its figures as files in a folder beside it."""
        from furnace_gym.experiments.reporting.report import (  # imports matplotlib
            figure_folder,
            write_comparison_report,
        )

        write_comparison_report(self, Path(path), figure_folder(Path(path)))

    def __str__(self) -> str:
        return (fab_text if "fab" in self.results else text).comparison_text(self.results)


def compare(
    scenario: ScenarioLike | Fab = DEFAULT_SCENARIO,
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    traffic: float | None = None,
    error: float | None = None,
    arrivals: Any = None,
    lots: int = DEFAULT_LOTS,
    replications: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    progress: bool = False,
    days: float | None = None,
    warm_up_days: float | None = None,
) -> Comparison:
    """Run every policy on the same test arrivals, and pair each with the best rule.

    Args:
        policies: names, run folders, objects with `act` and SB3 models, or a dict that names them. By default, the
            published rules. The best of the rules given is chosen on validation seeds; if none is given, the best
            published rule is added.
        arrivals: a log to replay whole, as `load_scenario` takes it, in place of `lots` drawn lots.
        lots: lots measured in each replication, after the warm-up.
        replications: by default 10; fewer for a log of over 100,000 lots.
        jobs: threads for the compiled policies. Results do not depend on it.
        days, warm_up_days: for a `Fab`, in place of `lots`. By default, 365 after the fab's own warm-up.
    """
    whole_number("lots", lots, 1, 10**12)
    if replications is not None:
        whole_number("replications", replications, 1, 100_000)
    whole_number("seed", seed, 0, MAX_SEED)
    jobs = usable_jobs(jobs)
    with showing(progress):
        if isinstance(scenario, Fab) or scenario == SMALL_FAB:
            if (traffic, error, lots) != (None, None, DEFAULT_LOTS) or arrivals is not None:
                raise InputError("a fab has its own arrivals and forecasts; set days and its load, not lots or traffic")
            fab = load_fab(scenario)
            return Comparison(fab, *compare_in_fab(fab, policies, days, warm_up_days, replications, seed, jobs))
        if days is not None or warm_up_days is not None:
            raise InputError("days are for a fab; a scenario is measured in lots")
        scenario = load_scenario(scenario, traffic, error, arrivals)
        return Comparison(scenario, *compare_in_area(scenario, policies, lots, replications, seed, jobs))
