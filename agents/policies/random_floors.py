"""Made-up real floors, on which the pretrained policy learns, and rules and policies are tried.

Published figures depend on which floor a seed gives, and so on the order of the draws here.
"""

from typing import cast

import numpy as np
from numpy.random import Generator

from furnace_gym.agents.policies.random_scenarios import ERROR, reasons_outside
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.tubes import bottleneck

# A pair is the least and the most.
TUBES = (1, 8)
RECIPES = (2, 12)
CAPACITY = (3, 8)
PROCESS_TIME = (120, 480)
LOAD = (0.3, 0.85)  # of the busiest tubes, if every batch were full and needed its longest setup

_TYPICAL_TIME = 250  # of a batch. The other times and the costs are drawn as multiples of it
_MOST_TUBE_TYPES = 4
_PROBING_TRAFFIC = 1e-3  # which any floor can carry

_Keys = dict[str, object]  # of a scenario or a product, as in a scenario file


def random_floor(seed: int) -> Scenario:
    """Draw a floor with at least one of a real floor's keys. A rule that runs full batches keeps up with it."""
    generator = np.random.default_rng(seed)
    while True:
        floor = _draw_floor(generator, f"floor-{seed}")
        if floor.is_floor:
            return floor.replace(traffic=_PROBING_TRAFFIC * generator.uniform(*LOAD) / _load_with_setups(floor))


def outside_floor_range(floor: Scenario) -> list[str]:
    """The ways in which a real floor lies outside the pretrained policy's tested range."""
    times = floor.column("process_time")
    capacities = floor.column("capacity")
    fitted = floor.fitted()
    shortest, longest = PROCESS_TIME
    figures = [
        ("products", len(times), RECIPES),
        ("tubes", floor.furnaces, TUBES),
        *(("capacity", capacity, CAPACITY) for capacity in {capacities.min(), capacities.max()}),
        ("load with a setup before every batch", _load_with_setups(floor), LOAD),
        ("forecast error", fitted.forecast.error, ERROR),
        ("longest over shortest process time", times.max() / times.min(), (1, longest / shortest)),
    ]
    untested = {
        "bursts": fitted.arrivals.burst > 1,
        "revised forecasts": floor.has_revisions,
        "random process times": floor.process.distribution != "constant",
        "a serial machine": floor.has_serial,
        "re-entrant flow": floor.has_returns,
    }
    return reasons_outside(figures, untested)


def _draw_floor(generator: Generator, name: str) -> Scenario:
    tubes = _draw_whole(generator, TUBES)
    products = _draw_products(generator)
    keys: _Keys = {"name": name, "furnaces": tubes, "traffic": _PROBING_TRAFFIC, "products": products}
    keys["forecast"] = {"error": 0.0 if _chance(generator, 0.2) else generator.uniform(*ERROR)}
    if tubes > 1 and _chance(generator, 0.55):
        keys["furnace_types"] = _draw_tube_types(generator, tubes, [str(product["name"]) for product in products])
    if _chance(generator, 0.55):
        keys["setups"] = _add_setups(generator, products)
    if _chance(generator, 0.45):
        keys["lot_classes"] = _draw_lot_classes(generator)
    if _chance(generator, 0.35):
        _add_due_dates(generator, products)
    if _chance(generator, 0.4):
        _add_batch_costs(generator, products)
    if _chance(generator, 0.25):
        _add_minimum_batches(generator, products)
    if _chance(generator, 0.25):
        _add_queue_time_limits(generator, products)
    if _chance(generator, 0.2):
        repair_time = generator.uniform(0.2, 1.6) * _TYPICAL_TIME
        keys["failures"] = {"mean_time_to_failure": 20 * _TYPICAL_TIME, "mean_repair_time": repair_time}
    if _chance(generator, 0.15):
        keys["maintenance"] = [{"interval": 40 * _TYPICAL_TIME, "duration": generator.uniform(1, 3) * _TYPICAL_TIME}]
    return Scenario.model_validate(keys)


def _load_with_setups(floor: Scenario) -> float:
    batch_times = floor.column("process_time") + floor.setup_times().max(axis=0)
    counts = np.array([each.count for each in floor.tube_types])
    return bottleneck(floor.visit_rates * batch_times, floor.capacities(), counts).load / floor.availability


def _chance(generator: Generator, probability: float) -> bool:
    return bool(generator.random() < probability)


def _draw_whole(generator: Generator, limits: tuple[int, int]) -> int:
    least, most = limits
    return int(generator.integers(least, most + 1))


def _draw_products(generator: Generator) -> list[_Keys]:
    common_capacity = _draw_whole(generator, CAPACITY) if _chance(generator, 0.6) else None
    rate_spread = generator.uniform(0, 1)
    return [
        {
            "name": f"P{j + 1}",
            "process_time": _draw_whole(generator, PROCESS_TIME),
            "capacity": common_capacity or _draw_whole(generator, CAPACITY),
            "rate": np.exp(np.clip(rate_spread * generator.standard_normal(), -2, 2)),
        }
        for j in range(_draw_whole(generator, RECIPES))
    ]


def _draw_tube_types(generator: Generator, tubes: int, names: list[str]) -> list[_Keys]:
    """Some type runs each product, and each type runs some product."""
    types = _draw_whole(generator, (2, min(tubes, _MOST_TUBE_TYPES)))
    counts = 1 + generator.multinomial(tubes - types, np.full(types, 1 / types))
    is_qualified = generator.random((types, len(names))) < generator.uniform(0.1, 0.9)
    for turn in range(max(types, len(names))):
        is_qualified[turn % types, turn % len(names)] = True
    return [
        {
            "name": f"T{kind + 1}",
            "count": int(counts[kind]),
            "products": [names[j] for j in np.flatnonzero(is_qualified[kind])],
            "capacity": _draw_whole(generator, (2, 5)) if _chance(generator, 0.35) else None,
        }
        for kind in range(types)
    ]


def _add_setups(generator: Generator, products: list[_Keys]) -> list[_Keys]:
    """Give the products families and setup times. Return the longer setups of some pairs of families."""
    families = len(products) if _chance(generator, 0.4) else _draw_whole(generator, (2, len(products)))
    typical = generator.uniform(0.1, 0.6) * _TYPICAL_TIME
    for j, product in enumerate(products):
        product["family"] = f"F{j % families}"
        product["setup_time"] = round(typical * generator.uniform(0.7, 1.3))
    if _chance(generator, 0.6):
        return []
    return [
        {"from": f"F{before}", "to": f"F{after}", "time": round(typical * generator.uniform(1.5, 3))}
        for before in range(families)
        for after in range(families)
        if before != after and _chance(generator, 0.25)
    ]


def _draw_lot_classes(generator: Generator) -> list[_Keys]:
    classes: list[_Keys] = [{"name": "hot", "share": generator.uniform(0.02, 0.2), "weight": generator.uniform(2, 15)}]
    if _chance(generator, 0.25):
        classes.append({"name": "filler", "share": generator.uniform(0.05, 0.3), "weight": generator.uniform(0, 0.5)})
    return classes


def _add_due_dates(generator: Generator, products: list[_Keys]) -> None:
    """On some floors only tardiness costs."""
    holding_cost = 0 if _chance(generator, 0.3) else 1
    tardiness_cost = generator.uniform(0.5, 5)
    allowance = generator.uniform(0.2, 1.5) * _TYPICAL_TIME
    for product in products:
        product["holding_cost"] = holding_cost
        product["tardiness_cost"] = tardiness_cost
        product["due_after"] = cast(int, product["process_time"]) + round(allowance * generator.uniform(0.5, 1.5))


def _add_batch_costs(generator: Generator, products: list[_Keys]) -> None:
    typical = generator.uniform(0.3, 4) * _TYPICAL_TIME
    for product in products:
        product["batch_cost"] = round(typical * generator.uniform(0.6, 1.4))


def _add_minimum_batches(generator: Generator, products: list[_Keys]) -> None:
    timeout = round(generator.uniform(1, 4) * _TYPICAL_TIME) if _chance(generator, 0.7) else None
    for product in products:
        product["min_batch"] = _draw_whole(generator, (1, min(CAPACITY)))
        product["timeout"] = timeout


def _add_queue_time_limits(generator: Generator, products: list[_Keys]) -> None:
    violation_cost = round(generator.uniform(1, 8) * _TYPICAL_TIME)
    for product in products:
        if _chance(generator, 0.7):
            product["max_wait"] = round(generator.uniform(0.7, 3) * _TYPICAL_TIME)
            product["violation_cost"] = violation_cost
