"""A scenario: a description, the log that it names, and the rates and loads that follow from the two."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.description import (
    MAX_CAPACITY,
    MAX_ERROR,
    MAX_FURNACES,
    MAX_LOOKAHEAD,
    MAX_PRODUCTS,
    TYPICAL_LEAD,
    Arrivals,
    Description,
    Failures,
    Forecast,
    Maintenance,
    Process,
    Product,
    Spread,
)
from furnace_gym.envs.area.logs import read_log
from furnace_gym.envs.reading.checked import check
from furnace_gym.envs.reading.names import name_key
from furnace_gym.envs.reading.progress import Task

__all__ = [
    "MAX_CAPACITY",
    "MAX_ERROR",
    "MAX_FURNACES",
    "MAX_LOOKAHEAD",
    "MAX_LOTS_AHEAD",
    "MAX_PRODUCTS",
    "Arrivals",
    "Failures",
    "Forecast",
    "Maintenance",
    "Process",
    "Product",
    "Scenario",
    "Spread",
    "name_key",
]

MAX_LOTS_AHEAD = 2_000_000  # drawn in advance, to fill the rarest product's forecast


class Scenario(Description):
    """Everything that defines a furnace area. Build one with `load_scenario`, or from keywords."""

    _log: ArrivalLog | None = PrivateAttr(None)

    def __init__(self, /, **keys: Any) -> None:
        super().__init__(**keys)
        if self.arrivals.log is not None:
            with Task(f"reading {Path(self.arrivals.log).name}"):
                self._log = read_log(Path(self.arrivals.log), self)

    @classmethod
    def of(cls, keys: Mapping[str, Any], source: str, log: ArrivalLog | None = None) -> Self:
        """Check `keys`, with errors that start with `source`. `log` stands in for the file that they name."""
        if log is None:
            return check(cls, keys, source)
        scenario = cls.model_construct(**dict(check(Description, keys, source)))
        scenario._log = log
        return scenario

    @model_validator(mode="after")
    def _keeps_up(self) -> Self:
        if self.arrivals.log is not None:
            return self
        returning = set(self.successors)
        for index, product in enumerate(self.products):
            if product.rate is None and index not in returning:
                raise ValueError(f"product {product.name!r} needs a rate, or the scenario needs an arrivals log")
        if self.traffic_intensity >= self.availability * (1 - 1e-12):
            limit = "1" if self.availability == 1 else f"the furnaces' availability of {self.availability:.3f}"
            raise ValueError(
                f"traffic is {self.traffic_intensity:.4g}; it must be below {limit}, or queues never settle"
            )
        if self.serial_load >= 1 - 1e-12:
            raise ValueError(f"the serial machine's load is {self.serial_load:.4g}; lower serial_time or traffic")
        rates = self.rates
        rarest = int(np.argmin(np.where(rates > 0, rates, np.inf)))
        if self.lookahead * rates.sum() / rates[rarest] > MAX_LOTS_AHEAD:
            raise ValueError(
                f"product {self.names[rarest]!r} is too rare: its forecast would span over {MAX_LOTS_AHEAD:,} lots; "
                "raise its rate or lower forecast.lookahead"
            )
        return self

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some keys changed. A log is read again only if its reading could change."""
        keep = None if changes.keys() & {"arrivals", "products", "time_unit"} else self.log
        return self.of({**dict(self), **changes}, self.name, keep)

    def with_log(self, log: ArrivalLog) -> Self:
        """Return a copy that replays `log`."""
        arrivals = self.arrivals.replace(log=self.arrivals.log or "(in memory)")
        return self.of({**dict(self), "traffic": None, "arrivals": arrivals}, self.name, log)

    def for_tuning(self, lots: int) -> Self:
        """What rules are tuned and chosen on: this, with at most so many lots of its log, or of the part before it."""
        return self if self.log is None else self.with_log((self.log.earlier or self.log).excerpt(lots))

    def fitted(self) -> "Scenario":
        """A Poisson scenario with a log's mix, traffic, bursts and forecast error."""
        if self.log is None:
            return self
        counts = np.array(self.log.rates) if any(self.log.rates) else np.ones(len(self.products))
        shares = np.maximum(counts / counts.sum(), 1e-3 / len(counts) + 2 * self.lookahead / MAX_LOTS_AHEAD)
        load = self.load
        traffic = self.traffic_intensity * min(1.0, 0.95 / load) if load else 0.05 * self.availability
        burst = round(self.log.burst, 2) if self.log.burst > 1.2 else 1.0
        error = min(self.forecast_deviation * self.rates.sum() / math.sqrt(2 * burst - 1), MAX_ERROR)
        return self.replace(
            arrivals=Arrivals(burst=burst),
            traffic=max(traffic, 1e-6),
            forecast=Forecast(error=error, lookahead=self.lookahead, revised=self.has_revisions),
            products=[product.replace(rate=share) for product, share in zip(self.products, shares, strict=True)],
        )

    @property
    def log(self) -> ArrivalLog | None:
        """The lots to replay, if any."""
        return self._log

    def _visits(self, rates: np.ndarray) -> np.ndarray:
        visits = np.zeros_like(rates)
        for rate, route in zip(rates, self.routes(), strict=True):
            visits[route] += rate
        return visits

    def _traffic(self, rates: np.ndarray) -> float:
        return float(self._visits(rates) @ (self.column("process_time") / self.column("capacity"))) / self.furnaces

    @property
    def rates(self) -> np.ndarray:
        """Lots per time unit that enter from outside, by product."""
        if self.log is not None:
            return np.array(self.log.rates)
        rates = self.column("rate")
        return rates if self.traffic is None else rates * self.traffic / self._traffic(rates)

    @property
    def visit_rates(self) -> np.ndarray:
        """Lots per time unit that reach the furnaces, by product, returns included."""
        return self._visits(self.rates)

    @property
    def traffic_intensity(self) -> float:
        """The share of time that the furnaces would be busy if every batch were full (the review's eq. 1)."""
        return self.traffic or self._traffic(self.rates)

    @property
    def serial_load(self) -> float:
        """The share of time that the serial machine is busy."""
        return float(self.visit_rates @ self.column("serial_time"))

    @property
    def load(self) -> float:
        """The share of its capacity that the busier stage needs. Queues settle only below 1."""
        return max(self.traffic_intensity / self.availability, self.serial_load)

    @property
    def mean_process_time(self) -> float:
        """The mean process time of a lot's visit to a furnace."""
        visits = self.visit_rates
        return float(np.average(self.column("process_time"), weights=visits if visits.any() else None))

    @property
    def forecast_deviation(self) -> float:
        """The standard deviation of a predicted arrival time, in time units; if revised, at the typical lead."""
        if self.log is not None and self.log.revisions is not None:
            return self.log.forecast_deviation * math.sqrt(TYPICAL_LEAD * self.mean_process_time)
        if self.log is not None:
            logged = self.log.has_predictions
            return self.log.forecast_deviation if logged else self.forecast.error * self.log.gap_deviation
        gap = 1 / float(self.rates.sum())
        if self.arrivals.burst > 1:
            return self.forecast.error * gap * math.sqrt(self.dispersion)
        return self.forecast.error * (gap / math.sqrt(12) if self.arrivals.distribution == "uniform" else gap)

    @property
    def has_revisions(self) -> bool:
        """Whether a lot's forecast changes as it nears."""
        if self.log is not None and self.log.has_predictions:
            return self.log.revisions is not None
        return self.forecast.revised

    @property
    def dispersion(self) -> float:
        """The variance of the number of lots that come in a long time, over its mean: 1 for Poisson arrivals."""
        if self.log is not None:
            return (self.log.gap_deviation * sum(self.log.rates)) ** 2
        return self.arrivals.burst * (1 + (1 / 12 if self.arrivals.distribution == "uniform" else 1)) - 1

    @property
    def lookahead(self) -> int:
        """Lots seen per product. The default covers a full load, then nearly all that come in the longest batch."""
        return self._lookahead(self.visit_rates)

    @property
    def widest_lookahead(self) -> int:
        """The lookahead at any traffic up to 1."""
        traffic = self.traffic_intensity
        return self._lookahead(self.visit_rates * (1 - 1e-9) / traffic if 0 < traffic < 1 - 1e-9 else self.visit_rates)

    def _lookahead(self, visit_rates: np.ndarray) -> int:
        if self.forecast.lookahead is not None:
            return self.forecast.lookahead
        during_batch = visit_rates * self.column("process_time").max()
        needed = (self.column("capacity") + during_batch + 3 * np.sqrt(during_batch)).max()
        return int(np.clip(4 * math.ceil(needed / 4), 12, MAX_LOOKAHEAD))
