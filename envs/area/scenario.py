"""A scenario: the furnaces, the products and how lots arrive. See docs/model.md for every key."""

import math
import unicodedata
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.reading.checked import Checked, NotNegative, Number, Positive, Whole, check
from furnace_gym.envs.reading.errors import InputError, suggest

MAX_PRODUCTS = 1000
MAX_FURNACES = 200
MAX_CAPACITY = 100
MAX_LOOKAHEAD = 500
MAX_LOTS_AHEAD = 2_000_000  # drawn in advance, to fill the rarest product's forecast
MAX_ERROR = 100

Spread = Annotated[Number, Field(ge=0, le=1)]


def name_key(name: str) -> str:
    """The form in which names are compared: without case, padding or Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").replace("\ufeff", "").split()).casefold()


class Product(Checked):
    """A recipe. Lots of different products never share a batch."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    process_time: Positive
    capacity: Annotated[Whole, Field(ge=1, le=MAX_CAPACITY)]
    rate: Positive | None = None
    holding_cost: Positive = 1.0
    min_batch: Annotated[Whole, Field(ge=1)] = 1
    max_wait: Positive | None = None
    violation_cost: NotNegative = 0.0
    serial_time: Positive | None = None
    next: str | None = None
    travel_time: NotNegative = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not name_key(self.name):
            raise ValueError("name is blank")
        if self.min_batch > self.capacity:
            raise ValueError(f"min_batch {self.min_batch} is above capacity {self.capacity}")
        if self.violation_cost and self.max_wait is None:
            raise ValueError("violation_cost needs max_wait")
        if self.travel_time and self.next is None:
            raise ValueError("travel_time needs next")
        return self


class Arrivals(Checked):
    """A renewal stream, or a log and how to read it."""

    distribution: Literal["exponential", "uniform"] = "exponential"
    log: str | None = None
    time_column: str = "time"
    product_column: str = "product"
    predicted_column: str | None = None
    log_unit: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Forecast(Checked):
    """How wrong predicted arrival times are, and how many of them a policy sees for each product."""

    error: Annotated[Number, Field(ge=0, le=MAX_ERROR)] = 0.0
    lookahead: Annotated[Whole, Field(ge=1, le=MAX_LOOKAHEAD)] | None = None


class Process(Checked):
    """The distribution of process times. Uniform times lie within mean x (1 +- spread)."""

    distribution: Literal["constant", "uniform", "exponential"] = "constant"
    spread: Spread = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.distribution == "uniform") != (self.spread > 0):
            raise ValueError('distribution = "uniform" and a spread above 0 go together')
        return self


class Failures(Checked):
    """Random failures of each furnace. Both times are exponential."""

    mean_time_to_failure: Positive
    mean_repair_time: Positive


class Maintenance(Checked):
    """Scheduled maintenance of each furnace. Starts are staggered evenly up to `first` (default: `interval`)."""

    interval: Positive
    duration: Positive
    spread: Spread = 0.0
    first: Positive | None = None


class Scenario(Checked):
    """Everything that defines a furnace area. Build one with `load_scenario`, or from keywords."""

    format: Literal[1] = 1
    name: str = "scenario"
    time_unit: str = "min"
    furnaces: Annotated[Whole, Field(ge=1, le=MAX_FURNACES)] = 1
    traffic: Positive | None = None
    arrivals: Arrivals = Arrivals()
    forecast: Forecast = Forecast()
    process: Process = Process()
    failures: Failures | None = None
    maintenance: Annotated[tuple[Maintenance, ...], Field(max_length=20)] = ()
    products: Annotated[tuple[Product, ...], Field(min_length=1, max_length=MAX_PRODUCTS)]

    _log: ArrivalLog | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        self._check_routes()
        if self.availability <= 0:
            raise ValueError("failures and maintenance leave the furnaces no time to work")
        spells = [job.interval for job in self.maintenance]
        spells += [self.failures.mean_time_to_failure] if self.failures else []
        if min(spells, default=math.inf) < self.column("process_time").min() / 100:
            raise ValueError(f"over 100 outages would fall due in each batch; are their times in {self.time_unit}?")
        if self.arrivals.log is None:
            self._check_load()
        elif self.traffic is not None:
            raise ValueError("traffic cannot be set with a log: the log's own times fix it")
        elif isinstance(info.context, ArrivalLog):
            self._log = info.context
        elif self._log is None:
            from furnace_gym.envs.area.logs import read_log

            self._log = read_log(Path(self.arrivals.log), self)
        return self

    def _check_routes(self) -> None:
        seen = set()
        for product in self.products:
            if name_key(product.name) in seen:
                raise ValueError(f"two products are named {product.name!r} (case and padding do not count)")
            seen.add(name_key(product.name))
        for product in self.products:
            if product.next is not None and name_key(product.next) not in seen:
                hint = suggest(product.next, self.names)
                raise ValueError(f"product {product.name!r}: next = {product.next!r} is no product; {hint}")
        self.routes()

    def _check_load(self) -> None:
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

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some keys changed. A log is read again only if its reading could change."""
        keep = None if changes.keys() & {"arrivals", "products", "time_unit"} else self.log
        return check(type(self), {**dict(self), **changes}, self.name, context=keep)

    def with_log(self, log: ArrivalLog) -> Self:
        """Return a copy that replays `log`."""
        arrivals = self.arrivals.replace(log=self.arrivals.log or "(in memory)")
        return check(type(self), {**dict(self), "traffic": None, "arrivals": arrivals}, self.name, context=log)

    def fitted(self) -> "Scenario":
        """A Poisson scenario with a log's mix, traffic and forecast error, for tuning without touching the log."""
        if self.log is None:
            return self
        counts = np.array(self.log.rates) if any(self.log.rates) else np.ones(len(self.products))
        shares = np.maximum(counts / counts.sum(), 1e-3 / len(counts) + 2 * self.lookahead / MAX_LOTS_AHEAD)
        load = self.load
        traffic = self.traffic_intensity * min(1.0, 0.95 / load) if load else 0.05 * self.availability
        error = min(self.forecast_deviation * self.rates.sum(), MAX_ERROR)
        return self.replace(
            arrivals=Arrivals(),
            traffic=max(traffic, 1e-6),
            forecast=Forecast(error=error, lookahead=self.lookahead),
            products=[product.replace(rate=share) for product, share in zip(self.products, shares, strict=True)],
        )

    @property
    def log(self) -> ArrivalLog | None:
        """The lots to replay, if any."""
        return self._log

    @property
    def names(self) -> list[str]:
        """The products' names, in action order."""
        return [product.name for product in self.products]

    @property
    def indices(self) -> dict[str, int]:
        """Each product's index, by the `name_key` of its name."""
        return {name_key(name): j for j, name in enumerate(self.names)}

    @property
    def has_serial(self) -> bool:
        """Whether any product uses the serial machine."""
        return any(product.serial_time for product in self.products)

    @property
    def has_returns(self) -> bool:
        """Whether any product comes back to the furnaces."""
        return any(product.next for product in self.products)

    @property
    def successors(self) -> list[int]:
        """For each product, the index of the one that it comes back as, or -1."""
        if not self.has_returns:
            return [-1] * len(self.products)
        index = self.indices
        return [-1 if product.next is None else index[name_key(product.next)] for product in self.products]

    def routes(self) -> list[list[int]]:
        """For each product, the furnace visits of a lot that enters as that product."""
        successors, routes = self.successors, []
        for first in range(len(successors)):
            route = [first]
            while successors[route[-1]] >= 0:
                route.append(successors[route[-1]])
                if route[-1] == first or len(route) > len(successors):
                    cycle = route[route.index(route[-1]) :][:8]
                    raise InputError("next forms a cycle: " + " -> ".join(self.names[j] for j in cycle))
            routes.append(route)
        return routes

    def column(self, key: str, missing: float = 0.0) -> np.ndarray:
        """One numeric key of every product."""
        values = (getattr(product, key) for product in self.products)
        return np.array([missing if value is None else value for value in values], float)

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
    def availability(self) -> float:
        """The share of time that a furnace is neither failed nor in maintenance."""
        down = sum(job.duration / job.interval for job in self.maintenance)
        if self.failures:
            down += 1 / (1 + self.failures.mean_time_to_failure / self.failures.mean_repair_time)
        return 1 - down

    @property
    def mean_process_time(self) -> float:
        """The mean process time of a lot's visit to a furnace."""
        visits = self.visit_rates
        return float(np.average(self.column("process_time"), weights=visits if visits.any() else None))

    @property
    def forecast_deviation(self) -> float:
        """The standard deviation of a predicted arrival time, in time units."""
        if self.log is not None:
            logged = self.log.has_predictions
            return self.log.forecast_deviation if logged else self.forecast.error * self.log.gap_deviation
        gap = 1 / float(self.rates.sum())
        return self.forecast.error * (gap / math.sqrt(12) if self.arrivals.distribution == "uniform" else gap)

    @property
    def lookahead(self) -> int:
        """Lots seen per product. The default covers a full load, then nearly all that come in the longest batch."""
        if self.forecast.lookahead is not None:
            return self.forecast.lookahead
        during_batch = self.visit_rates * self.column("process_time").max()
        needed = (self.column("capacity") + during_batch + 3 * np.sqrt(during_batch)).max()
        return int(np.clip(4 * math.ceil(needed / 4), 12, MAX_LOOKAHEAD))

    @property
    def weighted(self) -> bool:
        """Whether cost differs from plain waiting time."""
        return any(product.holding_cost != 1 or product.violation_cost for product in self.products)
