"""A scenario: a description, the log that it names, and the rates and loads that follow from the two."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.description import (
    MAX_ERROR,
    MAX_LOOKAHEAD,
    TYPICAL_LEAD,
    Arrivals,
    Description,
    Forecast,
    FurnaceType,
    checked_overrides,
)
from furnace_gym.envs.area.fitted_priorities import fitted_classes, fitted_due_after
from furnace_gym.envs.area.logs import read_log
from furnace_gym.envs.area.objective import Objective
from furnace_gym.envs.area.tubes import Bottleneck, bottleneck
from furnace_gym.envs.reading.checked import check
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.progress import Task

MAX_LOTS_AHEAD = 2_000_000  # drawn in advance, to fill the rarest product's forecast
IN_MEMORY = "(in memory)"  # what `arrivals.log` says of a log that came from no file
_ROUNDING = 1e-12  # a load within this share of its limit has reached it
_SOLVER_ROUNDING = 1e-7  # likewise, for a load that a linear program found
_PRODUCTS_SHOWN = 8
_NEARLY_FULL = 1 - 1e-9  # the highest traffic that a lookahead allows for
_LEAST_LOOKAHEAD = 12
_LOOKAHEAD_STEP = 4  # the default lookahead is a multiple of this

# Random arrivals that imitate a log must make a scenario that passes the checks.
_MOST_FITTED_LOAD = 0.95
_LOAD_WITHOUT_RATES = 0.05  # for a log whose lots all come at one instant
_LEAST_FITTED_TRAFFIC = 1e-6
_LEAST_FITTED_SHARE = 1e-3  # of the lots, divided among the products, so that each has a rate
_LEAST_FITTED_BURST = 1.2  # up to this, lots are taken to come singly


class Scenario(Description):
    """Everything that defines a furnace area: its furnaces, its products, and how lots arrive.

    Get one from `load_scenario`, or build it from the keys of a scenario file, with a dict for each of the file's
    tables. A scenario is checked when it is made, and cannot be changed; `replace` gives a changed copy. Its
    properties give what follows from the keys, such as `rates` and `load`.

    Args:
        **keys: Any of the attributes below. Only `products` is required.

    Attributes:
        products: The recipes, each a `Product`. Action j + 1 loads product j, and action 0 waits.
        furnaces: How many furnaces there are, 1 by default. They share the queues.
        furnace_types: In place of `furnaces`, tubes that differ: each type has a `name` and a `count`, and may have
            its own `capacity` and list of qualified `products`.
        setups: Setup times for pairs of families, each with `from`, `to` and `time`.
        lot_classes: Lots that matter more or less than others, each class with a `name`, a `share` and a `weight`.
        traffic: The share of time that the furnaces would be busy if every batch were full. If it is given, the
            products' rates are scaled to reach it. It cannot be set with a log.
        arrivals: How lots arrive: at random, with a `distribution` of gaps and a mean `burst` size, or as a `log`
            says. By default they come singly, with exponential gaps.
        forecast: What a policy is told of the lots to come: the `error` of their predicted times, how many of each
            product it sees (`lookahead`), and whether predictions are `revised`. By default they are exact.
        process: How process times vary: their `distribution` and `spread`. By default they are constant.
        failures: Each furnace's `mean_time_to_failure` and `mean_repair_time`. By default none fails.
        maintenance: Each furnace's scheduled stops, each kind with an `interval` and a `duration`.
        floor_rule: From `fit`: the `order` in which the floor itself served its products, and the like.
        not_modelled: From `fit`: sentences on what the history shows and the scenario lacks.
        time_unit: The unit of all times and rates, "min" by default.
        name: What reports call the scenario.
        format: The version of the file format, which is 1.

    Raises:
        ValueError: If a key is unknown or wrong, if the log cannot be read, or if lots would arrive at random faster
            than the area can process them.

    Examples:
        >>> from furnace_gym import Scenario
        >>> oxide = {"name": "oxide", "process_time": 240, "capacity": 6, "rate": 0.025}
        >>> scenario = Scenario(furnaces=2, products=[oxide], forecast={"error": 0.3})
        >>> scenario.traffic_intensity
        0.5
        >>> scenario.replace(furnaces=4).traffic_intensity
        0.25
    """

    _log: ArrivalLog | None = PrivateAttr(None)
    _objective: Objective | None = PrivateAttr(None)

    def __init__(self, /, **keys: Any) -> None:  # anything may be given, and pydantic checks it
        super().__init__(**keys)
        if self.arrivals.log == IN_MEMORY:
            raise InputError(
                "the log came from memory, and cannot be read again for other keys; change the scenario first, and "
                "then give it the log with load_scenario(scenario, arrivals=...)"
            )
        if self.arrivals.log is not None:
            with Task(f"reading {Path(self.arrivals.log).name}"):
                self._log = read_log(Path(self.arrivals.log), self)
            self._check_logged_lots_can_run()

    @classmethod
    def of(cls, keys: Mapping[str, object], source: str, log: ArrivalLog | None = None) -> Self:
        """Check `keys`, with errors that start with `source`. `log` stands in for the file that they name."""
        if log is None:
            return check(cls, keys, source)
        description = check(Description, keys, source)
        scenario = cls.model_construct(**dict(description))  # which skips __init__, and so reads no file
        scenario._log = log
        scenario._check_logged_lots_can_run()
        return scenario

    @model_validator(mode="after")
    def _can_be_simulated(self) -> Self:
        if self.arrivals.log is None:  # a log brings its own rates, and may overload the area
            self._check_rates_are_given()
            self._check_products_can_run(range(len(self.products)))
            self._check_queues_settle()
            self._check_rarest_product()
        return self

    def _check_rates_are_given(self) -> None:
        returning = set(self.successors)
        for j, product in enumerate(self.products):
            if product.rate is None and j not in returning:
                raise ValueError(f"product {product.name!r} needs a rate, or the scenario needs an arrivals log")

    def _check_products_can_run(self, products: Iterable[int]) -> None:
        tubes = np.count_nonzero(self.capacities(), axis=0)
        for j in products:
            if tubes[j] == 0:
                raise InputError(
                    f"furnace_types: no tube runs product {self.names[j]!r}; add it to some type's products"
                )

    def _check_logged_lots_can_run(self) -> None:
        if self.log is None:
            return
        if self.log.priorities is not None and (self.log.priorities["lot_class"] >= len(self.lot_classes)).any():
            raise InputError("lot_classes: the log was read for a scenario with more classes than this one has")
        if self.furnace_types:
            routes = self.routes()
            self._check_products_can_run(j for first in np.unique(self.log.lots["product"]) for j in routes[first])

    def _check_queues_settle(self) -> None:
        if self.traffic_intensity >= self.availability * (1 - _ROUNDING):
            limit = "1" if self.availability == 1 else f"the furnaces' availability of {self.availability:.3f}"
            raise ValueError(
                f"traffic is {self.traffic_intensity:.4g}; it must be below {limit}, or queues never settle"
            )
        if self.has_limited_tubes and self._bottleneck.load >= self.availability * (1 - _SOLVER_ROUNDING):
            load, products = self._bottleneck
            names = ", ".join(repr(self.names[j]) for j in products[:_PRODUCTS_SHOWN])
            raise ValueError(
                f"furnace_types: the tubes that run {names} cannot carry their work, however it is shared. With full "
                f"batches they would be busy {load:.1%} of the time, and are available {self.availability:.1%}; "
                "qualify more tubes, or lower the traffic"
            )
        if self.serial_load >= 1 - _ROUNDING:
            raise ValueError(f"the serial machine's load is {self.serial_load:.4g}; lower serial_time or traffic")

    def _check_rarest_product(self) -> None:
        rates = self.rates
        rarest = int(np.argmin(np.where(rates > 0, rates, np.inf)))
        lots_ahead = self.lookahead * rates.sum() / rates[rarest]
        if lots_ahead > MAX_LOTS_AHEAD:
            raise ValueError(
                f"product {self.names[rarest]!r} is too rare: its forecast would span over {MAX_LOTS_AHEAD:,} lots; "
                "raise its rate or lower forecast.lookahead"
            )

    def replace(self, **changes: object) -> Self:
        """Return a checked copy with some keys changed. A log is read again only if its reading could change.

        Args:
            **changes: New values of the scenario's keys. A table, such as `forecast`, is replaced as a whole.
        """
        keys = dict(self) | changes
        if "furnace_types" in changes and "furnaces" not in changes and changes["furnace_types"]:
            del keys["furnaces"]  # it follows from the types
        if self.log is not None and _reads_alike(self.log, self, check(Description, keys, self.name)):
            return self.of(keys, self.name, self.log)
        return self.of(keys, self.name)

    def with_batching(self, min_batch: int | None = None, batch_cost: float | None = None) -> Self:
        """Return a copy in which every product has those of the two that are given. A full batch may always start."""
        overrides = checked_overrides(min_batch, batch_cost, int(self.column("capacity").max()))
        if not overrides:
            return self
        is_floors_own_log = self.log is not None and self.log.actual is not None
        products = []
        for product in self.products:
            changes = dict(overrides)
            if min_batch is not None:
                changes["min_batch"] = min(min_batch, product.capacity)
                if is_floors_own_log:
                    changes["own_min_batch"] = product.own_min_batch or product.min_batch
            products.append(product.replace(**changes))
        return self.replace(products=products)

    def with_log(self, log: ArrivalLog) -> Self:
        """Return a copy that replays `log`."""
        arrivals = self.arrivals.replace(log=self.arrivals.log or IN_MEMORY)
        return self.of(dict(self) | {"traffic": None, "arrivals": arrivals}, self.name, log)

    def for_tuning(self, lots: int) -> Self:
        """The scenario on which rules are tuned and chosen.

        That is this one, with at most so many lots of its log; or, if the log was split, of the part before it.
        """
        if self.log is None:
            return self
        log = self.log.earlier or self.log
        return self.with_log(log.excerpt(lots)).with_objective(self.objective)

    def with_objective(self, objective: Objective | None) -> Self:
        """For `compare`: a copy whose runs cost what the objective says. It is no key, so `replace` drops it."""
        if objective is self.objective:
            return self
        scored = self.model_copy()
        scored._objective = objective
        return scored

    @property
    def objective(self) -> Objective | None:
        """That of `with_objective`."""
        return self._objective

    def fitted(self) -> "Scenario":
        """A scenario with random arrivals that have the log's mix, traffic, bursts, forecast error and priorities."""
        if self.log is None:
            return self
        burst = round(self.log.burst, 2) if self.log.burst > _LEAST_FITTED_BURST else 1.0
        # The error is relative to the gaps' deviation, which with such bursts is the mean gap x sqrt(2 burst - 1).
        error = self.forecast_deviation * self.rates.sum() / math.sqrt(2 * burst - 1)
        known = self.log.earlier or self.log
        shares = self._fitted_shares()
        products = [product.replace(rate=shares[j]) for j, product in enumerate(self.products)]
        if self.policies_need_due_dates:
            products = [each.replace(due_after=fitted_due_after(known, j, each)) for j, each in enumerate(products)]
        return self.replace(
            arrivals=Arrivals(burst=burst),
            traffic=self._fitted_traffic(),
            forecast=Forecast(error=min(error, MAX_ERROR), lookahead=self.lookahead, revised=self.has_revisions),
            products=products,
            lot_classes=fitted_classes(known, self.lot_classes),
            furnace_types=self._types_for_every_product(),
        )

    def _types_for_every_product(self) -> tuple[FurnaceType, ...]:
        """The `furnace_types`, the first of which also takes any product that has no tube, and no lots in the log."""
        without_tube = [self.names[j] for j in np.flatnonzero(~self.capacities().any(axis=0))]
        if not without_tube:
            return self.furnace_types
        first, *others = self.furnace_types
        return (first.replace(products=(*(first.products or ()), *without_tube)), *others)

    def _fitted_shares(self) -> np.ndarray:
        """Each product's share of the log's lots, raised where it would be too rare to forecast."""
        rates = self.rates
        if not rates.any():
            rates = np.ones(len(self.products))
        least = _LEAST_FITTED_SHARE / len(rates) + 2 * self.lookahead / MAX_LOTS_AHEAD
        return np.maximum(rates / rates.sum(), least)

    def _fitted_traffic(self) -> float:
        """The log's traffic, lowered where queues would not settle."""
        if self.load:
            traffic = self.traffic_intensity * min(1.0, _MOST_FITTED_LOAD / self.load)
        else:
            traffic = _LOAD_WITHOUT_RATES * self.availability
        return max(traffic, _LEAST_FITTED_TRAFFIC)

    @property
    def log(self) -> ArrivalLog | None:
        """The lots to replay, if any."""
        return self._log

    def _visit_rates_at(self, entry_rates: np.ndarray) -> np.ndarray:
        visit_rates = np.zeros_like(entry_rates)
        for rate, route in zip(entry_rates, self.routes(), strict=True):
            visit_rates[route] += rate
        return visit_rates

    def _traffic_at(self, entry_rates: np.ndarray) -> float:
        furnace_time_per_lot = self.column("process_time") / self.column("capacity")
        return float(self._visit_rates_at(entry_rates) @ furnace_time_per_lot) / self.furnaces

    @property
    def rates(self) -> np.ndarray:
        """Lots per time unit that enter from outside, by product."""
        if self.log is not None:
            return np.array(self.log.rates)
        rates = self.column("rate")
        if self.traffic is None:
            return rates
        return rates * self.traffic / self._traffic_at(rates)

    @property
    def visit_rates(self) -> np.ndarray:
        """Lots per time unit that reach the furnaces, by product, returns included."""
        return self._visit_rates_at(self.rates)

    @property
    def traffic_intensity(self) -> float:
        """The share of time that the furnaces would be busy if every batch were full (the review's eq. 1)."""
        return self.traffic or self._traffic_at(self.rates)

    @property
    def serial_load(self) -> float:
        """The share of time that the serial machine is busy."""
        return float(self.visit_rates @ self.column("serial_time"))

    @property
    def load(self) -> float:
        """The share of its capacity that the busier stage needs. Queues settle only below 1."""
        furnace_load = self._bottleneck.load if self.has_limited_tubes else self.traffic_intensity
        return max(furnace_load / self.availability, self.serial_load)

    @property
    def _bottleneck(self) -> Bottleneck:
        counts = np.array([each.count for each in self.tube_types])
        return bottleneck(self.visit_rates * self.column("process_time"), self.capacities(), counts)

    @property
    def has_weights(self) -> bool:
        """Whether lots may have other weights than 1."""
        return bool(self.lot_classes) or (self.log is not None and self.log.has_weights)

    @property
    def has_due_dates(self) -> bool:
        """Whether any lot has a due date."""
        is_logged = self.log is not None and self.log.has_due_dates
        return is_logged or any(product.due_after is not None for product in self.products)

    @property
    def floor_facts(self) -> list[str]:
        """What this has that the review's model lacks, in words and keys. With any, it is a real floor."""
        present = {
            "a cost per batch (batch_cost)": any(product.batch_cost for product in self.products),
            "timeouts (timeout)": any(product.timeout is not None for product in self.products),
            "a holding_cost of 0": not all(product.holding_cost for product in self.products),
        }
        return self.hidden_facts + [fact for fact, has_it in present.items() if has_it]

    @property
    def hidden_facts(self) -> list[str]:
        """Those of the `floor_facts` that only the observation of `Furnace-v2` shows."""
        present = {
            "tubes with their own sizes or products (furnace_types)": self.has_limited_tubes,
            "setups (setup_time, setups)": self.has_setups,
            "weights (lot_classes, or a log's weight)": self.has_weights,
            "due dates (due_after, or a log's due)": self.policies_need_due_dates,
        }
        return [fact for fact, has_it in present.items() if has_it]

    @property
    def policies_need_due_dates(self) -> bool:
        """A log's due dates that cost nothing are only reported on, so every env and every policy takes that log."""
        has_due_after = any(product.due_after is not None for product in self.products)
        return has_due_after or (self.has_due_dates and any(product.tardiness_cost for product in self.products))

    @property
    def has_floor_figures(self) -> bool:
        """Whether results need a real floor's tally."""
        return self.is_floor or self.has_due_dates

    @property
    def is_floor(self) -> bool:
        """Whether this is a real floor."""
        return bool(self.floor_facts)

    def refuse_floor(self, who: str, remedy: str = "use a rule such as index") -> None:
        """Raise an error, which names `who` and the keys, if this is a real floor."""
        if not self.is_floor:
            return
        if self.log is not None and self.log.has_weights:
            remedy += "; --weight-column none ignores the log's weights"
        if self.log is not None and self.log.has_due_dates and self.policies_need_due_dates:
            remedy += "; --due-column none ignores the log's due dates"
        raise InputError(f"{who} cannot take {self.name!r}, which has {'; '.join(self.floor_facts)}: {remedy}")

    @property
    def mean_process_time(self) -> float:
        """The mean process time of a lot's visit to a furnace."""
        visit_rates = self.visit_rates
        weights = visit_rates if visit_rates.any() else None
        return float(np.average(self.column("process_time"), weights=weights))

    @property
    def forecast_deviation(self) -> float:
        """The standard deviation of a predicted arrival time, in time units; if revised, at the typical lead."""
        if self.log is not None:
            return self._forecast_deviation_with(self.log)
        mean_gap = 1 / float(self.rates.sum())
        if self.arrivals.burst > 1:
            return self.forecast.error * mean_gap * math.sqrt(self.dispersion)
        gap_deviation = mean_gap / math.sqrt(12) if self.arrivals.distribution == "uniform" else mean_gap
        return self.forecast.error * gap_deviation

    def _forecast_deviation_with(self, log: ArrivalLog) -> float:
        if log.revisions is not None:
            typical_lead = TYPICAL_LEAD * self.mean_process_time
            return log.forecast_deviation * math.sqrt(typical_lead)
        if log.has_predictions:
            return log.forecast_deviation
        return self.forecast.error * log.gap_deviation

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
        gap_variance = 1 / 12 if self.arrivals.distribution == "uniform" else 1  # over the mean gap squared
        return self.arrivals.burst * (1 + gap_variance) - 1

    @property
    def lookahead(self) -> int:
        """Lots seen per product. The default covers a full load, then nearly all that come in the longest batch."""
        return self._lookahead_at(self.visit_rates)

    @property
    def widest_lookahead(self) -> int:
        """The lookahead at any traffic up to 1."""
        traffic = self.traffic_intensity
        visit_rates = self.visit_rates
        if 0 < traffic < _NEARLY_FULL:
            visit_rates = visit_rates * _NEARLY_FULL / traffic
        return self._lookahead_at(visit_rates)

    def _lookahead_at(self, visit_rates: np.ndarray) -> int:
        if self.forecast.lookahead is not None:
            return self.forecast.lookahead
        during_batch = visit_rates * self.column("process_time").max()
        margin = 3 * np.sqrt(during_batch)  # three standard deviations of a Poisson count
        needed = (self.column("capacity") + during_batch + margin).max()
        rounded_up = _LOOKAHEAD_STEP * math.ceil(needed / _LOOKAHEAD_STEP)
        return int(np.clip(rounded_up, _LEAST_LOOKAHEAD, MAX_LOOKAHEAD))


def _reads_alike(log: ArrivalLog, old: Description, new: Description) -> bool:
    """Whether a log would be read the same way for both. It knows products and classes by their places."""
    if log.has_classes and old.class_names != new.class_names[: len(old.class_names)]:
        return False
    if "lot_classes" in log.depends_on and bool(old.lot_classes) != bool(new.lot_classes):
        return False
    if "next" in log.depends_on and old.successors != new.successors:
        return False
    return (old.arrivals, old.time_unit, old.names) == (new.arrivals, new.time_unit, new.names)
