"""However a floor's system exports a history, it reads like the clean one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import Floor, export

from furnace_gym import InputError, load_scenario
from furnace_gym.envs.area.description import Arrivals
from furnace_gym.envs.history.events import EventNames
from furnace_gym.envs.history.steps import read_history

VISITS = Floor(lots=150).visits()
STEPS = export(VISITS)


def read(table, event_names=None, **options):
    """The steps in a form that does not depend on the order of the rows, and the notes."""
    table.to_csv("history.csv", index=False)
    history = read_history(Path("history.csv"), ["T?"], Arrivals(**options), event_names=event_names)
    steps = pd.DataFrame(history.rows)
    for column, names in (("lot", history.lots), ("product", history.products), ("tool", history.tools)):
        steps[column] = np.array(names)[steps[column]]
    return steps.sort_values(["lot", "start"], ignore_index=True).round(6), " ".join(history.notes)


def as_events(steps, start="TrackIn", end="TrackOut", header="event", stamp="timestamp"):
    starts = steps.assign(**{header: start, stamp: steps["start"]})
    ends = steps.assign(**{header: end, stamp: steps["end"]})
    return pd.concat([starts, ends]).drop(columns=["start", "end"]).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "spelling", [("TrackIn", "TrackOut"), ("TRACK_IN", "track out", "Event Type", "time"), ("start", "complete", "txn")]
)
def test_events_read_like_steps(spelling):
    assert read(as_events(STEPS, *spelling))[0].equals(read(STEPS)[0])


def test_each_tool_may_name_its_events_in_its_own_way():
    is_old = STEPS["tool"].isin(["T1", "WET1"])
    events = pd.concat([as_events(STEPS[is_old], "MoveIn", "MoveOut"), as_events(STEPS[~is_old])])
    assert read(events)[0].equals(read(STEPS)[0])


def test_unusual_events_are_asked_for_and_others_are_counted():
    events = pd.concat([as_events(STEPS, "A1", "A2", "code"), as_events(STEPS[:4], "Hold", "Release", "code")])
    with pytest.raises(InputError, match="--event-column"):
        read(events)
    with pytest.raises(InputError, match="--start-event"):
        read(events, EventNames("code"))
    steps, notes = read(events, EventNames("code", "a1", "a2"))
    assert steps.equals(read(STEPS)[0])
    assert "other events: 8," in notes


def test_events_worked_by_hand():
    rows = [
        ("a", "ox", "", "queue", 0),
        ("a", "ox", "T1", "in", 5),  # which is tracked in again
        ("a", "ox", "T1", "in", 10),
        ("a", "", "", "out", 110),
        ("a", "look", "M1", "in", 110),
        ("a", "look", "M1", "out", 110),
        ("b", "wash", "W1", "out", 7),  # which began before the export
        ("b", "ox", "T1", "in", 120),  # and ends after it
    ]
    steps, notes = read(pd.DataFrame(rows, columns=["lot", "product", "tool", "event", "time"]), log_unit="min")
    expected = [["a", "ox", "T1", 0, 10, 110], ["a", "look", "M1", -1, 110, 110], ["b", "wash", "W1", -1, 7, 7]]
    assert steps.fillna(-1).to_numpy().tolist() == expected
    assert "want of a start or an end: 2, from line 3. Of those, 2 are furnace visits" in notes


@pytest.mark.parametrize(
    "mark", ["", "N/A", "-", "#N/A", "NULL", "9999-12-31 23:59:59", "31/12/9999", "1900-01-01", "1970-01-01", "running"]
)
def test_a_mark_for_not_finished_is_an_empty_cell(mark):
    marked = STEPS.astype({"end": str})
    marked.loc[len(STEPS) - 1, "end"] = mark
    steps, notes = read(marked)
    assert steps.equals(read(STEPS[:-1])[0])
    assert "want of a start or an end: 1," in notes


def with_one_date(steps):
    times = {column: steps[column].dt.strftime("%H:%M:%S") for column in ("time", "start", "end") if column in steps}
    return steps.assign(day=steps["start"].dt.strftime("%d.%m.%Y"), **times)


def test_with_one_date_an_end_is_after_its_start_and_an_arrival_before_it():
    steps = STEPS.assign(time=STEPS["start"] - pd.Timedelta(hours=3))
    assert read(with_one_date(steps), date_column="day")[0].equals(read(steps)[0])


def test_an_upstream_step_needs_only_its_end():
    steps, notes = read(STEPS.assign(start=STEPS["start"].mask(STEPS["tool"] == "WET1")))
    assert len(steps) == len(STEPS) and not notes


@settings(max_examples=15)
@given(
    change=st.sampled_from(["2026-10-25 01:00", "2026-03-29 01:00"]),
    minutes_before=st.integers(100, 3000),
    form=st.sampled_from(["steps", "events", "one date"]),
)
def test_a_change_of_the_clocks_changes_no_furnace_visit(change, minutes_before, form):
    true = export(VISITS, beginning=pd.Timestamp(change, tz="UTC") - pd.Timedelta(minutes=minutes_before))
    shown = true.assign(
        **{end: true[end].dt.tz_convert("Europe/Berlin").dt.tz_localize(None) for end in ("start", "end")}
    )
    table = {
        "steps": shown,
        "events": as_events(shown),
        "one date": with_one_date(shown).rename(columns={"day": "date"}),
    }
    steps, _ = read(table[form], timezone="Europe/Berlin")
    expected, _ = read(true)
    on_furnace = expected["tool"] != "WET1"
    assert steps[on_furnace].equals(expected[on_furnace])
    # A wash that lies wholly in the repeated hour, and long before its lot's visit, could be in either pass.
    assert (steps["end"] - steps["start"]).equals(expected["end"] - expected["start"])
    assert (steps["start"].to_numpy()[1::2] >= steps["end"].to_numpy()[::2]).all()


def test_two_visits_of_a_lot_with_one_arrival_stay_two(cli):
    again = STEPS.query("tool != 'WET1'")[:5].assign(tool="T9")
    again["time"] = STEPS.query("tool == 'WET1'").set_index("lot").loc[again["lot"], "end"].to_numpy()
    pd.concat([STEPS, again]).to_csv("history.csv", index=False)
    said = cli("fit", "history.csv", "--tools", "T?", "--out", "floor.toml")
    log = load_scenario("floor.toml").log
    assert log.revisions is not None
    assert f"Read {len(VISITS) + 5} lots" in said and len(log.lots) == len(VISITS) + 5
