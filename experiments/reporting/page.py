"""Writing self-contained HTML pages, in which users' text stays text, and figure files."""

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jinja2

from furnace_gym.envs.reading.files import write_atomically
from furnace_gym.experiments.reporting.formatting import Summary, Table
from furnace_gym.experiments.reporting.terms import terms_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Picture(NamedTuple):
    """A figure on a page. `name` is the stem of its files."""

    name: str
    title: str
    caption: str
    figure: "Figure"


Part = Picture | Table


def save_figure(figure: "Figure", stem: Path) -> bytes:
    """Write the figure as PDF and PNG, and return the PNG."""
    for kind in ("pdf", "png"):
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show the name
            figure.savefig(buffer, format=kind, dpi=200)
        write_atomically(stem.with_name(f"{stem.name}.{kind}"), buffer.getvalue())
    return buffer.getvalue()


def write_summary_page(path: Path, folder: Path, title: str, summary: Summary, parts: Sequence[Part]) -> None:
    """Write a page with a summary's words above these parts. Its pictures also go into `folder` as files."""
    shown: list[object] = []
    texts = [summary.verdict, summary.finding, summary.setting, *summary.remarks]
    for part in [*parts, summary.closing] if summary.closing else parts:
        if isinstance(part, Picture):
            png = save_figure(part.figure, folder / part.name)
            shown.append({"title": part.title, "caption": part.caption, "image": base64.b64encode(png).decode()})
            texts.append(part.caption)
        else:
            shown.append(part)
            texts += [*part.header, *(cell for row in part.rows for cell in row)]
    template = jinja2.Template(Path(__file__).with_name("report.html.j2").read_text("utf-8"), autoescape=True)
    write_atomically(path, template.render(title=title, summary=summary, parts=shown, terms=terms_in(texts)))
