"""An independent check of a recorded schedule against the model, in plain Python. It uses none of the simulator.

A floor is given as the keys of its scenario file. Tubes and products are numbered as they stand there.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

NEVER = math.inf
TOLERANCE = 1e-7


class Broken(AssertionError):
    """A schedule breaks a rule. The message starts with the kind of rule."""


def require(condition, kind, *details):
    if not condition:
        raise Broken(f"{kind}: {details}")


def close(a, b):
    return math.isclose(a, b, abs_tol=TOLERANCE)


@dataclass
class Visit:
    """A lot's visit to the furnaces. What had not happened when the run stopped is NEVER."""

    lot: int
    product: int
    furnace: int
    batch: int
    time: float
    loaded: float
    start: float
    end: float
    weight: float
    due: float


@dataclass
class Decision:
    """What a policy was asked, and the action that it gave."""

    time: float
    tube: int
    mask: list
    action: int


@dataclass
class Run:
    """All that was recorded. `visits` are in order of arrival, and `last_entry` is NEVER unless a log is replayed."""

    visits: list
    decisions: list
    stopped: float
    last_entry: float


class Floor:
    """What the keys of a scenario mean. `slack_scale` is k x pbar of the ATC index."""

    def __init__(self, keys, slack_scale=1.0):
        self.keys = keys
        self.slack_scale = slack_scale
        self.products = keys["products"]
        self.names = [product["name"] for product in self.products]
        types = keys.get("furnace_types") or [{"count": keys.get("furnaces", 1)}]
        self.tubes = [each for each in types for _ in range(each.get("count", 1))]
        pair_times = [pair["time"] for pair in keys.get("setups", ())]
        self.has_setups = any(pair_times) or any(product.get("setup_time") for product in self.products)

    def get(self, j, key, default=0):
        value = self.products[j].get(key)
        return default if value is None else value

    def capacity(self, m, j):
        tube = self.tubes[m]
        if self.names[j] not in (tube.get("products") or self.names):
            return 0
        return min(tube.get("capacity") or math.inf, self.get(j, "capacity"))

    def sizes(self, m):
        return [self.capacity(m, j) for j in range(len(self.products))]

    def family(self, j):
        return self.get(j, "family", self.names[j])

    def setup(self, last, j):
        """The setup before product j, on a tube whose last product was `last`, or None."""
        if last is None:
            return 0
        for pair in self.keys.get("setups", ()):
            if (pair["from"], pair["to"]) == (self.family(last), self.family(j)):
                return pair["time"]
        return 0 if self.family(last) == self.family(j) else self.get(j, "setup_time")

    def successor(self, j):
        name = self.get(j, "next", None)
        return None if name is None else self.names.index(name)

    def time_to_exit(self, j):
        if j is None:
            return 0
        visit = self.get(j, "process_time") + self.get(j, "serial_time") + self.get(j, "travel_time")
        return visit + self.time_to_exit(self.successor(j))

    def smallest_batch(self, m, j, oldest_since, now, draining):
        if draining or oldest_since + self.get(j, "timeout", NEVER) <= now:
            return 1
        return min(self.get(j, "min_batch", 1), self.capacity(m, j))


class Schedule:
    """A run on a floor, with what follows from its visits."""

    def __init__(self, floor, run):
        self.floor = floor
        self.run = run
        self.visits = run.visits
        self.place = {id(visit): row for row, visit in enumerate(run.visits)}
        self.by_lot = defaultdict(list)
        by_batch = defaultdict(list)
        for visit in run.visits:
            self.by_lot[visit.lot].append(visit)
            if visit.loaded < NEVER:
                by_batch[visit.batch].append(visit)
        self.batches = [self.ranked(by_batch[number], by_batch[number][0].loaded) for number in sorted(by_batch)]
        self.serial_start = self._serve_in_order_of_coming()
        self.stops = [self._maintenance_of(m) for m in range(len(floor.tubes))]

    def tardiness_cost(self, visit):
        return self.floor.get(self.by_lot[visit.lot][0].product, "tardiness_cost")

    def ranked(self, queue, now):
        """Lots of one product in the order in which they fill a batch."""

        def key(visit):
            slack = max(visit.due - self.floor.time_to_exit(visit.product) - now, 0)
            atc = self.tardiness_cost(visit) * visit.weight * math.exp(-slack / self.floor.slack_scale)
            return (-atc, -visit.weight, self.place[id(visit)])

        return sorted(queue, key=key)

    def _serve_in_order_of_coming(self):
        starts = {}
        free = -NEVER
        for batch in sorted(self.batches, key=lambda batch: (batch[0].end, batch[0].furnace)):
            for visit in batch:
                starts[id(visit)] = visit.end
                if self.floor.get(visit.product, "serial_time"):
                    starts[id(visit)] = max(free, visit.end)
                    free = starts[id(visit)] + self.floor.get(visit.product, "serial_time")
        return starts

    def done(self, visit):
        """When the lot is through the furnace and the serial machine."""
        return self.serial_start.get(id(visit), NEVER) + self.floor.get(visit.product, "serial_time")

    def leaves(self, lot):
        last = self.by_lot[lot][-1]
        return self.done(last) if self.floor.successor(last.product) is None else NEVER

    def _maintenance_of(self, m):
        """The (from, until) of a tube's stops. One that falls due in a batch starts at its end."""
        if not self.floor.keys.get("maintenance") or self.floor.keys.get("failures"):
            return []
        (job,) = self.floor.keys["maintenance"]
        began = self.visits[0].time if self.run.last_entry < NEVER else 0
        due = began + job["interval"] * (m + 1) / len(self.floor.tubes)
        stops = []
        while due <= self.run.stopped:
            ends = [batch[0].end for batch in self.batches if batch[0].furnace == m and batch[0].loaded < due]
            start = max([due, *ends, *(until for _, until in stops)])
            stops.append((start, start + job["duration"]))
            due += job["interval"]
        return stops

    def is_down(self, m, now):
        return any(start <= now < until for start, until in self.stops[m])

    def event_times(self):
        """The times at which a lot joins a queue, a tube comes free, or the oldest lot of a queue times out."""
        releases = [(batch[0].furnace, batch[0].end) for batch in self.batches]
        releases += [(m, until) for m, stops in enumerate(self.stops) for _, until in stops]
        times = {visit.time for visit in self.visits} | {now for m, now in releases if not self.is_down(m, now)}
        for visit in self.visits:
            now = visit.time + self.floor.get(visit.product, "timeout", NEVER)
            older = [other for other in self.visits if other.product == visit.product and other.time < visit.time]
            if visit.loaded >= now and all(other.loaded < now for other in older):
                times.add(now)
        return sorted(time for time in times if time < self.run.stopped)


class Moment:
    """The floor at a time, once so many batches have been loaded."""

    def __init__(self, schedule, now, batches):
        self.schedule = schedule
        self.floor = schedule.floor
        self.now = now
        loaded = [visit for batch in schedule.batches[:batches] for visit in batch]
        gone = {id(visit) for visit in loaded}
        self.queues = [[] for _ in self.floor.products]
        for visit in schedule.visits:
            if visit.time <= now and id(visit) not in gone:
                self.queues[visit.product].append(visit)
        self.last_visit = {visit.furnace: visit for visit in loaded}
        self.draining = schedule.run.last_entry <= now and not any(self._is_returning(visit) for visit in loaded)

    def _is_returning(self, visit):
        comes_back = self.floor.successor(visit.product) is not None
        return comes_back and self.schedule.done(visit) + self.floor.get(visit.product, "travel_time") > self.now

    def is_idle(self, m):
        is_busy = m in self.last_visit and self.last_visit[m].end > self.now
        return not is_busy and not self.schedule.is_down(m, self.now)

    def setup(self, m, j):
        return self.floor.setup(self.last_visit[m].product if m in self.last_visit else None, j)

    def may_load(self, m, j):
        queue = self.queues[j]
        if not queue or not self.floor.capacity(m, j):
            return False
        return len(queue) >= self.floor.smallest_batch(m, j, queue[0].time, self.now, self.draining)

    def loads(self, m):
        return [self.may_load(m, j) for j in range(len(self.queues))]

    def ready_tubes(self):
        return [m for m in range(len(self.floor.tubes)) if self.is_idle(m) and any(self.loads(m))]

    def traits(self, m):
        """Tubes with the same traits are twins. What they last ran counts only on a floor with setups."""
        if not self.floor.has_setups or m not in self.last_visit:
            return self.floor.sizes(m), None
        return self.floor.sizes(m), self.floor.family(self.last_visit[m].product)


def check(schedule):
    """Raise Broken unless the schedule keeps every rule."""
    for number, batch in enumerate(schedule.batches):
        _check_batch(Moment(schedule, batch[0].loaded, number), batch)
    for visits in schedule.by_lot.values():
        _check_route(schedule, visits)
    _check_decisions(schedule)


def _check_batch(moment, batch):
    floor = moment.floor
    first = batch[0]
    m = first.furnace
    j = first.product
    shared = {(visit.product, visit.furnace, visit.loaded, visit.start, visit.end) for visit in batch}
    require(len(shared) == 1, "one batch", batch)
    require(floor.capacity(m, j) > 0, "qualification", first)
    require(all(visit.time <= visit.loaded for visit in batch), "arrival", batch)
    require(moment.is_idle(m), "overlap", first)
    require(len(batch) == min(len(moment.queues[j]), floor.capacity(m, j)), "size", batch)
    require(moment.may_load(m, j), "minimum batch", batch)
    require(close(first.start - first.loaded, moment.setup(m, j)), "setup", first)
    require(_is_possible_process_time(floor, first), "process time", first)
    require(batch == moment.schedule.ranked(moment.queues[j], moment.now)[: len(batch)], "loading order", batch)


def _is_possible_process_time(floor, visit):
    process = floor.keys.get("process", {})
    if process.get("distribution") == "exponential":
        return visit.end > visit.start
    mean = floor.get(visit.product, "process_time")
    return abs(visit.end - visit.start - mean) <= mean * process.get("spread", 0) + TOLERANCE


def _check_route(schedule, visits):
    floor = schedule.floor
    for visit, following in zip(visits, [*visits[1:], None], strict=True):
        back_at = schedule.done(visit) + floor.get(visit.product, "travel_time")
        successor = floor.successor(visit.product)
        if following is None:
            require(successor is None or back_at > schedule.run.stopped, "route", visit)
        else:
            require(following.product == successor and close(following.time, back_at), "route", visit, following)
            require((following.weight, following.due) == (visit.weight, visit.due), "route", visit, following)


def _check_decisions(schedule):
    by_time = defaultdict(list)
    for decision in schedule.run.decisions:
        by_time[decision.time].append(decision)
    events = schedule.event_times()
    knows_idle_tubes = not schedule.floor.keys.get("failures")  # the visits do not show when a tube failed
    if knows_idle_tubes:
        require(set(by_time) <= set(events), "needless decision", set(by_time) - set(events))

    batches = 0
    for now in sorted({*events, *by_time}):
        moment = Moment(schedule, now, batches)
        passed = []  # the tubes that have waited since the last load
        for decision in by_time[now]:
            _check_mask(moment, decision)
            if knows_idle_tubes:
                _check_offer(moment, decision, passed)
            if decision.action == 0 and decision.mask[0]:
                passed.append(decision.tube)
            else:
                _check_action(schedule.batches[batches:], decision)
                batches += 1
                moment = Moment(schedule, now, batches)
                passed = []
        if knows_idle_tubes:
            require(not _still_to_offer(moment, passed), "missed offer", now)
    require(batches == len(schedule.batches), "action", "a batch that nobody chose")


def _still_to_offer(moment, passed):
    declined = [moment.traits(m) for m in passed]
    return [m for m in moment.ready_tubes() if moment.traits(m) not in declined]


def _check_mask(moment, decision):
    require(moment.is_idle(decision.tube), "mask", decision)
    require(any(decision.mask[1:]) and decision.mask[1:] == moment.loads(decision.tube), "mask", decision)
    require(decision.mask[0] or moment.draining, "mask", decision)


def _check_offer(moment, decision, passed):
    def flexibility(m):
        return sum(size > 0 for size in moment.floor.sizes(m))

    candidates = _still_to_offer(moment, passed)
    require(decision.tube in candidates, "twin", decision)
    require(flexibility(decision.tube) == min(map(flexibility, candidates)), "order of offers", decision)


def _check_action(batches_to_come, decision):
    """The next batch is the one asked for, or any in place of an illegal action."""
    require(batches_to_come, "action", decision)
    first = batches_to_come[0][0]
    require((first.loaded, first.furnace) == (decision.time, decision.tube), "action", decision, first)
    require(first.product == decision.action - 1 or not decision.mask[decision.action], "action", decision, first)


def tardiness(schedule, lot, now):
    """A lot's time past its due date so far. One that is due before it comes is late by that much as it enters."""
    first = schedule.by_lot[lot][0]
    return max(min(schedule.leaves(lot), now) - first.due, 0) if first.time <= now else 0


def waited(schedule, visit, now):
    """A visit's waiting so far: in the queue, through the setup, and for the serial machine."""
    for_furnace = max(min(visit.start, now) - visit.time, 0)
    for_serial = max(min(schedule.serial_start.get(id(visit), NEVER), now) - visit.end, 0)
    return for_furnace + for_serial


def _is_known_to_be_late(floor, visit, now):
    """A queue-time limit that runs out during a setup is charged when the setup ends."""
    checked_at = visit.start if visit.start <= now else min(visit.loaded, now)
    return checked_at - visit.time > floor.get(visit.product, "max_wait", NEVER)


def lot_costs(schedule, now, batches=None):
    """Each lot's cost until `now`, when so many batches have been loaded. A batch's lots share its cost evenly."""
    floor = schedule.floor
    costs = defaultdict(float)
    for lot, visits in schedule.by_lot.items():
        costs[lot] += visits[0].weight * schedule.tardiness_cost(visits[0]) * tardiness(schedule, lot, now)
    for visit in schedule.visits:
        costs[visit.lot] += visit.weight * floor.get(visit.product, "holding_cost", 1) * waited(schedule, visit, now)
        if _is_known_to_be_late(floor, visit, now):
            costs[visit.lot] += floor.get(visit.product, "violation_cost")
    for batch in schedule.batches[:batches]:
        for visit in batch:
            costs[visit.lot] += floor.get(visit.product, "batch_cost") / len(batch)
    return costs
