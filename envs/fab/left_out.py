"""What an SMT2020 folder holds that the simulator leaves out."""

from pathlib import Path

from furnace_gym.envs.area.smt2020_files import OPTIONS, read_options, unread_files
from furnace_gym.envs.area.smt2020_orders import is_same_date
from furnace_gym.envs.area.smt2020_rows import Row
from furnace_gym.envs.fab.calendar_files import unattached_calendars

_NAMES_SHOWN = 8


class LeftOutWarning(UserWarning):
    """A fab's files hold something that has no effect on its simulation."""


def left_out(folder: Path, route_files: set[str], first_release: Row) -> list[str]:
    """A phrase for each kind of thing. `route_files` are those that were read."""
    phrases = []
    for_autosched, other_files = unread_files(folder, route_files)
    if other_files:
        phrases.append(f"files that are switched off or that nothing refers to ({_listed(other_files)})")
    calendars = unattached_calendars(folder)
    if calendars:
        phrases.append(f"calendars that are attached to no tool ({_listed(calendars)})")
    for start in read_options(folder).get("SIM_START", []):
        if not is_same_date(start, first_release["START"]):
            phrases.append(f"SIM_START of {OPTIONS}, since a run starts at the first release")
    if for_autosched:
        phrases.append(f"AutoSched's own actions and reports ({_listed(for_autosched)})")
    return phrases


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
