"""The planner on real floors: a case worked by hand, and its playouts against the simulator itself."""

import copy
import random

import numpy as np
import pytest
from helpers import logged, product

from furnace_gym import Scenario, load_scenario, make_policy
from furnace_gym.baselines.index import index
from furnace_gym.baselines.planner.constants import FLOOR_TUNED
from furnace_gym.baselines.planner.floor.playouts import floor_action_costs
from furnace_gym.baselines.planner.floor.settings import HORIZON, floor_settings
from furnace_gym.baselines.planner.floor.time_prices import find_pools
from furnace_gym.envs.engine.measure import arrivals_of, mean_cost, replicate
from furnace_gym.envs.engine.observation import rows_of
from furnace_gym.envs.engine.policy import CompiledPolicy, step_policy
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import DECISION

pytestmark = pytest.mark.slow

PLAIN_COSTS = FLOOR_TUNED._replace(taper_power=np.inf, waste=0.0)  # no taper, and no price on furnace time
NAMES = "ABCD"


def started(scenario, seed=0):
    simulator = Simulator(scenario)
    simulator.reset([seed])
    return simulator


def observed(simulator):
    return rows_of(simulator.observations, 0)


def dirty_recipe():
    """One tube and three lots. A is the quickest, but the tube takes 100 minutes to clean after it."""
    products = [product("A", 10, 1), product("B", 11, 1), product("C", 12, 1)]
    setups = [{"from": "A", "to": name, "time": 100} for name in "BC"]
    return logged(products, [(0, "A"), (0, "B"), (0, "C")], setups=setups)


def test_the_planner_leaves_a_dirty_recipe_for_last():
    scenario = dirty_recipe()
    assert 3 * mean_cost(scenario, make_policy("index", scenario), [0], 3) == pytest.approx(0 + 110 + 121)  # A, B, C
    assert 3 * mean_cost(scenario, make_policy("planner", scenario), [0], 3) == pytest.approx(0 + 11 + 23)  # B, C, A


def test_each_action_is_priced_with_the_rule_playing_on():
    # The rule takes A as soon as it can: A, B, C waits 231 minutes, B, A, C 132, and C, A, B 134.
    scenario = dirty_recipe()
    simulator = started(scenario)
    costs = floor_action_costs(simulator.shop, observed(simulator), floor_settings(scenario, 1), 0)
    assert costs.tolist() == pytest.approx([np.inf, 99, 0, 2])


def random_product(draw, j, count, has_serial):
    capacity = draw.randint(2, 4)
    keys = {
        "min_batch": draw.randint(1, capacity),
        "holding_cost": draw.choice([0, 1, 2.5]),
        "family": draw.choice([None, "x", "y"]),
        "setup_time": draw.choice([0, draw.uniform(1, 5)]),
        "batch_cost": draw.uniform(1, 9),
        "timeout": draw.choice([None, draw.uniform(2, 9)]),
        "due_after": draw.choice([None, draw.uniform(-3, 40)]),
        "tardiness_cost": 2,  # the same for all, since the route of a queued lot is not observed
    }
    if has_serial:
        keys["serial_time"] = draw.uniform(0.2, 0.8)
    if draw.random() < 0.3:
        keys |= {"max_wait": draw.uniform(1, 9), "violation_cost": 11}
    if j + 1 < count and draw.random() < 0.3:
        keys |= {"next": draw.choice(NAMES[j + 1 : count]), "travel_time": draw.uniform(0, 4)}
    return product(NAMES[j], draw.uniform(4, 12), capacity, draw.randint(1, 3), **keys)


def random_floor(seed):
    """A floor that leaves nothing to chance within a playout's horizon."""
    draw = random.Random(seed)
    count = draw.randint(2, len(NAMES))
    has_serial = draw.random() < 0.3
    small = {"name": "small", "count": draw.randint(1, 2), "capacity": 2, "products": draw.sample(NAMES[:count], 2)}
    return Scenario(
        products=[random_product(draw, j, count, has_serial) for j in range(count)],
        furnace_types=[{"name": "large", "count": draw.randint(1, 2)}, small],
        lot_classes=[{"name": "hot", "share": 0.2, "weight": 10}],
        traffic=0.2,
        forecast={"lookahead": 100},
    )


def shows_everything(scenario, obs):
    """Long queues are shown only in part, and what a busy tube will bring the serial machine not at all."""
    if scenario.has_serial and obs.tube_free.any():
        return False
    return obs.queue.max() <= obs.queue_weight.shape[1]


def simulated_cost(simulator, action, rule, horizon):
    """The cost of the action and the rule after it, in a copy of the simulator."""
    simulator = copy.deepcopy(simulator)
    simulator.states.clock["ends_at"] = simulator.states.clock["now"] + horizon
    simulator.step(np.array([action]))
    cost = simulator.outcomes["cost"][0]
    while simulator.outcomes["status"][0] == DECISION:
        step_policy(simulator, rule)
        cost += simulator.outcomes["cost"][0]
    return cost


@pytest.mark.parametrize("ends", [False, True])
def test_with_exact_forecasts_playouts_cost_what_the_simulator_does(ends):
    compared = 0
    for seed in range(16):
        endless = random_floor(seed)
        replayed = endless.with_log(arrivals_of(endless, seed, 30))
        scenario = replayed if ends else endless
        tuned = index(replayed)
        rule = CompiledPolicy(scenario, tuned.decide, tuned.data.settings, len(tuned.data.memory))
        settings = floor_settings(scenario, 1, rule, PLAIN_COSTS)
        horizon = np.inf if ends else settings[HORIZON]
        simulator = started(scenario, seed)
        for decision in range(40):
            obs = observed(simulator)
            if simulator.outcomes["status"][0] != DECISION:
                break
            if decision % 8 == 7 and shows_everything(scenario, obs):
                legal = np.flatnonzero(obs.action_mask)
                costs = np.array([simulated_cost(simulator, action, rule, horizon) for action in legal])
                planned = floor_action_costs(simulator.shop, obs, settings, 0)
                assert planned[legal] == pytest.approx(costs - costs.min(), abs=1e-6), (seed, decision)
                compared += 1
            step_policy(simulator, rule)
    assert compared > 30


def test_tubes_that_share_no_work_are_priced_apart():
    # One tube is busy with A for 0.8 of its time, and two with B and C for 0.2 of theirs.
    products = [product("A", 10, 2, 0.16), product("B", 10, 2, 0.06), product("C", 10, 2, 0.02)]
    types = [{"name": "a", "products": ["A"]}, {"name": "b", "count": 2, "products": ["B", "C"]}]
    pools = find_pools(
        Scenario(products=products, furnace_types=types), FLOOR_TUNED._replace(waste=1.0, load_power=3.0)
    )
    assert pools.of_tube.tolist() == [0, 1, 1]
    assert pools.of_product.tolist() == [0, 1, 1]
    assert pools.pressure == pytest.approx([0.8**3, 0.2**3 / 2, 0, 0])


class FromDicts:
    """Hands a policy copies of the observation's arrays, and so nothing else of the simulator."""

    def __init__(self, policy):
        self.act = policy.act
        self.reset = policy.reset


def test_the_planner_needs_only_the_observation():
    scenario = load_scenario("real-floor")
    planner = make_policy("planner:1", scenario)
    assert mean_cost(scenario, FromDicts(planner), [0], range(150)) == mean_cost(scenario, planner, [0], range(150))


@pytest.mark.parametrize("name", ["setups", "real-floor"])
def test_the_planner_beats_the_index_rule(name):
    scenario = load_scenario(name)
    planned = mean_cost(scenario, make_policy("planner:1", scenario), [0], range(1500))
    assert planned < 0.97 * mean_cost(scenario, make_policy("index", scenario), [0], range(1500))


def test_where_too_many_lots_come_to_play_them_out_the_planner_is_the_rule():
    lots = [(time / 1000, "A") for time in range(2000)]
    scenario = logged([product("A", 10, 100, batch_cost=1)], lots, furnaces=200)
    assert make_policy("planner", scenario).decide is index(scenario).decide


def scrambled(obs, generator):
    """An observation whose arrays contradict each other, or hold extremes."""
    odd = {key: array.copy() for key, array in obs._asdict().items()}
    for key, array in odd.items():
        if key in ("offered", "tube_family") or generator.random() < 0.7:
            continue
        if array.dtype == float:
            array[...] = generator.choice([0, -5, 3, 20, 1e17, np.inf], array.shape)
        elif key == "queue":
            array[...] = generator.choice([0, 1, 9, 100, 2**53], array.shape)
        else:
            array[...] = generator.integers(2, size=array.shape)
    return odd


@pytest.mark.parametrize("forecast", [{}, {"error": 1, "lookahead": 2}, {"error": 3, "revised": True}])
def test_any_observation_gets_a_legal_action_and_prices(forecast):
    generator = np.random.default_rng(0)
    for seed in range(4):
        endless = random_floor(seed).replace(forecast=forecast, process={"distribution": "exponential"})
        scenario = endless.with_log(arrivals_of(endless, seed, 60))
        planner = make_policy("planner:1", scenario)
        simulator = started(scenario, seed)
        for _ in range(25):
            odd = scrambled(observed(simulator), generator)
            action = planner.act(odd)
            assert action == 0 or (odd["action_mask"][action] and odd["queue"][action - 1] > 0)
            obs = planner._read(odd)
            if obs.action_mask[1:].any():
                assert floor_action_costs(planner.shop, obs, planner.data.settings, 0).min() == 0
            step_policy(simulator, planner)


def test_a_rule_runs_as_before_once_the_planner_has_a_copy_of_its_code():
    scenario = load_scenario("setups")
    rule = index(scenario, tune=False)
    before = replicate(scenario, rule, 0, 200).mean()
    replicate(scenario, make_policy("planner", scenario), 0, range(5))
    assert replicate(scenario, rule, 0, 200).mean() == before
