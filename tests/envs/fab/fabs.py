"""Small fabs, written as SMT2020 folders."""

import datetime as dt
from pathlib import Path
from typing import NamedTuple

import numpy as np

from furnace_gym import load_fab
from furnace_gym.envs.fab.simulator import FabSimulator
from furnace_gym.envs.fab.state import STARTED

OPTIONS = "PRODUCT_FILES\tfile\tpart.txt\nSTATION_FILES\tfile\ttool.txt\nORDER_FILES\tfile\torder.txt\n"


def stamp(minutes):
    return f"{dt.datetime(2018, 1, 1) + dt.timedelta(minutes=minutes):%m/%d/%y %H:%M:%S}"


def tool(name, count=1, **keys):
    return {"STNFAM": name, "STNQTY": count, "FWLRANK": "rank_HP;rank_RSETUP;rank_FIFO", **keys}


def step(group, time, **keys):
    return {"STNFAM": group, "PTIME": time, "PTUNITS": "min", **keys}


def batch(group, time, least, most, **keys):
    return step(group, time, PTPER="per_batch", BATCHMN=25 * least, BATCHMX=25 * most, **keys)


def lot(start, part="a", **keys):
    return {"LOT": part, "PART": part, "PRIOR": 10, "PIECES": 25, "START": stamp(start), **keys}


def stream(gap, part="a", law="exponential", **keys):
    return lot(0, part, RDIST=law, REPEAT=gap, RUNITS="min", **keys)


def fab_of(tools, routes, orders, **tables):
    return load_fab(folder_of(tools, routes, orders, **tables))


def folder_of(tools, routes, orders, options=None, **tables):
    """`routes` has the steps of each part. Other tables go by their files' names, and `options` is options.def."""
    tables["tool"] = tools
    tables["order"] = orders
    tables.setdefault("part", [{"PART": part, "ROUTEFILE": f"{part}.txt"} for part in routes])
    for part, steps in routes.items():
        tables[part] = [{"STEP": number, **each} for number, each in enumerate(steps, 1)]
    folder = Path(f"fab{len(list(Path().iterdir()))}")
    folder.mkdir()
    for name, rows in tables.items():
        header = list(dict.fromkeys(key for row in rows for key in row))
        lines = [header]
        for row in rows:
            lines.append([str(row.get(key, "")) for key in header])
        (folder / f"{name}.txt").write_text("".join("\t".join(line) + "\n" for line in lines))
    if options:
        (folder / "options.def").write_text(options)
    return folder


class Run(NamedTuple):
    lot: int
    step: int
    tool: int
    start: float
    end: float


def runs(fab, until=10_000, seed=0):
    """Every step that has ended, by lot. Lots are numbered as they are planned."""
    simulator = FabSimulator(fab, seed, log_stages=True)
    simulator.run(until)
    log = simulator.stage_log()
    starts = np.flatnonzero((log["stage"][:-1] == STARTED) & (np.diff(log["lot"]) == 0))
    return [Run(*log[["lot", "step", "tool", "time"]][k].item(), end=log["time"][k + 1].item()) for k in starts]


def spans(fab):
    """The start and end of each of those."""
    return [(run.start, run.end) for run in runs(fab)]
