"""The table with a row for each furnace visit, which `record` gives for an area and for a fab alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

VISIT_COLUMNS = ("lot", "product", "tool", "batch", "time", "loaded", "start", "end", "weight", "due")


def lot_name(number: int) -> str:
    """The name of a lot that has none of its own: L000001 for number 0."""
    return f"L{number + 1:06}"


def visit_table(tools: Sequence[str], **columns: np.ndarray) -> "pd.DataFrame":
    """A data frame of the VISIT_COLUMNS, in order of arrival.

    `tool` is given as an index into `tools`, and `batch` counts from 0. Both are negative for a lot that was never
    loaded, and are then left empty. In the table, batches count from 1.
    """
    import pandas as pd

    table = pd.DataFrame({name: columns[name] for name in VISIT_COLUMNS})
    is_loaded = table["batch"] >= 0
    table["tool"] = pd.Series(np.array(tools, object)[columns["tool"]]).where(is_loaded)
    table["batch"] += 1
    if not is_loaded.all():
        table["batch"] = table["batch"].astype("Int64").where(is_loaded)
    return table.sort_values("time", kind="stable", ignore_index=True)
