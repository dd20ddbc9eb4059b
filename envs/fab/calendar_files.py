"""Reading the calendars of failures and of maintenance in an SMT2020 folder, which attach.txt gives to tools."""

from pathlib import Path

import numpy as np

from furnace_gym.envs.area.smt2020_rows import Row, by_name, rows_of
from furnace_gym.envs.engine.streams import CONSTANT
from furnace_gym.envs.fab.state import BY_TIME, BY_WAFERS, FAILURE, OUTAGE
from furnace_gym.envs.fab.time_columns import RandomTime, read_time
from furnace_gym.envs.reading.names import name_key


def read_calendars(folder: Path, tools: list[Row]) -> np.ndarray:
    """A row of OUTAGEs for each row of tool.txt, padded with UNUSED ones."""
    calendars = _calendars_by_type(folder)
    optional = "RESTYPE FOADIST FOA FOA2 FOAUNITS"
    attachments = rows_of(folder, "attach.txt", "CALNAME CALTYPE RESNAME", optional, strict=True, needed=False)
    outages: list[list[np.void]] = [[] for _ in tools]
    for attachment in attachments:
        outage = _read_outage(attachment, calendars)
        for g in _attached_groups(attachment, tools):
            outages[g].append(outage)
            if _share_in_maintenance(outages[g]) >= 1:
                raise attachment.error(f"maintenance leaves {tools[g]['STNFAM']} no time to work")

    table = np.zeros((len(tools), max(map(len, outages))), OUTAGE)
    for g, of_group in enumerate(outages):
        table[g, : len(of_group)] = np.array(of_group, OUTAGE)
    return table


def _calendars_by_type(folder: Path) -> dict[str, dict[str, Row]]:
    """The calendars by CALTYPE and name. `down` is for failures, and `pm` for preventive maintenance."""
    failures = rows_of(
        folder,
        "downcal.txt",
        required="DOWNCALNAME MTTF MTTFUNITS MTTR MTTRUNITS",
        optional="DOWNCALTYPE MTTFDIST MTTF2 MTTRDIST MTTR2",
        strict=True,
        needed=False,
    )
    maintenance = rows_of(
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


def _share_in_maintenance(outages: list[np.void]) -> float:
    """The share of a tool's time that goes to maintenance by the calendar."""
    timed = [outage for outage in outages if outage["kind"] == BY_TIME]
    return sum(outage["duration"]["mean"] / outage["interval"]["mean"] for outage in timed)
