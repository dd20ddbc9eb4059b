"""What all plots share: their style, colours and size."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from furnace_gym.envs.reading.names import printable

WIDTH = 6.5  # inches: the text width of a paper
ROW_HEIGHT = 0.3  # inches, in a plot with a row for each policy or task

BLUE = "#0072B2"
ORANGE = "#E69F00"
SKY_BLUE = "#56B4E9"
RED = "#D55E00"
GREY = "#9AA5B1"
COLOURS = [BLUE, ORANGE, "#009E73", "#CC79A7", SKY_BLUE, RED, "#7F7F7F", "#B8A900", "#5D3A9B", "#000000"]
_MARKERS = "osD^vP*X"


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


def colour(i: int) -> str:
    """The colour of the i-th series. They repeat when they run out."""
    return COLOURS[i % len(COLOURS)]


def marker(i: int) -> str:
    """The marker of the i-th series. They repeat when they run out."""
    return _MARKERS[i % len(_MARKERS)]


def short(name: str, most: int = 24) -> str:
    """A name that fits on an axis. A long one loses its middle."""
    name = printable(name)
    if len(name) <= most:
        return name
    beginning = name[: most // 2 - 1]
    ending = name[-most // 2 :]
    return f"{beginning}…{ending}"


def panels(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure of this height in inches, and its axes row by row. `options` are any of `Figure.subplots`."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    return figure, list(grid.ravel())
