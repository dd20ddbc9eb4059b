"""What a floor's forecast says of weights and due dates, and the stream that draws classes."""

import math
import random

import numpy as np
import pytest
from helpers import product
from random_floors import Lot, careless, play_recorded, scenario_of
from scipy import stats

from furnace_gym import Scenario, load_scenario
from furnace_gym.baselines.mbs import mbs
from furnace_gym.envs.area.arrival_log import REVISION
from furnace_gym.envs.engine.measure import replicate

DUE_AFTER = 25
PRODUCTS = [product("A", 6, 3, due_after=DUE_AFTER), product("B", 4, 2, due_after=DUE_AFTER)]
CLASSES = [{"name": "hot", "share": 0.1, "weight": 10}, {"name": "warm", "share": 0.3, "weight": 2}]


def numbered_lots(draw):
    """A lot's weight is its number + 1, so that a forecast gives it away. Every other lot has a logged due date."""
    times = sorted(draw.sample(range(200), 50))
    lots = [Lot(time, draw.randrange(2), weight=i + 1) for i, time in enumerate(times)]
    return [lot._replace(due=draw.randint(0, 300)) if i % 2 else lot for i, lot in enumerate(lots)]


def shown_lots(played):
    """The (now, product, time ahead, weight, time until due) of every lot in every forecast."""
    for obs, decision in zip(played.observations, played.schedule.run.decisions, strict=True):
        is_shown = np.isfinite(obs.forecast)
        assert not obs.forecast_weight[~is_shown].any() and np.isinf(obs.forecast_due[~is_shown]).all()
        for j, weights in enumerate(obs.forecast_weight):
            assert len(set(weights[is_shown[j]])) == is_shown[j].sum()
            for i in np.flatnonzero(is_shown[j]):
                yield decision.time, j, obs.forecast[j, i], weights[i], obs.forecast_due[j, i]


def forecast_of(kind, lots, draw):
    """The forecast keys, what the log says, and lot i's predicted time as of now if that is known."""
    predicted = [lot.time + draw.randint(-9, 9) for lot in lots]
    if kind == "exact":
        return {}, {}, lambda i, now: lots[i].time
    if kind == "logged":
        return {}, {"predicted": predicted}, lambda i, now: predicted[i]
    if kind == "logged revisions":
        early = [(lot.time - 40, predicted[i], 0, i) for i, lot in enumerate(lots)]
        late = [(lot.time - 10, lot.time + 1, 0, i) for i, lot in enumerate(lots)]
        log = {"revisions": np.array(early + late, REVISION)}
        return {}, log, lambda i, now: predicted[i] if now < lots[i].time - 10 else lots[i].time + 1
    return {"error": 0.3, "revised": kind == "drawn revisions"}, {}, None


@pytest.mark.parametrize("kind", ["exact", "logged", "logged revisions", "drawn", "drawn revisions"])
def test_forecast_weights_and_due_times_belong_to_their_lots(kind):
    draw = random.Random(0)
    lots = numbered_lots(draw)
    forecast, log, prediction = forecast_of(kind, lots, draw)
    keys = {"products": PRODUCTS, "forecast": {"lookahead": 3, **forecast}}
    shown = list(shown_lots(play_recorded(keys, scenario_of(keys, lots, **log), careless(0))))
    assert len(shown) > 100
    errors = []
    for now, j, ahead, weight, due in shown:
        number = int(weight) - 1
        lot = lots[number]
        assert lot.product == j and lot.time > now
        assert due == pytest.approx(ahead + DUE_AFTER if math.isnan(lot.due) else lot.due - now)
        if prediction:
            assert ahead == max(prediction(number, now) - now, 0)
        errors.append(now + ahead - lot.time)
    if not prediction:  # a product's lots come 8 apart, so a neighbour's weight would give larger errors
        assert 0 < np.median(np.abs(errors)) < 3


@pytest.mark.parametrize("revised", [False, True])
def test_returning_lots_are_forecast_with_their_own_weights_and_due_dates(revised):
    route = [product("A", 6, 3, due_after=DUE_AFTER, serial_time=1, next="B", travel_time=9), product("B", 4, 2)]
    keys = {"products": route, "furnaces": 2, "forecast": {"revised": revised}}
    lots = [lot._replace(product=0) for lot in numbered_lots(random.Random(1))]
    played = play_recorded(keys, scenario_of(keys, lots), careless(0))
    returning = [each for each in shown_lots(played) if each[1] == 1]
    assert len(returning) > 100
    for now, _, ahead, weight, due in returning:
        second_visit = played.schedule.by_lot[int(weight) - 1][1]
        assert (now + ahead, now + due) == pytest.approx((second_visit.time, second_visit.due))


def test_drawn_lots_are_forecast_with_the_weights_that_they_come_with():
    keys = {"products": PRODUCTS, "traffic": 0.5, "lot_classes": CLASSES}
    played = play_recorded(keys, scenario_of(keys), careless(0))
    weights = {round(visit.time, 6): visit.weight for visit in played.schedule.visits}
    shown = set()
    for obs, decision in zip(played.observations, played.schedule.run.decisions, strict=True):
        times = (decision.time + obs.forecast).round(6)
        shown |= {pair for pair in zip(times.flat, obs.forecast_weight.flat, strict=True) if pair[0] in weights}
    assert len(shown) > 15 and shown <= set(weights.items())


@pytest.mark.parametrize("revised", [False, True])
def test_true_arrival_times_do_not_show_even_in_the_order_of_equal_predictions(revised):
    def first_observation(times):
        lots = [Lot(0, 0), Lot(times[0], 0, weight=2), Lot(times[1], 0, weight=3), Lot(times[2], 0, weight=3, due=70)]
        revisions = np.array([(-1 - times[i - 1], 20, 0, i) for i in (1, 2, 3)], REVISION)
        log = {"revisions": revisions} if revised else {"predicted": [0, 20, 20, 20]}
        keys = {"products": PRODUCTS, "forecast": {"lookahead": 4}}
        obs = play_recorded(keys, scenario_of(keys, lots, **log), careless(0)).observations[0]
        return [array.tolist() for array in obs]

    assert first_observation([10, 20, 30]) == first_observation([33, 22, 11])


def recorded(scenario, threshold):
    return replicate(scenario, mbs(scenario, threshold), seed=5, lots=range(3000), record_visits=True).tally.visits


def test_classes_change_no_arrival_and_no_batch_time():
    plain = load_scenario("setups").replace(process={"distribution": "exponential"})
    without = recorded(plain, 1)
    with_classes = recorded(plain.replace(lot_classes=[each | {"weight": 1} for each in CLASSES]), 1)
    columns = ["lot", "product", "time", "furnace", "start", "end"]
    assert without[columns].tolist() == with_classes[columns].tolist()


def test_all_policies_meet_the_same_classes_which_follow_their_shares():
    scenario = Scenario(products=PRODUCTS, traffic=0.5, lot_classes=CLASSES)
    visits = recorded(scenario, 1)
    assert visits["weight"].tolist() == recorded(scenario, 3)["weight"].tolist()
    counts = [np.sum(visits["weight"] == weight) for weight in (10, 2, 1)]
    assert stats.chisquare(counts, [300, 900, 1800]).pvalue > 0.01
    for other in (visits["product"][1:], visits["weight"][:-1]):
        table = stats.contingency.crosstab(visits["weight"][1:], other).count
        assert stats.chi2_contingency(table).pvalue > 0.01
