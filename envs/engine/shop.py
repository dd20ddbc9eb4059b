"""The fixed facts of a scenario, in the form that compiled code reads. Policies may know all of them."""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.arrival_log import UNSTATED_CLASS
from furnace_gym.envs.area.description import REACH
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import Record, floor_form
from furnace_gym.envs.engine.state import NONE, record
from furnace_gym.envs.engine.streams import DISTRIBUTIONS

AREA = record(
    furnaces="i8",
    gap_distribution="i8",
    mean_gap="f8",  # between lots from outside, of any product
    burst="f8",  # the mean number of lots that arrive together
    visit_rate="f8",  # of all products, returns included
    process_distribution="i8",
    process_spread="f8",
    forecast_deviation="f8",  # the standard deviation of a forecast's error
    forecast_reach="f8",  # how far a revised forecast looks; 0 for one that is drawn once
    mean_process_time="f8",
    mean_holding_cost="f8",  # over visits
    mean_capacity="f8",  # over visits
    mean_weight="f8",  # of a lot; 1 if no lot has any
    late_lot_cost="f8",  # per unit of time, of a late lot of that weight that waits. A unit for costs, so never 0
    traffic="f8",
    availability="f8",  # the share of time for which a furnace is not down
    serial_load="f8",  # the share of time for which the serial machine is busy
    has_serial="?",
    has_returns="?",
    has_setups="?",
    has_due_dates="?",
    has_limits="?",  # some product has a max_wait
)
PRODUCT = record(
    process_time="f8",
    capacity="i8",
    min_batch="i8",
    holding_cost="f8",
    rate="f8",  # of visits, returns included
    entry_rate="f8",  # of lots from outside
    cumulative_mix="f8",  # the share of those lots that are of this product or an earlier one
    max_wait="f8",  # infinity if there is no limit
    violation_cost="f8",
    serial_time="f8",
    successor="i8",  # the product that a lot comes back as, or NONE
    travel_time="f8",
    # These matter on a real floor only.
    family="i8",
    batch_cost="f8",
    timeout="f8",  # infinity if there is none
    due_after="f8",  # likewise
    tardiness_cost="f8",  # of a lot that enters as this product
    visit_tardiness_cost="f8",  # the mean of that over the lots that queue as this product, however they entered
    time_to_exit="f8",  # from the start of a batch until its lots leave the area, if they never wait again
)
_COPIED_KEYS = (
    "process_time",
    "capacity",
    "min_batch",
    "holding_cost",
    "violation_cost",
    "serial_time",
    "travel_time",
    "batch_cost",
    "tardiness_cost",
)


class Shop(NamedTuple):
    """One AREA record, and a PRODUCT record for each product."""

    area: Record
    products: np.ndarray


@floor_form
class FloorShop(Shop):
    """A `Shop` with the tables of a real floor. Tubes of one kind take the same batches."""

    tube_kinds: np.ndarray  # the kind of each tube. The least flexible kind is 0
    capacities: np.ndarray  # kinds x products: the most lots in a batch, or 0 if the kind is not qualified
    setups: np.ndarray  # families x products: the setup after a batch of the family. The last row, NONE's, is 0


def build_shop(scenario: Scenario) -> Shop:
    """Translate a scenario for compiled code. A real floor gives a `FloorShop`."""
    if scenario.is_floor:
        return build_floor_shop(scenario)
    products = _product_records(scenario)
    return Shop(_area_record(scenario, products), products)


def build_floor_shop(scenario: Scenario) -> FloorShop:
    """Translate any scenario into a real floor's form."""
    products = _product_records(scenario)
    by_type = [tuple(row) for row in scenario.capacities().tolist()]
    # A tube is less flexible if it runs fewer products, or else if it is smaller.
    kinds = sorted(dict.fromkeys(by_type), key=lambda row: (np.count_nonzero(row), sum(row)))
    tube_kinds = np.repeat([kinds.index(row) for row in by_type], [each.count for each in scenario.tube_types])
    setups = np.vstack([scenario.setup_times(), np.zeros(len(products))])
    area = _area_record(scenario, products)
    return FloorShop(area, products, tube_kinds, np.array(kinds, np.int64), setups)  # type: ignore[call-arg]


def _total_entry_rate(scenario: Scenario, products: np.ndarray) -> float:
    # Summed as the cumulative mix is, so that the mix ends at exactly 1.
    total = np.cumsum(products["entry_rate"])[-1]
    if total == 0:  # a log of one instant has no rate
        return 1 / scenario.mean_process_time
    return total


def _product_records(scenario: Scenario) -> np.ndarray:
    products = np.zeros(len(scenario.products), PRODUCT)
    for key in _COPIED_KEYS:
        products[key] = scenario.column(key)
    products["max_wait"] = scenario.column("max_wait", missing=np.inf)
    products["successor"] = scenario.successors
    products["rate"] = scenario.visit_rates
    products["entry_rate"] = scenario.rates
    products["cumulative_mix"] = np.cumsum(products["entry_rate"]) / _total_entry_rate(scenario, products)
    products["timeout"] = scenario.column("timeout", missing=np.inf)
    products["due_after"] = scenario.column("due_after", missing=np.inf)
    if scenario.has_setups:
        products["family"] = scenario.family_of
    _describe_routes(scenario, products)
    return products


def _describe_routes(scenario: Scenario, products: np.ndarray) -> None:
    """What due dates mean for each visit of a route."""
    visit_times = products["process_time"] + products["serial_time"] + products["travel_time"]
    products["time_to_exit"] = visit_times
    products["visit_tardiness_cost"] = products["tardiness_cost"] if scenario.has_due_dates else 0.0
    if not (scenario.has_returns and scenario.has_due_dates):
        return
    cost_rates = np.zeros(len(products))
    for j, route in enumerate(scenario.routes()):
        products["time_to_exit"][j] = visit_times[route].sum()
        cost_rates[route] += products["entry_rate"][j] * products["tardiness_cost"][j]
    is_visited = products["rate"] > 0
    products["visit_tardiness_cost"][is_visited] = cost_rates[is_visited] / products["rate"][is_visited]


def _area_record(scenario: Scenario, products: np.ndarray) -> Record:
    entry_rate = _total_entry_rate(scenario, products)
    visit_mix = products["rate"] if products["rate"].any() else None
    area = np.zeros(1, AREA)[0]
    area["furnaces"] = scenario.furnaces
    area["gap_distribution"] = DISTRIBUTIONS[scenario.arrivals.distribution]
    area["mean_gap"] = 1 / entry_rate
    area["burst"] = scenario.arrivals.burst
    area["visit_rate"] = products["rate"].sum() or entry_rate
    area["process_distribution"] = DISTRIBUTIONS[scenario.process.distribution]
    area["process_spread"] = scenario.process.spread
    area["forecast_deviation"] = scenario.forecast_deviation
    if scenario.has_revisions:
        area["forecast_reach"] = REACH * products["process_time"].max()
    area["mean_process_time"] = scenario.mean_process_time
    area["mean_holding_cost"] = np.average(products["holding_cost"], weights=visit_mix)
    area["mean_capacity"] = np.average(products["capacity"], weights=visit_mix)
    area["mean_weight"] = mean_weight(scenario) or 1.0
    area["late_lot_cost"] = _late_lot_cost(area, products, visit_mix)
    area["traffic"] = scenario.traffic_intensity
    area["availability"] = scenario.availability
    area["serial_load"] = scenario.serial_load
    area["has_serial"] = products["serial_time"].any()
    area["has_returns"] = (products["successor"] != NONE).any()
    area["has_limits"] = np.isfinite(products["max_wait"]).any()
    area["has_setups"] = scenario.has_setups
    area["has_due_dates"] = scenario.has_due_dates
    return area


def mean_weight(scenario: Scenario) -> float:
    """A lot has its logged weight, or else that of its logged or drawn class. A split log gives its earlier part's."""
    of_classes = 1 + sum(each.share * (each.weight - 1) for each in scenario.lot_classes)
    of_classes = max(of_classes, 0.0)  # the shares may pass 1 by a rounding error
    if scenario.log is None:
        return of_classes
    priorities = (scenario.log.earlier or scenario.log).priorities
    if priorities is None or len(priorities) == 0:
        return of_classes
    weights = np.where(priorities["lot_class"] == UNSTATED_CLASS, of_classes, 1.0)
    for index, each in enumerate(scenario.lot_classes):
        weights[priorities["lot_class"] == index] = each.weight
    return float(np.where(np.isnan(priorities["weight"]), weights, priorities["weight"]).mean())


def _late_lot_cost(area: Record, products: np.ndarray, visit_mix: np.ndarray | None) -> float:
    """Where waiting is free, the costs of batches and violations give the unit."""
    waiting_cost = np.average(products["holding_cost"] + products["visit_tardiness_cost"], weights=visit_mix)
    if waiting_cost > 0:
        return area["mean_weight"] * waiting_cost
    other_costs = np.average(products["batch_cost"] + products["violation_cost"], weights=visit_mix)
    return (other_costs or 1.0) / area["mean_process_time"]
