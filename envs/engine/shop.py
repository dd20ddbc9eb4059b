"""The fixed facts of a scenario, in the form that compiled code reads. Policies may know all of them."""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.description import REACH
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import Record
from furnace_gym.envs.engine.streams import DISTRIBUTIONS

AREA = np.dtype(
    [
        ("furnaces", "i8"),
        ("gap_distribution", "i8"),
        ("mean_gap", "f8"),
        ("burst", "f8"),
        ("visit_rate", "f8"),
        ("process_distribution", "i8"),
        ("process_spread", "f8"),
        ("forecast_deviation", "f8"),
        ("forecast_reach", "f8"),  # how far a revised forecast looks; 0 for one that is drawn once
        ("mean_process_time", "f8"),
        ("mean_holding_cost", "f8"),
        ("mean_capacity", "f8"),
        ("traffic", "f8"),
        ("availability", "f8"),
        ("serial_load", "f8"),
        ("has_serial", "?"),
        ("has_returns", "?"),
        ("has_limits", "?"),
    ],
    align=True,
)
PRODUCT = np.dtype(
    [
        ("process_time", "f8"),
        ("capacity", "i8"),
        ("min_batch", "i8"),
        ("holding_cost", "f8"),
        ("rate", "f8"),  # of visits, returns included
        ("entry_rate", "f8"),
        ("cumulative_mix", "f8"),
        ("max_wait", "f8"),
        ("violation_cost", "f8"),
        ("serial_time", "f8"),
        ("successor", "i8"),
        ("travel_time", "f8"),
    ],
    align=True,
)


class Shop(NamedTuple):
    """One AREA record, and a PRODUCT record for each product."""

    area: Record
    products: np.ndarray


def build_shop(scenario: Scenario) -> Shop:
    """Translate a scenario for compiled code."""
    products = np.zeros(len(scenario.products), PRODUCT)
    for key in (
        "process_time",
        "capacity",
        "min_batch",
        "holding_cost",
        "violation_cost",
        "serial_time",
        "travel_time",
    ):
        products[key] = scenario.column(key)
    products["max_wait"] = scenario.column("max_wait", missing=np.inf)
    products["successor"] = scenario.successors
    products["rate"], products["entry_rate"] = scenario.visit_rates, scenario.rates
    cumulative = np.cumsum(products["entry_rate"])
    total_rate = cumulative[-1] or 1 / scenario.mean_process_time  # a log of one instant has no rate
    products["cumulative_mix"] = cumulative / total_rate
    mix = products["rate"] if products["rate"].any() else None
    area = np.zeros(1, AREA)[0]
    area["furnaces"] = scenario.furnaces
    area["gap_distribution"] = DISTRIBUTIONS[scenario.arrivals.distribution]
    area["mean_gap"] = 1 / total_rate
    area["burst"] = scenario.arrivals.burst
    area["forecast_reach"] = REACH * products["process_time"].max() * scenario.has_revisions
    area["visit_rate"] = products["rate"].sum() or total_rate
    area["process_distribution"] = DISTRIBUTIONS[scenario.process.distribution]
    area["process_spread"] = scenario.process.spread
    area["forecast_deviation"] = scenario.forecast_deviation
    area["mean_process_time"] = scenario.mean_process_time
    area["mean_holding_cost"] = np.average(products["holding_cost"], weights=mix)
    area["mean_capacity"] = np.average(products["capacity"], weights=mix)
    area["traffic"] = scenario.traffic_intensity
    area["availability"] = scenario.availability
    area["serial_load"] = scenario.serial_load
    area["has_serial"] = products["serial_time"].any()
    area["has_returns"] = (products["successor"] >= 0).any()
    area["has_limits"] = np.isfinite(products["max_wait"]).any()
    return Shop(area, products)
