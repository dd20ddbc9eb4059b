"""The studies by name."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypedDict, Unpack

from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.reading.files import write_csv
from furnace_gym.experiments.compare.workers import usable_jobs
from furnace_gym.experiments.reporting.page import save_figure
from furnace_gym.experiments.reporting.plots.common import style
from furnace_gym.experiments.reproduce.chiang_study import chiang
from furnace_gym.experiments.reproduce.fab_study import whole_fab
from furnace_gym.experiments.reproduce.line_studies import downstream, line
from furnace_gym.experiments.reproduce.pretrained_study import floors, pretrained
from furnace_gym.experiments.reproduce.review_studies import figure6, figure8
from furnace_gym.experiments.reproduce.study import Study


class _AreaStudy(NamedTuple):
    run: Callable[[int, int], Study]  # takes lots and jobs
    default_lots: int  # of each replication


_AREA_STUDIES = {
    "figure6": _AreaStudy(figure6, 100_000),
    "figure8": _AreaStudy(figure8, 15_000),
    "downstream": _AreaStudy(downstream, 50_000),
    "line": _AreaStudy(line, 3000),
    "pretrained": _AreaStudy(pretrained, 3000),
    "floors": _AreaStudy(floors, 3000),
}
_WRONG_OPTIONS = "the fab study takes --fab, --days, --replications and --policy; the others take --lots"
_CHIANG_USAGE = "the chiang study takes the folder of its instances, and neither --lots nor the fab study's options"


class FabOptions(TypedDict, total=False):
    """The optional arguments of `whole_fab`."""

    fab: str
    days: int
    replications: int
    policy: Sequence[str]


def run_study(
    name: str,
    folder: Path,
    lots: int | None = None,
    jobs: int | None = None,
    instances: Path | None = None,
    **fab_options: Unpack[FabOptions],
) -> Study:
    """Run a study, and write its table and plot into `folder`.

    The fab study has options of its own, and the chiang study reads the folder `instances`.
    """
    if name != "chiang" and instances is not None:
        raise InputError(f"only the chiang study takes a folder of instances; to save {name} in a folder, use --out")
    with style():
        if name == "chiang":
            if instances is None or lots is not None or fab_options:
                raise InputError(_CHIANG_USAGE)
            study = chiang(instances, usable_jobs(jobs))
        elif name == "fab":
            if lots is not None:
                raise InputError(_WRONG_OPTIONS)
            study = whole_fab(usable_jobs(jobs), **fab_options)
        else:
            if fab_options:
                raise InputError(_WRONG_OPTIONS)
            chosen = _AREA_STUDIES[name]
            lots = chosen.default_lots if lots is None else whole_number("lots", lots, 100, 10**12)
            study = chosen.run(lots, usable_jobs(jobs))
        save_figure(study.figure, folder / name)
    write_csv(folder / f"{name}.csv", study.rows)
    return study
