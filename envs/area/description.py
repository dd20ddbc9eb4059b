"""The keys of a scenario file as a plain, checked value. It reads no file. See docs/model.md for every key."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from furnace_gym.envs.reading.checked import Checked, Name, NotNegative, Number, Positive, Whole
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key

MAX_PRODUCTS = 1000
MAX_FURNACES = 200
MAX_CAPACITY = 100
MAX_LOOKAHEAD = 500
MAX_ERROR = 100
REACH = 4  # how far ahead a revised forecast looks, in longest process times
TYPICAL_LEAD = 0.25  # mean process times

Spread = Annotated[Number, Field(ge=0, le=1)]


class Product(Checked):
    """A recipe. Lots of different products never share a batch."""

    name: Annotated[Name, Field(min_length=1, max_length=200)]
    process_time: Positive
    capacity: Annotated[Whole, Field(ge=1, le=MAX_CAPACITY)]
    rate: Positive | None = None
    holding_cost: Positive = 1.0
    min_batch: Annotated[Whole, Field(ge=1)] = 1
    max_wait: Positive | None = None
    violation_cost: NotNegative = 0.0
    serial_time: Positive | None = None
    next: Name | None = None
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
    burst: Annotated[Number, Field(ge=1, le=50)] = 1.0  # the mean number of lots that come together
    log: str | None = None
    time_column: str = "time"
    product_column: str = "product"
    predicted_column: str | None = None
    log_unit: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: Name | None = None
    date_column: str | None = None
    time_format: str | None = None
    where: tuple[str, ...] = ()
    hidden_rows: Literal["skip", "read"] | None = None
    lot_column: str | None = None
    repeats: Literal["first", "keep"] | None = None
    start_column: str | None = None  # with `end` and `batch`, what the floor did


class Forecast(Checked):
    """How wrong predicted arrival times are, and how many of them a policy sees for each product."""

    error: Annotated[Number, Field(ge=0, le=MAX_ERROR)] = 0.0
    lookahead: Annotated[Whole, Field(ge=1, le=MAX_LOOKAHEAD)] | None = None
    revised: bool = False  # as the lot nears; `error` then holds at TYPICAL_LEAD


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


class Description(Checked):
    """The furnaces, the products and how lots arrive."""

    format: Literal[1] = 1
    name: Name = "scenario"
    time_unit: str = "min"
    furnaces: Annotated[Whole, Field(ge=1, le=MAX_FURNACES)] = 1
    traffic: Positive | None = None
    arrivals: Arrivals = Arrivals()
    forecast: Forecast = Forecast()
    process: Process = Process()
    failures: Failures | None = None
    maintenance: Annotated[tuple[Maintenance, ...], Field(max_length=20)] = ()
    products: Annotated[tuple[Product, ...], Field(min_length=1, max_length=MAX_PRODUCTS)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_routes()
        if self.availability <= 0:
            raise ValueError("failures and maintenance leave the furnaces no time to work")
        spells = [job.interval for job in self.maintenance]
        spells += [self.failures.mean_time_to_failure] if self.failures else []
        if min(spells, default=math.inf) < self.column("process_time").min() / 100:
            raise ValueError(f"over 100 outages would fall due in each batch; are their times in {self.time_unit}?")
        if self.arrivals.log is not None and self.traffic is not None:
            raise ValueError("traffic cannot be set with a log: the log's own times fix it")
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

    @property
    def availability(self) -> float:
        """The share of time that a furnace is neither failed nor in maintenance."""
        down = sum(job.duration / job.interval for job in self.maintenance)
        if self.failures:
            down += 1 / (1 + self.failures.mean_time_to_failure / self.failures.mean_repair_time)
        return 1 - down

    @property
    def weighted(self) -> bool:
        """Whether cost differs from plain waiting time."""
        return any(product.holding_cost != 1 or product.violation_cost for product in self.products)
