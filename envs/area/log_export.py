"""Writing a log of lot arrivals as a file that `logs.py` reads."""

from pathlib import Path
from typing import Any

import numpy as np

from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.description import Description
from furnace_gym.envs.reading.files import write_csv
from furnace_gym.envs.reading.units import seconds_in


def write_log(path: Path, scenario: Description, log: ArrivalLog, lots: Any = None) -> None:
    """Write a CSV file that reads as `log`, to the millisecond. `lots` names them."""
    import pandas as pd

    def shown(times: np.ndarray) -> np.ndarray:
        if log.origin is None:
            return times.round(6)
        return np.datetime64(log.origin, "ms") + np.rint(times * 1000 * seconds_in(scenario.time_unit)).astype("m8[ms]")

    time = log.lots["time"]
    table = pd.DataFrame(
        {
            "lot": np.arange(1, len(time) + 1) if lots is None else lots,
            "product": np.array(scenario.names, object)[log.lots["product"]],
            "time": shown(time),
        }
    )
    if log.actual is not None:
        start = time + log.actual["wait"]
        table = table.assign(
            start=shown(start),
            end=shown(start + log.actual["duration"]),
            batch=pd.array(log.actual["batch"] + 1, "Int64"),
        )
    if log.revisions is not None:
        each = log.revisions[np.lexsort((log.revisions["issued"], log.revisions["lot"]))]
        forecasts = {
            "issued": shown(each["issued"]),
            "predicted": shown(each["predicted"]),
            "least": each["least"].round(3),
        }
        table = pd.concat([table.convert_dtypes(), pd.DataFrame(forecasts, each["lot"])]).sort_index(kind="stable")
    elif log.has_predictions:
        table["predicted"] = shown(log.lots["predicted"])
    write_csv(path, table)
