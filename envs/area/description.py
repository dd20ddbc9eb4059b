"""The keys of a scenario file, as plain, checked values. Nothing here reads a file.

Each class is a table of the file, and each field is a key. Times are in the scenario's `time_unit`.
docs/extending.md lists the other files that a new key touches.
"""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from furnace_gym.envs.reading.checked import Checked, Name, NotNegative, Number, Positive, Whole
from furnace_gym.envs.reading.errors import InputError, number_within, suggest, whole_number
from furnace_gym.envs.reading.names import name_key

MAX_PRODUCTS = 1000
MAX_FURNACES = 200
MAX_CAPACITY = 100
MAX_LOOKAHEAD = 500
MAX_ERROR = 100
MAX_LOT_CLASSES = 100
REACH = 4  # how far ahead a revised forecast looks, in longest process times
TYPICAL_LEAD = 0.25  # the lead at which a revised forecast has its stated error, in mean process times
_MOST_OUTAGES_PER_BATCH = 100  # more suggest times in another unit
_MOST_BATCH_COST = 1e12
_NO_SUCCESSOR = -1
_CYCLE_SHOWN = 8  # products

Spread = Annotated[Number, Field(ge=0, le=1)]
Label = Annotated[Name, Field(min_length=1, max_length=200)]
Capacity = Annotated[Whole, Field(ge=1, le=MAX_CAPACITY)]
Order = Literal["longest wait", "longest queue", "least time per lot"]
Precedence = Literal["no setup", "hot lots"]


class Product(Checked):
    """A furnace recipe: one `[[products]]` table of a scenario file.

    A lot is a carrier of wafers that move together. A batch is the lots that a furnace processes at once, and lots of
    different products never share one. Times are in the scenario's `time_unit`. A product cannot be changed;
    `product.replace(capacity=6)` gives a checked copy.

    Attributes:
        name: What logs and reports call it. Case and padding do not count.
        process_time: The mean time that a batch takes, whether it is full or not.
        capacity: The most lots in a batch, up to 100.
        rate: Lots per time unit that enter the area as this product. It is not needed with a log, or for a product
            that is another's `next`. If the scenario sets `traffic`, the rates only give the mix.
        holding_cost: The cost of one lot's waiting for one time unit, for each unit of its weight.
        min_batch: The fewest lots with which a batch may start. It lapses once no lot is left to come.
        max_wait: The queue-time limit. Lots that queue for longer are reported.
        violation_cost: The cost of each lot that queues for longer than `max_wait`.
        serial_time: The time that each lot then takes on the serial machine, which all products share and which works
            on one lot at a time. Without it, lots skip that machine.
        next: The name of the product as which a lot comes back to the furnaces. Without it, the lot leaves the area.
        travel_time: The time that a lot takes to come back as `next`.
        family: Products of one family need no setup between them. By default a product is a family of its own.
        setup_time: The time that a furnace needs before a batch, if its last one was of another family.
        batch_cost: The cost of each batch, full or not.
        timeout: Once the oldest queued lot has waited this long, `min_batch` and the threshold of MBS lapse.
        due_after: A lot that enters as this product, and brings no due date, is due to leave this long after.
        tardiness_cost: For such a lot, the cost of each time unit past its due date, for each unit of its weight.
        usual_batch: The queue at which the floor itself starts a batch. Only `floor-rule` reads it.
        own_min_batch: The floor's own `min_batch`, if that has been replaced. Only `floor-rule` reads this too.
    """

    name: Label
    process_time: Positive
    capacity: Capacity
    rate: Positive | None = None
    holding_cost: NotNegative = 1.0
    min_batch: Annotated[Whole, Field(ge=1)] = 1
    max_wait: Positive | None = None
    violation_cost: NotNegative = 0.0
    serial_time: Positive | None = None
    next: Name | None = None
    travel_time: NotNegative = 0.0
    family: Label | None = None
    setup_time: NotNegative = 0.0
    batch_cost: NotNegative = 0.0
    timeout: NotNegative | None = None
    due_after: Annotated[Number, Field(ge=-1e12, le=1e12)] | None = None
    tardiness_cost: NotNegative = 0.0
    usual_batch: Capacity | None = None
    own_min_batch: Capacity | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not name_key(self.name):
            raise ValueError("name is blank")
        if self.min_batch > self.capacity:
            raise ValueError(f"min_batch {self.min_batch} is above capacity {self.capacity}")
        if (self.own_min_batch or 1) > self.capacity:
            raise ValueError(f"own_min_batch {self.own_min_batch} is above capacity {self.capacity}")
        if self.violation_cost and self.max_wait is None:
            raise ValueError("violation_cost needs max_wait")
        if self.travel_time and self.next is None:
            raise ValueError("travel_time needs next")
        return self


class FurnaceType(Checked):
    """Tubes that are alike: one `[[furnace_types]]` table. Those of a type "old" are named old-1, old-2 and so on.

    Attributes:
        name: What its tubes are called.
        count: How many there are.
        products: The names of the products that they are qualified for; by default, all.
        capacity: The most lots that they hold. A batch holds the lesser of this and its product's capacity.
    """

    name: Label
    count: Annotated[Whole, Field(ge=1, le=MAX_FURNACES)] = 1
    products: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    capacity: Capacity | None = None


class Setup(Checked):
    """The setup between two families, in place of the products' `setup_time`: one `[[setups]]` table.

    Attributes:
        from_: The family of the furnace's last batch. Files and dicts call it `from`.
        to: The family of the next batch.
        time: How long the setup takes.
    """

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    from_: Name = Field(alias="from")
    to: Name
    time: NotNegative


class LotClass(Checked):
    """Lots that matter more, or less, than the others: one `[[lot_classes]]` table. Those in no class have weight 1.

    Attributes:
        name: What logs and reports call the class.
        share: The chance that a lot is of this class. It is not used if a log gives the lots' classes or weights.
        weight: Its lots' waiting and tardiness count this many times.
    """

    name: Label
    share: Annotated[Number, Field(ge=0, le=1)] = 0.0
    weight: NotNegative


class Arrivals(Checked):
    """How lots arrive: at random, or as a log says. The keys after `log` say how to read it.

    Attributes:
        distribution: That of the gaps between random arrivals. Uniform gaps have a range equal to their mean.
        burst: The mean number of lots, all of one product, that come together at random.
        log: The path of a table with a row for each lot, to replay in place of random arrivals.
        time_column: The column that says when each lot joined the queue.
        product_column: The column that names each lot's product.
        predicted_column: The column of predicted arrival times; by default "predicted", if there is one.
        log_unit: The unit of times that are numbers, if it is not the scenario's.
        date_order: The order of day, month and year, where no date shows it.
        decimal: The decimal mark, where numbers such as 1.500 could be read two ways.
        timezone: The zone of times that give none, such as "Europe/Berlin". By default they are taken as they stand.
        encoding: That of a text file. By default it is detected.
        sheet: The sheet of a workbook, if several have the columns.
        date_column: The column of dates, where times of day stand apart from them; by default "date".
        time_format: How times are written, as for `strptime`, if that is not recognised.
        where: Conditions of the form COLUMN=PATTERN or COLUMN!=PATTERN, which a row must meet to count.
        hidden_rows: Whether to skip or read a workbook's hidden rows. By default they are refused.
        lot_column: The column that names each lot; by default "lot", if there is one.
        repeats: Where a lot has several rows with the same product, whether to count the first or keep them all.
        start_column: The column that says when the floor started each lot. With the columns "end" and "batch", it
            gives the floor's own result.
        weight_column: The column of the lots' weights; by default "weight", if there is one. "none" ignores it.
        class_column: That of their classes, among `lot_classes`; by default "class", likewise.
        due_column: That of their due dates, which are written as the times are; by default "due", likewise.
    """

    distribution: Literal["exponential", "uniform"] = "exponential"
    burst: Annotated[Number, Field(ge=1, le=50)] = 1.0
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
    start_column: str | None = None
    weight_column: str | None = None
    class_column: str | None = None
    due_column: str | None = None


class Forecast(Checked):
    """What a policy is told of the lots to come.

    Attributes:
        error: The standard deviation of a predicted time's error, over that of the gaps between arrivals.
        lookahead: How many lots of each product are predicted. The default covers a full load and the longest batch.
        revised: Whether a lot is predicted anew, and better, as it nears. `error` then holds at TYPICAL_LEAD.
    """

    error: Annotated[Number, Field(ge=0, le=MAX_ERROR)] = 0.0
    lookahead: Annotated[Whole, Field(ge=1, le=MAX_LOOKAHEAD)] | None = None
    revised: bool = False


class Process(Checked):
    """How process times vary about each product's `process_time`.

    Attributes:
        distribution: That of a batch's time.
        spread: For uniform times only, which lie within mean x (1 +- spread).
    """

    distribution: Literal["constant", "uniform", "exponential"] = "constant"
    spread: Spread = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        is_uniform = self.distribution == "uniform"
        has_spread = self.spread > 0
        if is_uniform != has_spread:
            raise ValueError('distribution = "uniform" and a spread above 0 go together')
        return self


class Failures(Checked):
    """Random failures of each furnace. Both times are exponential.

    Attributes:
        mean_time_to_failure: The mean time from the end of a repair to the next failure.
        mean_repair_time: The mean time for which a failure takes the furnace down.
    """

    mean_time_to_failure: Positive
    mean_repair_time: Positive


class Maintenance(Checked):
    """A scheduled stop of each furnace.

    Attributes:
        interval: The time from one stop to the next.
        duration: The mean length of a stop.
        spread: Lengths are uniform within duration x (1 +- spread).
        first: The furnaces' first stops are staggered evenly up to this time; by default, up to `interval`.
    """

    interval: Positive
    duration: Positive
    spread: Spread = 0.0
    first: Positive | None = None


class FloorRule(Checked):
    """How the floor itself chooses among the products that have reached their `usual_batch`, as `fit` found it.

    Attributes:
        order: Which of them goes first. Without it, the one is taken that shares out the waiting as the floor did.
        precedence: Which of them go ahead of that order, if any.
        reserve: While more furnaces than this are idle, `min_batch` is enough to start.
    """

    order: Order | None = None
    precedence: Precedence | None = None
    reserve: Annotated[Whole, Field(ge=1, le=MAX_FURNACES)] | None = None

    @property
    def order_in_words(self) -> str:
        """The order and the precedence, as a phrase."""
        ahead = {None: "", "no setup": "what needs no setup, and then ", "hot lots": "hot lots, and then "}
        return f"{ahead[self.precedence]}the {self.order}{'' if self.precedence else ' first'}"


class Description(Checked):
    """The top level of a scenario file: the furnaces, the products and how lots arrive.

    Attributes:
        format: The version of the file format.
        name: What reports call the scenario. A file's default is its own name.
        time_unit: The unit of all times and rates.
        furnaces: How many furnaces there are. They share the queues, and are alike unless they have types.
        traffic: The share of time that they would be busy if every batch were full. The rates are scaled to give it.
        arrivals: How lots arrive.
        forecast: What a policy is told of the lots to come.
        process: How process times vary.
        failures: Random failures of the furnaces, if any.
        maintenance: Their scheduled stops.
        products: The recipes, in the order of the actions that load them.
        furnace_types: Tubes of different sizes or qualifications. `furnaces` is then their sum.
        setups: Setup times for pairs of families.
        lot_classes: Lots with other weights than 1, such as hot lots.
        floor_rule: How the floor itself was run. Only `floor-rule` reads it.
        not_modelled: What `fit` saw in the history that the scenario lacks, the greatest first. Reports repeat it.
    """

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
    furnace_types: Annotated[tuple[FurnaceType, ...], Field(max_length=MAX_FURNACES)] = ()
    setups: tuple[Setup, ...] = ()
    lot_classes: Annotated[tuple[LotClass, ...], Field(max_length=MAX_LOT_CLASSES)] = ()
    floor_rule: FloorRule | None = None
    not_modelled: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_routes()
        self._check_furnace_types()
        self._check_setups()
        self._check_lot_classes()
        if self.availability <= 0:
            raise ValueError("failures and maintenance leave the furnaces no time to work")
        self._check_outage_intervals()
        if self.arrivals.log is not None and self.traffic is not None:
            raise ValueError("traffic cannot be set with a log: the log's own times fix it")
        return self

    def _check_outage_intervals(self) -> None:
        intervals = [job.interval for job in self.maintenance]
        if self.failures:
            intervals.append(self.failures.mean_time_to_failure)
        shortest_batch = self.column("process_time").min()
        if intervals and min(intervals) < shortest_batch / _MOST_OUTAGES_PER_BATCH:
            raise ValueError(
                f"over {_MOST_OUTAGES_PER_BATCH} outages would fall due in each batch; "
                f"are their times in {self.time_unit}?"
            )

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
        self.routes()  # which refuses a cycle

    def _check_furnace_types(self) -> None:
        if not self.furnace_types:
            return
        _refuse_repeats("furnace_types", (each.name for each in self.furnace_types))
        known = self.indices
        for each in self.furnace_types:
            for name in each.products or ():
                if name_key(name) not in known:
                    hint = suggest(name, self.names)
                    raise ValueError(
                        f"furnace_types: {each.name!r}: products has {name!r}, which is no product; {hint}"
                    )
        tubes = sum(each.count for each in self.furnace_types)
        if tubes > MAX_FURNACES:
            raise ValueError(f"furnace_types: the counts add up to {tubes}, above the limit of {MAX_FURNACES}")
        if "furnaces" in self.model_fields_set and self.furnaces != tubes:
            raise ValueError(f"furnaces is {self.furnaces}, but furnace_types has {tubes} tubes; leave furnaces out")
        vars(self)["furnaces"] = tubes  # the model is frozen

    def _check_setups(self) -> None:
        families = self.family_indices
        pairs = set()
        for setup in self.setups:
            for key, name in (("from", setup.from_), ("to", setup.to)):
                if name_key(name) not in families:
                    raise ValueError(f"setups: {key} = {name!r} is no product's family; {suggest(name, self.families)}")
            pair = (name_key(setup.from_), name_key(setup.to))
            if pair in pairs:
                raise ValueError(f"setups: that from {setup.from_!r} to {setup.to!r} is given twice")
            pairs.add(pair)

    def _check_lot_classes(self) -> None:
        _refuse_repeats("lot_classes", self.class_names)
        total = sum(each.share for each in self.lot_classes)
        if total > 1 + 1e-9:
            raise ValueError(f"lot_classes: the values of share add up to {total:.4g}; they may not pass 1")

    @property
    def names(self) -> list[str]:
        """The products' names, in action order."""
        return [product.name for product in self.products]

    @property
    def indices(self) -> dict[str, int]:
        """Each product's index, by the `name_key` of its name."""
        return {name_key(name): j for j, name in enumerate(self.names)}

    @property
    def class_names(self) -> list[str]:
        """The names of the `lot_classes`."""
        return [each.name for each in self.lot_classes]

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
            return [_NO_SUCCESSOR] * len(self.products)
        indices = self.indices
        return [_NO_SUCCESSOR if product.next is None else indices[name_key(product.next)] for product in self.products]

    def routes(self) -> list[list[int]]:
        """For each product, the furnace visits of a lot that enters as that product, as indices of products."""
        successors = self.successors
        return [self._route_from(first, successors) for first in range(len(successors))]

    def _route_from(self, first: int, successors: list[int]) -> list[int]:
        route = [first]
        following = successors[first]
        while following != _NO_SUCCESSOR:
            route.append(following)
            if following == first or len(route) > len(successors):
                cycle = route[route.index(following) :]
                raise InputError("next forms a cycle: " + " -> ".join(self.names[j] for j in cycle[:_CYCLE_SHOWN]))
            following = successors[following]
        return route

    def column(self, key: str, missing: float = 0.0) -> np.ndarray:
        """One numeric key of every product, with `missing` for a product that does not set it."""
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
        has_costs = any(each.violation_cost or each.batch_cost or each.tardiness_cost for each in self.products)
        return has_costs or self.has_weights or any(product.holding_cost != 1 for product in self.products)

    @property
    def has_weights(self) -> bool:
        """Whether lots may have other weights than 1."""
        return bool(self.lot_classes)

    @property
    def families(self) -> list[str]:
        """The names of the products' families, each once."""
        spellings: dict[str, str] = {}
        for product in self.products:
            name = product.family or product.name
            spellings.setdefault(name_key(name), name)
        return list(spellings.values())

    @property
    def family_indices(self) -> dict[str, int]:
        """Each family's index, by the `name_key` of its name."""
        return {name_key(name): f for f, name in enumerate(self.families)}

    @property
    def family_of(self) -> list[int]:
        """The index of each product's family."""
        indices = self.family_indices
        return [indices[name_key(product.family or product.name)] for product in self.products]

    def setup_times(self) -> np.ndarray:
        """Families x products: the setup before a batch of the product, after one of the family."""
        indices = self.family_indices
        family_of = np.array(self.family_of)
        changes_family = np.arange(len(indices))[:, np.newaxis] != family_of
        times = np.where(changes_family, self.column("setup_time"), 0.0)
        for setup in self.setups:
            times[indices[name_key(setup.from_)], family_of == indices[name_key(setup.to)]] = setup.time
        return times

    @property
    def has_setups(self) -> bool:
        """Whether a furnace may need a setup."""
        return any(product.setup_time for product in self.products) or any(setup.time for setup in self.setups)

    @property
    def tube_types(self) -> tuple[FurnaceType, ...]:
        """The `furnace_types`, or without any the one type that all the furnaces are."""
        return self.furnace_types or (FurnaceType(name="furnace", count=self.furnaces),)

    @property
    def tube_names(self) -> list[str]:
        """The furnaces' names, type by type."""
        return [f"{each.name}-{number}" for each in self.tube_types for number in range(1, each.count + 1)]

    def capacities(self) -> np.ndarray:
        """Tube types x products: the most lots in a batch, or 0 if the type is not qualified for the product."""
        indices = self.indices
        own = self.column("capacity").astype(np.int64)
        table = np.zeros((len(self.tube_types), len(own)), np.int64)
        for row, each in zip(table, self.tube_types, strict=True):
            qualified = [indices[name_key(name)] for name in each.products or self.names]
            row[qualified] = np.minimum(own[qualified], each.capacity or MAX_CAPACITY)
        return table

    @property
    def has_limited_tubes(self) -> bool:
        """Whether some tube cannot run a full batch of some product."""
        return bool(self.furnace_types) and bool((self.capacities() < self.column("capacity")).any())


def _refuse_repeats(key: str, names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if not name_key(name):
            raise ValueError(f"{key}: a name is blank")
        if name_key(name) in seen:
            raise ValueError(f"{key}: two are named {name!r} (case and padding do not count)")
        seen.add(name_key(name))


def checked_overrides(min_batch: object, batch_cost: object, largest_capacity: int) -> dict[str, float]:
    """Those of the two that are given, by name, to replace the values of every product or furnace step."""
    overrides: dict[str, float] = {}
    if min_batch is not None:
        overrides["min_batch"] = whole_number("min_batch", min_batch, 1, largest_capacity)
    if batch_cost is not None:
        overrides["batch_cost"] = number_within("batch_cost", batch_cost, 0, _MOST_BATCH_COST)
    return overrides
