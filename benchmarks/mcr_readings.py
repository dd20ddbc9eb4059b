"""Why are Figure 6's MCR cells at traffic 0.1 and 0.2 higher than ours? Try other readings of the rule.

A small model of one product, independent of the simulator. Each figure averages error 0 and 0.3, as Figure 6 does.
"""

import numba
import numpy as np

from furnace_gym.experiments.reproduce.published import FIGURE_6

CAPACITY = 5
PROCESS_TIME = 25.0
LOTS = 1_000_000
LOOKAHEAD = 24
LOTS_LEFT_OVER = 100  # the run stops this early, so that its forecasts never run short
TRAFFIC_LEVELS = (0.1, 0.2, 0.3, 0.5, 0.7)
ERRORS = (0, 0.3)

OURS = 0
AT_PREDICTED_TIME = 1
AT_LATER_OF_BOTH = 2
TRUE_ORDER = 3
NO_OVERDUE_LOTS = 4
COMMIT_WHEN_EMPTY = 5
READINGS = {
    OURS: "ours: load when the lots have come",
    AT_PREDICTED_TIME: "load at the predicted time",
    AT_LATER_OF_BOTH: "load when both have happened",
    TRUE_ORDER: "predictions kept in true order",
    NO_OVERDUE_LOTS: "overdue lots are not forecast",
    COMMIT_WHEN_EMPTY: "also commit with an empty queue",
}


@numba.njit
def mean_wait(times: np.ndarray, predicted: np.ndarray, reading: int) -> float:
    """MCR's standardized wait under one reading."""
    now = 0.0
    served = 0
    waited = 0.0
    while served < len(times) - LOTS_LEFT_OVER:
        if reading != COMMIT_WHEN_EMPTY:
            now = max(now, times[served])
        now = start_time(times, predicted, reading, now, served)
        size = min(np.searchsorted(times, now, side="right") - served, CAPACITY)
        waited += (now - times[served : served + size]).sum()
        served += size
        now += PROCESS_TIME
    return waited / served / PROCESS_TIME


@numba.njit
def start_time(times: np.ndarray, predicted: np.ndarray, reading: int, now: float, served: int) -> float:
    """When the batch starts that MCR commits to now."""
    arrived = np.searchsorted(times, now, side="right")
    queued = arrived - served
    if queued >= CAPACITY:
        return now
    forecast = predicted[arrived : arrived + LOOKAHEAD] - now
    if reading == NO_OVERDUE_LOTS:
        forecast = forecast[forecast > 0]
    forecast = np.maximum(forecast, 0)
    if reading != TRUE_ORDER:
        forecast = np.sort(forecast)

    further_lots = lots_to_wait_for(queued, forecast)
    if further_lots == 0:
        return now
    predicted_time = now + forecast[further_lots - 1]
    true_time = times[arrived + further_lots - 1]
    if reading == AT_PREDICTED_TIME:
        return predicted_time
    if reading == AT_LATER_OF_BOTH:
        return max(predicted_time, true_time)
    return true_time


@numba.njit
def lots_to_wait_for(queued: int, forecast: np.ndarray) -> int:
    """The number of further lots with the least cost rate (eq. 4, less the queue's size, which all options share)."""
    best = 0
    least_rate = np.inf
    for i in range(0 if queued else 1, CAPACITY - queued + 1):
        start = forecast[i - 1] if i else 0.0
        horizon = PROCESS_TIME + start
        rate = (np.maximum(horizon - forecast, 0).sum() - (queued + i) * PROCESS_TIME) / horizon
        if rate < least_rate:
            best = i
            least_rate = rate
    return best


def main() -> None:
    """Print each reading's difference from the published cells."""
    generator = np.random.default_rng(0)
    unit_gaps = generator.exponential(size=LOTS)
    unit_errors = generator.normal(size=LOTS)
    print(f"{'traffic':38}", *(f"{traffic:7}" for traffic in TRAFFIC_LEVELS))
    for reading, name in READINGS.items():
        cells = []
        for traffic in TRAFFIC_LEVELS:
            mean_gap = PROCESS_TIME / CAPACITY / traffic
            times = mean_gap * np.cumsum(unit_gaps)
            waits = [mean_wait(times, times + error * mean_gap * unit_errors, reading) for error in ERRORS]
            cells.append(f"{np.mean(waits) / FIGURE_6[traffic]['mcr'] - 1:+7.1%}")
        print(f"{name:38}", *cells)


if __name__ == "__main__":
    main()
