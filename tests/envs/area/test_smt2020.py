"""The SMT2020 reader, on a small made-up data set and, where a copy is at hand, on the real one."""

from pathlib import Path

import pytest
from helpers import SMT2020, needs_data

from furnace_gym import compare, load_scenario
from furnace_gym.envs.area.smt2020 import import_smt2020, smt2020_groups

MADE_UP = {
    "tool.txt": "STNFAM|STNQTY|STNGRP|LTIME|LTUNITS|ULTIME|ULTUNITS\nTube|2.0|Diffusion|1|min|120|sec\nEtch|1|Dry||||",
    "part.txt": "PART|ROUTEFILE\np|route.txt",
    "order.txt": "PART|PIECES|REPEAT|RUNITS|LOTSPERRPT\np|25|2|hr|1\np|25|1|day|3",
    "route.txt": "ROUTE|STEP|STNFAM|PDIST|PTIME|PTIME2|PTUNITS|BATCHMN|BATCHMX|STEP_CQT|CQT|CQTUNITS\n"
    "r|1|Etch|constant|5||min|||2|4|hr\nr|2|Tube|uniform|1.95|0.2|hr|60|110|||",
    "attach.txt": "CALNAME|RESNAME|FOA|FOAUNITS\nbreak|Diffusion||\nclean|Tube|3|day\nother|Etch|1|day",
    "downcal.txt": "DOWNCALNAME|MTTF|MTTFUNITS|MTTR|MTTRUNITS\nbreak|7|day|2|hr",
    "pmcal.txt": "PMCALNAME|PMCALTYPE|MTBPM|MTBPMUNITS|MTTR|MTTR2|MTTRUNITS\n"
    "clean|mtbpm_by_cal|10|day|5|1|hr\nother|mtbpm_by_cal|1|day|1|0|hr",
}


def write(encoding="utf-8", line_end="\n"):
    for name, text in MADE_UP.items():
        Path(name).write_bytes(text.replace("|", "\t").replace("\n", line_end).encode(encoding))


@pytest.mark.parametrize("saved_as", [(), ("utf-16", "\r\n\t\t\r\n")])
def test_a_data_set_worked_by_hand(cli, saved_as):
    write(*saved_as)
    assert "Left out" in cli("import-smt2020", ".", "--group", "tube", "--out", "tube.toml")
    scenario = load_scenario("tube.toml")
    (only,) = scenario.products
    (job,) = scenario.maintenance
    assert (scenario.furnaces, only.process_time, only.min_batch, only.capacity, only.max_wait) == (2, 120, 3, 4, 240)
    assert (only.rate, scenario.process.spread) == pytest.approx((1 / 120 + 3 / 1440, 12 / 120))
    assert dict(job) == {"interval": 14_400, "duration": 300, "spread": 0.2, "first": 4320}
    assert dict(scenario.failures) == {"mean_time_to_failure": 10_080, "mean_repair_time": 120}


def test_listing_and_refusals(cli):
    write()
    assert cli("import-smt2020", ".").split()[4:7] == ["Tube", "2", "1"]
    assert "did you mean 'Tube'" in cli("import-smt2020", ".", "--group", "Tub", code=2)
    assert "already exists" in cli("import-smt2020", ".", "--group", "Tube", "--out", "part.txt", code=2)
    Path("route.txt").write_text(Path("route.txt").read_text().replace("1.95", "long"))
    assert "route.txt, line 3: PTIME is not a number" in cli("import-smt2020", ".", "--group", "Tube", code=2)
    Path("order.txt").write_text(Path("order.txt").read_text().replace("2\thr", "2,016\tmin"))
    assert "read two ways" in cli("import-smt2020", ".", "--group", "Tube", code=2)
    Path("order.txt").unlink()
    assert "has no order.txt" in cli("import-smt2020", ".", "--group", "Tube", code=2)


@pytest.mark.parametrize(
    ("name", "tools", "products", "traffic"), [("smt2020-fe-120", 11, 4, 0.662), ("smt2020-fe-122", 5, 2, 0.731)]
)
def test_built_in_groups_have_the_testbeds_figures(name, tools, products, traffic):
    scenario = load_scenario(name)
    bare = scenario.replace(products=[each.replace(process_time=each.process_time - 2) for each in scenario.products])
    assert (scenario.furnaces, len(scenario.products)) == (tools, products)
    assert (bare.traffic_intensity, scenario.availability) == pytest.approx((traffic, 0.925), abs=5e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
@needs_data
def test_all_ten_groups_import_and_run():
    scenarios = {group: import_smt2020(SMT2020, group)[0] for group in smt2020_groups(SMT2020)}
    assert len(scenarios) == 10
    for scenario in scenarios.values():
        result = compare(scenario, ["rhcr"], lots=3000, replications=2).policies["rhcr"]
        assert not (result["runaway"] or result["starved"])
        assert scenario.traffic_intensity - 0.03 < result["utilisation"] < 0.94
    for number in (120, 122):
        name = f"smt2020-fe-{number}"
        assert scenarios[f"Diffusion_FE_{number}"].replace(name=name) == load_scenario(name)
