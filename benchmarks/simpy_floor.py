"""The index rule on a real floor as a straightforward SimPy model.

It covers what `real-floor` has: tubes of several types, setups, minimum batches with timeouts, hot lots, due dates and
a cost for each batch. It reads a scenario's keys, and shares no code with the simulator. The tests use it as a
reference, and the benchmark as a yardstick.
"""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import simpy

from furnace_gym import Scenario
from furnace_gym.baselines import index
from furnace_gym.envs.engine.floor.priorities import ATC_LOOKAHEAD

_DRAWN_AHEAD = 200  # lots; enough that the forecast nearly always holds a full load of every product


@dataclass(eq=False)
class Lot:
    """A lot from outside."""

    time: float
    product: int
    predicted: float
    weight: float
    due: float


@dataclass(eq=False)
class Tube:
    """A furnace."""

    capacities: list[int]  # by product; 0 if it is not qualified
    setups: list[float]  # that it would now need, by product
    family: int | None = None
    busy: bool = False
    free_at: float = 0.0


class Option(NamedTuple):
    """A batch that the rule considers."""

    priority: float
    product: int | None  # None if it has to be waited for


def draw_lots(scenario: Scenario, count: int, seed: int) -> list[Lot]:
    """Poisson arrivals with classes and forecast errors."""
    generator = np.random.default_rng(seed)
    gap = 1 / scenario.rates.sum()
    times = np.cumsum(generator.exponential(gap, count))
    products = generator.choice(len(scenario.products), count, p=scenario.rates * gap)
    predicted = times + generator.normal(0, scenario.forecast.error * gap, count)
    shares = [each.share for each in scenario.lot_classes]
    class_weights = [each.weight for each in scenario.lot_classes]
    weights = generator.choice([*class_weights, 1.0], count, p=[*shares, 1 - sum(shares)])
    due = times + scenario.column("due_after")[products]
    columns = [column.tolist() for column in (times, products, predicted, weights, due)]
    return [Lot(*row) for row in zip(*columns, strict=True)]


class Floor:
    """The tubes and their queues, under the index rule with these settings."""

    def __init__(self, scenario: Scenario, settings: list[float], lots: list[Lot]) -> None:
        self.products = scenario.products
        self.families = scenario.family_of
        self.setups = scenario.setup_times().tolist()
        self.mean_process_time = scenario.mean_process_time
        self.settings = settings
        self.lots = lots
        self.tubes = [
            Tube(capacities, setups=[0.0] * len(capacities))
            for capacities, tube_type in zip(scenario.capacities().tolist(), scenario.tube_types, strict=True)
            for _ in range(tube_type.count)
        ]
        self.tubes.sort(key=lambda tube: (np.count_nonzero(tube.capacities), sum(tube.capacities)))
        self.env = simpy.Environment()
        self.queues: list[list[Lot]] = [[] for _ in self.products]  # oldest first
        self.coming: list[list[Lot]] = [[] for _ in self.products]  # by predicted time
        self.lots_to_come = len(lots)
        self.change = self.env.event()
        self.cost = 0.0

    def mean_cost(self) -> float:
        """Run until every lot is served."""
        self.env.process(self.dispatch())
        self.env.process(self.arrive())
        self.env.run()
        return self.cost / len(self.lots)

    def arrive(self) -> Iterator[simpy.Event]:
        """The source of lots."""
        for lot in self.lots[:_DRAWN_AHEAD]:
            self.announce(lot)
        for number, lot in enumerate(self.lots):
            yield self.env.timeout(max(lot.time - self.env.now, 0))
            self.lots_to_come -= 1
            self.coming[lot.product].remove(lot)
            self.queues[lot.product].append(lot)
            if number + _DRAWN_AHEAD < len(self.lots):
                self.announce(self.lots[number + _DRAWN_AHEAD])
            if self.products[lot.product].timeout is not None:
                self.env.process(self.watch_timeout(lot))
            self.prompt()

    def announce(self, lot: Lot) -> None:
        """Add a lot to the forecast."""
        bisect.insort(self.coming[lot.product], lot, key=attrgetter("predicted"))

    def watch_timeout(self, lot: Lot) -> Iterator[simpy.Event]:
        """Prompt a decision if the lot times out as the oldest of its queue."""
        yield self.env.timeout(self.products[lot.product].timeout)
        if lot in self.queues[lot.product][:1]:
            self.prompt()

    def prompt(self) -> None:
        """Wake the dispatcher."""
        if not self.change.triggered:
            self.change.succeed()

    def dispatch(self) -> Iterator[simpy.Event]:
        """After every change, load tubes for as long as the rule wants to."""
        while True:
            yield self.change
            self.change = self.env.event()
            while self.offer_tubes():
                pass

    def offer_tubes(self) -> bool:
        """Offer the idle tubes, the least flexible first, until one is loaded. Return whether one was."""
        declined = []
        for tube in self.tubes:
            if tube.busy or (tube.capacities, tube.family) in declined:
                continue
            if any(self.may_load(tube, j) for j in range(len(self.products))):
                j = self.choose(tube)
                if j is not None:
                    self.load(tube, j)
                    return True
            declined.append((tube.capacities, tube.family))
        return False

    def may_load(self, tube: Tube, j: int) -> bool:
        """Whether the tube is qualified, and the minimum batch is met or has lapsed."""
        queue = self.queues[j]
        product = self.products[j]
        if not queue or tube.capacities[j] == 0:
            return False
        if len(queue) >= min(product.min_batch, tube.capacities[j]) or self.lots_to_come == 0:
            return True
        return product.timeout is not None and queue[0].time + product.timeout <= self.env.now

    def urgency(self, lot: Lot, due: float, lookahead: float) -> float:
        """The exponential factor of the ATC index."""
        slack = max(due - self.products[lot.product].process_time - self.env.now, 0)
        return math.exp(-slack / (lookahead * self.mean_process_time))

    def batch_for(self, tube: Tube, j: int) -> list[Lot]:
        """As many lots as fit, by their ATC index, and then by age."""
        queue = self.queues[j]
        if len(queue) <= tube.capacities[j]:
            return list(queue)
        ranked = sorted(queue, key=lambda lot: -lot.weight * self.urgency(lot, lot.due, ATC_LOOKAHEAD))
        return ranked[: tube.capacities[j]]

    def load(self, tube: Tube, j: int) -> None:
        """Start a batch, and add up what it and its lots cost."""
        product = self.products[j]
        start = self.env.now + tube.setups[j]
        end = start + product.process_time
        self.cost += product.batch_cost
        for lot in self.batch_for(tube, j):
            self.queues[j].remove(lot)
            self.cost += lot.weight * product.holding_cost * (start - lot.time)
            self.cost += lot.weight * product.tardiness_cost * max(end - lot.due, 0)
        tube.busy = True
        tube.free_at = end
        tube.family = self.families[j]
        tube.setups = self.setups[tube.family]
        self.env.process(self.work(tube))

    def work(self, tube: Tube) -> Iterator[simpy.Event]:
        """A tube's setup and batch."""
        yield self.env.timeout(tube.free_at - self.env.now)
        tube.busy = False
        self.prompt()

    def choose(self, tube: Tube) -> int | None:
        """The product to load now, or None to wait."""
        options = [option for j, capacity in enumerate(tube.capacities) if capacity for option in self.options(tube, j)]
        return max(options, key=attrgetter("priority")).product if options else None

    def options(self, tube: Tube, j: int) -> Iterator[Option]:
        """The index rule of `baselines/index.py`: product j's batch now, and after each of its next lots."""
        settings = self.settings
        product = self.products[j]
        capacity = tube.capacities[j]
        batch = self.batch_for(tube, j)
        may_wait = self.lots_to_come > 0 and len(batch) < capacity
        if may_wait and self.suits_another_tube(tube, j):
            return
        time = product.process_time + settings[index.SETUP] * tube.setups[j]
        weight = sum(self.atc_weight(lot, lot.due) for lot in batch)
        is_too_light = may_wait and weight < settings[index.THRESHOLD] * capacity * product.holding_cost
        if self.may_load(tube, j) and not is_too_light:
            yield Option(weight * (len(batch) / capacity) ** settings[index.FILL_POWER] / time, j)
        for size, lot in enumerate(self.coming[j][: capacity - len(batch)], start=len(batch) + 1):
            delay = max(lot.predicted - self.env.now, 0)
            weight += self.atc_weight(lot, self.env.now + delay + product.due_after)
            fill = (size / capacity) ** settings[index.FILL_POWER]
            yield Option(weight * fill / (time + settings[index.DELAY] * delay), None)

    def atc_weight(self, lot: Lot, due: float) -> float:
        """What a lot's waiting costs for each time unit, with its tardiness as far as that is near."""
        product = self.products[lot.product]
        urgency = self.urgency(lot, due, self.settings[index.LOOKAHEAD])
        return lot.weight * (product.holding_cost + product.tardiness_cost * urgency)

    def suits_another_tube(self, tube: Tube, j: int) -> bool:
        """Whether a tube that needs a shorter setup for product j is free soon."""
        for other in self.tubes:
            saved = tube.setups[j] - other.setups[j]
            if other.capacities[j] and max(other.free_at - self.env.now, 0) < self.settings[index.SOON] * saved:
                return True
        return False
