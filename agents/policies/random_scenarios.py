"""The scenarios that the pretrained policy learns on and is tested on."""

from typing import Any

import numpy as np

from furnace_gym.envs.area.scenario import Scenario

PRODUCTS, FURNACES, CAPACITY = (1, 25), (1, 13), (2, 8)
TRAFFIC, ERROR = (0.1, 0.9), (0.0, 1.0)
TIME_RATIO = 8
BURST, WIDE_ERROR = (1.0, 3.0), (0.0, 15.0)
DEVIATION = (0.0, 1.0)  # of a large forecast error, in mean process times


def random_scenario(seed: int, extras: bool = False, most: tuple[int, int] = (PRODUCTS[1], FURNACES[1])) -> Scenario:
    """Draw with plain arrivals and forecasts. With `extras`, some also get costs, a serial machine or returns.

    `most` limits the products and the furnaces.
    """
    generator = np.random.default_rng(seed)

    def chance(probability: float) -> bool:
        return bool(generator.random() < probability)

    def count(bounds: tuple[int, int]) -> int:  # half uniform, half log-uniform: small areas are the commonest
        if chance(0.5):
            return int(generator.integers(bounds[0], bounds[1] + 1))
        return int(np.exp(generator.uniform(np.log(bounds[0]), np.log(bounds[1] + 1))))

    size, furnaces = count((1, most[0])), count((1, most[1]))
    capacities = np.broadcast_to(generator.integers(CAPACITY[0], CAPACITY[1] + 1, 1 if chance(0.4) else size), size)
    minimums = np.ones(size, int)
    if chance(0.35):
        minimums = generator.integers(1, capacities + 1) if chance(0.7) else capacities - 1
    times = 100 * TIME_RATIO ** (generator.uniform(0.1, 1) * generator.random(size))
    rates = np.exp(np.clip(generator.uniform(0, 1.3) * generator.standard_normal(size), -2, 2.5))
    products: list[dict[str, Any]] = [
        {
            "name": f"P{j + 1}",
            "process_time": times[j],
            "capacity": int(capacities[j]),
            "min_batch": int(minimums[j]),
            "rate": rates[j],
        }
        for j in range(size)
    ]
    keys: dict[str, Any] = {
        "name": f"random-{seed}",
        "furnaces": furnaces,
        "products": products,
        "traffic": generator.uniform(*TRAFFIC),
        "forecast": {"error": 0.0 if chance(0.15) else generator.uniform(*ERROR)},
        "arrivals": {"distribution": "uniform" if chance(0.15) else "exponential"},
    }
    if chance(0.2):
        keys["process"] = {"distribution": "uniform", "spread": generator.uniform(0.02, 0.25)}
    if chance(0.2) and keys["traffic"] < 0.82:
        keys["failures"] = {
            "mean_time_to_failure": 20 * times.mean(),
            "mean_repair_time": generator.uniform(0.2, 1.6) * times.mean(),
        }
    if extras and chance(0.06):
        for product in products:
            product["holding_cost"] = generator.uniform(0.5, 3)
    if extras and chance(0.06):
        for j in range(size - 1):
            if chance(0.5):
                products[j] |= {"next": f"P{j + 2}", "travel_time": generator.uniform(0, 4) * times.mean()}
    if extras and chance(0.08):
        visit_rate = Scenario.model_validate(keys).visit_rates.sum()
        load = generator.uniform(0.2, 0.75)
        for product in products:
            product["serial_time"] = generator.uniform(0.8, 1.2) * load / visit_rate
    return Scenario.model_validate(keys)


def wide_scenario(seed: int, extras: bool = False, most: tuple[int, int] = (PRODUCTS[1], FURNACES[1])) -> Scenario:
    """Draw from the pretrained policy's range: a `random_scenario`, perhaps with bursts, revisions or large errors."""
    scenario, generator = random_scenario(seed, extras, most), np.random.default_rng([seed, 1])
    bursts, revised, noisy = generator.random(3) < (0.25, 0.3, 0.15)
    error, burst = scenario.forecast.error, round(generator.uniform(1, BURST[1]), 2) if bursts else 1.0
    if revised or noisy:  # as in a fab, such errors go by process times rather than by gaps
        lots = scenario.mean_process_time * scenario.rates.sum() / np.sqrt(2 * burst - 1)
        error = min(generator.uniform(0.02, 0.45 if revised else DEVIATION[1]) * lots, WIDE_ERROR[1])
    return scenario.replace(
        arrivals=scenario.arrivals.replace(burst=burst), forecast={"error": error, "revised": bool(revised)}
    )


def lesson_scenario(seed: int, large_share: float) -> Scenario:
    """A scenario to pretrain on. Small areas come more often: their lessons are cheap, and their gains are subtle."""
    sizes, small = [(PRODUCTS[1], FURNACES[1]), (6, 1), (1, 1), (6, FURNACES[1])], np.array([40, 10, 23])
    shares = [large_share, *(1 - large_share) * small / small.sum()]
    return wide_scenario(seed, True, sizes[np.random.default_rng([seed, 2]).choice(len(sizes), p=shares)])


def outside_range(scenario: Scenario) -> list[str]:
    """The ways in which a scenario lies outside the range that the pretrained policy is tested on."""
    times, capacities = scenario.column("process_time"), scenario.column("capacity")
    fitted = scenario.fitted()
    lots = fitted.mean_process_time * fitted.rates.sum() / np.sqrt(2 * fitted.arrivals.burst - 1)
    values = [
        ("products", len(times), PRODUCTS),
        ("furnaces", scenario.furnaces, FURNACES),
        *(("capacity", capacity, CAPACITY) for capacity in {capacities.min(), capacities.max()}),
        ("traffic", scenario.traffic_intensity, TRAFFIC),
        ("forecast error", fitted.forecast.error, (0, min(max(ERROR[1], DEVIATION[1] * lots), WIDE_ERROR[1]))),
        ("burst", fitted.arrivals.burst, BURST),
        ("longest over shortest process time", times.max() / times.min(), (1, TIME_RATIO)),
    ]
    reasons = [
        f"{name} {value:.3g}, not {low:g} to {high:g}"
        for name, value, (low, high) in values
        if not low - 1e-9 <= value <= high + 1e-9
    ]
    features = {
        "exponential process times": scenario.process.distribution == "exponential",
        "unequal holding costs": np.ptp(scenario.column("holding_cost")) > 0,
        "violation costs": scenario.column("violation_cost").any(),
        "a serial machine": scenario.has_serial,
        "re-entrant flow": scenario.has_returns,
    }
    return reasons + [name for name, present in features.items() if present]
