"""Small fabs, written as SMT2020 folders."""

import datetime as dt
from pathlib import Path

import numpy as np

from furnace_gym import load_fab
from furnace_gym.envs.fab.simulator import FabSimulator
from furnace_gym.envs.fab.state import STARTED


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
    """`routes` has the steps of each part. Other tables go by their files' names."""
    tables |= {"tool": tools, "order": orders, "part": [{"PART": part, "ROUTEFILE": f"{part}.txt"} for part in routes]}
    tables |= {part: [{"STEP": k, **each} for k, each in enumerate(steps, 1)] for part, steps in routes.items()}
    folder = Path(f"fab{len(list(Path().iterdir()))}")
    folder.mkdir()
    for name, rows in tables.items():
        header = list(dict.fromkeys(key for row in rows for key in row))
        lines = [header, *([str(row.get(key, "")) for key in header] for row in rows)]
        (folder / f"{name}.txt").write_text("".join("\t".join(line) + "\n" for line in lines))
    return load_fab(folder)


def runs(fab, until=10_000, seed=0):
    """(lot, step, tool, start, end) for every step that has ended, by lot. Lots are numbered as they are planned."""
    simulator = FabSimulator(fab, seed, trail=True)
    simulator.run(until)
    marks = simulator.trail()
    places = np.flatnonzero((marks["stage"][:-1] == STARTED) & (np.diff(marks["lot"]) == 0))
    return [(*marks[["lot", "step", "tool", "time"]][k].item(), marks["time"][k + 1].item()) for k in places]


def spans(fab):
    """The start and end of each of those."""
    return [each[3:] for each in runs(fab)]
