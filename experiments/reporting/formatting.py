"""Numbers and tables as text, for the terminal, for notebooks and for reports."""

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

from furnace_gym.envs.reading.names import printable

_MOST_DECIMALS = 8


class Table(NamedTuple):
    """Cells as text. The first column names the row."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [self.title] if self.title else []
        for name, *cells in rows:
            lines.append("  ".join([name.ljust(name_width), *map(str.rjust, cells, widths)]).rstrip())
        return "\n".join(lines)


class Summary(NamedTuple):
    """A result in words: what was run, its tables, what a reader must know to trust them, and the main finding."""

    setting: str
    tables: Sequence[Table]
    remarks: Sequence[str]
    finding: str
    verdict: str = ""  # on whether the model reproduces the floor; it comes before all else
    is_trusted: bool = True
    closing: Table | None = None  # comes after all else

    def __str__(self) -> str:
        body = joined(self.setting, self.tables, [*self.remarks, self.finding])
        return "\n\n".join(filter(None, [printable(self.verdict), body, str(self.closing or "")]))

    def as_html(self) -> str:
        """For a notebook."""
        opening = _tagged("p", [self.verdict] if self.verdict else [])
        closing = _html_table(self.closing) if self.closing else ""
        return opening + as_html(self.setting, self.tables, [*self.remarks, self.finding]) + closing


def number(value: float | None, like: float | None = None) -> str:
    """About four significant digits, or as many decimals as `like` would get."""
    if value is None:
        return "-"
    size = abs(value if like is None else like)
    decimals = 3 - math.floor(math.log10(size)) if size else 0
    return f"{value:.{min(max(decimals, 0), _MOST_DECIMALS)}f}"


def percent(share: float | None, digits: int = 0) -> str:
    """A share as a percentage. Adding 0.0, here and elsewhere, turns -0.0 into 0.0."""
    return "-" if share is None else f"{share + 0.0:.{digits}%}"


def with_margin(value: float, interval: Sequence[float]) -> str:
    """A mean and the half-width of its interval."""
    return f"{number(value)} ± {number((interval[1] - interval[0]) / 2, like=value)}"


def gain_text(gain: float | None, interval: Sequence[float] | None) -> str:
    """A gain with its interval."""
    if gain is None or interval is None:
        return "-"
    return f"{gain + 0.0:+.1%} [{interval[0] + 0.0:+.1%}, {interval[1] + 0.0:+.1%}]"


def counted(count: int, noun: str) -> str:
    """A number of things."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def joined(heading: str, parts: Sequence[Table], notes: Sequence[str]) -> str:
    """A heading, tables and notes as one text."""
    return "\n\n".join([printable(heading), *map(str, parts), "\n".join(map(printable, notes))])


def as_html(heading: str, parts: Sequence[Table], notes: Sequence[str]) -> str:
    """Like `joined`, for a notebook."""
    return "".join([_tagged("p", [heading]), *map(_html_table, parts), _tagged("p", notes)])


def _html_table(table: Table) -> str:
    rows = [_tagged("th", table.header), *(_tagged("td", row) for row in table.rows)]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table>{_tagged('caption', [table.title])}{body}</table>"


def _tagged(tag: str, texts: Sequence[str]) -> str:
    # A notebook would also read dollars as mathematics.
    return "".join(f"<{tag}>{html.escape(each).replace('$', '<span>$</span>')}</{tag}>" for each in texts)
