"""What all plots share: their style, colours and size."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from furnace_gym.envs.reading.names import printable

WIDTH = 6.5  # inches: the text width of a paper
ACCENT, DARK, GREY = "#D55E00", "#0072B2", "#9AA5B1"
COLOURS = [
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#7F7F7F",
    "#B8A900",
    "#5D3A9B",
    "#000000",
]
MARKERS = "osD^vP*X"


def style() -> AbstractContextManager[None]:
    """Settings for all figures. Users' names are drawn as they are, never as mathematics."""
    return mpl.rc_context(
        {
            "text.parse_math": False,
            "text.usetex": False,
            "font.size": 9,
            "axes.titlesize": 9,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.prop_cycle": cycler(color=COLOURS),
            "legend.frameon": False,
            "pdf.fonttype": 42,
        }
    )


def short(name: str, most: int = 24) -> str:
    """A name that fits on an axis."""
    name = printable(name)
    return name if len(name) <= most else name[: most // 2 - 1] + "…" + name[-most // 2 :]


def panels(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure and its axes."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
