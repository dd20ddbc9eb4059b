"""Advice on real floors, against the simulator and against cases worked by hand."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, product

from furnace_gym import InputError, Scenario, load_scenario
from furnace_gym.envs.engine.policy import step_policy
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import NONE
from furnace_gym.experiments.floor.advice import advise

IDLE_TUBES = {name: {} for name in ("old-1", "old-2", "new-1", "lpcvd-1")}


class Fickle:
    """Any legal action, but always the same for the same queues and tube. It keeps what it saw."""

    def __init__(self):
        self.seen = []

    def act(self, obs):
        self.seen.append(obs)
        generator = np.random.default_rng([*obs["queue"], *obs["offered"]])
        return int(generator.choice(np.flatnonzero(obs["action_mask"])))


class Eager:
    """The first legal load."""

    def act(self, obs):
        return int(np.flatnonzero(obs["action_mask"][1:])[0]) + 1


def advice_for(scenario, policy, state):
    Path("state.json").write_text(json.dumps(state))
    return advise(scenario, policy, Path("state.json"))


def random_floor(seed):
    generator = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[generator.integers(len(choices))]

    setup_time = one_of(0, 3, 3)
    tardiness_cost = one_of(0, 1, 2)
    products = [
        product(
            name,
            process_time=one_of(7, 10, 16),
            capacity=one_of(3, 4),
            min_batch=one_of(1, 2, 3),
            timeout=one_of(None, 6.1, 20),
            family=one_of(None, "oxide"),
            setup_time=setup_time,
            due_after=one_of(15, 40),
            tardiness_cost=tardiness_cost,
        )
        for name in "ABC"
    ]
    products[0] |= one_of({}, {"next": "C", "travel_time": 4})
    return Scenario(
        products=products,
        furnace_types=[
            {"name": "any", "count": one_of(1, 2, 3)},
            {"name": "small", "count": one_of(1, 2), "capacity": 2, "products": one_of(["A"], ["A", "B"], None)},
        ],
        lot_classes=[{"name": "hot", "share": 0.2, "weight": 5}],
        traffic=0.35,
        forecast={"error": one_of(0, 0.5), "revised": one_of(False, True)},
        failures=one_of(None, {"mean_time_to_failure": 80, "mean_repair_time": 5}),
    )


def lots_in(simulator, line):
    index = line["first"]
    while index != NONE:
        yield simulator.states.lots[0, index]
        index = simulator.states.lots[0, index]["behind"]


def state_of(simulator, scenario):
    """What an engineer would write down."""
    obs = simulator.observations
    now = simulator.outcomes[0]["time"]
    tubes = {}
    for name, free_in, family in zip(scenario.tube_names, obs.tube_free[0], obs.tube_family[0], strict=True):
        tubes[name] = {"free_in": free_in, "set_up_for": None if family == NONE else scenario.families[family]}
    queued = []
    coming = []
    for j, name in enumerate(scenario.names):
        for lot in lots_in(simulator, simulator.states.queues[0, j]["lots"]):
            times = {"waited": now - lot["since"], "due_in": lot["due"] - now}
            queued.append({"lot": int(lot["number"]), "product": name, "weight": lot["weight"], **times})
        for time, weight, due in zip(
            obs.forecast[0, j], obs.forecast_weight[0, j], obs.forecast_due[0, j], strict=True
        ):
            if time < np.inf:
                coming.append({"product": name, "arrives_in": time, "weight": weight, "due_in": due})
    arrived = [scenario.names[j] for j in np.flatnonzero(obs.arrived[0])]
    return {"tubes": tubes, "queued_lots": queued, "coming_lots": coming, "arrived": arrived}


def loads_of_this_instant(simulator, scenario, policy):
    now = simulator.outcomes[0]["time"]
    visits = simulator.tally.visits
    while simulator.outcomes[0]["time"] == now:
        step_policy(simulator, policy)
    loaded = visits[visits["loaded"] == now]
    batches = [loaded[loaded["batch"] == batch] for batch in np.unique(loaded["batch"])]
    return [
        (
            scenario.tube_names[batch["furnace"][0]],
            scenario.names[batch["product"][0]],
            sorted(map(str, batch["lot"])),
            pytest.approx(batch["start"][0] - now),
        )
        for batch in batches
    ]


@pytest.mark.slow
def test_advice_shows_the_policy_what_the_simulator_does_and_loads_the_same():
    several_loads = 0
    for seed in range(12):
        scenario = random_floor(seed)
        simulator = Simulator(scenario, measured=range(2000), record_visits=True)
        simulator.reset([seed])
        for _ in range(40):
            adviser = Fickle()
            player = Fickle()
            advice = advice_for(scenario, adviser, state_of(simulator, scenario))
            loads = [
                (load["tube"], load["product"], sorted(load["lot_names"]), load["setup"]) for load in advice["loads"]
            ]
            assert loads == loads_of_this_instant(simulator, scenario, player)
            for ours, theirs in zip(adviser.seen, player.seen, strict=True):
                for key in theirs:
                    np.testing.assert_allclose(ours[key], theirs[key], atol=1e-9, err_msg=f"{key} on floor {seed}")
            several_loads += len(loads) > 1
    assert several_loads > 10


@pytest.mark.slow
def test_the_example_worked_by_hand():
    advice = advise(load_scenario("real-floor"), Eager(), ROOT / "examples/floor-state.toml")
    # The LPCVD tube is the least flexible. Nitride is below its minimum, and the old tubes hold four lots.
    assert advice["loads"] == [
        {"product": "poly", "lots": 3, "tube": "lpcvd-1", "setup": 60, "lot_names": ["L109", "L098", "L103"]},
        {"product": "pad-oxide", "lots": 4, "tube": "old-1", "setup": 0, "lot_names": ["L112", "L104", "L101", "L107"]},
        {"product": "pad-oxide", "lots": 1, "tube": "old-2", "setup": 60, "lot_names": ["L108"]},
    ]
    assert advice["words"].startswith(
        "Load 3 lots of poly (L109, L098, L103) into lpcvd-1 now, with a setup of 60 min."
    )


@pytest.mark.slow
def test_a_timeout_lifts_the_minimum_batch_and_old_keys_serve_a_floor():
    scenario = load_scenario("real-floor")
    state = {"furnace_free": [9, 9, 9, 0], "queue": {"poly": 1}}
    early = advice_for(scenario, Eager(), state | {"oldest": {"poly": 450}})
    assert early["decision"] == "wait"
    assert "in 30 min at the latest, when poly times out" in early["words"]
    due = advice_for(scenario, Eager(), state | {"oldest": {"poly": 480}})
    assert due["words"].startswith("Load 1 lot of poly into lpcvd-1 now.")
    assert "no setup is counted" in due["words"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tubes": {"old-1": {}}}, "tubes: 'old-2' is missing"),
        ({"tubes": IDLE_TUBES | {"old-3": {}}}, "tubes: unknown tube 'old-3'"),
        ({"tubes": IDLE_TUBES | {"OLD-1": {}}}, "tube 'OLD-1' is given twice"),
        ({"tubes": IDLE_TUBES | {"old-1": {"set_up_for": "oxid"}}}, r"tubes.old-1.set_up_for: .* mean 'oxide'"),
        ({"tubes": IDLE_TUBES | {"old-1": {"free_in": -1}}}, "tubes.old-1.free_in: should be greater"),
        ({"furnace_free": [0, 0, 0, 0]}, "tubes or furnace_free, not both"),
        ({"queued_lots": [{"product": "polly"}]}, r"queued_lots\[1\].product: unknown product"),
        ({"queued_lots": [{"product": "poly", "class": "hott"}]}, r"queued_lots\[1\].class: .* mean 'hot'"),
        ({"queued_lots": [{"product": "poly", "lot": 7}] * 2}, "lot '7' is given twice"),
        ({"queued_lots": [{"product": "anneal"}]}, "queue: 'anneal' is in queued_lots too"),
        ({"coming_lots": [{"product": "poly"}]}, r"coming_lots\[1\].arrives_in: is required"),
        ({"queue": {"poly": 10**9}}, "queue: a floor may have up to"),
    ],
)
def test_a_wrong_state_is_refused_by_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        advice_for(load_scenario("real-floor"), Eager(), {"tubes": IDLE_TUBES, "queue": {"anneal": 1}} | changes)


@pytest.mark.parametrize("key", ["weight", "due_in"])
def test_what_the_scenario_lacks_is_not_passed_over(key):
    with pytest.raises(InputError, match=rf"queued_lots\[1\].{key}: the scenario's lots have no"):
        advice_for(load_scenario("four-products"), Eager(), {"queued_lots": [{"product": "A", key: 3}]})
