"""The fixed facts of a scenario, in the form that compiled code reads. Policies may know all of them."""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.description import REACH
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import Record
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
    traffic="f8",
    availability="f8",  # the share of time for which a furnace is not down
    serial_load="f8",  # the share of time for which the serial machine is busy
    has_serial="?",
    has_returns="?",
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
)
_COPIED_KEYS = ("process_time", "capacity", "min_batch", "holding_cost", "violation_cost", "serial_time", "travel_time")


class Shop(NamedTuple):
    """One AREA record, and a PRODUCT record for each product."""

    area: Record
    products: np.ndarray


def build_shop(scenario: Scenario) -> Shop:
    """Translate a scenario for compiled code."""
    products = _product_records(scenario)
    return Shop(_area_record(scenario, products), products)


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
    return products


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
    area["traffic"] = scenario.traffic_intensity
    area["availability"] = scenario.availability
    area["serial_load"] = scenario.serial_load
    area["has_serial"] = products["serial_time"].any()
    area["has_returns"] = (products["successor"] != NONE).any()
    area["has_limits"] = np.isfinite(products["max_wait"]).any()
    return area
