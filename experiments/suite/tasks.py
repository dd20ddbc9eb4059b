"""The tasks of suite 1. They never change: a test pins them, and another set would be suite 2."""

from collections.abc import Callable
from typing import Any

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import load_scenario
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab

SUITE = 1
REPLICATIONS, LOTS, DAYS = 10, 5000, 60
TEST_SEED = 2026


def _four(name: str, traffic: float, error: float = 0.3, product: Any = None, **keys: Any) -> Scenario:
    scenario = load_scenario("four-products", traffic, error)
    return scenario.replace(name=name, products=[each.replace(**product or {}) for each in scenario.products], **keys)


def _many() -> Scenario:
    products = [
        {"name": f"P{j + 1}", "process_time": 120 + 20 * j, "capacity": 3 + j % 4, "rate": 1 + j % 3} for j in range(12)
    ]
    return Scenario.of(
        {"name": "many-furnaces", "furnaces": 6, "traffic": 0.7, "forecast": {"error": 0.5}, "products": products},
        "suite",
    )


_MAKERS: dict[str, Callable[[], Scenario | Fab]] = {
    "single-product": lambda: load_scenario("single-product"),
    "four-products": lambda: load_scenario("four-products"),
    "light-traffic": lambda: _four("light-traffic", 0.1),
    "heavy-traffic": lambda: _four("heavy-traffic", 0.9),
    "poor-forecast": lambda: _four("poor-forecast", 0.3, 2.0),
    "mimac-b2": lambda: load_scenario("mimac-b2"),
    "failures": lambda: _four(
        "failures", 0.6, furnaces=2, failures={"mean_time_to_failure": 1500, "mean_repair_time": 200}
    ),
    "queue-time": lambda: _four("queue-time", 0.5, product={"max_wait": 360, "violation_cost": 600}),
    "reentrant": lambda: load_scenario("reentrant"),
    "many-furnaces": _many,
    "fab-bursts": lambda: load_scenario("fab-bursts"),
    SMALL_FAB: load_fab,
}
TASKS = tuple(_MAKERS)


def suite_tasks() -> dict[str, Scenario | Fab]:
    """Each task's scenario or fab, to train on."""
    return {name: make() for name, make in _MAKERS.items()}
