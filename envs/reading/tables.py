"""Named columns from CSV, TSV and Excel files, as people really save them, and from data frames."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from furnace_gym.envs.reading.containers import Limits, is_workbook, read_unpacked, too_many_rows
from furnace_gym.envs.reading.delimited import DELIMITERS, delimited_rows, likeliest_code_page
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import matches, name_key
from furnace_gym.envs.reading.text import detect_encoding, opened
from furnace_gym.envs.reading.workbooks import Rows, sheets

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

MAX_ROWS = 20_000_000
MAX_BYTES = 2 << 30
_HEADER_WITHIN = 100  # rows from the top
_SHARED_CELLS = 200_000  # distinct cells that are remembered, so that equal ones can share memory
_CACHED_TESTS = 4096  # distinct cells for which a filter remembers its answer
_BLANKS = " \t\xa0\x1a\ufeff"  # with the no-break space, DOS's end of file and the byte-order mark

_CellTest = Callable[[object], bool]


class MissingColumnError(InputError):
    """No row holds all the headers that are needed."""

    header: Sequence[str] = ()  # the `name_key`s in the row that is most like one
    missing: Sequence[str] = ()  # from that row


@dataclass(frozen=True)
class Table:
    """The cells of the wanted columns, and the line that each row came from."""

    path: Path
    columns: dict[str, list[object]]  # a text file's cells are strings; others may also be numbers, dates or times
    lines: Sequence[int]
    delimiter: str | None  # None unless the file is text
    header: tuple[str, ...] = ()  # the `name_key` of every column's header, wanted or not
    notes: tuple[str, ...] = ()  # on the reading, for the user

    def error(self, row: int, message: str) -> InputError:
        """An error about one row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")


class _Source(NamedTuple):
    """A file in which a table is to be found."""

    path: Path
    candidates: dict[str, Rows]  # a text's rows as split at each delimiter, or a workbook's rows on each sheet
    is_text: bool
    notes: Sequence[str] = ()


class _Header(NamedTuple):
    """The row that names the columns."""

    candidate: str  # the delimiter or the sheet with which it was found
    line: int
    names: list[str]  # as `name_key`s


class _Body(NamedTuple):
    """What was read under the header."""

    columns: dict[str, list[object]]
    lines: Sequence[int]
    filtered_out: int  # rows


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    words: Iterable[str] = (),
    everything: bool = False,
    where: Sequence[str] = (),
    hidden_rows: str | None = None,
) -> Table:
    """Read the columns under the first row that holds all `required` headers, in any case and with any padding.

    Args:
        path: A text file or a workbook, perhaps compressed.
        required: The headers of the columns that must be there.
        optional: The headers of columns to read if they are there.
        encoding: A text's encoding. By default it is detected.
        sheet: A workbook's sheet. By default it is the one that has the columns.
        words: Words that are expected in the file. They tell which legacy code page it is in.
        everything: Whether to read the other columns too, under the `name_key` of their headers.
        where: Conditions of the form COLUMN=PATTERN or COLUMN!=PATTERN, which a row must meet to be kept.
        hidden_rows: Whether to "skip" or "read" a workbook's hidden rows. By default they are refused.
    """
    try:
        source = _source_in(path, encoding, [*required, *words], sheet, hidden_rows)
        return _tabulate(source, required, optional, where, everything)
    except MemoryError:
        raise InputError(f"{path}: there is too little memory to read it; split the file") from None


def _source_in(
    path: Path, encoding: str | None, words: list[str], sheet: str | None, hidden_rows: str | None
) -> _Source:
    with opened(path, MAX_BYTES) as file:
        data = read_unpacked(path, file, Limits(MAX_BYTES, MAX_ROWS))
    if is_workbook(data):
        notes: list[str] = []
        candidates = sheets(path, data, sheet, hidden_rows, notes)
        return _Source(path, candidates, is_text=False, notes=notes)
    encoding = encoding or detect_encoding(data) or likeliest_code_page(data, words)
    candidates = {delimiter: delimited_rows(path, data, encoding, delimiter) for delimiter in DELIMITERS}
    return _Source(path, candidates, is_text=True)


def table_of(
    frame: "pd.DataFrame | Mapping[str, ArrayLike]",
    required: Sequence[str],
    optional: Sequence[str],
    where: Sequence[str] = (),
) -> Table:
    """Like `read_table`, from a data frame or a mapping of arrays. Its lines are the rows, counted from 0."""
    import pandas as pd

    try:
        data = pd.DataFrame(frame)
    except ValueError as error:
        raise InputError(f"arrivals: {error}") from None
    if data.index.name and data.index.name not in data:
        data = data.reset_index()  # a named index counts as a column
    with_blanks = data.astype(object).where(data.notna(), "")
    header_row = (-1, list(data.columns))
    rows = chain([header_row], enumerate(with_blanks.itertuples(index=False, name=None)))
    source = _Source(Path("arrivals"), {"": rows}, is_text=False)
    return _tabulate(source, required, optional, where, everything=False)


def _tabulate(
    source: _Source, required: Sequence[str], optional: Sequence[str], where: Sequence[str], everything: bool
) -> Table:
    path = source.path
    filters = _filters(where)
    required = [*required, *filters]
    header = _find_header(source, required)
    positions = _positions(path, header, [*required, *optional], everything)
    tests = {positions[column]: test for column, test in filters.items()}
    delimiter = header.candidate if source.is_text else None
    body = _read_body(path, source.candidates[header.candidate], header.names, positions, delimiter, tests)

    notes = list(source.notes)
    if body.filtered_out:
        conditions = " and ".join(where)
        if not body.lines:
            raise InputError(f"{path}: none of the {body.filtered_out:,} rows has {conditions}")
        notes.append(f"Rows left out, not having {conditions}: {body.filtered_out:,}.")
    return Table(path, body.columns, body.lines, delimiter, tuple(header.names), tuple(notes))


def _filters(where: Sequence[str]) -> dict[str, _CellTest]:
    """A test of the cell for each column. It must fit one of the patterns after =, and none of those after !=."""
    wanted: dict[str, list[str]] = defaultdict(list)
    unwanted: dict[str, list[str]] = defaultdict(list)
    for condition in where:
        column, equals, pattern = condition.partition("=")
        patterns = unwanted if column.endswith("!") else wanted
        column = name_key(column.removesuffix("!"))
        if not equals or not column:
            raise InputError(f"where {condition!r}: write COLUMN=VALUE or COLUMN!=VALUE")
        patterns[column].append(pattern)

    filters: dict[str, _CellTest] = {}
    for column in [*wanted, *unwanted]:
        test = partial(_passes, wanted=wanted[column] or ["*"], unwanted=unwanted[column])
        filters[column] = lru_cache(_CACHED_TESTS)(test)
    return filters


def _passes(cell: object, wanted: list[str], unwanted: list[str]) -> bool:
    return matches(cell, wanted) and not matches(cell, unwanted)


def _find_header(source: _Source, required: Sequence[str]) -> _Header:
    """The first row with all the required names. That candidate's rows then go on from the row below it."""
    wanted = {name_key(name) for name in required}
    found = []
    other_rows = []
    for candidate, rows in source.candidates.items():
        for line, cells in islice(rows, _HEADER_WITHIN):
            names = _as_header(cells)
            if wanted.issubset(names):
                found.append(_Header(candidate, line, names))
                break
            other_rows.append(names)
        if found and source.is_text:
            break  # the first delimiter that fits will do, whereas only one sheet may fit

    if len(found) > 1:
        listed = ", ".join(repr(header.candidate) for header in found)
        raise InputError(f"{source.path}: the sheets {listed} all have these columns; choose one with --sheet")
    if found:
        return found[0]
    if not any(any(row) for row in other_rows):
        raise InputError(f"{source.path}: the file is empty")
    raise _missing_column_error(source.path, required, other_rows)


def _as_header(cells: Sequence[object]) -> list[str]:
    return [name_key(str(cell)) for cell in cells]


def _missing_column_error(path: Path, required: Sequence[str], rows: list[list[str]]) -> MissingColumnError:
    """Name a column that is missing from the row that looks most like the header."""
    wanted = {name_key(name) for name in required}

    def likeness(row: list[str]) -> tuple[int, int]:
        filled_cells = len(row) - row.count("")
        return len(wanted.intersection(row)), filled_cells

    likeliest = max(rows, key=likeness)
    missing = [name for name in required if name_key(name) not in likeliest]
    present = [name[:40] for name in likeliest if name]
    error = MissingColumnError(f"{path}: no column is named {missing[0]!r}; {suggest(missing[0], present)}")
    error.header = likeliest
    error.missing = missing
    return error


def _positions(path: Path, header: _Header, wanted: Sequence[str], everything: bool) -> dict[str, int]:
    """Where in a row each column to read is."""
    positions = {name: header.names.index(name_key(name)) for name in wanted if name_key(name) in header.names}
    if everything:
        taken = set(positions.values())
        for position, name in enumerate(header.names):
            if name and position not in taken:
                positions[name] = position
    for name in positions:
        if header.names.count(name_key(name)) > 1:
            raise InputError(f"{path}, line {header.line}: two columns are named {name!r}; rename one")
    return positions


def _read_body(
    path: Path,
    rows: Rows,
    header: list[str],
    positions: dict[str, int],
    delimiter: str | None,
    tests: dict[int, _CellTest],
) -> _Body:
    """Gather the wanted cells of the rows that pass the `tests`, which are keyed by position."""
    columns: dict[str, list[object]] = {name: [] for name in positions}
    targets = [(columns[name], position) for name, position in positions.items()]
    lines = array("q")
    filtered_out = 0
    shared: dict[object, object] = {}
    width = len(header)
    allowed_width = _allowed_width(header, delimiter)
    leftmost = min(positions.values())

    for line, cells in rows:
        if len(cells) < width:
            cells = [*cells, *[""] * (width - len(cells))]
        elif len(cells) > allowed_width and any(str(cell).strip() for cell in cells[allowed_width:]):
            raise InputError(
                f"{path}, line {line}: more cells than the header has; quote any that contain {delimiter!r}"
            )

        first_cell = cells[leftmost]
        may_be_filler = isinstance(first_cell, str) and not first_cell[:1].isdigit()  # spares most rows the next line
        if may_be_filler and (_is_blank_row(cells) or _repeats_header(cells, header, leftmost)):
            continue
        if tests and not all(test(cells[position]) for position, test in tests.items()):
            filtered_out += 1
            continue

        if len(shared) > _SHARED_CELLS:
            shared.clear()
        for column, position in targets:
            cell = cells[position]
            if delimiter:  # in a text, names and times recur, and one copy of each saves much memory
                cell = shared.setdefault(cell, cell)
            column.append(cell)
        lines.append(line)

    if len(lines) > MAX_ROWS:
        raise too_many_rows(path, MAX_ROWS)
    return _Body(columns, lines, filtered_out)


def _allowed_width(header: list[str], delimiter: str | None) -> int:
    """How many cells a row may fill. Among commas, one past the last named column betrays an unquoted comma."""
    if delimiter != ",":
        return len(header)
    last_named = max(position for position, name in enumerate(header) if name)
    return last_named + 1


def _is_blank_row(cells: Sequence[object]) -> bool:
    return not any(str(cell).strip(_BLANKS) for cell in cells)


def _repeats_header(cells: Sequence[object], header: list[str], position: int) -> bool:
    """Whether a row is the header again, as in joined exports. The cell at `position` is tried first, for speed."""
    cell = str(cells[position])
    if len(cell) < len(header[position]) or name_key(cell) != header[position]:
        return False
    return _as_header(cells) == header
