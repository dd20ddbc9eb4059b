"""`fit` against made-up floors, of which all is known."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up import BEGINNING, DAY, TIMES, Floor, export, mean_wait

from furnace_gym import InputError, compare, load_scenario
from furnace_gym.envs.area.description import Arrivals
from furnace_gym.envs.history.fitting import fit
from furnace_gym.envs.history.steps import read_history
from furnace_gym.experiments.floor.verdict import check_fit

CLEAN = Floor().visits()


def fitted(steps, keep_monitor_lots=False, **options):
    steps.to_csv("history.csv", index=False)
    history = read_history(Path("history.csv"), ["T?"], Arrivals(**options))
    return fit(history, "floor", "lots.csv", error=0.3, keep_monitor_lots=keep_monitor_lots)


def by_name(scenario, key):
    return {product.name: getattr(product, key) for product in scenario.products}


def assert_describes(result, visits):
    """The floor's own wait is read, and the model gives it again, without inventing anything."""
    assert result.scenario.log.actual["wait"].mean() == pytest.approx(mean_wait(visits))
    assert by_name(result.scenario, "process_time") == TIMES
    assert result.scenario.failures is None
    assert result.left_out == []
    assert check_fit(result.scenario).reproduced


def test_a_plain_floor_gets_no_key_of_a_real_one():
    result = fitted(export(CLEAN))
    assert_describes(result, CLEAN)
    assert not result.scenario.is_floor
    assert {(each.min_batch, each.usual_batch, each.capacity) for each in result.scenario.products} == {(3, 3, 6)}


def setup_between(before, after):
    if before[:2] == after[:2]:
        return 0
    return 120 if after.startswith("NI") else 45


def as_longer_batches(visits):
    return visits.assign(start=visits["loaded"])


def as_rows(visits, **names):
    setups = visits[visits["start"] > visits["loaded"]].drop_duplicates(["tool", "start"])
    names = {"lot": [f"W{number}" for number in range(len(setups))]} | names
    return pd.concat([visits, setups.assign(**names, time=np.nan, start=setups["loaded"], end=setups["start"])])


SETUP_FORMS = {
    "gaps": lambda visits: visits,
    "longer batches": as_longer_batches,
    "named rows": lambda visits: as_rows(visits, lot="-", product="Changeover"),
    "rows without a lot": lambda visits: as_rows(visits, lot="", product="X9"),
    "rows with the coming recipe": lambda visits: as_rows(visits, lot=""),
    "rows of unknown lots": lambda visits: as_rows(visits, product="X9"),
}


@pytest.mark.parametrize("form", SETUP_FORMS)
def test_setups_and_their_families_are_found_in_each_form(form):
    visits = Floor(setup=setup_between, gap=26).visits()
    result = fitted(export(SETUP_FORMS[form](visits)))
    assert_describes(result, visits)
    scenario = result.scenario
    truth = [[setup_between(before, after) for after in scenario.names] for before in scenario.names]
    assert scenario.setup_times()[scenario.family_of].tolist() == truth
    assert len(scenario.families) == 2


def test_a_setup_between_one_pair_gets_its_own_time():
    def setup(before, after):
        return 0 if before == after else 150 if (before, after) == ("OX1", "NI1") else 60

    scenario = fitted(export(Floor(setup=setup, gap=28).visits())).scenario
    assert [(each.from_, each.to, each.time) for each in scenario.setups] == [("OX1", "NI1", 150)]
    assert set(scenario.column("setup_time")) == {60}


def test_qualifications_and_sizes_are_found():
    qualified = {"T1": ["OX1", "OX2"], "T2": ["OX1", "OX2"], "T3": ["NI1", "NI2"]}
    visits = Floor(tubes={"T1": 3, "T2": 3, "T3": 6, "T4": 6}, qualified=qualified, gap=23).visits()
    result = fitted(export(visits))
    assert_describes(result, visits)
    types = {each.name: (each.count, set(each.products or ()), each.capacity) for each in result.scenario.furnace_types}
    assert types == {"T1+T2": (2, {"OX1", "OX2"}, 3), "T3": (1, {"NI1", "NI2"}, None), "T4": (1, set(), None)}
    assert set(result.scenario.column("capacity")) == {6}


def test_a_timeout_is_told_from_a_lower_minimum():
    visits = Floor(threshold=4, timeout=400, gap=35).visits()
    result = fitted(export(visits))
    assert_describes(result, visits)
    assert {(each.min_batch, each.timeout) for each in result.scenario.products} == {(4, 400)}
    assert not result.scenario.has_setups


@pytest.mark.parametrize(
    ("keys", "order", "precedence"),
    [
        ({}, "longest wait", None),
        ({"order": "longest"}, "longest queue", None),
        ({"order": "same", "setup": lambda before, after: 40 * (before != after)}, "longest wait", "no setup"),
        ({"order": "hot", "hot_share": 0.1}, "longest wait", "hot lots"),
    ],
)
def test_the_order_of_service_is_found(keys, order, precedence):
    visits = Floor(gap=20, **keys).visits()
    result = fitted(export(visits.assign(priority=np.where(visits["is_hot"], "Hot", "not hot"))))
    assert (result.scenario.floor_rule.order, result.scenario.floor_rule.precedence) == (order, precedence)
    assert_describes(result, visits)
    assert result.scenario.class_names == (["Hot"] if "hot_share" in keys else [])


@pytest.mark.parametrize("seed", range(6))
def test_nothing_is_inferred_from_a_few_batches(seed):
    scenario = fitted(export(Floor(lots=40, seed=seed).visits())).scenario
    assert not scenario.is_floor
    assert scenario.failures is None


def test_a_tube_that_takes_its_next_batch_early_is_not_over_busy():
    result = fitted(export(CLEAN.assign(end=CLEAN["end"] + 100)))
    assert_describes(result, CLEAN)
    assert "up to 100 min before the last is out" in " ".join(result.found)


TROUBLES = {
    "Nothing starts from 22:00 to 05:00, which is 29%": {"is_closed": lambda tube, now: (now + 120) % DAY < 420},
    "Nothing starts from Sunday 00:00 to Monday 00:00": {"is_closed": lambda tube, now: now // DAY % 7 == 6},
    r"Stops without any loading .* 2\.\d days from 2026-01-1[45]": {
        "is_closed": lambda tube, now: 10 <= now / DAY < 12
    },
    r"T4 was added at 2026-01-17 \(missing for 5.%": {"is_closed": lambda tube, now: tube == "T4" and now < 12 * DAY},
    "T1 was retired at 2026-01-1[67]": {"is_closed": lambda tube, now: tube == "T1" and now > 12 * DAY},
    "T4 often stands idle until 12:00": {"is_closed": lambda tube, now: tube == "T4" and now % DAY < 720, "gap": 24},
    "stops of all tubes at once": {"is_closed": lambda tube, now: now % 6100 < 700},
    "seem to be on hold": {"held_share": 0.1},
}


@pytest.mark.parametrize("words", TROUBLES)
def test_a_trouble_is_named_first_and_turns_into_no_failure_setup_or_capacity(words):
    result = fitted(export(Floor(**{"gap": 27} | TROUBLES[words]).visits()))
    scenario = result.scenario
    assert re.search(words, result.left_out[0])
    assert scenario.failures is None
    assert not scenario.is_floor
    assert scenario.furnaces == (3 if " was " in words else 4)
    assert set(scenario.column("capacity")) == {6}


def with_monitors(names):
    batches = CLEAN.drop_duplicates(["tool", "start"])
    return export(pd.concat([CLEAN, batches.assign(lot=names(len(batches)), time=np.nan)]))


@pytest.mark.parametrize(
    "names",
    [
        lambda count: [f"Z{number % 9}" for number in range(count)],
        lambda count: [f"L9{number:04}" for number in range(count)],
        lambda count: [f"L{number:05}.MON" for number in range(count)],
    ],
    ids=["reused", "each new", "named"],
)
def test_monitor_lots_are_named_and_left_out_unless_asked_for(names):
    result = fitted(with_monitors(names))
    assert result.scenario.log.actual["wait"].mean() == pytest.approx(mean_wait(CLEAN))
    assert set(result.scenario.column("capacity")) == {6}
    assert "ride in 100% of the batches" in result.left_out[0]
    assert fitted(with_monitors(names), keep_monitor_lots=True).scenario.column("capacity").max() == 7


@pytest.mark.parametrize("names", [("MON", "MON-B"), ("M",)])
def test_monitor_lots_need_not_ride_in_every_batch(names):
    batches = CLEAN.drop_duplicates(["tool", "start"])
    riders = [batches[:: 2 + k].assign(lot=name + batches["lot"].str[1:]) for k, name in enumerate(names)]
    assert len(fitted(export(pd.concat([CLEAN, *riders]))).lots) == len(CLEAN)


def test_a_recipe_that_is_named_like_a_setup_is_a_recipe_if_it_runs_batches():
    assert len(fitted(export(CLEAN.replace("NI2", "POLY_CONVERSION"))).lots) == len(CLEAN)


def test_a_second_track_in_is_no_second_lot():
    again = CLEAN[::10].assign(start=lambda rows: rows["start"] + 0.3)
    assert len(fitted(export(pd.concat([CLEAN, again]))).lots) == len(CLEAN)


@pytest.mark.parametrize("seed", range(3))
def test_operators_delays_and_random_setups_are_modelled_and_hide_no_habit(seed):
    generator = np.random.default_rng(seed)

    def setup(before, after):
        return generator.uniform(5, 15) + (before != after) * generator.uniform(20, 100)

    result = fitted(export(Floor(setup=setup, gap=27, seed=seed).visits()))
    times = result.scenario.setup_times()
    assert np.diag(times) == pytest.approx(10, abs=2)
    assert times[~np.eye(4, dtype=bool)].mean() == pytest.approx(70, rel=0.1)
    assert result.scenario.floor_rule.order == "longest wait"
    assert check_fit(result.scenario).reproduced


def test_a_history_without_evidence_passes_no_check():
    assert "too few batches" in check_fit(fitted(export(CLEAN[:9])).scenario).words
    assert "no lot ever waits" in check_fit(fitted(export(CLEAN.assign(time=CLEAN["start"]))).scenario).words


def test_hot_lots_with_names_of_their_own_are_no_monitors():
    visits = Floor(hot_share=0.12, threshold=2).visits()
    visits["lot"] = visits["lot"].mask(visits["is_hot"], "HOT" + visits["lot"])
    assert len(fitted(export(visits)).lots) == len(visits)


def test_a_false_start_is_no_visit():
    aborted = CLEAN[::7].assign(start=lambda rows: rows["start"] - 0.5, end=lambda rows: rows["start"] + 0.25)
    result = fitted(export(pd.concat([CLEAN, aborted])))
    assert_describes(result, CLEAN)
    assert f"tracked in again: {len(aborted)}." in result.found[0]


def test_an_export_of_the_furnaces_alone_is_refused_even_if_lots_come_back():
    steps = export(CLEAN).query("tool != 'WET1'")
    with pytest.raises(InputError, match="Export the steps before the furnaces"):
        fitted(steps.assign(lot=np.arange(len(steps)) % 60))


def test_weights_and_due_dates_reach_the_log(cli):
    visits = Floor(hot_share=0.1).visits()
    due = BEGINNING + pd.to_timedelta(visits["time"] + 400, "min")
    export(visits.assign(weight=1 + 7 * visits["is_hot"], due=due)).to_csv("history.csv", index=False)
    cli("fit", "history.csv", "--tools", "T?", "--out", "floor.toml")
    log = load_scenario("floor.toml").log
    assert (log.priorities["weight"] == 8).sum() == visits["is_hot"].sum()
    assert log.priorities["due"] - log.lots["time"] == pytest.approx(400)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_a_floor_that_is_not_reproduced_says_so_first_everywhere(cli):
    export(Floor(gap=27, is_closed=lambda tube, now: now % DAY < 480).visits()).to_csv("history.csv", index=False)
    warning = "The gains are not to be trusted"
    said = cli("fit", "history.csv", "--tools", "T?", "--out", "floor.toml")
    assert said.startswith(warning) and "Nothing was found" not in said
    command = ("compare", "--scenario", "floor.toml", "--policy", "actual", "--policy", "mbs:3", "--replications", 1)
    first_line = cli(*command, "--report", "report.html").splitlines()[0]
    assert first_line.startswith(warning) and "likely cause: Nothing starts from 00:00 to 08:00" in first_line
    page = Path("report.html").read_text()
    assert page.index(warning) < page.index("In the model alone") < page.index("What a change would give")
    results = json.loads(cli(*command, "--json"))
    assert list(results)[:2] == ["format", "floor"] and results["floor"]["reproduced"] is False


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_the_changes_start_from_the_floors_own_figures():
    visits = Floor(gap=40).visits()
    floor = compare(fitted(export(visits)).scenario, ["actual", "mbs:3"], replications=2).results["floor"]
    assert floor["reproduced"] is True
    own, lower, ahead, learned = floor["changes"]
    days = np.ptp(visits["time"]) / DAY
    assert own["mean_wait"] == pytest.approx(mean_wait(visits))
    assert own["batches_per_day"] == pytest.approx(visits.groupby(["tool", "start"]).ngroups / days, rel=0.01)
    # In such light traffic, a minimum of three only makes lots wait.
    assert own["mean_wait"] > lower["mean_wait"] > max(ahead["mean_wait"], learned["mean_wait"])
    assert lower["batches_per_day"] > own["batches_per_day"]
    assert learned["gain"] == pytest.approx(1 - learned["mean_wait"] / mean_wait(visits))


def test_an_unexplained_mismatch_is_not_called_nothing(cli):
    late_stamps = CLEAN.assign(time=CLEAN["start"] - 1)  # as if lots joined the queue just before they ran
    late_stamps.loc[::2, "time"] -= 25
    export(late_stamps.assign(end=CLEAN["end"] + np.random.default_rng(0).uniform(0, 150, len(CLEAN)))).to_csv("h.csv")
    said = cli("fit", "h.csv", "--tools", "T?", "--out", "floor.toml")
    assert said.startswith("The gains are not to be trusted") and "Nothing was found" not in said


def test_too_many_recipes_name_the_limit():
    with pytest.raises(InputError, match=r"1,200 recipes, above the limit of 1,000"):
        fitted(export(CLEAN.assign(product=CLEAN["lot"])))
