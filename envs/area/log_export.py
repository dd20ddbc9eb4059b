"""Writing a log of lot arrivals as a file that `logs.py` reads."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from furnace_gym.envs.area.arrival_log import UNSTATED_CLASS, ArrivalLog
from furnace_gym.envs.area.description import Arrivals, Description
from furnace_gym.envs.area.logs import BATCH_ROOM, BATCH_SETUP
from furnace_gym.envs.reading.files import write_csv
from furnace_gym.envs.reading.units import seconds_in


def options_for_written(scenario: Description, file_name: str) -> Arrivals:
    """The `[arrivals]` that read what `write_log` writes, however the log was first read."""
    first = scenario.arrivals
    return Arrivals(
        distribution=first.distribution,
        burst=first.burst,
        log=file_name,
        log_unit=scenario.time_unit if first.log_unit else None,
        repeats="keep" if first.repeats else None,
        start_column="start" if first.start_column else None,
    )


def weight_and_class_columns(scenario: Description, log: ArrivalLog) -> dict[str, np.ndarray]:
    """Those of the two columns that it takes to read the log's weights and classes again."""
    columns: dict[str, np.ndarray] = {}
    if log.priorities is None:
        return columns
    if (log.priorities["lot_class"] != UNSTATED_CLASS).any():  # even a blank column keeps classes from being drawn
        columns["weight"] = log.priorities["weight"]
    if log.has_classes:
        names = np.array([*scenario.class_names, ""], object)  # the last is NO_CLASS's
        columns["class"] = names[log.priorities["lot_class"]]
    return columns


def write_log(path: Path, scenario: Description, log: ArrivalLog, lots: Sequence[str] | None = None) -> None:
    """Write a CSV file that reads as `log`, to the millisecond. `lots` are their names; by default, 1, 2 and so on."""
    import pandas as pd

    def as_written(times: np.ndarray) -> np.ndarray:
        """Dates if the log was read from dates, and numbers otherwise."""
        if log.origin is None:
            return times.round(6)
        milliseconds = np.rint(times * 1000 * seconds_in(scenario.time_unit))
        return np.datetime64(log.origin, "ms") + milliseconds.astype("timedelta64[ms]")

    arrivals = log.lots["time"]
    table = pd.DataFrame(
        {
            "lot": np.arange(1, len(arrivals) + 1) if lots is None else lots,
            "product": np.array(scenario.names, object)[log.lots["product"]],
            "time": as_written(arrivals),
        }
    )
    # The rows of forecasts leave these columns blank, so whole numbers need pandas' types that can be missing.
    if log.actual is not None:
        starts = arrivals + log.actual["wait"]
        table["start"] = as_written(starts)
        table["end"] = as_written(starts + log.actual["duration"])
        table["batch"] = pd.array(log.actual["batch"] + 1, "Int64")
        if log.actual["room"].any():
            table[BATCH_ROOM] = pd.array(log.actual["room"], "Int64")
        if log.actual["setup"].any():
            table[BATCH_SETUP] = log.actual["setup"].astype(float).round(3)
    table = table.assign(**weight_and_class_columns(scenario, log))
    if log.priorities is not None and log.has_due_dates:
        table["due"] = as_written(log.priorities["due"])
    if log.revisions is not None:
        revisions = log.revisions[np.lexsort((log.revisions["issued"], log.revisions["lot"]))]
        forecasts = pd.DataFrame(
            {
                "issued": as_written(revisions["issued"]),
                "predicted": as_written(revisions["predicted"]),
                "least": revisions["least"].round(3),
            },
            index=revisions["lot"],
        )
        # Both are indexed by lot, so each lot's forecasts come under its own row.
        table = pd.concat([table.convert_dtypes(), forecasts]).sort_index(kind="stable")
    elif log.has_predictions:
        table["predicted"] = as_written(log.lots["predicted"])
    write_csv(path, table)
