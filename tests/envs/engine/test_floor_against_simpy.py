"""The simulator against the SimPy model of `real-floor`, which is also the benchmark's yardstick."""

import pytest
import simpy_floor
from random_floors import Lot, scenario_of

from furnace_gym import CompiledPolicy, load_scenario
from furnace_gym.baselines.index import index
from furnace_gym.envs.engine.measure import replicate


@pytest.mark.slow
def test_the_simpy_model_gives_the_same_cost_on_the_same_lots():
    """If the index rule changes, so must `Floor.choose` in benchmarks/simpy_floor.py."""
    floor = load_scenario("real-floor")
    tuned = index(floor)
    lots = simpy_floor.draw_lots(floor, 3000, seed=0)
    keys = floor.model_dump(exclude={"traffic"})
    rows = [Lot(lot.time, lot.product, lot.weight) for lot in lots]
    replay = scenario_of(keys, rows, predicted=[lot.predicted for lot in lots])
    policy = CompiledPolicy(replay, tuned.decide, tuned.data.settings, len(tuned.data.memory))
    expected = simpy_floor.Floor(replay, tuned.data.settings.tolist(), lots).mean_cost()
    assert replicate(replay, policy, 0, len(lots)).mean() == pytest.approx(expected)
