"""The studies by name."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.reading.files import write_csv
from furnace_gym.experiments.compare.workers import usable_jobs
from furnace_gym.experiments.reporting.page import save_figure
from furnace_gym.experiments.reporting.plots.common import style
from furnace_gym.experiments.reproduce.fab_study import whole_fab
from furnace_gym.experiments.reproduce.line_studies import downstream, line
from furnace_gym.experiments.reproduce.pretrained_study import pretrained
from furnace_gym.experiments.reproduce.review_studies import figure6, figure8
from furnace_gym.experiments.reproduce.study import Study

_STUDIES: dict[str, tuple[Callable[[int, int], Study], int]] = {  # with the lots of each replication
    "figure6": (figure6, 100_000),
    "figure8": (figure8, 15_000),
    "downstream": (downstream, 50_000),
    "line": (line, 3000),
    "pretrained": (pretrained, 3000),
}


def run_study(name: str, folder: Path, lots: int | None = None, jobs: int | None = None, **fab_options: Any) -> Study:
    """Run a study, and write its table and plot into `folder`. The fab study has options of its own."""
    if lots is not None if name == "fab" else fab_options:
        raise InputError("the fab study takes --fab, --days, --replications and --policy; the others take --lots")
    with style():
        if name == "fab":
            study = whole_fab(usable_jobs(jobs), **fab_options)
        else:
            function, default_lots = _STUDIES[name]
            study = function(
                default_lots if lots is None else whole_number("lots", lots, 100, 10**12), usable_jobs(jobs)
            )
        save_figure(study.figure, folder / name)
    write_csv(folder / f"{name}.csv", study.rows)
    return study
