"""Recorded schedules of random floors against the independent checker, and the checker against corrupted ones."""

import copy
import pickle
import random
from dataclasses import replace
from functools import cache
from itertools import accumulate

import numpy as np
import pytest
from helpers import product
from random_floors import (
    Lot,
    careless,
    is_running,
    observed,
    play_recorded,
    random_floor,
    recorder,
    scenario_of,
    step,
    visits_in,
)
from schedule_checker import NEVER, Broken, Moment, Schedule, check, lot_costs, tardiness, waited

from furnace_gym import load_scenario
from furnace_gym.baselines.mbs import mbs
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.policy import play
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.tally import count_unfinished_lots

SEEDS = range(120)


@cache
def careless_run(seed):
    keys, scenario = random_floor(seed)
    played = play_recorded(keys, scenario, careless(seed), seed)
    count_unfinished_lots(played.simulator.states, played.simulator.tally)
    return played


def decision_moments(schedule):
    """The moment of each decision, and how many batches had been loaded before it."""
    batches = 0
    for decision in schedule.run.decisions:
        yield Moment(schedule, decision.time, batches), batches
        if decision.action != 0 or not decision.mask[0]:
            batches += 1


def check_costs(played):
    """Each step costs what accrued during it. The first also covers the time before the first decision."""
    schedule = played.schedule
    ends = [(moment.now, batches) for moment, batches in decision_moments(schedule)][1:]
    ends.append((schedule.run.stopped, None))
    expected = [sum(lot_costs(schedule, now, batches).values()) for now, batches in ends]
    assert list(accumulate(played.step_costs)) == pytest.approx(expected[: len(played.step_costs)], abs=1e-6)
    assert played.simulator.tally.segments["cost"].sum() == pytest.approx(expected[-1], abs=1e-6)


def check_queues_shown(played):
    for obs, (moment, _) in zip(played.observations, decision_moments(played.schedule), strict=True):
        tube = obs.offered[0]
        assert obs.capacity.tolist() == moment.floor.sizes(tube)
        assert obs.draining[0] == moment.draining
        for j, queue in enumerate(moment.queues):
            first = played.schedule.ranked(queue, moment.now)[: obs.queue_weight.shape[1]]
            blanks = [(0, NEVER, 0)] * (obs.queue_weight.shape[1] - len(first))
            expected = [(visit.weight, visit.due - moment.now, moment.now - visit.time) for visit in first] + blanks
            assert list(zip(obs.queue_weight[j], obs.queue_due[j], obs.queue_age[j], strict=True)) == expected
            assert obs.queue[j] == len(queue)
            assert obs.oldest[j] == (moment.now - queue[0].time if queue else 0)
            assert abs(obs.total_weight[j] - sum(visit.weight for visit in queue)) < 1e-9
            assert obs.setup[j] == moment.setup(tube, j)


@pytest.mark.slow
def test_schedules_keep_every_rule_under_legal_and_illegal_actions():
    for seed in SEEDS:
        played = careless_run(seed)
        check(played.schedule)
        illegal = sum(not each.mask[each.action] for each in played.schedule.run.decisions)
        assert played.simulator.outcomes["illegal"][0] == illegal


@pytest.mark.slow
def test_step_costs_and_the_tally_equal_the_cost_worked_out_afresh():
    for seed in SEEDS:
        check_costs(careless_run(seed))


@pytest.mark.slow
def test_observations_show_the_queues_in_loading_order():
    for seed in SEEDS:
        check_queues_shown(careless_run(seed))


@pytest.mark.slow
@pytest.mark.parametrize("allowances", [[np.nan], [-5, 10, 40, 90, 200, 5000, np.nan]])
def test_long_queues_are_ranked_like_short_ones(allowances):
    draw = random.Random(0)
    keys = {"products": [product("A", 6, 2, tardiness_cost=1, max_wait=50, violation_cost=3)]}
    times = [draw.randint(0, 150) for _ in range(120)]
    lots = [Lot(time, 0, draw.choice([0, 0.1, 1, 1, 7]), time + draw.choice(allowances)) for time in times]
    played = play_recorded(keys, scenario_of(keys, lots), careless(0))
    assert max(obs.queue[0] for obs in played.observations) > 60
    check(played.schedule)
    check_costs(played)
    check_queues_shown(played)


def test_the_tally_adds_up_classes_tardiness_and_batches():
    for seed in SEEDS[:40]:
        schedule = careless_run(seed).schedule
        tally = careless_run(seed).simulator.tally
        stopped = schedule.run.stopped
        late_by = {
            lot: tardiness(schedule, lot, stopped) for lot, seen in schedule.by_lot.items() if seen[0].due < NEVER
        }
        weighted = sum(schedule.by_lot[lot][0].weight * time for lot, time in late_by.items())
        assert tally.floor["tardiness"][0] == pytest.approx(weighted)
        assert tally.floor["lots_with_due_dates"][0] == len(late_by)
        assert tally.floor["lots_on_time"][0] == list(late_by.values()).count(0)
        assert tally.floor["batch_shares"][0] == pytest.approx(len(schedule.batches))
        setups = sum(min(batch[0].start, stopped) - batch[0].loaded for batch in schedule.batches)
        assert tally.floor["setup_area"][0] == pytest.approx(setups)
        classes = {row["lot"]: row["lot_class"] for row in tally.visits[: len(schedule.visits)]}
        waits = np.zeros(len(tally.classes))
        for visit in schedule.visits:
            waits[classes[visit.lot]] += waited(schedule, visit, stopped)
        assert tally.classes["wait"] == pytest.approx(waits)


@pytest.mark.slow
def test_a_compiled_policy_makes_the_schedule_that_was_checked_step_by_step():
    for seed in SEEDS[:30]:
        keys, scenario = random_floor(seed)
        policy = mbs(scenario, threshold=1 + seed % 3)
        played = play_recorded(keys, scenario, lambda obs, policy=policy: policy.act(obs._asdict()), seed)
        check(played.schedule)
        simulator = recorder(scenario)
        play(simulator, policy, seed)
        count_unfinished_lots(simulator.states, simulator.tally)
        assert visits_in(simulator.tally) == played.schedule.visits
        cost = sum(lot_costs(played.schedule, played.schedule.run.stopped).values())
        assert simulator.tally.segments["cost"].sum() == pytest.approx(cost)


def test_a_replication_charges_the_measured_lots_and_no_others():
    measured = range(5, 12)
    compared = 0
    for seed in SEEDS[1:30:2]:
        keys, scenario = random_floor(seed)
        policy = mbs(scenario, threshold=1)
        schedule = play_recorded(keys, scenario, lambda obs, policy=policy: policy.act(obs._asdict()), seed).schedule
        if all(lot in schedule.by_lot and schedule.leaves(lot) < schedule.run.stopped for lot in measured):
            run = replicate(scenario, policy, seed, measured, record_visits=True)
            costs = lot_costs(schedule, schedule.run.stopped)
            assert run.mean() == pytest.approx(np.mean([costs[lot] for lot in measured]))
            assert [each.end for each in visits_in(run.tally)] == [
                each.end for each in schedule.visits if each.lot in measured
            ]
            compared += 1
    assert compared >= 5


@pytest.mark.slow
def test_copying_and_growing_the_pool_in_mid_run_change_nothing():
    for seed in SEEDS[:12]:
        played = careless_run(seed)
        simulator = recorder(random_floor(seed)[1])
        simulator.reset([seed])
        costs = []
        for number, decision in enumerate(played.schedule.run.decisions):
            if number in (3, 11):
                simulator.grow()
            if number in (5, 17):
                original = simulator
                simulator = copy.deepcopy(original) if number == 5 else pickle.loads(pickle.dumps(original))
                step(original, 1)
            costs.append(step(simulator, decision.action))
        assert costs == played.step_costs
        assert visits_in(simulator.tally) == played.schedule.visits


def test_copies_that_run_out_of_room_or_restart_do_not_disturb_each_other():
    scenario = load_scenario("real-floor")
    together = Simulator(scenario, copies=2)
    alone = Simulator(scenario)
    together.reset([1, 2])
    for _ in range(50):  # an earlier episode must leave nothing behind
        together.step(np.array([1, 2]))
    together.reset([3, 4])
    alone.reset([4])
    pool = together.states.lots.shape[1]
    choose = careless(0)
    while together.states.lots.shape[1] == pool:  # the first copy only waits
        action = choose(observed(alone))
        together.step(np.array([0, action]))
        assert step(alone, action) == together.outcomes["cost"][1]
    assert all((one[0] == two[1]).all() for one, two in zip(alone.observations, together.observations, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["four-products", "fab-bursts", "reentrant"])
def test_a_plain_scenario_runs_the_same_as_a_floor(name):
    scenario = load_scenario(name)
    plain = Simulator(scenario, measured=range(20, 220), patience=1000)
    floor = Simulator(scenario, measured=range(20, 220), patience=1000, as_floor=True)
    plain.reset([1])
    floor.reset([1])
    choose = careless(0)
    while is_running(plain):
        assert all((one == two).all() for one, two in zip(plain.observations, floor.observations, strict=False))
        action = choose(observed(plain))
        assert step(floor, action) == pytest.approx(step(plain, action))
    assert [part.tolist() for part in plain.tally] == [part.tolist() for part in floor.tally[: len(plain.tally)]]


# The negative controls corrupt one schedule that was worked by hand.
KEYS = {
    "products": [
        product("A", 10, 2, min_batch=2, timeout=5, setup_time=3, batch_cost=7, due_after=12, tardiness_cost=2),
        product("B", 4, 2, setup_time=3),
    ],
    "furnace_types": [{"name": "any"}, {"name": "only-b", "products": ["B"], "capacity": 1}],
}
LOTS = [Lot(0, 0), Lot(6, 0), Lot(7, 0), Lot(8, 0, weight=5), Lot(30, 1), Lot(31, 1), Lot(60, 1)]


def eager_run():
    return play_recorded(KEYS, scenario_of(KEYS, LOTS), lambda obs: int(obs.action_mask[1:].argmax()) + 1)


def test_a_floor_worked_by_hand():
    played = eager_run()
    check(played.schedule)
    assert [(each.furnace, each.loaded, each.start, each.end) for each in played.schedule.visits] == [
        (0, 5, 5, 15),  # alone, at its timeout
        (0, 15, 15, 25),
        (0, 25, 25, 35),
        (0, 15, 15, 25),  # the hot lot overtakes
        (1, 30, 30, 34),
        (1, 34, 34, 38),
        (1, 60, 60, 64),
    ]
    waiting = 5 + 9 + 18 + 5 * 7 + 3
    lateness = 3 + 7 + 16 + 5 * 5
    assert sum(played.step_costs) == waiting + 2 * lateness + 3 * 7


def moved(loaded, process_time, **changes):
    return {"loaded": loaded, "start": loaded, "end": loaded + process_time, **changes}


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("qualification", {0: {"furnace": 1}}),
        ("minimum batch", {0: moved(4, 10)}),
        ("size", {2: moved(15, 10, batch=1)}),  # too many
        ("size", {1: moved(25, 10, batch=2)}),  # fewer than fit
        ("loading order", {2: moved(15, 10, batch=1), 3: moved(25, 10, batch=2)}),  # against weight
        ("loading order", {2: moved(15, 10, batch=1), 1: moved(25, 10, batch=2)}),  # against age
        ("overlap", {5: moved(33, 4)}),
        ("setup", {6: {"furnace": 0}}),  # left out
        ("setup", {6: {"start": 63, "end": 67}}),  # needless
        ("arrival", {6: moved(59, 4)}),
        ("process time", {6: {"end": 63}}),
        ("one batch", {3: {"end": 26}}),
    ],
)
def test_the_checker_rejects_corrupted_visits(kind, changes):
    schedule = eager_run().schedule
    visits = [replace(visit, **changes.get(row, {})) for row, visit in enumerate(schedule.visits)]
    with pytest.raises(Broken, match=f"^{kind}"):
        check(Schedule(schedule.floor, replace(schedule.run, visits=visits)))


@pytest.mark.parametrize(
    ("kind", "number", "change"),
    [
        ("missed offer", 0, None),  # the timeout
        ("needless decision", 0, {"time": 4}),
        ("mask", 0, {"mask": [True, True, True]}),
        ("mask", 0, {"mask": [False, True, False]}),
        ("order of offers", -1, {"tube": 0}),
    ],
)
def test_the_checker_rejects_corrupted_decisions(kind, number, change):
    schedule = eager_run().schedule
    decisions = list(schedule.run.decisions)
    if change is None:
        del decisions[number]
    else:
        decisions[number] = replace(decisions[number], **change)
    with pytest.raises(Broken, match=f"^{kind}"):
        check(Schedule(schedule.floor, replace(schedule.run, decisions=decisions)))


def test_the_checker_rejects_a_batch_that_is_filled_by_weight_where_due_dates_count():
    keys = {"products": [product("A", 10, 1, tardiness_cost=1)]}
    lots = [Lot(0, 0, weight=1, due=10), Lot(0, 0, weight=2, due=500)]
    schedule = play_recorded(keys, scenario_of(keys, lots), lambda obs: 1).schedule
    check(schedule)
    urgent, heavy = schedule.visits
    swapped = [replace(urgent, **moved(10, 10, batch=1)), replace(heavy, **moved(0, 10, batch=0))]
    with pytest.raises(Broken, match=r"^loading order"):
        check(Schedule(schedule.floor, replace(schedule.run, visits=swapped)))


def test_the_checker_rejects_a_cost_that_is_wrong_or_comes_late():
    played = eager_run()
    check_costs(played)
    first, second, *rest = played.step_costs
    for costs in ([first + 1, second, *rest], [first - 1, second + 1, *rest]):
        with pytest.raises(AssertionError):
            check_costs(played._replace(step_costs=costs))
