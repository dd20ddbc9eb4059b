"""Reading the calendars of failures and of maintenance in an SMT2020 folder, which attach.txt gives to tools."""

from pathlib import Path

import numpy as np

from furnace_gym.envs.area.smt2020_files import table_rows
from furnace_gym.envs.area.smt2020_rows import Row, by_name
from furnace_gym.envs.engine.streams import CONSTANT
from furnace_gym.envs.fab.state import BY_TIME, BY_WAFERS, FAILURE, OUTAGE
from furnace_gym.envs.fab.time_columns import RandomTime, read_time
from furnace_gym.envs.reading.names import name_key

_SHORTEST_INTERVAL = 1  # minute or wafer. Outages that come more often would keep the simulator from getting on
_MOST_DOWNTIME = 0.99  # of a tool's time


def read_calendars(folder: Path, tools: list[Row]) -> np.ndarray:
    """A row of OUTAGEs for each row of tool.txt, padded with UNUSED ones."""
    calendars = _calendars_by_type(folder)
    outages: list[list[np.void]] = [[] for _ in tools]
    for attachment in _attachments(folder):
        outage = _read_outage(attachment, calendars)
        for g in _attached_groups(attachment, tools):
            outages[g].append(outage)
            if _share_down(outages[g]) > _MOST_DOWNTIME:
                raise attachment.error(f"downtime leaves {tools[g]['STNFAM']} no time to work")

    table = np.zeros((len(tools), max(map(len, outages))), OUTAGE)
    for g, of_group in enumerate(outages):
        table[g, : len(of_group)] = np.array(of_group, OUTAGE)
    return table


def unattached_calendars(folder: Path) -> list[str]:
    """The names of the calendars that no tool follows."""
    attached = {name_key(row["CALNAME"]) for row in _attachments(folder)}
    calendars = [row for of_type in _calendars_by_type(folder).values() for row in of_type.values()]
    names = [row["DOWNCALNAME"] or row["PMCALNAME"] for row in calendars]
    return [name for name in names if name_key(name) not in attached]


def _attachments(folder: Path) -> list[Row]:
    optional = "RESTYPE FOADIST FOA FOA2 FOAUNITS"
    return table_rows(folder, "attach.txt", "CALNAME CALTYPE RESNAME", optional, strict=True, needed=False)


def _calendars_by_type(folder: Path) -> dict[str, dict[str, Row]]:
    """The calendars by CALTYPE and name. `down` is for failures, and `pm` for preventive maintenance."""
    failures = table_rows(
        folder,
        "downcal.txt",
        required="DOWNCALNAME MTTF MTTFUNITS MTTR MTTRUNITS",
        optional="DOWNCALTYPE MTTFDIST MTTF2 MTTRDIST MTTR2",
        strict=True,
        needed=False,
    )
    maintenance = table_rows(
        folder,
        "pmcal.txt",
        required="PMCALNAME PMCALTYPE MTBPM MTTR MTTRUNITS",
        optional="MTBPMUNITS MTTRDIST MTTR2",
        strict=True,
        needed=False,
    )
    return {"down": by_name(failures, "DOWNCALNAME"), "pm": by_name(maintenance, "PMCALNAME")}


def _read_outage(attachment: Row, calendars: dict[str, dict[str, Row]]) -> np.void:
    """The OUTAGE that a row of attach.txt names. That row's FOA is the first one's time."""
    calendar_type = attachment.choice("CALTYPE", *calendars)
    calendar = attachment.lookup("CALNAME", calendars[calendar_type], f"{calendar_type}cal.txt")
    outage = np.zeros(1, OUTAGE)[0]
    if calendar_type == "down":
        calendar.choice("DOWNCALTYPE", "", "mttf_by_cal")
        outage["kind"] = FAILURE
        outage["interval"] = read_time(calendar, "MTTFDIST", "MTTF", "MTTFUNITS")
    elif calendar.choice("PMCALTYPE", "mtbpm_by_cal", "mtbpm_by_pieces") == "mtbpm_by_cal":
        outage["kind"] = BY_TIME
        outage["interval"] = RandomTime(CONSTANT, calendar.minutes("MTBPM", "MTBPMUNITS"), spread=0)
    else:
        calendar.choice("MTBPMUNITS", "", "pieces")
        attachment.choice("FOAUNITS", "", "pieces")
        outage["kind"] = BY_WAFERS
        outage["interval"] = RandomTime(CONSTANT, calendar.number("MTBPM"), spread=0)
    if outage["interval"]["mean"] < _SHORTEST_INTERVAL:
        column = "MTTF" if calendar_type == "down" else "MTBPM"
        raise calendar.error(f"{column} {calendar[column]} is too short; give at least a minute, or a wafer")
    outage["duration"] = read_time(calendar, "MTTRDIST", "MTTR", "MTTRUNITS")
    if attachment["FOA"]:
        unit = "" if outage["kind"] == BY_WAFERS else "FOAUNITS"
        outage["first"] = read_time(attachment, "FOADIST", "FOA", unit, may_be_zero=True)
    else:
        outage["first"] = outage["interval"]
    return outage


def _attached_groups(attachment: Row, tools: list[Row]) -> list[int]:
    """The groups that a row of attach.txt means: one by its STNFAM, or all of one STNGRP."""
    resource_type = attachment.choice("RESTYPE", "", "stnfam", "stngrp")
    column = "STNGRP" if resource_type == "stngrp" else "STNFAM"
    known = {name_key(tool[column]): tool for tool in tools}
    attachment.lookup("RESNAME", known, f"the {column} of tool.txt")  # only to refuse an unknown one
    return [g for g, tool in enumerate(tools) if tool.means(column, attachment["RESNAME"])]


def _share_down(outages: list[np.void]) -> float:
    """The share of a tool's time that goes to failures, and to maintenance by the calendar."""
    share = 0.0
    for outage in outages:
        duration = outage["duration"]["mean"]
        if outage["kind"] == BY_TIME:
            share += duration / outage["interval"]["mean"]
        elif outage["kind"] == FAILURE:
            share += duration / (outage["interval"]["mean"] + duration)
    return share
