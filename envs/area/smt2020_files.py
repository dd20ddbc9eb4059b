"""Which files of an SMT2020 data set hold which tables. Its options.def says so; without one, their names do."""

import difflib
from collections import defaultdict
from pathlib import Path

from furnace_gym.envs.area.smt2020_rows import COMMENT, Row, find_file, rows_of
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.names import name_key
from furnace_gym.envs.reading.text import read_text

OPTIONS = "options.def"
# Each table goes by the usual name of its file. This is the key under which options.def lists its files.
_KEYS = {
    "part.txt": "PRODUCT_FILES",
    "tool.txt": "STATION_FILES",
    "order.txt": "ORDER_FILES",
    "setup.txt": "SETUP_FILES",
    "setupgrp.txt": "SETUPGROUP_FILES",
    "fromto.txt": "FROMTO_FILES",
    "attach.txt": "ATTACH_FILES",
    "downcal.txt": "DOWNCAL_FILES",
    "pmcal.txt": "PMCAL_FILES",
}
_ROUTES_KEY = "ROUTE_FILES"
_UNSUPPORTED_KEYS = ("OPERATOR_FILES", "PMORDER_FILES", "BOM_FILES", "PROCESS_FILES")
_WIP = "WIP.txt"  # the usual name of a second file of orders, which need not be there
_USUAL_NAMES = (OPTIONS, *_KEYS, _WIP)
_AUTOSCHED_FILES = ("customactl.txt", "period.txt", "state.txt", "userdef.txt")  # for its actions and its reports
_AUTOSCHED_ENDINGS = (".rdf", ".rep")
_MODEL_PATTERNS = ("*.[aA][sS][dD]", "*/*.[aA][sS][dD]")
_LIST_COLUMNS = ("FWLRANK", "BATCHCRITF")  # of tool.txt
_BY_FAMILY = {"crit_samepartfam", "crit_samestepname"}
_NEAR = 0.8  # how alike two names are, as difflib measures it


def model_folder(folder: Path) -> Path:
    """The folder that holds the tables: this one, or the .asd folder within it."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give one SMT2020 data set")
    if any(find_file(folder, name) for name in _USUAL_NAMES):
        return folder
    models = sorted(path for pattern in _MODEL_PATTERNS for path in folder.glob(pattern) if path.is_dir())
    if len(models) > 1:
        raise InputError(f"{folder} holds several models; give one of {', '.join(map(str, models))}")
    return models[0] if models else folder


def table_rows(
    folder: Path, table: str, required: str, optional: str = "", strict: bool = False, needed: bool = True
) -> list[Row]:
    """The rows of all the files of a table, which is given by its usual file name. The rest is as for `rows_of`."""
    names = _files_of(folder, table)
    if needed and not names:
        raise InputError(f"{folder / OPTIONS} lists no {_KEYS[table]}")
    rows = []
    for name in names:
        rows += rows_of(folder, name, required, optional, strict, needed and name != _WIP)
    return rows


def tool_rows(folder: Path, optional: str, strict: bool = False) -> list[list[Row]]:
    """The rows of each tool group. Those after its first hold nothing but further ranks or criteria for a batch."""
    groups: list[list[Row]] = []
    for row in table_rows(folder, "tool.txt", "STNFAM", f"{optional} {' '.join(_LIST_COLUMNS)}", strict):
        if row["STNFAM"]:
            groups.append([row])
        elif groups and not any(row[column] for column in row.table.columns if column not in _LIST_COLUMNS):
            groups[-1].append(row)
        else:
            raise row.error(f"STNFAM is blank; a group's further rows may hold only {' and '.join(_LIST_COLUMNS)}")
    return groups


def batches_by_family(tool: list[Row]) -> bool:
    """Whether a group batches the lots of one part family and step name, and not only those of one route's step."""
    criteria = {word for row in tool for word in row.words("BATCHCRITF")}
    if criteria not in (set(), {"crit_sameroutestep"}, _BY_FAMILY):
        raise tool[0].error(
            "this BATCHCRITF is not supported; give crit_sameroutestep or " + "|".join(sorted(_BY_FAMILY))
        )
    return criteria == _BY_FAMILY


def family_of(part: Row) -> str:
    """The family of a row of part.txt. A part that names none is a family of its own."""
    return part.name("PARTFAM") or part.name("PART")


def route_rows(folder: Path, part: Row, required: str, optional: str = "", strict: bool = False) -> list[Row]:
    """The steps of a part's route, in order. `part` is its row of part.txt. The rest is as for `rows_of`."""
    file = part["ROUTEFILE"]
    if find_file(folder, file) is None:
        raise part.error(_absence(folder, file))
    routes = defaultdict(list)
    name = ""
    for row in rows_of(folder, file, required, f"ROUTE {optional}", strict):
        name = name_key(row["ROUTE"]) or name  # a blank continues the route above
        routes[name].append(row)
    if not routes:
        raise part.error(f"{file} has no steps")
    return routes[name] if len(routes) == 1 else part.lookup("ROUTE", routes, file)


def check_files(folder: Path) -> None:
    """Refuse a data set in which a file is listed and absent, or seems to be there under a wrong name."""
    if find_file(folder, OPTIONS) is None:
        for name in _USUAL_NAMES:
            if find_file(folder, name) is None and _near_name(folder, name):
                raise InputError(_absence(folder, name))
        return
    options = read_options(folder)
    for key in _UNSUPPORTED_KEYS:
        if options.get(key):
            raise InputError(
                f"{folder / OPTIONS}: {key} are not supported; switch {options[key][0]} off with {COMMENT}"
            )
    for key in (*_KEYS.values(), _ROUTES_KEY):
        for name in options.get(key, []):
            if find_file(folder, name) is None:
                raise InputError(f"{OPTIONS} lists {name} under {key}, but {_absence(folder, name)}")


def unread_files(folder: Path, route_files: set[str]) -> tuple[list[str], list[str]]:
    """The names of the text files that nothing is read from: those that only AutoSched needs, and the others."""
    names = [name for table in _KEYS for name in _files_of(folder, table)]
    read = {find_file(folder, name) for name in (*names, *route_files)}
    unread = sorted(path.name for path in folder.iterdir() if path.suffix.lower() == ".txt" and path not in read)
    for_autosched = [name for name in unread if name.lower() in _AUTOSCHED_FILES]
    return for_autosched, [name for name in unread if name not in for_autosched]


def read_options(folder: Path) -> dict[str, list[str]]:
    """The values or file names under each key of options.def. There are no keys if there is no such file.

    A row without a key adds to the one above. Files that are switched off, or are AutoSched's own, are left out.
    """
    path = find_file(folder, OPTIONS)
    if path is None:
        return {}
    options: dict[str, list[str]] = {}
    key = ""
    for line in read_text(path).splitlines():
        first, *others = _cells(line)
        name = first.upper().removeprefix(COMMENT).removesuffix("(Y/N)").strip()
        is_remark = first.startswith(COMMENT) and not name.endswith("_FILES")
        if name and not is_remark:
            key = name
        values = [cell for cell in others if cell and cell.lower() not in ("file", "none")]
        is_off = any(cell.startswith((COMMENT, "$")) for cell in (first, *values[:1]))
        options.setdefault(key, []).extend([] if is_off else values[:1])
    return options


def option_is(folder: Path, key: str, value: str) -> bool:
    """Whether options.def sets a key to this value, which is Y or N."""
    return [each.upper() for each in read_options(folder).get(key, [])] == [value]


def _cells(line: str) -> list[str]:
    """The cells of a line of options.def. An editor may have turned its tabs into other delimiters or into spaces."""
    for delimiter in "\t;,":
        if delimiter in line:
            return [cell.strip().strip('"') for cell in line.split(delimiter)]
    has_key = bool(line) and not line[0].isspace()
    return line.split() if has_key else ["", *line.split()]


def _files_of(folder: Path, table: str) -> list[str]:
    if find_file(folder, OPTIONS) is None:
        return [table, _WIP] if table == "order.txt" else [table]
    if table == "attach.txt" and option_is(folder, "USE_CALENDARS", "N"):
        return []
    return list(dict.fromkeys(read_options(folder).get(_KEYS[table], [])))


def _absence(folder: Path, name: str) -> str:
    near = _near_name(folder, name)
    return f"{folder} has no {name}" + (f"; if {near} is that file, rename it" if near else "")


def _near_name(folder: Path, name: str) -> str | None:
    """The name of a file that may be meant for this one, such as atach.txt, attach.csv or attach (1).txt."""
    parts = rows_of(folder, "part.txt", "ROUTEFILE", needed=False)
    meant_otherwise = {find_file(folder, each) for each in (*_USUAL_NAMES, *(part["ROUTEFILE"] for part in parts))}
    stem = Path(name).stem.lower()
    for path in sorted(folder.iterdir()):
        if path in meant_otherwise or path.is_dir() or path.suffix.lower() in _AUTOSCHED_ENDINGS:
            continue
        other = path.name.lower().partition(".")[0]
        if other.startswith(stem) or difflib.SequenceMatcher(None, stem, other).ratio() >= _NEAR:
            return path.name
    return None
