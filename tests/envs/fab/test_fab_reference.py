"""SMT2020's high-volume fab under its own rule, beside the published results."""

import autosched_reports
import numpy as np
import pandas as pd
import pytest
from helpers import OFFICIAL, SMT2020, needs_data

from furnace_gym import compare, load_fab
from furnace_gym.envs.area.smt2020 import import_smt2020
from furnace_gym.envs.fab.state import DAY

REFERENCE = SMT2020.with_name(f"{SMT2020.name}-reference")


def percentages(shares, groups):
    return np.array([100 * shares[name] for name in groups.index])


@pytest.mark.slow
@needs_data
@pytest.mark.skipif(not REFERENCE.is_dir(), reason="the reference results are not beside the data")
def test_the_high_volume_set_matches_its_reference():
    result = compare(load_fab(SMT2020), ["testbed"], days=730, replications=1).policies["testbed"]

    lots = pd.read_csv(REFERENCE / "lots.txt", sep=" ", index_col=0)
    cycle_days = [result["flow_time_by_lot"][name] / DAY for name in lots.index]
    assert cycle_days == pytest.approx(lots["act"].tolist(), rel=0.06)

    groups = pd.read_csv(REFERENCE / "machines.txt", sep=" ", index_col=0)
    furnaces = groups[groups.index.str.startswith("Diffusion")]
    busy = furnaces["util"] * furnaces["avail"] / 100  # their utilisation is a share of the available time
    assert percentages(result["utilisation_by_group"], furnaces) == pytest.approx(busy.to_numpy(), abs=1.5)

    # In a single run, chance alone moves the worst of the 105 groups by a point, but hardly moves the mean error.
    errors = abs(percentages(result["availability_by_group"], groups) - groups["avail"])
    assert errors[furnaces.index].max() < 1
    assert errors.max() < 1.5
    assert errors.mean() < 0.3


needs_official = pytest.mark.skipif(not OFFICIAL[3].is_dir(), reason="the official sets are not beside the data")


@pytest.mark.slow
@needs_official
def test_the_set_with_engineering_lots_matches_its_authors_reports():
    """One short run is noisier than the six long ones of the manual, so its bounds are wider."""
    with pytest.warns(UserWarning, match="left out of HVLM_E_Model: AutoSched's own"):
        fab = load_fab(OFFICIAL[3])
    ours = compare(fab, ["testbed"], days=500, warm_up_days=200, replications=1).policies["testbed"]
    theirs = autosched_reports.read(OFFICIAL[3])
    assert ours["flow_time_by_order"] == pytest.approx(theirs.cycle_times, rel=0.06)
    assert ours["utilisation_by_group"] == pytest.approx(theirs.utilisation, abs=0.025)
    waits = [theirs.waits[group] for group in fab.furnace_groups]
    assert np.mean(list(ours["wait_by_group"].values())) == pytest.approx(np.mean(waits), rel=0.1)


@needs_official
@needs_data
def test_the_official_set_and_its_edited_copy_import_alike():
    assert import_smt2020(OFFICIAL[1], "Diffusion_FE_120")[0] == import_smt2020(SMT2020, "Diffusion_FE_120")[0]
