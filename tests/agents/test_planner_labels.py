"""What the planner labels for imitation."""

import numpy as np
import pytest
from helpers import observation, product

from furnace_gym import Scenario, load_scenario, make_policy
from furnace_gym.agents.learners.planner_labels import label_with_planner
from furnace_gym.agents.networks.inference import pack_shared
from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.agents.run.settings import Imitation
from furnace_gym.baselines.planner.constants import TUNED
from furnace_gym.baselines.planner.playouts import playout_costs, playout_settings
from furnace_gym.envs.engine.observation import from_either


def test_playout_costs_worked_by_hand():
    # A lot is queued, the last comes in 1, and the other furnace is free in 8. Waiting costs 1, and starting 8 - 1.
    scenario = Scenario(products=[product("A", 10, 2)], furnaces=2, forecast={"error": 0})
    rule = make_policy("nach", scenario)
    settings = playout_settings(scenario, 1, rule, TUNED._replace(playout_taper=0, playout_waste=0))
    obs = from_either(observation(scenario, [1], [[1]], furnace_free=(0, 8)), rule.shop.products, scenario.lookahead)
    wait, start = playout_costs(rule.shop, obs, settings, 0)
    assert start - wait == pytest.approx(6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["four-products", "fab-bursts"])
def test_with_doubt_the_labels_go_to_close_calls(name):
    scenario = load_scenario(name)
    network = pack_shared(SavedPolicy.load("pretrained").weights)

    def regret_of_second_best(doubt):
        settings = Imitation(doubt=doubt, playout_futures=4)
        examples = label_with_planner(scenario, settings, network, seed=0, size=1024)
        assert len(examples.features) == len(examples.regrets) == 1024
        assert (examples.regrets.min(axis=1) == 0).all()
        return np.median(np.sort(examples.regrets)[:, 1])

    assert regret_of_second_best(doubt=0.5) < regret_of_second_best(doubt=None)
