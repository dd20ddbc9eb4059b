"""The tasks of suite 2, most of which are real floors. They never change: a test pins them. All figures are made up."""

from collections.abc import Callable

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import load_scenario
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.fab_files import load_fab

_HOT_LOTS = [{"name": "hot", "share": 0.1, "weight": 10}]


def _six_products(name: str, traffic: float, error: float = 0.3, **keys: object) -> Scenario:
    """The products of the built-in floor `setups`, without their setups."""
    products = [each.replace(setup_time=0) for each in load_scenario("setups").products]
    common_keys = {"name": name, "traffic": traffic, "forecast": {"error": error}, "products": products}
    return Scenario.of(common_keys | keys, "suite")


def _for_each_product(scenario: Scenario, **keys: object) -> Scenario:
    return scenario.replace(products=[each.replace(**keys) for each in scenario.products])


def _with_due_dates(scenario: Scenario, allowance: float, **costs: float) -> Scenario:
    """Each lot is due when its process time and the allowance have passed."""
    products = [each.replace(due_after=each.process_time + allowance, **costs) for each in scenario.products]
    return scenario.replace(products=products)


def _dedicated_tubes() -> Scenario:
    tubes = load_scenario("real-floor").furnace_types
    return _six_products("dedicated-tubes", traffic=0.5, furnace_types=tubes)


def _hot_lots() -> Scenario:
    return _six_products("hot-lots", traffic=0.6, furnaces=2, lot_classes=_HOT_LOTS)


def _due_dates() -> Scenario:
    scenario = _six_products("due-dates", traffic=0.6, furnaces=2)
    return _with_due_dates(scenario, allowance=300, holding_cost=0, tardiness_cost=1)


def _batch_cost() -> Scenario:
    scenario = _six_products("batch-cost", traffic=0.6, furnaces=2)
    return _for_each_product(scenario, batch_cost=400)


def _time_limits() -> Scenario:
    scenario = _six_products("time-limits", traffic=0.55, furnaces=2)
    return _for_each_product(scenario, max_wait=480, violation_cost=1000)


def _forecast_error() -> Scenario:
    """With hot lots, much hangs on whether one forecast comes true."""
    return _six_products("forecast-error", traffic=0.5, error=1.5, furnaces=1, lot_classes=_HOT_LOTS)


def _reentrant_setups() -> Scenario:
    """Twice the furnaces feed the serial machine, so it is twice as fast."""
    scenario = load_scenario("reentrant")
    products = [each.replace(setup_time=45, serial_time=(each.serial_time or 0) / 2) for each in scenario.products]
    return scenario.replace(name="reentrant-setups", furnaces=2, traffic=0.5, products=products)


def _bursty_setups() -> Scenario:
    process = {"distribution": "uniform", "spread": 0.1}
    scenario = _six_products("bursty-setups", traffic=0.45, furnaces=2, arrivals={"burst": 2}, process=process)
    return _for_each_product(scenario, setup_time=90)


def _serial_due_dates() -> Scenario:
    scenario = _six_products("serial-due-dates", traffic=0.55, furnaces=2)
    scenario = _for_each_product(scenario, serial_time=30)
    return _with_due_dates(scenario, allowance=400, tardiness_cost=2)


MAKERS: dict[str, Callable[[], Scenario | Fab]] = {
    "setups": lambda: load_scenario("setups"),
    "dedicated-tubes": _dedicated_tubes,
    "hot-lots": _hot_lots,
    "due-dates": _due_dates,
    "batch-cost": _batch_cost,
    "real-floor": lambda: load_scenario("real-floor"),
    "time-limits": _time_limits,
    "forecast-error": _forecast_error,
    "fab-no-minimums": lambda: load_fab(min_batch=1),
    # `pretrained` has never trained on a floor of these three kinds.
    "reentrant-setups": _reentrant_setups,
    "bursty-setups": _bursty_setups,
    "serial-due-dates": _serial_due_dates,
}
