"""Scenario files: what they mean, and how wrong ones are refused."""

import re
from pathlib import Path

import pytest
from helpers import areas, product
from hypothesis import given

from furnace_gym import InputError, Scenario, load_scenario, scenario_names
from furnace_gym.envs.area.scenario_files import scenario_to_toml

FILE = 'traffic = 0.5\n[[products]]\nname = "Öfen"\nprocess_time = 10\ncapacity = 4\nrate = 0.01\n'
SECOND = '[[products]]\nname = "B"\nprocess_time = 10\ncapacity = 4\n'


def load(text, encoding="utf-8", **overrides):
    Path("s.toml").write_bytes(text.encode(encoding))
    return load_scenario("s.toml", **overrides)


def test_traffic_follows_the_reviews_definition():
    assert load_scenario("four-products").rates == pytest.approx([1 / 240] * 4)
    assert load_scenario("single-product", traffic=0.9).rates == pytest.approx([0.9 * 5 / 25])
    assert load_scenario("mimac-b2").traffic_intensity == pytest.approx(0.905, abs=5e-4)
    assert load("furnaces = 3\n" + FILE).rates == pytest.approx([0.5 * 3 * 4 / 10])


def test_traffic_counts_every_visit():
    scenario = load(FILE + 'next = "b"\n' + SECOND)
    assert scenario.rates == pytest.approx([0.1, 0])
    assert scenario.visit_rates == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_usual_encoding_reads_like_the_clean_file(encoding, line_end):
    assert load(FILE.replace("\n", line_end), encoding) == load(FILE)


def test_another_code_page_is_refused_rather_than_misread_unless_only_comments_use_it():
    with pytest.raises(InputError, match=r"line 3.*save the file as UTF-8"):
        load(FILE.replace("Öfen", "氧化"), "gbk")
    assert load("# 氧化\n" + FILE.replace("Öfen", "A"), "gbk").names == ["A"]


@given(areas())
def test_a_scenario_survives_being_written(keys):
    scenario = Scenario(name='"x"\n', **keys)
    assert load(scenario_to_toml(scenario)) == scenario


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILE.replace("capacity", "capasity"), "products[1]: unknown key 'capasity'; did you mean 'capacity'?"),
        (FILE + "[forcast]\nerror = 1", "did you mean 'forecast'?"),
        (FILE + '[arrivals]\ndistribution = "expo"', "'exponential' or 'uniform'"),
        (FILE.replace("= 10", "= nan"), "products[1].process_time: should be a finite number"),
        (FILE.replace("= 10", "= -1"), "process_time: should be greater than 0"),
        (FILE.replace("0.01", "0"), "rate: should be greater than 0"),
        (FILE.replace("= 4", "= 2.5"), "capacity: should be a valid integer"),
        (FILE.replace("= 4", "= true"), "not true or false"),
        (FILE.replace("0.5", "1.0"), "traffic is 1; it must be below 1"),
        (FILE.replace("traffic = 0.5", "").replace("0.01", "0.5"), "traffic is 1.25"),
        (FILE + "[[maintenance]]\ninterval = 10\nduration = 6", "availability of 0.400"),
        (FILE + "[[maintenance]]\ninterval = 0.01\nduration = 0.001", "are their times in min?"),
        (FILE + "serial_time = 6", "serial machine's load is 1.2"),
        (FILE + "min_batch = 5", "min_batch 5 is above capacity 4"),
        (FILE + 'next = "B"\n' + SECOND + 'next = "Öfen"', "cycle: Öfen -> B -> Öfen"),
        (FILE + 'next = "Ofen"', "did you mean 'Öfen'?"),
        (FILE + SECOND, "'B' needs a rate"),
        (FILE + SECOND + "rate = 1e-11", "'B' is too rare"),
        (FILE + SECOND.replace("B", " öfen"), "two products are named"),
        (FILE + '[process]\ndistribution = "uniform"', "spread"),
        ("furnaces = 201\n" + FILE, "furnaces: should be less than or equal to 200"),
        (FILE + "[forecast]\nlookahead = 501", "less than or equal to 500"),
        ("format = 2\n" + FILE, "upgrade furnace-gym"),
        (FILE + "rate 3", "line 7"),
        ("", "products: is required"),
        ('format = "1"\n' + FILE, "write format = 1"),
        ('{"traffic": 0.5, "traffic": 0.6}', "'traffic' is given twice"),
        pytest.param("a." * 40_000 + "b = 1", "over 100 dotted parts", id="deep"),
    ],
)
def test_bad_files_are_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match="^s.toml: .*" + re.escape(message)):
        load(text)


def test_a_huge_key_is_not_echoed_whole():
    with pytest.raises(InputError, match="unknown key") as refusal:
        load("x" * 5_000_000 + " = 1")
    assert len(str(refusal.value)) < 1000


def test_unknown_names_get_the_nearest():
    with pytest.raises(InputError, match="did you mean 'four-products'"):
        load_scenario("four_product")


def test_the_limit_on_products():
    assert len(Scenario(products=[product(str(j)) for j in range(1000)], traffic=0.5).rates) == 1000
    with pytest.raises(ValueError, match="at most 1000"):
        Scenario(products=[product(str(j)) for j in range(1001)], traffic=0.5)


def test_built_in_scenarios_carry_their_names():
    assert {"single-product", "four-products", "mimac-b2", "batch-serial", "reentrant"} < set(scenario_names())
    assert [load_scenario(name).name for name in scenario_names()] == scenario_names()
