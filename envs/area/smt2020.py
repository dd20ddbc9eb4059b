"""A diffusion group of the SMT2020 testbed (Kopp, Hassoun, Kalir and Mönch 2020) as a scenario."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.smt2020_rows import Row, rows_of
from furnace_gym.envs.reading.checked import check
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key

FORECAST_ERROR = 0.3
CITATION = "SMT2020 testbed: Kopp, Hassoun, Kalir and Mönch (2020)"
_ALWAYS_LEFT_OUT = (
    "The data fix only mean rates: Poisson arrivals and a forecast error of 0.3 are assumed.",
    "The rest of the fab: each visit to the group is its own product, and rework and initial WIP are ignored.",
    "Priorities and due dates: hot lots count as ordinary lots.",
)


def _tools(folder: Path) -> dict[str, Row]:
    rows = rows_of(folder, "tool.txt", "STNFAM STNQTY STNGRP", "LTIME LTUNITS ULTIME ULTUNITS")
    return {row["STNFAM"]: row for row in rows if row.means("STNGRP", "Diffusion")}


def smt2020_groups(folder: str | Path) -> list[str]:
    """The names of the data set's diffusion groups."""
    return list(_tools(Path(folder)))


def import_smt2020(folder: str | Path, group: str) -> tuple[Scenario, list[str]]:
    """The group's scenario, in minutes, and sentences on what was left out."""
    folder, notes = Path(folder), list(_ALWAYS_LEFT_OUT)
    tools = _tools(folder)
    tool = next((row for row in tools.values() if row.means("STNFAM", group)), None)
    if tool is None:
        raise InputError(f"{folder} has no diffusion group {group!r}; {suggest(group, tools)}")
    products, spreads = _products(folder, tool, notes)
    if not products:
        raise InputError(f"no ordered part visits {tool['STNFAM']}")
    spread = round(float(np.mean(spreads)), 4)
    if np.ptp(spreads) > 0.002:
        notes.append(f"Process times have different spreads; all get their mean, {spread}.")
    data = {
        "name": tool["STNFAM"],
        "furnaces": tool.number("STNQTY"),
        "forecast": {"error": FORECAST_ERROR},
        "process": {"distribution": "uniform", "spread": spread} if spread else {},
        "products": products,
        **_downtime(folder, tool, notes),
    }
    return check(Scenario, data, f"{folder}: {tool['STNFAM']}"), notes


def _products(folder: Path, tool: Row, notes: list[str]) -> tuple[list[dict[str, Any]], list[float]]:
    """A product for each (route, step) on the tool, and the relative spreads of their process times."""
    handling = tool.minutes("LTIME", "LTUNITS", 0) + tool.minutes("ULTIME", "ULTUNITS", 0)
    orders = defaultdict(list)
    route_files = {name_key(row["PART"]): row["ROUTEFILE"] for row in rows_of(folder, "part.txt", "PART ROUTEFILE")}
    for order in rows_of(folder, "order.txt", "PART PIECES REPEAT RUNITS LOTSPERRPT"):
        if name_key(order["PART"]) not in route_files:
            raise order.error(f"part {order['PART']!r} is not in part.txt")
        if order["REPEAT"]:
            orders[route_files[name_key(order["PART"])]].append(order)
        else:
            notes[:] = dict.fromkeys([*notes, "Orders that do not repeat."])
    products, spreads = [], []
    for route_file, rows in orders.items():
        rate = sum(order.number("LOTSPERRPT") / order.minutes("REPEAT", "RUNITS") for order in rows)
        wafers = rows[0].number("PIECES")
        steps = rows_of(
            folder,
            route_file,
            "ROUTE STEP STNFAM PDIST PTIME PTUNITS BATCHMN BATCHMX",
            "PTIME2 STEP_CQT CQT CQTUNITS SETUP",
        )
        for step in (step for step in steps if step.means("STNFAM", tool["STNFAM"])):
            name, time = f"{step['ROUTE']}/{step['STEP']}", step.minutes("PTIME", "PTUNITS") + handling
            product = {
                "name": name,
                "process_time": round(time, 6),
                "capacity": int(step.number("BATCHMX") // wafers),
                "min_batch": int(np.ceil(step.number("BATCHMN", wafers) / wafers)),
                "rate": float(f"{rate:.8g}"),
            }
            limits = [row for row in steps if row["STEP_CQT"] and row.number("STEP_CQT") == step.number("STEP")]
            if limits:
                product["max_wait"] = min(row.minutes("CQT", "CQTUNITS") for row in limits)
                if any(row.number("STEP") < step.number("STEP") - 1 for row in limits):
                    notes.append(
                        f"The queue-time limit of {name} also covers earlier steps; only the wait here counts."
                    )
            if step["SETUP"]:
                notes.append(f"The setup of {name}.")
            products.append(product)
            spreads.append(step.minutes("PTIME2", "PTUNITS", 0) / time * step.means("PDIST", "uniform"))
    return products, spreads


def _downtime(folder: Path, tool: Row, notes: list[str]) -> dict[str, Any]:
    attached = {
        name_key(row["CALNAME"]): row
        for row in rows_of(folder, "attach.txt", "CALNAME RESNAME", "FOA FOAUNITS")
        if row.means("RESNAME", tool["STNFAM"]) or row.means("RESNAME", tool["STNGRP"])
    }
    keys: dict[str, Any] = {"maintenance": []}
    for row in rows_of(folder, "downcal.txt", "DOWNCALNAME MTTF MTTFUNITS MTTR MTTRUNITS"):
        if name_key(row["DOWNCALNAME"]) not in attached:
            continue
        if "failures" in keys:
            notes.append(f"The further failure calendar {row['DOWNCALNAME']}.")
        else:
            times = row.minutes("MTTF", "MTTFUNITS"), row.minutes("MTTR", "MTTRUNITS")
            keys["failures"] = dict(zip(("mean_time_to_failure", "mean_repair_time"), times, strict=True))
    for row in rows_of(folder, "pmcal.txt", "PMCALNAME PMCALTYPE MTBPM MTBPMUNITS MTTR MTTRUNITS", "MTTR2"):
        attachment = attached.get(name_key(row["PMCALNAME"]))
        if attachment and not row.means("PMCALTYPE", "mtbpm_by_cal"):
            notes.append(f"Maintenance {row['PMCALNAME']}, which is due by wafer count.")
        elif attachment:
            interval = row.minutes("MTBPM", "MTBPMUNITS")
            keys["maintenance"].append(
                {
                    "interval": interval,
                    "duration": round(row.minutes("MTTR", "MTTRUNITS"), 6),
                    "spread": round(row.number("MTTR2", 0) / row.number("MTTR"), 4),
                    "first": round(attachment.minutes("FOA", "FOAUNITS", 0), 6) or interval,
                }
            )
    notes.append("Interruptions: downtime that falls due during a batch starts when the batch ends.")
    return keys
