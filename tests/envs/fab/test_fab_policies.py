"""Policies inside a fab: what they see, and that they meet the same events."""

import copy
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from fabs import batch, fab_of, lot, step, tool
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import Random, episode, logged, product
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as check_sb3_env

from furnace_gym import Driver, InputError, compare, load_fab, load_scenario, make_policy, sweep, train
from furnace_gym.agents.policies.making import policies_by_group
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.control import GroupControl
from furnace_gym.envs.fab.history import lot_history
from furnace_gym.envs.fab.measure import simulator_for
from furnace_gym.envs.fab.simulator import FabSimulator
from furnace_gym.envs.fab.state import DAY, GONE, PLANNED
from furnace_gym.envs.fab.survey import survey

SMALL = load_fab("small-fab")
SHORT = {"days": 20, "replications": 2}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "furnaces"), [("mbs:2", 3), ("nach", 1), ("mcr", 1), ("rhcr", 2), ("pretrained", 2)])
def test_one_group_alone_agrees_with_the_area_simulator(name, furnaces):
    generator = np.random.default_rng(0)
    times = np.cumsum(np.append(0, generator.geometric(0.03 * furnaces, 299) - 1))
    kinds = generator.choice(["a", "b"], 300)
    routes = {"a": [batch("x", 61.3, 1, 4)], "b": [batch("x", 97.1, 2, 3)]}
    fab = fab_of([tool("x", furnaces)], routes, [lot(int(time), kind) for time, kind in zip(times, kinds, strict=True)])
    area = survey(fab).areas["x"]
    policy = make_policy(name, area)
    env = gym.make("Fab-v0", fab=fab, horizon=times[-1] - 500)
    obs, info = env.reset(seed=0)
    for expected, action, reward, told in episode(area, policy.fork(), horizon=times[-1] - 500):
        assert (info["time"], policy.act(obs)) == (pytest.approx(told["time"]), action)
        assert obs["furnace_free"] == pytest.approx(expected["furnace_free"])
        assert obs["oldest"] == pytest.approx(expected["oldest"])
        obs, cost, _, truncated, info = env.step(action)
        assert cost == pytest.approx(reward, abs=1e-6)
    assert truncated
    if name == "mbs:2":  # which sees no forecast, so a plain log of the same lots must agree too
        plain = logged(
            [product("a", 61.3, 4), product("b", 97.1, 3, min_batch=2)], [*zip(times, kinds, strict=True)], furnaces=3
        )
        assert [each[2] for each in episode(plain, name)] == [each[2] for each in episode(area, name)]


@pytest.mark.slow
def test_a_forecast_comes_from_mean_times_and_is_revised():
    route = [step("y", 30, PDIST="uniform", PTIME2=20), step("y", 10), batch("x", 100, 1, 4)]
    orders = [lot(0, RDIST="constant", REPEAT=300, RUNITS="min")]
    fab = fab_of([tool("x"), tool("y")], {"a": route}, orders)
    firsts = set()
    for seed in range(3):
        simulator = simulator_for(fab, {"x": make_policy("mbs:1", survey(fab).areas["x"])}, seed)
        simulator.run(5)
        assert simulator.observe(0)["forecast"][0, :3] == pytest.approx([35, 335, np.inf], abs=0.5)
        firsts.add(simulator.observe(0)["forecast"][0, 0])
        simulator.run(simulator.state.tools["first"]["ends"][1] + 4)
        assert simulator.observe(0)["forecast"][0, 0] == pytest.approx(6)
    assert len(firsts) == 1  # though the drawn times differ


def test_a_recorded_group_replays_the_forecasts_that_the_fab_showed():
    known = survey(SMALL)
    g = SMALL.furnace_groups["Nitride"]
    seed = seeds_for(Purpose.VALIDATION, 0, 1)[0]
    simulator = FabSimulator(SMALL, seed, known.forecast_basis, {g: GroupControl(None, None)})
    simulator.state.groups["under_policy"] = False  # the fab's own rule ran the survey
    for obs, _, _, info in episode(known.areas["Nitride"], "mbs:1", horizon=4000):
        simulator.run(np.nextafter(info["time"], np.inf))
        assert simulator.observe(g)["forecast"] == pytest.approx(obs["forecast"], abs=1e-3)


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_lots_are_conserved_under_any_actions(seed):
    simulator = simulator_for(SMALL, dict.fromkeys(SMALL.furnace_groups, Random(seed)), seed)
    for day in range(1, 6):
        simulator.run(day * DAY)
        state = simulator.state
        clock = simulator.clock
        stages = np.bincount(state.lots["stage"][: clock["pool_used"]], minlength=5)
        assert clock["lots_made"] == state.orders["done"].sum() + clock["in_system"] + stages[PLANNED]
        assert clock["in_system"] == stages.sum() - stages[GONE] - stages[PLANNED]
        assert state.groups["queued"].sum() == state.steps["queued"].sum() and clock["illegal"] == 0


def test_every_policy_meets_the_same_lots_draws_and_failures():
    first, second = (simulator_for(SMALL, policies_by_group(name, SMALL), 3) for name in ("testbed", "mbs:3"))
    first.run(40 * DAY)
    second.run(40 * DAY)
    assert first.clock["lots_made"] == second.clock["lots_made"]
    assert (first.state.tools["fails_at"] == second.state.tools["fails_at"]).mean() > 0.9  # one may be put off just now
    histories = [lot_history(SMALL, policies_by_group(name, SMALL), 3, 20) for name in ("testbed", "mbs:3")]
    ways = [each.groupby("lot")["product"].agg(tuple)[:300] for each in histories]
    assert ways[0].equals(ways[1])  # with their sampling and rework
    measured = [
        each[each["tool"].str.startswith("Measure")].drop_duplicates(["lot", "product"]).set_index(["lot", "product"])
        for each in histories
    ]
    apart = ((measured[0]["end"] - measured[0]["start"]) - (measured[1]["end"] - measured[1]["start"])).dropna()
    assert len(apart) > 500 and apart.abs().max() <= pd.Timedelta(seconds=2)


@pytest.mark.slow
def test_python_policies_functions_and_threads_give_the_compiled_figures():
    def wrapped(area):
        inner = make_policy("mcr", area)
        return type("Wrapped", (), {"act": lambda self, obs: inner.act(obs), "reset": lambda self: inner.reset()})()

    result = compare(SMALL, ["mcr", wrapped], jobs=2, **SHORT).policies
    assert result["wrapped"] == result["mcr"] == compare(SMALL, ["mcr"], **SHORT).policies["mcr"]


class EveryOtherTime:
    def reset(self):
        self.calls = 0

    def act(self, obs):
        self.calls += 1
        return 0 if self.calls % 2 else int(obs["action_mask"][1:].argmax()) + 1


class MadeForAScenario(EveryOtherTime):
    def __init__(self, scenario):
        assert scenario.name in SMALL.furnace_groups


def test_an_object_a_class_and_a_function_give_each_group_its_own_memory():
    given = [EveryOtherTime(), EveryOtherTime, MadeForAScenario, lambda area: EveryOtherTime()]
    result = compare(SMALL, ["mbs:1", *given], days=5, replications=1)
    assert len(result.table) == 5 and result.table["mean_wait"][1:].nunique() == 1


def test_a_policy_that_never_loads_is_charged_and_marked():
    never = type("Never", (), {"act": lambda self, obs: 0})()
    result = compare(SMALL, ["mbs:1", never], **SHORT)
    assert result.policies["Never"]["runaway"] and result.policies["Never"]["mean_wait"] > 10 * DAY
    assert not result.policies["mbs:1"]["runaway"] and "does not keep up" in str(result)


@pytest.mark.slow
def test_the_command_its_json_and_its_report(cli):
    arguments = "compare", "--fab", "small-fab", "--policy", "testbed", "--policy", "nach", "--policy", "pretrained"
    results = json.loads(cli(*arguments, "--days", 90, "--json", "--report", "fab.html"))
    nach = results["policies"]["nach"]
    assert nach["versus_testbed"]["gain_ci95"][0] > 0.15 and nach["versus_testbed"]["flow_time_difference_ci95"][1] < 0
    assert list(nach["flow_time_by_lot"]) == ["Logic", "Power", "HotLogic"] and not results["too_short"]
    assert nach["throughput"] == pytest.approx(DAY * (1 / 80 + 1 / 140 + 1 / 1500), rel=0.02)
    assert nach["mean_in_system"] == pytest.approx(nach["throughput"] * nach["mean_flow_time"] / DAY, rel=0.01)
    assert {path.stem for path in Path("fab-figures").iterdir()} == {"waits", "days", "forecast-error"}
    for wrong, message in (
        ("--lots=9", "for a scenario"),
        ("--days=0", "days must be"),
        ("--load=9", "load must be"),
        ("--policy=hindsight", "not a fab"),
    ):
        assert message in cli(*arguments, wrong, code=2)


@pytest.mark.slow
@pytest.mark.parametrize("replications", [1, 3])
def test_a_fabs_intervals_cover_the_exact_figures(replications):
    orders = [lot(0, RDIST="exponential", REPEAT=100, RUNITS="min")]
    fab = fab_of([tool("x")], {"a": [batch("x", 250, 2, 5)]}, orders)
    wait = 0.50353 * 250
    exact = {"ci95": wait, "flow_time_ci95": wait + 250}
    covered = dict.fromkeys(exact, 0)
    for seed in range(100):
        result = compare(fab, ["testbed"], days=60 // replications, replications=replications, seed=seed)
        for key, truth in exact.items():
            low, high = result.policies["testbed"][key]
            if low < truth < high:
                covered[key] += 1
    assert min(covered.values()) >= 90 and not result.results["too_short"]


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("env_id", ["Fab-v0", "Fab-v1"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_env_passes_both_checkers_and_can_be_copied(env_id, flat):
    env = gym.make(env_id, fab="small-fab", group="nitride", others="nach", flat=flat)
    check_env(env.unwrapped)
    check_sb3_env(env)
    env.reset(seed=0)
    env.step(0)
    twin = copy.deepcopy(env)
    assert data_equivalence(*(tuple(each.step(k % 4) for k in range(50)) for each in (env, twin)), exact=True)
    assert env.step(0)[4]["illegal_actions"] > 0


def test_the_envs_reward_is_the_groups_waiting():
    env = gym.make("Fab-v0", group="Anneal", horizon=10 * DAY)
    env.reset(seed=5)
    driver = Driver("rhcr", env)
    waited = 0
    truncated = False
    while not truncated:
        _, reward, _, truncated, _ = env.step(driver.act())
        waited -= reward
    simulator = simulator_for(SMALL, {"Anneal": make_policy("rhcr", env.unwrapped.scenario)}, 5)
    simulator.run(10 * DAY)
    group = simulator.state.groups[SMALL.furnace_groups["Anneal"]]
    assert waited == pytest.approx(group["queue_area"] + 10 * DAY * group["queued"])
    with pytest.raises(InputError, match="did you mean 'Anneal'"):
        gym.make("Fab-v0", group="Aneal")


@pytest.mark.slow
def test_one_network_learns_all_the_groups_and_fits_only_those(cli):
    result = train(
        SMALL,
        "run",
        steps=20_000,
        checkpoints=1,
        validation_lots=4000,
        test_days=30,
        test_replications=3,
        progress=False,
    )
    assert result.policies["learned"]["versus_testbed"]["gain_ci95"][0] > 0.15
    assert cli("train", "--out", "run", "--resume").strip() == str(result)
    assert "none of that fab's furnace groups" in cli("compare", "--policy", "run", code=2)


@pytest.mark.slow
def test_a_sweep_takes_fabs():
    Path("s.toml").write_text('fabs = ["small-fab"]\npolicies = ["testbed", "mbs:2"]\ndays = 20\nreplications = 2')
    table = sweep("s.toml", jobs=1).table
    assert table["mean_wait"].tolist() == [
        compare(SMALL, [name], **SHORT).policies[name]["mean_wait"] for name in table["policy"]
    ]


def test_a_recorded_group_reads_back_from_its_files(cli):
    fab = fab_of(
        [tool("x"), tool("y")],
        {"a": [step("y", 30, PDIST="exponential"), batch("x", 100, 1, 4)]},
        [lot(0, REPEAT=50, RUNITS="min", **{"RPT#": 300})],
    )
    cli("record", "--fab", fab.source, "--group", "x", "--out", "x.toml")
    read = load_scenario("x.toml")
    recorded = survey(fab).areas["x"]
    assert isinstance(read, Scenario) and len(read.log.revisions) == len(recorded.log.revisions) > 500
    assert [each[1] for each in episode(read, "rhcr")] == [each[1] for each in episode(recorded, "rhcr")]
