"""Decisions on the floor."""

import json
from pathlib import Path


def decide(cli, state, *arguments, code=0):
    Path("state.toml").write_text(state)
    return cli("decide", "state.toml", "--policy", "nach", *arguments, code=code)


def test_decide(cli):
    assert decide(cli, "[queue]\na = 2\n[forecast]\nA = [19]").startswith("Wait")  # 2 x 19 < 60 - 19
    assert decide(cli, "[queue]\na = 2\n[forecast]\nA = [21]") == "Load 2 lots of A now.\n"
    assert "no furnace is free" in decide(cli, "furnace_free = [30]\n[queue]\nA = 9")
    state = '{"queue": {"r_3/174": 13, "r_4/156": 1}, "furnace_free": [0, 90, 0, 0, 400]}'
    advice = json.loads(decide(cli, state, "--scenario", "smt2020-fe-122", "--json"))
    assert (advice["action"], advice["loads"]) == (1, [{"product": "r_3/174", "lots": 6}] * 2)
    assert "unknown product 'AA'" in decide(cli, "[queue]\nAA = 1", code=2)
    assert "queue.A: should be greater than or equal to 0" in decide(cli, "[queue]\nA = -1", code=2)
    assert "each of the 1 furnaces" in decide(cli, "furnace_free = [0, 0]\n[queue]", code=2)
