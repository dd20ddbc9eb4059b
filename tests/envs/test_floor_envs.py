"""`Furnace-v2`, and the older envs on real floors."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import areas, product
from hypothesis import given, settings
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.env_checker import check_env as check_sb3_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from furnace_gym import Driver, FurnaceVecEnv, InputError, Scenario, load_scenario, make_policy
from furnace_gym.envs.area.arrival_log import NO_CLASS, PRIORITY, UNSTATED_CLASS, ArrivalLog
from furnace_gym.envs.engine.floor.reading import ObservationReader
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.shop import build_shop, mean_weight

OLD_IDS = ["Furnace-v0", "Furnace-v1", "FurnaceFlat-v0"]
OLD_KEYS = {"queue", "forecast", "oldest", "arrived", "furnace_free", "serial_backlog", "action_mask"}
FLOOR = load_scenario("real-floor")
PLAIN = Scenario(  # with the spaces of FLOOR
    products=[product(each.name, each.process_time, each.capacity, each.rate) for each in FLOOR.products],
    furnaces=FLOOR.furnaces,
    traffic=0.5,
)
DEAR_IF_LATE = PLAIN.replace(products=[each.replace(tardiness_cost=1) for each in PLAIN.products])
HOT = 0
NAN = np.nan


def with_lots(scenario, lots):
    """A scenario that replays `lots`, which are (time, product name, weight, due date, class)."""
    times = [lot[0] for lot in lots]
    products = [scenario.names.index(lot[1]) for lot in lots]
    priorities = np.array([lot[2:] for lot in lots], PRIORITY)
    return scenario.with_log(ArrivalLog.of(times, products, len(scenario.products), priorities=priorities))


TWO_TUBES = Scenario(
    products=[
        product("A", 10, 3, setup_time=4, batch_cost=7, tardiness_cost=2),
        product("B", 10, 3, setup_time=5, batch_cost=7, tardiness_cost=2),
    ],
    furnace_types=[{"name": "big"}, {"name": "small", "products": ["A"], "capacity": 1}],
    lot_classes=[{"name": "hot", "share": 0.5, "weight": 10}],
)
BY_HAND = with_lots(
    TWO_TUBES,
    [
        (0, "A", NAN, NAN, NO_CLASS),
        (1, "B", NAN, 8, HOT),
        (2, "B", 0.5, 2000, NO_CLASS),
        (12, "A", NAN, 1012, HOT),
    ],
)


def test_a_floor_worked_by_hand():
    env = gym.make("Furnace-v2", scenario=BY_HAND)
    never = 100 * 10
    obs, _ = env.reset(seed=0)
    assert obs["offered"].tolist() == [1]  # the small tube
    assert obs["capacity"].tolist() == [1, 0]
    assert obs["queue_due"][0, :2].tolist() == [never, never]
    assert obs["forecast_weight"][1, :3].tolist() == [10, 0.5, 0]
    assert obs["forecast_due"][1, :3].tolist() == [8, 2000, never]

    obs, reward, *_ = env.step(0)
    assert obs["offered"].tolist() == [0]
    assert reward == 0

    # The big tube runs A until 10. The hot lot waits for 9 and is late for 2, and the light lot waits for 8.
    obs, reward, *_ = env.step(1)
    assert reward == -(7 + 10 * (9 + 2 * 2) + 0.5 * 8)
    assert obs["setup"].tolist() == [0, 5]
    assert obs["tube_family"].tolist() == [0, -1]
    assert obs["total_weight"].tolist() == [0, 10.5]
    assert obs["queue_age"][1, :3].tolist() == [9, 8, 0]
    assert obs["queue_due"][1, :3].tolist() == [-2, 1990, never]

    # The big tube is set up until 15 and runs B until 25. At 12 a lot comes whose due time equals the padding.
    obs, reward, *_ = env.step(2)
    assert reward == -(7 + 10 * (2 + 2 * 2) + 0.5 * 2)
    assert obs["tube_free"].tolist() == [13, 0]
    assert obs["draining"].tolist() == [1]
    read = ObservationReader(BY_HAND, build_shop(BY_HAND))(obs)
    assert read.queue_due[0, :2] == pytest.approx([never, np.inf])

    _, reward, terminated, *_ = env.step(1)
    assert reward == -(7 + 10 * (3 + 2 * 13) + 0.5 * 3)
    assert terminated


def test_a_frame_shows_tubes_setups_and_urgent_lots():
    env = gym.make("Furnace-v2", scenario=BY_HAND, render_mode="ansi")
    env.reset(seed=0)
    env.step(0)
    env.step(1)
    assert env.render().splitlines() == [
        "time 10.0 min",
        "big-1: idle; set up for A; offered",
        "small-1: idle",
        "A [...] 0 queued, next in 2 (hot)",
        "B [##.] 2 queued (1 hot, 1 late)",
    ]
    env.step(2)
    assert env.render().splitlines()[1:3] == [
        "big-1: B, 2 of 3 lots (1 hot, 1 late); setting up for B, 3 to go",
        "small-1: idle; offered",
    ]


@pytest.mark.slow
def test_a_picture_marks_hot_lots_and_that_of_a_plain_area_is_the_same_in_every_env():
    def picture(name, scenario):
        env = gym.make(name, scenario=scenario, render_mode="rgb_array")
        env.reset(seed=0)
        return env.render()

    above_legend = picture("Furnace-v2", BY_HAND)[:260]
    assert (above_legend == (255, 255, 0)).all(axis=2).any()
    assert np.array_equal(picture("Furnace-v2", PLAIN), picture("Furnace-v1", PLAIN))


@pytest.mark.filterwarnings("ignore")
def test_both_checkers_pass_on_a_floor():
    check_env(gym.make("Furnace-v2", scenario=FLOOR).unwrapped)
    check_sb3_env(gym.make("Furnace-v2", scenario=FLOOR))


@settings(max_examples=20)
@given(areas())
def test_on_a_plain_area_v2_gives_the_values_of_v1_under_unmasked_actions(keys):
    old = gym.make("Furnace-v1", scenario=keys, horizon=150)
    new = gym.make("Furnace-v2", scenario=keys, horizon=150)
    old.reset(seed=1)
    new.reset(seed=1)
    old.action_space.seed(0)
    truncated = False
    while not truncated:
        action = old.action_space.sample()
        obs, *rest = new.step(action)
        assert obs in new.observation_space
        shared = {key: obs[key] for key in OLD_KEYS}
        assert data_equivalence((shared, *rest), old.step(action), exact=True)
        truncated = rest[2]


def test_values_are_finite_and_shapes_do_not_depend_on_the_traffic():
    env = gym.make("Furnace-v2", scenario=FLOOR, traffic=0.1)
    env.action_space.seed(0)
    for traffic in (0.1, 0.6):
        env.reset(seed=0, options={"traffic": traffic})
        for _ in range(100):
            obs, *_ = env.step(env.action_space.sample())
            assert obs in env.observation_space
            assert all(np.isfinite(array).all() for array in obs.values())


def floor_or_plain(seed):
    return FLOOR if seed % 2 else PLAIN


@pytest.mark.parametrize(
    "keys",
    [{"scenario": FLOOR}, {"scenario": floor_or_plain}, {"scenario": BY_HAND, "random_start": True}],
    ids=["floor", "curriculum", "log"],
)
def test_the_native_vector_env_matches_sync_vector_env(keys):
    native = gym.make_vec("Furnace-v2", 2, horizon=600, **keys)
    sync = gym.make_vec("Furnace-v2", 2, "sync", horizon=600, **keys)
    assert data_equivalence(native.reset(seed=[7, 8]), sync.reset(seed=[7, 8]), exact=True)
    native.action_space.seed(0)
    kinds = set()
    for _ in range(80):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), sync.step(actions), exact=True)
        kinds.add(native.decision(0)[0].is_floor)
    assert len(kinds) == (2 if keys["scenario"] is floor_or_plain else 1)


def steps_of(env, count=40):
    return tuple(env.step(k % env.action_space.n) for k in range(count))


def test_options_move_between_a_plain_area_and_a_floor():
    env = gym.make("Furnace-v2", scenario=PLAIN)
    for scenario in (FLOOR, PLAIN):
        fresh = gym.make("Furnace-v2", scenario=scenario)
        assert data_equivalence(env.reset(seed=0, options={"scenario": scenario}), fresh.reset(seed=0), exact=True)
        assert data_equivalence(steps_of(env), steps_of(fresh), exact=True)
    with pytest.raises(InputError, match="Furnace-v1 cannot take 'real-floor'"):
        gym.make("Furnace-v1", scenario=PLAIN).reset(options={"scenario": FLOOR})


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike_and_apart(clone):
    env = gym.make("Furnace-v2", scenario=FLOOR)
    env.reset(seed=0)
    steps_of(env)
    twin = clone(env)
    assert data_equivalence(steps_of(env), steps_of(twin), exact=True)


@pytest.mark.parametrize(
    "scenario",
    [
        FLOOR,
        BY_HAND,
        with_lots(TWO_TUBES, [(k, "AB"[k % 2], NAN, k / 3 - 1, UNSTATED_CLASS) for k in range(9)]),
        with_lots(TWO_TUBES, [(k, "AB"[k % 2], NAN, NAN, NO_CLASS) for k in range(9)]),
    ],
    ids=["drawn", "every column", "drawn classes", "no classes"],
)
def test_the_spec_survives_json(scenario):
    env = gym.make("Furnace-v2", scenario=scenario)
    remade = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(env.reset(seed=0), remade.reset(seed=0), exact=True)
    assert data_equivalence(steps_of(env), steps_of(remade), exact=True)


@pytest.mark.slow
def test_masks_and_observations_survive_subprocesses():
    keys = {"scenario": "real-floor", "horizon": 600}
    workers = SubprocVecEnv([lambda: gym.make("furnace_gym:Furnace-v2", **keys)], start_method="spawn")
    native = FurnaceVecEnv(1, flat=False, as_floor=True, **keys)
    for env in (workers, native):
        env.seed(0)
        env.reset()
    ends = 0
    for k in range(30):
        assert (get_action_masks(workers) == get_action_masks(native)).all()
        obs, _, done, (info,) = native.step(np.array([k % 7]))
        their_obs, _, _, (their_info,) = workers.step(np.array([k % 7]))
        assert data_equivalence(obs, dict(their_obs), exact=True)
        for key in ("terminal_observation", "TimeLimit.truncated") if done[0] else ():
            assert data_equivalence(info[key], their_info[key], exact=True)
        ends += done[0]
    workers.close()
    assert ends


def long_log():
    generator = np.random.default_rng(0)
    times = np.cumsum(generator.exponential(90, 150))
    names = generator.choice(FLOOR.names, len(times))
    lots = [(time, name, NAN, NAN, UNSTATED_CLASS) for time, name in zip(times, names, strict=True)]
    return with_lots(FLOOR, lots)


@pytest.mark.parametrize("name", ["mcr", "index"])
@pytest.mark.parametrize("revised", [False, True])
def test_a_rule_acts_through_the_env_as_in_bulk_evaluation(name, revised):
    scenario = long_log().replace(forecast={"error": 0.3, "revised": revised})
    policy = make_policy(name, scenario)
    bulk = replicate(scenario, policy.fork(), seed=3, lots=0, record_visits=True)
    _, first_visits = np.unique(bulk.tally.visits["batch"], return_index=True)
    expected = bulk.tally.visits[first_visits][["loaded", "furnace", "product"]].tolist()

    env = gym.make("Furnace-v2", scenario=scenario)
    driver = Driver(name, env)
    obs, info = env.reset(seed=3)
    loads = []
    cost = 0
    terminated = False
    while not terminated:
        action = policy.act(obs)
        assert driver.act() == action
        if action:
            loads.append((info["time"], obs["offered"][0], action - 1))
        obs, reward, terminated, _, info = env.step(action)
        cost -= reward
    assert loads == expected
    assert cost == pytest.approx(bulk.mean() * bulk.lots)


def test_the_mean_weight_takes_each_lots_own_weight_or_else_that_of_its_class():
    floor = PLAIN.replace(lot_classes=[{"name": "hot", "share": 0.5, "weight": 9}])
    own_weight = (0, "poly", 3, NAN, 0)
    hot = (1, "poly", NAN, NAN, 0)
    ordinary = (2, "poly", NAN, NAN, NO_CLASS)
    to_be_drawn = (3, "poly", NAN, NAN, UNSTATED_CLASS)
    assert mean_weight(with_lots(floor, [own_weight, hot, ordinary, to_be_drawn])) == (3 + 9 + 1 + 5) / 4


@pytest.mark.parametrize("name", OLD_IDS)
@pytest.mark.parametrize(
    ("scenario", "key"),
    [
        (load_scenario("setups"), "setup_time"),
        (PLAIN.replace(furnace_types=[{"name": "small", "count": 4, "capacity": 5}]), "furnace_types"),
        (PLAIN.replace(lot_classes=FLOOR.lot_classes), "lot_classes"),
        (with_lots(DEAR_IF_LATE, [(0, "poly", NAN, 5, UNSTATED_CLASS)]), "a log's due"),
    ],
)
def test_an_old_env_refuses_what_it_cannot_show(name, scenario, key):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(InputError, match=f"{name} cannot take .*{key}.*use Furnace-v2"):
            make(name, scenario=scenario)


@pytest.mark.parametrize("name", OLD_IDS)
def test_an_old_env_takes_batch_costs_and_timeouts_and_keeps_its_keys(name):
    area = {"products": [product(min_batch=3, timeout=6, batch_cost=50)]}
    env = gym.make(name, scenario=area, arrivals={"time": [0, 2, 40]})
    obs, info = env.reset(seed=0)
    assert info["time"] == 6
    assert obs in env.observation_space
    assert name == "FurnaceFlat-v0" or obs.keys() == OLD_KEYS
    obs, reward, _, _, info = env.step(1)
    assert info["cost"] == 6 + 4 + 50
    assert name == "FurnaceFlat-v0" or reward == -60
    vector = gym.make_vec(name, 2, scenario=area)
    assert vector.reset(seed=0)[0] in vector.observation_space


def test_only_the_flat_env_refuses_a_holding_cost_of_zero():
    area = {"products": [product(holding_cost=0, batch_cost=5)]}
    env = gym.make("Furnace-v1", scenario=area)
    env.reset(seed=0)
    assert env.step(1)[1] == -5
    with pytest.raises(InputError, match="holding_cost of 0"):
        gym.make("FurnaceFlat-v0", scenario=area)


def test_the_flat_reward_knows_that_a_good_rule_fills_costly_batches():
    # With full batches of 4, a lot pays a quarter of the batch's cost, and waits for 1.5 gaps of 100 on average.
    area = {"products": [product(process_time=1, capacity=4, rate=0.01, batch_cost=40_000)]}
    reward = gym.make("FurnaceFlat-v0", scenario=area).unwrapped.simulator.relative_reward
    assert reward.cost_rate == pytest.approx(0.01 * (10_000 + 150), rel=0.01)


def test_a_rule_refuses_an_older_observation_of_a_floor():
    obs, _ = gym.make("Furnace-v1", scenario=PLAIN).reset(seed=0)
    with pytest.raises(ValueError, match="only Furnace-v2 shows"):
        make_policy("mbs:1", FLOOR).act(obs)
