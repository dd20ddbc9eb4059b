"""The scenarios that the pretrained policy learns on and is tested on.

Published figures depend on which scenario a seed gives, and so on the order of the draws here.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.random import Generator

from furnace_gym.envs.area.scenario import Scenario

# The pretrained policy's range. A pair is the least and the most.
PRODUCTS = (1, 25)
FURNACES = (1, 13)
CAPACITY = (2, 8)
TRAFFIC = (0.1, 0.9)
TIME_RATIO = 8  # the longest process time over the shortest
BURST = (1.0, 3.0)  # the mean number of lots that come together
ERROR = (0.0, 1.0)  # a plain forecast error, in standard deviations of the gap between arrivals
WIDE_ERROR = (0.0, 15.0)  # a large one, in the same unit
DEVIATION = (0.0, 1.0)  # of a large forecast error, in mean process times

_LARGEST_AREA = (max(PRODUCTS), max(FURNACES))
# The small areas of pretraining: their most products and furnaces, and how often they come relative to each other.
_SMALL_AREAS = {(6, 1): 40, (1, 1): 10, (6, max(FURNACES)): 23}
_SHORTEST_PROCESS_TIME = 100
_MOST_TRAFFIC_WITH_FAILURES = 0.82  # with more, the furnaces might not keep up
_MOST_REVISED_DEVIATION = 0.45  # in mean process times
_ROUNDING = 1e-9

_Keys = dict[str, object]  # of a scenario or a product, as in a scenario file


def random_scenario(seed: int, extras: bool = False, most: tuple[int, int] = _LARGEST_AREA) -> Scenario:
    """Draw a scenario with plain arrivals and forecasts.

    Args:
        seed: the same seed gives the same scenario.
        extras: whether a few scenarios also get unequal holding costs, re-entrant flow or a serial machine.
        most: the most products, and the most furnaces.
    """
    generator = np.random.default_rng(seed)
    most_products, most_furnaces = most
    count = _draw_count(generator, most_products)
    furnaces = _draw_count(generator, most_furnaces)
    products, mean_time = _draw_products(generator, count)
    traffic = generator.uniform(*TRAFFIC)
    error = 0.0 if _chance(generator, 0.15) else generator.uniform(*ERROR)
    gaps = "uniform" if _chance(generator, 0.15) else "exponential"
    keys: _Keys = {
        "name": f"random-{seed}",
        "furnaces": furnaces,
        "products": products,
        "traffic": traffic,
        "forecast": {"error": error},
        "arrivals": {"distribution": gaps},
    }
    if _chance(generator, 0.2):
        keys["process"] = {"distribution": "uniform", "spread": generator.uniform(0.02, 0.25)}
    if _chance(generator, 0.2) and traffic < _MOST_TRAFFIC_WITH_FAILURES:
        keys["failures"] = {
            "mean_time_to_failure": 20 * mean_time,
            "mean_repair_time": generator.uniform(0.2, 1.6) * mean_time,
        }
    if extras:
        if _chance(generator, 0.06):
            _add_holding_costs(generator, products)
        if _chance(generator, 0.06):
            _add_routes(generator, products, mean_time)
        if _chance(generator, 0.08):
            visit_rate = Scenario.model_validate(keys).visit_rates.sum()
            _add_serial_times(generator, products, visit_rate)
    return Scenario.model_validate(keys)


def wide_scenario(seed: int, extras: bool = False, most: tuple[int, int] = _LARGEST_AREA) -> Scenario:
    """Draw from the pretrained policy's range: a `random_scenario`, perhaps with bursts, revisions or large errors."""
    scenario = random_scenario(seed, extras, most)
    generator = np.random.default_rng([seed, 1])
    has_bursts = _chance(generator, 0.25)
    is_revised = _chance(generator, 0.3)
    has_large_error = _chance(generator, 0.15)

    burst = 1.0
    if has_bursts:
        burst = round(generator.uniform(*BURST), 2)
    error = scenario.forecast.error
    if is_revised or has_large_error:  # as in a fab, such errors go by process times rather than by gaps
        most_deviation = _MOST_REVISED_DEVIATION if is_revised else max(DEVIATION)
        deviation = generator.uniform(0.02, most_deviation)
        error = min(deviation * _error_of_one_process_time(scenario, burst), max(WIDE_ERROR))
    return scenario.replace(
        arrivals=scenario.arrivals.replace(burst=burst), forecast={"error": error, "revised": is_revised}
    )


def pretraining_scenario(seed: int, large_share: float) -> Scenario:
    """A scenario to pretrain on. Small areas come more often: their examples are cheap, and their gains are subtle."""
    limits = [_LARGEST_AREA, *_SMALL_AREAS]
    small_weights = np.array(list(_SMALL_AREAS.values()))
    small_shares = (1 - large_share) * small_weights / small_weights.sum()
    generator = np.random.default_rng([seed, 2])
    choice = generator.choice(len(limits), p=[large_share, *small_shares])
    return wide_scenario(seed, extras=True, most=limits[choice])


def outside_range(scenario: Scenario) -> list[str]:
    """The ways in which a scenario that is no real floor lies outside the pretrained policy's tested range."""
    times = scenario.column("process_time")
    capacities = scenario.column("capacity")
    fitted = scenario.fitted()
    large_error = max(DEVIATION) * _error_of_one_process_time(fitted, fitted.arrivals.burst)
    most_error = np.clip(large_error, max(ERROR), max(WIDE_ERROR))
    figures = [
        ("products", len(times), PRODUCTS),
        ("furnaces", scenario.furnaces, FURNACES),
        *(("capacity", capacity, CAPACITY) for capacity in {capacities.min(), capacities.max()}),
        ("traffic", scenario.traffic_intensity, TRAFFIC),
        ("forecast error", fitted.forecast.error, (0, most_error)),
        ("burst", fitted.arrivals.burst, BURST),
        ("longest over shortest process time", times.max() / times.min(), (1, TIME_RATIO)),
    ]
    untested = {
        "exponential process times": scenario.process.distribution == "exponential",
        "unequal holding costs": np.ptp(scenario.column("holding_cost")) > 0,
        "violation costs": scenario.column("violation_cost").any(),
        "a serial machine": scenario.has_serial,
        "re-entrant flow": scenario.has_returns,
    }
    return reasons_outside(figures, untested)


def reasons_outside(
    figures: Iterable[tuple[str, float, tuple[float, float]]], untested: Mapping[str, object]
) -> list[str]:
    """In words: the named figures that lie beyond their least and most, and the untested things that are present."""
    reasons = []
    for name, value, (low, high) in figures:
        if not low - _ROUNDING <= value <= high + _ROUNDING:
            reasons.append(f"{name} {value:.3g}, not {low:g} to {high:g}")
    return reasons + [name for name, present in untested.items() if present]


def _error_of_one_process_time(scenario: Scenario, burst: float) -> float:
    """The `forecast.error` at which predictions are off by about one mean process time."""
    return scenario.mean_process_time * scenario.rates.sum() / np.sqrt(2 * burst - 1)


def _chance(generator: Generator, probability: float) -> bool:
    return bool(generator.random() < probability)


def _draw_count(generator: Generator, most: int) -> int:
    """From 1 to `most`. Half the draws are uniform and half log-uniform, so small areas are the commonest."""
    if _chance(generator, 0.5):
        return int(generator.integers(1, most + 1))
    return int(np.exp(generator.uniform(0, np.log(most + 1))))


def _draw_products(generator: Generator, count: int) -> tuple[list[_Keys], float]:
    """The keys of each product, and the mean of their process times."""
    capacities = _draw_capacities(generator, count)
    min_batches = _draw_min_batches(generator, capacities)
    time_spread = generator.uniform(0.1, 1)
    times = _SHORTEST_PROCESS_TIME * TIME_RATIO ** (time_spread * generator.random(count))
    rate_spread = generator.uniform(0, 1.3)
    rates = np.exp(np.clip(rate_spread * generator.standard_normal(count), -2, 2.5))
    products: list[_Keys] = [
        {
            "name": f"P{j + 1}",
            "process_time": times[j],
            "capacity": int(capacities[j]),
            "min_batch": int(min_batches[j]),
            "rate": rates[j],
        }
        for j in range(count)
    ]
    return products, times.mean()


def _draw_capacities(generator: Generator, count: int) -> np.ndarray:
    least, most = CAPACITY
    all_the_same = _chance(generator, 0.4)
    capacities = generator.integers(least, most + 1, size=1 if all_the_same else count)
    return np.broadcast_to(capacities, count)


def _draw_min_batches(generator: Generator, capacities: np.ndarray) -> np.ndarray:
    has_minimums = _chance(generator, 0.35)
    if not has_minimums:
        return np.ones(len(capacities), int)
    if _chance(generator, 0.7):
        return generator.integers(1, capacities + 1)
    return capacities - 1


def _add_holding_costs(generator: Generator, products: list[_Keys]) -> None:
    for product in products:
        product["holding_cost"] = generator.uniform(0.5, 3)


def _add_routes(generator: Generator, products: list[_Keys], mean_time: float) -> None:
    """Let about half of the products come back as the next one in the list."""
    for j in range(len(products) - 1):
        if _chance(generator, 0.5):
            products[j]["next"] = products[j + 1]["name"]
            products[j]["travel_time"] = generator.uniform(0, 4) * mean_time


def _add_serial_times(generator: Generator, products: list[_Keys], visit_rate: float) -> None:
    serial_load = generator.uniform(0.2, 0.75)
    for product in products:
        product["serial_time"] = generator.uniform(0.8, 1.2) * serial_load / visit_rate
