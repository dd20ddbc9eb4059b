"""Writing self-contained HTML pages, figure files and spreadsheets in which users' text stays text."""

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2

from furnace_gym.envs.reading.files import write_atomically
from furnace_gym.envs.reading.files import write_csv as write_csv
from furnace_gym.experiments.reporting.text import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Picture(NamedTuple):
    """A figure on a page. `name` is the stem of its files."""

    name: str
    title: str
    caption: str
    figure: "Figure"


def save_figure(figure: "Figure", stem: Path) -> bytes:
    """Write the figure as PDF and PNG, and return the PNG."""
    for kind in ("pdf", "png"):
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show the name
            figure.savefig(buffer, format=kind, dpi=200)
        write_atomically(stem.with_name(f"{stem.name}.{kind}"), buffer.getvalue())
    return buffer.getvalue()


def write_page(path: Path, figures: Path, parts: Sequence[Picture | Table], **words: Any) -> None:
    """Write a page with `title`, `finding`, `setting` and `remarks`, and its pictures as files in `figures`."""
    shown = [
        {**part._asdict(), "image": base64.b64encode(save_figure(part.figure, figures / part.name)).decode()}
        if isinstance(part, Picture)
        else part
        for part in parts
    ]
    template = jinja2.Template(Path(__file__).with_name("report.html.j2").read_text("utf-8"), autoescape=True)
    write_atomically(path, template.render(parts=shown, **words))
