"""Lots that come in bursts, and forecasts that are revised."""

import numpy as np
import pandas as pd
import pytest
from helpers import episode, figures, product

from furnace_gym import Scenario, load_scenario
from furnace_gym.envs.engine.measure import arrivals_of
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import COMING

ONE = Scenario(products=[product("A", 100, 4)], traffic=0.5)


def test_bursts_keep_the_rate_and_give_the_wait_of_the_batch_arrival_queue():
    scenario = Scenario(products=[product("A", 10, 1)], traffic=0.5, arrivals={"burst": 2.5})
    log = arrivals_of(scenario, 0, 200_000)
    assert (log.rates[0], log.burst, log.gap_deviation) == pytest.approx((0.05, 2.5, 20 * 2), rel=0.02)
    assert scenario.with_log(log).fitted().arrivals.burst == pytest.approx(2.5, rel=0.03)
    # M^X/D/1: the Pollaczek-Khinchine wait, plus (mean burst - 1) services over 1 - traffic.
    assert figures(scenario, "mbs:1", lots=100_000)["mean_wait"] == pytest.approx(5 + 1.5 * 10 / 0.5, rel=0.02)


def test_a_revised_forecast_is_a_conditional_mean_whose_variance_grows_with_its_lead():
    simulator = Simulator(ONE.replace(forecast={"error": 0.2, "revised": True}), copies=8000, horizon=2000)
    simulator.reset(range(8000))
    seen = simulator.states.lots[(simulator.states.lots["stage"] == COMING) & (simulator.states.lots["steps_left"] < 7)]
    errors = pd.Series(seen["predicted"] - seen["entered"]).groupby(seen["steps_left"])
    # Lots in a long step are met more often, so the mean is that of the later steps alone.
    later = pd.Series(seen["entered"] - seen["since"]).groupby(seen["steps_left"])
    for steps, lead in ((3, 12.5), (4, 25), (6, 100)):
        assert later.mean()[steps] == pytest.approx(lead, rel=0.06)
        assert later.std()[steps] == pytest.approx(10 * np.sqrt(lead / 25), rel=0.12)
    assert errors.std().is_monotonic_increasing


def test_revising_changes_no_arrival_and_without_error_shows_the_truth_within_reach():
    plain, revised = (episode(ONE.replace(forecast={"revised": each}), "mbs:2") for each in (False, True))
    for (a, _, reward, _), (b, _, same, _) in zip(plain, revised, strict=True):
        assert reward == same and b["forecast"] == pytest.approx(np.where(a["forecast"] < 400, a["forecast"], np.inf))


def test_a_log_with_a_series_of_forecasts_worked_by_hand():
    rows = [("a", 0, None, None, 0), ("b", 10, None, None, 0), ("c", 20, None, None, 0), ("d", 90, -5, 60, 0)]
    rows += [("d", 90, 5, 12, 8), ("d", 90, 20, 85, 0), ("e", 95, 15, 70, 0)]
    frame = pd.DataFrame(rows, columns=["lot", "time", "issued", "predicted", "least"])
    scenario = load_scenario(Scenario(products=[product("A", 1)]), arrivals=frame)
    shown = [obs["forecast"][0, :2].tolist() for obs, *_ in episode(scenario, "mbs:1")]
    assert shown == [[60, np.inf], [8, np.inf], [50, 65], [0, np.inf], [np.inf, np.inf]]
