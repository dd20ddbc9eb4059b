"""The shipped policy against the fully tuned rules."""

from pathlib import Path

import numpy as np
import pytest

import furnace_gym.agents
from furnace_gym import compare
from furnace_gym.agents.policies.random_scenarios import random_scenario


@pytest.mark.slow
def test_the_shipped_policy_is_small_and_beats_the_rules_on_new_scenarios():
    assert Path(furnace_gym.agents.__file__).with_name("pretrained.safetensors").stat().st_size < 2_000_000
    results = [compare(random_scenario(2**62 + k), ["pretrained"], lots=1500, replications=2) for k in range(5)]
    assert np.mean([each.policies["pretrained"]["versus_best_rule"]["gain"] for each in results]) > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("name", ["setups", "real-floor"])
def test_the_shipped_policy_beats_the_index_rule_on_the_built_in_floors(name):
    result = compare(name, ["index", "pretrained"], lots=3000, replications=4)
    assert result.policies["pretrained"]["versus_best_rule"]["gain_ci95"][0] > 0
