"""The tasks of suite 1. They never change: a test pins them."""

from collections.abc import Callable

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import load_scenario
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab


def _four_products(name: str, traffic: float, error: float = 0.3, **keys: object) -> Scenario:
    return load_scenario("four-products", traffic, error).replace(name=name, **keys)


def _failures() -> Scenario:
    return _four_products("failures", 0.6, furnaces=2, failures={"mean_time_to_failure": 1500, "mean_repair_time": 200})


def _queue_time() -> Scenario:
    scenario = _four_products("queue-time", 0.5)
    return scenario.replace(products=[each.replace(max_wait=360, violation_cost=600) for each in scenario.products])


def _many_furnaces() -> Scenario:
    products = [
        {"name": f"P{j + 1}", "process_time": 120 + 20 * j, "capacity": 3 + j % 4, "rate": 1 + j % 3} for j in range(12)
    ]
    keys = {"name": "many-furnaces", "furnaces": 6, "traffic": 0.7, "forecast": {"error": 0.5}, "products": products}
    return Scenario.of(keys, "suite")


MAKERS: dict[str, Callable[[], Scenario | Fab]] = {
    "single-product": lambda: load_scenario("single-product"),
    "four-products": lambda: load_scenario("four-products"),
    "light-traffic": lambda: _four_products("light-traffic", 0.1),
    "heavy-traffic": lambda: _four_products("heavy-traffic", 0.9),
    "poor-forecast": lambda: _four_products("poor-forecast", 0.3, error=2.0),
    "mimac-b2": lambda: load_scenario("mimac-b2"),
    "failures": _failures,
    "queue-time": _queue_time,
    "reentrant": lambda: load_scenario("reentrant"),
    "many-furnaces": _many_furnaces,
    "fab-bursts": lambda: load_scenario("fab-bursts"),
    SMALL_FAB: load_fab,
}
