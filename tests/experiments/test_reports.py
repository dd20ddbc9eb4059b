"""Reports are self-contained, and users' text in them stays text."""

import csv
from html.parser import HTMLParser
from pathlib import Path

import pytest
from helpers import logged, product

from furnace_gym import InputError, Scenario, compare, make_policy, sweep
from furnace_gym.experiments.reporting.findings import finding
from furnace_gym.experiments.reporting.traces import trace

HOSTILE = ["<script>alert(1)</script>", "=cmd|' /C calc'!A0", r"$\frac{$", "_酸化\x1b[2J"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.links = []
        self.text = []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def test_the_training_report_leads_with_the_finding_and_needs_no_other_file(trained):
    folder, comparison = trained
    page = Page(folder / "report.html")
    assert finding(comparison.record) in page.text and "less than the best rule" in finding(comparison.record)
    assert len(page.links) == 5 and all(link.startswith("data:image/png;base64,") for link in page.links)
    stems = {path.stem for path in (folder / "figures").glob("*.pdf")}
    assert stems == {"waits", "learning-curve", "waits-by-product", "timeline", "decisions"}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_product_names_stay_text():
    scenario = Scenario(name=HOSTILE[0], time_unit="$", products=[product(name) for name in HOSTILE], traffic=0.5)
    result = compare(scenario, {"rhcr": "rhcr", "<b>": "pretrained"}, lots=300, replications=2)
    result.write_report("page.html")
    page = Page("page.html")
    assert not {"script", "b"} & set(page.tags) and set(HOSTILE[:3]) <= set(page.text)
    assert "\x1b" not in str(result)
    with open("page-figures/waits-by-product.csv", encoding="utf-8-sig", newline="") as file:
        assert [row["product"] for row in csv.DictReader(file)][:2] == [HOSTILE[0], "'" + HOSTILE[1]]
    with pytest.raises(InputError, match="already exists"):
        result.write_report("page.html")


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_floors_report_opens_with_the_cost_and_its_names_stay_text():
    scenario = Scenario(
        products=[product(name, setup_time=3, due_after=20, tardiness_cost=1) for name in HOSTILE],
        furnace_types=[{"name": name} for name in HOSTILE],
        lot_classes=[{"name": name, "share": 0.1, "weight": 4} for name in HOSTILE],
        traffic=0.3,
    )
    compare(scenario, ["mbs:2"], lots=300, replications=2).write_report("page.html")
    page = Page("page.html")
    assert "script" not in page.tags
    assert page.text.index("Mean cost") < page.text.index("Mean wait")
    assert {"tube", "setup", "hot lot", "weighted tardiness"} <= set(page.text)


def test_a_trace_worked_by_hand():
    scenario = logged([product()], [(100, "A"), (101, "A"), (102, "A")])
    found = trace(scenario, make_policy("mbs:1", scenario), 0, 10)
    assert found.batches.tolist() == [(0, 0, 0, 1), (10, 0, 0, 2)] and found.joined.tolist() == [0, 1, 2]


@pytest.mark.slow
def test_reports_cope_with_one_lot_and_with_a_policy_that_never_loads():
    class Never:
        def act(self, obs):
            return 0

    compare(logged([product()], [(0, "A")]), ["rhcr", "hindsight"]).write_report("one.html")
    compare("single-product", ["rhcr", Never()], lots=200, replications=2).write_report("never.html")
    assert "The best rule is rhcr, with a mean wait of 0 min." in Page("one.html").text
    assert "Never does not keep up" in "".join(Page("never.html").text)


@pytest.mark.slow
def test_the_sweep_report_plots_wait_against_traffic_and_error():
    Path("grid.toml").write_text(
        'scenarios = ["single-product"]\ntraffic = [0.3, 0.6]\nerror = [0, 1]\npolicies = ["nach"]\nlots = 500'
    )
    page = Page(sweep("grid.toml", jobs=1).write_report())
    assert {"Wait against traffic", "Wait against error"} <= set(page.text)
