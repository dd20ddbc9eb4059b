"""Priorities and setups against queueing theory. Batches hold one lot, and arrivals are Poisson."""

import math

import numpy as np
import pytest
from helpers import product
from scipy import special, stats

from furnace_gym import CompiledPolicy, Scenario, kernel
from furnace_gym.baselines.mbs import OLDEST, mbs
from furnace_gym.envs.engine.measure import replicate

PROCESS_TIME = 10
SHORT_FORECAST = {"lookahead": 1}


def tallies(scenario, policy):
    return [replicate(scenario, policy, seed, lots=40_000).tally for seed in range(20)]


def mean_waits(runs):
    return [tally.segments["wait"].sum() / tally.segments["lots"].sum() for tally in runs]


def assert_agrees(samples, exact):
    """The 99% interval holds the exact value, and is narrow enough to mean something."""
    half_width = stats.t.ppf(0.995, len(samples) - 1) * stats.sem(samples)
    assert abs(np.mean(samples) - exact) < half_width < 0.04 * exact


@pytest.mark.slow
@pytest.mark.parametrize(("distribution", "second_moment"), [("constant", 1), ("exponential", 2)])
def test_classes_wait_as_cobham_says(distribution, second_moment):
    """Cobham (1954): a class waits W0 / ((1 - the load of those above it) (1 - that load with its own))."""
    traffic = 0.6
    scenario = Scenario(
        products=[product("A", PROCESS_TIME, 1)],
        traffic=traffic,
        process={"distribution": distribution},
        forecast=SHORT_FORECAST,
        lot_classes=[{"name": "hot", "share": 0.2, "weight": 9}, {"name": "warm", "share": 0.3, "weight": 3}],
    )
    runs = tallies(scenario, mbs(scenario, 1))
    residual = traffic * second_moment * PROCESS_TIME / 2
    load_above = 0
    for place, share in enumerate([0.2, 0.3, 0.5]):
        load = load_above + share * traffic
        waits = [tally.classes["wait"][place] / tally.classes["lots"][place] for tally in runs]
        assert_agrees(waits, residual / ((1 - load_above) * (1 - load)))
        load_above = load


def alike_products(count, traffic, setup):
    products = [product(name, PROCESS_TIME, 1, setup_time=setup) for name in "ABC"[:count]]
    return Scenario(products=products, traffic=traffic, forecast=SHORT_FORECAST)


def test_first_come_first_served_with_setups_is_an_m_g_1_queue():
    """Of three equal products, each lot needs a setup with a chance of 2/3, whatever went before."""
    setup = 6
    chance = 2 / 3
    rate = 0.04
    scenario = alike_products(3, rate * PROCESS_TIME, setup)
    service = PROCESS_TIME + chance * setup
    second_moment = service**2 + chance * (1 - chance) * setup**2
    until_loaded = rate * second_moment / (2 * (1 - rate * service))  # Pollaczek and Khinchine
    runs = tallies(scenario, mbs(scenario, 1, OLDEST))
    assert_agrees(mean_waits(runs), until_loaded + chance * setup)
    assert_agrees([tally.floor["setup_area"][0] / tally.totals["duration"][0] for tally in runs], rate * chance * setup)


@kernel
def serve_exhaustively(shop, obs, data):
    """Of two products, stay with the one that needs no setup until its queue is empty."""
    if obs.queue[0] > 0 and (obs.setup[0] == 0 or obs.queue[1] == 0):
        return 1
    return 2


def wait_under_exhaustive_polling(rate, setup):
    """Two queues with this rate each, and a server that idles where it is (the model of Eisenberg, 1971).

    Let F generate the number of lots in the other queue when a visit ends. Then F(z) = h(z) F(g(z)) + F(0) r(z),
    where g generates that queue's arrivals in one lot's busy period, h those due to a setup, and r corrects for an
    empty system. The pseudo-conservation law (Boxma and Groenendijk, 1987) turns F(0) and F'(1) into the mean wait.
    """
    load = rate * PROCESS_TIME  # of one queue
    z = 0.0
    product_of_h = 1.0
    sum_of_r = 0.0
    for _ in range(100):
        g = -special.lambertw(-load * math.exp(-load * (2 - z))).real / load
        h = math.exp(-rate * setup * (2 - z - g))
        sum_of_r += product_of_h * (g * (1 + h) / 2 - h)
        product_of_h *= h
        z = g
    empty = product_of_h / (1 - sum_of_r)  # F(0)

    g_slope = load / (1 - load)
    h_slope = rate * setup * (1 + g_slope)
    left_waiting = (h_slope + empty * (g_slope - h_slope / 2)) / (1 - g_slope)  # F'(1)

    # For each visit: the time without service, and the work that is present meanwhile.
    setups = 1 - empty / 2
    time_not_serving = setups * setup + empty / (2 * rate)
    lot_time = setup * (left_waiting + empty / 2) + setups * rate * setup**2
    work_while_not_serving = PROCESS_TIME * lot_time / time_not_serving
    traffic = 2 * load
    return traffic * PROCESS_TIME / (2 * (1 - traffic)) + work_while_not_serving / traffic


@pytest.mark.slow
@pytest.mark.parametrize(("traffic", "setup"), [(0.3, 20), (0.7, 6)])
def test_a_polling_system_keeps_the_pseudo_conservation_law(traffic, setup):
    scenario = alike_products(2, traffic, setup)
    runs = tallies(scenario, CompiledPolicy(scenario, serve_exhaustively))
    assert_agrees(mean_waits(runs), wait_under_exhaustive_polling(traffic / (2 * PROCESS_TIME), setup))
