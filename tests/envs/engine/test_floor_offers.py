"""Which tube is offered when: cases worked by hand, and small floors by brute force."""

import math
import random
from functools import cache

import numpy as np
import pytest
from helpers import product
from random_floors import Lot, is_running, observed, play_recorded, random_setups, random_tubes, scenario_of, step
from schedule_checker import NEVER, Floor

from furnace_gym.envs.engine.simulator import Simulator

A = 0
B = 1
LATE_LOT = Lot(1000, A)  # while it is to come, waiting is legal


def offers(keys, lots, actions):
    """The (time, tube, mask) of a decision for each of these actions."""
    script = iter(actions)
    played = play_recorded(
        keys, scenario_of(keys, lots), lambda obs: next(script, int(obs.action_mask[1:].argmax()) + 1)
    )
    decisions = played.schedule.run.decisions[: len(actions)]
    return [(each.time, each.tube, [int(legal) for legal in each.mask]) for each in decisions]


def test_waiting_passes_from_the_least_flexible_tube_to_the_most_and_skips_twins():
    types = [
        {"name": "any", "count": 2},
        {"name": "small", "count": 2, "capacity": 2},
        {"name": "only-b", "products": ["B"]},
        {"name": "only-a", "count": 2, "products": ["A"]},
    ]
    keys = {"products": [product("A"), product("B")], "furnace_types": types}
    seen = offers(keys, [Lot(0, A), Lot(5, B), LATE_LOT], [0] * 5)
    assert seen == [(0, 5, [1, 1, 0]), (0, 2, [1, 1, 0]), (0, 0, [1, 1, 0]), (5, 4, [1, 0, 1]), (5, 5, [1, 1, 0])]


def test_tubes_of_one_type_differ_once_they_need_different_setups():
    keys = {"products": [product("A", setup_time=4), product("B", setup_time=4)], "furnaces": 3}
    seen = offers(keys, [Lot(0, A), Lot(1, A), Lot(2, B), Lot(20, B), LATE_LOT], [1, 1, 2, 0, 0, 0])
    assert [(time, tube) for time, tube, _ in seen[:5]] == [(0, 0), (1, 1), (2, 2), (20, 0), (20, 2)]
    assert seen[5][0] == LATE_LOT.time


def test_a_timeout_is_an_event_that_lifts_the_minimum_batch():
    keys = {"products": [product("A", min_batch=3, timeout=8)]}
    assert offers(keys, [Lot(1, A), Lot(4, A), LATE_LOT], [1]) == [(9, 0, [1, 1])]


def test_the_last_lot_may_wait_for_a_busy_tube_but_not_for_ever():
    keys = {"products": [product("A", setup_time=50), product("B", setup_time=50)], "furnaces": 2}
    seen = offers(keys, [Lot(0, A), Lot(5, B), Lot(12, B)], [1, 2, 0, 0, 2])
    assert seen[2:] == [(12, 0, [1, 0, 1]), (15, 0, [1, 0, 1]), (15, 1, [0, 0, 1])]


def small_floor(seed):
    """Whole-number times. Lots that are due at all are late from the start, so batches fill by weight and age."""
    draw = random.Random(seed)
    products = []
    for name in "ABC"[: draw.randint(2, 3)]:
        capacity = draw.randint(1, 3)
        keys = {
            "min_batch": draw.randint(1, capacity),
            "timeout": draw.choice([None, 2]),
            "family": draw.choice([None, None, "x"]),
            "setup_time": draw.choice([0, 1, 4]),
            "batch_cost": draw.choice([0, 5]),
            "holding_cost": draw.choice([0, 1, 1, 2]),
            "tardiness_cost": draw.choice([0, 1]),
        }
        products.append(product(name, draw.randint(2, 4), capacity, **keys))
    types = random_tubes(draw, [each["name"] for each in products])
    while sum(each["count"] for each in types) > 3:
        draw.choice(types)["count"] = 1
    keys = {"products": products, "furnace_types": types, "setups": random_setups(draw, products)}
    times = sorted(draw.randint(0, 5) for _ in range(5))
    return keys, [Lot(time, draw.randrange(len(products)), draw.choice([1, 1, 5]), time) for time in times]


def least_cost_of_any_schedule(floor, lots):
    """At any whole time, any idle tubes may start in any order. This knows nothing of events or of offers."""

    @cache
    def cost_from(now, left, tubes):
        if not left:
            return 0
        best = NEVER
        if now < lots[-1].time or any(free > now for free, _ in tubes):  # otherwise a pause only delays everything
            best = cost_from(now + 1, left, tuple((max(free, now + 1), last) for free, last in tubes))
        for m, (free, last) in enumerate(tubes):
            for j in range(len(floor.products)):
                batch = batch_at(now, left, m, j) if free <= now else []
                if batch:
                    start = now + floor.setup(last, j)
                    end = start + floor.get(j, "process_time")
                    rest = cost_from(now, left - set(batch), (*tubes[:m], (end, j), *tubes[m + 1 :]))
                    best = min(best, batch_cost(batch, j, start, end) + rest)
        return best

    def batch_at(now, left, m, j):
        queue = sorted(i for i in left if lots[i].product == j and lots[i].time <= now)
        if not queue or len(queue) < floor.smallest_batch(m, j, lots[queue[0]].time, now, now >= lots[-1].time):
            return []
        return sorted(queue, key=lambda i: -lots[i].weight)[: floor.capacity(m, j)]

    def batch_cost(batch, j, start, end):
        waiting = sum(lots[i].weight * (start - lots[i].time) for i in batch)
        tardiness = sum(lots[i].weight * (end - lots[i].due) for i in batch)
        holding_cost = floor.get(j, "holding_cost")
        return floor.get(j, "batch_cost") + holding_cost * waiting + floor.get(j, "tardiness_cost") * tardiness

    return cost_from(0, frozenset(range(len(lots))), ((0, None),) * len(floor.tubes))


def least_cost_of_any_actions(scenario):
    simulator = Simulator(scenario, as_floor=True)
    simulator.reset([0])
    memories = [array.view(np.uint8) for array in simulator.states if array.size]  # quicker to copy than records
    best = math.inf

    def search(cost):
        nonlocal best
        if cost >= best:
            return
        if not is_running(simulator):
            best = cost
            return
        saved = [memory.copy() for memory in memories]
        for action in np.flatnonzero(observed(simulator).action_mask)[::-1]:
            for memory, contents in zip(memories, saved, strict=True):
                memory[:] = contents
            search(cost + step(simulator, action))

    search(0.0)
    return best


@pytest.mark.slow
def test_some_sequence_of_actions_reaches_the_best_of_all_schedules():
    for seed in range(40):
        keys, lots = small_floor(seed)
        best = least_cost_of_any_schedule(Floor(keys), lots)
        assert least_cost_of_any_actions(scenario_of(keys, lots)) == pytest.approx(best), seed
