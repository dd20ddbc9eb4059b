"""Seeded random floors, and runs on them in the form that the schedule checker reads."""

import math
import random
from dataclasses import fields
from typing import NamedTuple

import numpy as np
from schedule_checker import NEVER, Decision, Floor, Run, Schedule, Visit

from furnace_gym import Scenario
from furnace_gym.envs.area.arrival_log import PRIORITY, UNSTATED_CLASS, ArrivalLog
from furnace_gym.envs.engine.floor.priorities import ATC_LOOKAHEAD
from furnace_gym.envs.engine.observation import rows_of
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import DECISION

NAMES = "ABCD"
MOST_LOTS = 1000  # more than enter any of these runs
LOTS_TO_DRAW = 30  # on average


class Lot(NamedTuple):
    """A row of a log. A weight or a due date that is NaN is not given."""

    time: float
    product: int
    weight: float = math.nan
    due: float = math.nan


def scenario_of(keys, lots=None, predicted=None, revisions=None):
    """The scenario with these keys. It replays `lots`, if there are any."""
    if lots is None:
        return Scenario(**keys)
    priorities = np.array([(lot.weight, lot.due, UNSTATED_CLASS) for lot in lots], PRIORITY)
    times = [lot.time for lot in lots]
    products = [lot.product for lot in lots]
    log = ArrivalLog.of(times, products, len(keys["products"]), predicted, revisions, priorities=priorities)
    return Scenario.of(keys | {"arrivals": {"log": "lots"}}, "floor", log)


def random_product(draw, j, count):
    capacity = draw.randint(1, 4)
    keys = {
        "name": NAMES[j],
        "process_time": draw.randint(4, 12),
        "capacity": capacity,
        "rate": draw.randint(1, 4),
        "min_batch": draw.randint(1, capacity),
        "holding_cost": draw.choice([0, 1, 1, 2.5]),
        "family": draw.choice([None, "x", "y"]),
        "setup_time": draw.choice([0, 2, 5]),
        "batch_cost": draw.choice([0, 7]),
        "timeout": draw.choice([None, 0, 3, 8]),
        "due_after": draw.choice([None, -3, 15, 40]),
        "tardiness_cost": draw.choice([0, 0, 1, 3]),
        "serial_time": draw.choice([None, None, 0.25, 0.5]),
    }
    if draw.random() < 0.3:
        keys |= {"max_wait": draw.randint(1, 9), "violation_cost": 11}
    if j + 1 < count and draw.random() < 0.3:
        keys |= {"next": draw.choice(NAMES[j + 1 : count]), "travel_time": draw.choice([0, 4])}
    return keys


def random_tubes(draw, names):
    """Types of tubes that between them run every product."""
    types = []
    for name in "pqr"[: draw.randint(1, 3)]:
        products = draw.sample(names, draw.randint(1, len(names)))
        capacity = draw.choice([None, 1, 2, 3])
        types.append({"name": name, "count": draw.randint(1, 2), "products": products, "capacity": capacity})
    for name in names:
        if not any(name in each["products"] for each in types):
            draw.choice(types)["products"].append(name)
    return types


def random_setups(draw, products):
    families = sorted({each["family"] or each["name"] for each in products})
    pairs = [(first, second) for first in families for second in families if draw.random() < 0.2]
    return [{"from": first, "to": second, "time": draw.choice([0, 1, 6])} for first, second in pairs]


def random_keys(draw):
    count = draw.randint(1, len(NAMES))
    products = [random_product(draw, j, count) for j in range(count)]
    classes = [{"name": "hot", "share": 0.2, "weight": 10}, {"name": "test", "share": 0.2, "weight": 0}]
    return {
        "products": products,
        "furnace_types": random_tubes(draw, list(NAMES[:count])),
        "setups": random_setups(draw, products),
        "lot_classes": draw.choice([[], classes]),
        "forecast": {
            "error": draw.choice([0, 0.3, 3]),
            "lookahead": draw.randint(1, 5),
            "revised": draw.random() < 0.3,
        },
        "process": draw.choice([{}, {}, {"distribution": "exponential"}, {"distribution": "uniform", "spread": 0.5}]),
        "failures": draw.choice([None, None, None, {"mean_time_to_failure": 40, "mean_repair_time": 4}]),
        "maintenance": draw.choice([[], [{"interval": 30, "duration": 4}]]),
    }


def random_lots(draw, products):
    """Whole-number times, so that events coincide."""
    weights = draw.choice([[math.nan], [0, 1, 1, 4, math.nan]])
    allowances = draw.choice([[math.nan], [-6, 0, 12, 20, 45, math.nan]])
    times = [draw.randint(0, 60) for _ in range(draw.randint(1, 40))]
    return [Lot(time, draw.randrange(products), draw.choice(weights), time + draw.choice(allowances)) for time in times]


def random_floor(seed):
    """The keys of a floor, and its scenario. Even seeds replay a log, and odd ones draw their lots."""
    draw = random.Random(seed)
    keys = random_keys(draw)
    if seed % 2 == 0:
        return keys, scenario_of(keys, random_lots(draw, len(keys["products"])))
    keys["arrivals"] = {"burst": draw.choice([1, 2.5])}
    keys["traffic"] = 0.6
    while True:
        try:
            return keys, scenario_of(keys)
        except ValueError:  # the qualified tubes cannot carry so much
            keys["traffic"] /= 2


def recorder(scenario):
    """A simulator that records every lot: a whole log, or those that are drawn in a short time."""
    if scenario.log is not None:
        lots = len(scenario.log.lots)
        return Simulator(scenario, measured=range(lots), patience=1, record_visits=True)
    horizon = LOTS_TO_DRAW / scenario.rates.sum()
    return Simulator(scenario, horizon=horizon, measured=range(MOST_LOTS), record_visits=True)


def visits_in(tally):
    visits = []
    for row in tally.visits[: tally.floor["visits_recorded"][0]]:
        values = [row[field.name].item() for field in fields(Visit)]
        visits.append(Visit(*(NEVER if math.isnan(value) else value for value in values)))
    return visits


def observed(simulator):
    return rows_of(simulator.observations, 0)


def step(simulator, action):
    """Apply an action, and return the step's cost."""
    simulator.step(np.array([action], np.int64))
    return float(simulator.outcomes["cost"][0])


def is_running(simulator):
    return simulator.outcomes["status"][0] == DECISION and observed(simulator).action_mask[1:].any()


def now_in(simulator):
    return float(simulator.outcomes["time"][0])


def careless(seed):
    """A policy that takes any legal action, and now and then any action at all."""
    draw = random.Random(seed)

    def choose(obs):
        if draw.random() < 0.15:
            return draw.randrange(len(obs.action_mask))
        return int(draw.choice(np.flatnonzero(obs.action_mask)))

    return choose


class Played(NamedTuple):
    schedule: Schedule
    step_costs: list
    observations: list
    simulator: Simulator


def play_recorded(keys, scenario, choose, seed=0):
    """Step through an episode, in which `choose` gives the action for each observation."""
    simulator = recorder(scenario)
    simulator.reset([seed])
    decisions = []
    step_costs = []
    observations = []
    while is_running(simulator):
        obs = rows_of(rows_of(simulator.observations, [0]), 0)  # a copy
        action = choose(obs)
        mask = obs.action_mask.astype(bool).tolist()
        decisions.append(Decision(now_in(simulator), int(obs.offered[0]), mask, action))
        observations.append(obs)
        step_costs.append(step(simulator, action))
    last_entry = NEVER if scenario.log is None else scenario.log.lots["time"].max()
    run = Run(visits_in(simulator.tally), decisions, now_in(simulator), last_entry)
    floor = Floor(keys, slack_scale=ATC_LOOKAHEAD * scenario.mean_process_time)
    return Played(Schedule(floor, run), step_costs, observations, simulator)
