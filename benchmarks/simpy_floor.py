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
from furnace_gym.baselines.parts import index_settings as position
from furnace_gym.envs.engine.floor.priorities import ATC_LOOKAHEAD

_DRAWN_AHEAD = 200  # lots; enough that the forecast nearly always holds a full load of every product
_FULL_BATCH_PATIENCE = 0.5
_MOST_RIPENESS = 2.0
_ROUNDING = 1e-9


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


class Batch(NamedTuple):
    """A batch that the rule considers."""

    index: float
    size: int
    weight: float
    delay: float = 0.0
    ripeness: float = 1.0


class Bid(NamedTuple):
    """What a product wants of the offered tube."""

    height: float
    product: int | None  # None if the tube is to be kept for it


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
        self.rates = scenario.rates.tolist()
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
        """The rule of `baselines/index.py`: the product to load now, or None to wait."""
        congestion = self.congestion()
        bids = [self.bid(tube, j, congestion) for j, capacity in enumerate(tube.capacities) if capacity]
        bids = [bid for bid in bids if bid]
        return max(bids, key=attrgetter("height")).product if bids else None

    def congestion(self) -> float:
        """What the price of a delay is divided by, when much work is queued."""
        power = self.settings[position.WORK_POWER]
        if power == 0:
            return 1.0
        pairs = zip(self.queues, self.products, strict=True)
        work = sum(len(queue) * product.process_time / product.capacity for queue, product in pairs)
        return (1 + work / self.mean_process_time / len(self.tubes)) ** power

    def bid(self, tube: Tube, j: int, congestion: float) -> Bid | None:
        """Product j's bid for the tube, unless another tube will serve it as well."""
        settings = self.settings
        queued = len(self.queues[j])
        if not queued and (not self.coming[j] or self.delay(self.coming[j][0]) > self.mean_process_time):
            return None
        others = [other for other in self.tubes if other is not tube and other.capacities[j]]
        if self.lots_to_come and any(self.suits_better(other, tube, j) for other in others):
            return None

        ready = [self.time_until_free(other) + max(other.setups[j] - tube.setups[j], 0) for other in others]
        spare_tubes = sum(max(1 - time / self.mean_process_time, 0) for time in ready)
        batch = self.best_batch(tube, j, spare_tubes, congestion)
        if batch is None:
            return None
        must_wait = batch.size > queued
        if must_wait and min(ready, default=math.inf) <= settings[position.COVER] * batch.delay:
            return None

        time = self.products[j].process_time + settings[position.SETUP_IN_BID] * tube.setups[j]
        time += settings[position.HOLD] * batch.delay
        height = batch.weight * (batch.size / tube.capacities[j]) ** settings[position.FILL_POWER] / time
        height *= batch.ripeness ** settings[position.RIPENESS_POWER]
        height /= self.demand(j) ** settings[position.RARITY_POWER]
        height /= (1 + len(others)) ** settings[position.SCARCITY_POWER]
        height *= (1 + min([self.mean_process_time, *ready]) / self.mean_process_time) ** settings[
            position.READINESS_POWER
        ]
        return Bid(height, None if must_wait else j)

    def best_batch(self, tube: Tube, j: int, spare_tubes: float, congestion: float) -> Batch | None:
        """The best of product j's batches: the one that is queued, and one after each of its next lots."""
        settings = self.settings
        product = self.products[j]
        capacity = tube.capacities[j]
        setup = tube.setups[j]
        plenty = (1 + spare_tubes) ** settings[position.SPARE_POWER]
        time = product.process_time + settings[position.SETUP] * setup
        time += plenty * settings[position.BATCH_COST] * product.batch_cost / settings[position.TYPICAL_WEIGHT]
        delay_price = plenty * settings[position.DELAY] * self.demand(j) ** settings[position.DEMAND_POWER]
        delay_price /= congestion

        def batch_of(size: int, weight: float, delay: float) -> Batch:
            index = weight * size ** settings[position.FILL_POWER] / (time + delay_price * delay)
            return Batch(index, size, weight, delay)

        lots = self.batch_for(tube, j)
        weight = sum(self.atc_weight(lot, lot.due - setup) for lot in lots)
        queued = batch_of(len(lots), weight, 0.0)
        later_batches = []
        for size, lot in enumerate(self.coming[j][: capacity - len(lots)], start=len(lots) + 1):
            weight += self.atc_weight(lot, self.env.now + self.delay(lot) + product.due_after - setup)
            if size >= min(product.min_batch, capacity):
                later_batches.append(batch_of(size, weight, self.delay(lot)))
        later = max(later_batches, key=attrgetter("index"), default=None)

        if not self.may_load(tube, j):
            return later
        if later is None:
            return queued._replace(ripeness=_MOST_RIPENESS)
        if later.index > queued.index:
            return later
        worth_running = settings[position.TYPICAL_WEIGHT] * math.sqrt(self.rates[j] * time) / plenty
        if queued.weight < settings[position.THRESHOLD] * worth_running:
            return None
        return queued._replace(ripeness=min(queued.index / later.index, _MOST_RIPENESS))

    def atc_weight(self, lot: Lot, due: float) -> float:
        """What a lot's waiting costs for each time unit, with its tardiness as far as that is near."""
        product = self.products[lot.product]
        shifted_due = due - self.settings[position.DUE_SHIFT] * self.mean_process_time
        urgency = self.urgency(lot, shifted_due, self.settings[position.LOOKAHEAD])
        weight = lot.weight ** self.settings[position.HOT_POWER] if lot.weight > 1 else lot.weight
        return weight * (product.holding_cost + product.tardiness_cost * urgency)

    def suits_better(self, other: Tube, tube: Tube, j: int) -> bool:
        """Whether the other tube needs a shorter setup for product j, and is free soon."""
        patience = self.settings[position.SOON]
        if len(self.queues[j]) >= tube.capacities[j]:
            patience *= _FULL_BATCH_PATIENCE
        setup_saved = tube.setups[j] - other.setups[j]
        return setup_saved > 0 and self.time_until_free(other) < (patience - _ROUNDING) * setup_saved

    def time_until_free(self, tube: Tube) -> float:
        """Zero for an idle tube."""
        return max(tube.free_at - self.env.now, 0)

    def delay(self, lot: Lot) -> float:
        """The time until a lot is predicted to come."""
        return max(lot.predicted - self.env.now, 0)

    def demand(self, j: int) -> float:
        """Product j's lots in a mean process time."""
        return self.rates[j] * self.mean_process_time
