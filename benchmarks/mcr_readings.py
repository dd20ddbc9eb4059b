"""Why are Figure 6's MCR cells at traffic 0.1 and 0.2 higher than ours? Try other readings of the rule.

A small model of one product, independent of the simulator. Each figure averages error 0 and 0.3, as Figure 6 does.
"""

import numba
import numpy as np

from furnace_gym.experiments.reproduce.published import FIGURE_6

CAPACITY, TIME, LOTS = 5, 25.0, 1_000_000
READINGS = (
    "ours: load when the lots have come",
    "load at the predicted time",
    "load when both have happened",
    "predictions kept in true order",
    "overdue lots are not forecast",
    "also commit with an empty queue",
)


@numba.njit
def mean_wait(times: np.ndarray, predicted: np.ndarray, reading: int) -> float:
    """MCR's standardized wait under one reading."""
    now, served, arrived, waited = 0.0, 0, 0, 0.0
    while served < len(times) - 100:
        if reading != 5:
            now = max(now, times[served])
        arrived = np.searchsorted(times, now, side="right")
        queued = arrived - served
        if queued < CAPACITY:
            forecast = predicted[arrived : arrived + 24] - now
            forecast = np.maximum(forecast[forecast > 0] if reading == 4 else forecast, 0)
            if reading != 3:
                forecast = np.sort(forecast)
            least, extra = np.inf, 0
            for i in range(0 if queued else 1, CAPACITY - queued + 1):
                horizon = TIME + (forecast[i - 1] if i else 0.0)
                rate = (np.maximum(horizon - forecast, 0).sum() - (queued + i) * TIME) / horizon
                if rate < least:
                    least, extra = rate, i
            if extra:
                planned, come = now + forecast[extra - 1], times[arrived + extra - 1]
                now = planned if reading == 1 else max(planned, come) if reading == 2 else come
        size = min(np.searchsorted(times, now, side="right") - served, CAPACITY)
        waited += (now - times[served : served + size]).sum()
        served, now = served + size, now + TIME
    return waited / served / TIME


def main() -> None:
    """Print each reading's difference from the published cells."""
    generator, levels = np.random.default_rng(0), (0.1, 0.2, 0.3, 0.5, 0.7)
    gaps, errors = generator.exponential(size=LOTS), generator.normal(size=LOTS)
    print(f"{'traffic':38}", *(f"{traffic:7}" for traffic in levels))
    for reading, name in enumerate(READINGS):
        cells = []
        for traffic in levels:
            gap = TIME / CAPACITY / traffic
            times = gap * np.cumsum(gaps)
            wait = np.mean([mean_wait(times, times + error * gap * errors, reading) for error in (0, 0.3)])
            cells.append(f"{wait / FIGURE_6[traffic]['mcr'] - 1:+7.1%}")
        print(f"{name:38}", *cells)


if __name__ == "__main__":
    main()
