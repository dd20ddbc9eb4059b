"""RHCR on one furnace as a straightforward SimPy model, written from the review's equations.

It shares no code with the simulator. The tests use it as a reference, and the benchmark as a yardstick.
"""

import bisect
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
import simpy

Lot = tuple[float, int, float]  # true time, product, predicted time
_DRAWN_AHEAD = 120  # lots; enough that every product's forecast is nearly always full


def draw_lots(rates: Sequence[float], error: float, count: int, seed: int) -> list[Lot]:
    """Poisson arrivals with forecast errors."""
    generator = np.random.default_rng(seed)
    gap = 1 / sum(rates)
    times = np.cumsum(generator.exponential(gap, count))
    products = generator.choice(len(rates), count, p=np.array(rates) * gap)
    predicted = times + generator.normal(0, error * gap, count)
    return list(zip(times.tolist(), products.tolist(), predicted.tolist(), strict=True))


class Furnace:
    """One furnace under RHCR."""

    def __init__(self, times: Sequence[float], capacities: Sequence[int], lookahead: int, lots: list[Lot]) -> None:
        self.times = times  # each product's process time
        self.capacities = capacities
        self.lookahead = lookahead
        self.lots = lots
        self.env = simpy.Environment()
        self.queues: list[deque[float]] = [deque() for _ in times]
        self.predictions: list[list[float]] = [[] for _ in times]
        self.arrival = self.env.event()
        self.waits: list[float] = []

    def mean_wait(self) -> float:
        """Run until every lot is served."""
        self.env.process(self.arrive())
        self.env.run(self.env.process(self.work()))
        return sum(self.waits) / len(self.waits)

    def arrive(self) -> Iterator[simpy.Event]:
        """The source of lots."""
        for _, product, predicted in self.lots[:_DRAWN_AHEAD]:
            bisect.insort(self.predictions[product], predicted)
        for number, (time, product, predicted) in enumerate(self.lots):
            yield self.env.timeout(max(time - self.env.now, 0))
            self.queues[product].append(time)
            self.predictions[product].remove(predicted)
            if number + _DRAWN_AHEAD < len(self.lots):
                _, product, predicted = self.lots[number + _DRAWN_AHEAD]
                bisect.insort(self.predictions[product], predicted)
            self.arrival.succeed()
            self.arrival = self.env.event()

    def work(self) -> Iterator[simpy.Event]:
        """The furnace."""
        while len(self.waits) < len(self.lots):
            product = self.choose() if any(self.queues) else None
            if product is None:
                yield self.arrival
                continue
            queue = self.queues[product]
            for _ in range(min(len(queue), self.capacities[product])):
                self.waits.append(self.env.now - queue.popleft())
            yield self.env.timeout(self.times[product])

    def choose(self) -> int | None:
        """The product to load now, or None to wait (Figure 7)."""
        queued = [len(queue) for queue in self.queues]
        forecast = [[max(time - self.env.now, 0) for time in row[: self.lookahead]] for row in self.predictions]

        def rate_then_process_time(option: tuple[int, int]) -> tuple[float, float]:
            j, i = option
            return self.cost_rate(queued, forecast, j, i), self.times[j]

        j, i = min(self.options(queued, forecast), key=rate_then_process_time)
        return j if i == 0 else None

    def options(self, queued: list[int], forecast: list[list[float]]) -> list[tuple[int, int]]:
        """Each product j with each number i of further lots to wait for. If there are full loads, only those."""
        full_loads = [(j, 0) for j, capacity in enumerate(self.capacities) if queued[j] >= capacity]
        if full_loads:
            return full_loads
        options = []
        for j, capacity in enumerate(self.capacities):
            fewest = 0 if queued[j] else 1
            most = min(capacity - queued[j], len(forecast[j]))
            options += [(j, i) for i in range(fewest, most + 1)]
        return options

    def cost_rate(self, queued: list[int], forecast: list[list[float]], j: int, i: int) -> float:
        """Eqs. 5 to 8."""
        start = forecast[j][i - 1] if i else 0.0
        horizon = start + self.times[j]
        loaded = min(queued[j], self.capacities[j])
        cost = loaded * start + (sum(queued) - loaded) * horizon
        for k, row in enumerate(forecast):
            for n, arrival in enumerate(row):
                if arrival > horizon:
                    break
                if k == j and n < i:  # it joins the batch
                    cost += start - arrival
                else:
                    cost += horizon - arrival
        return cost / horizon
