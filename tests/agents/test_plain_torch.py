"""The example of a learner in plain torch."""

import runpy
import sys

import pytest
from helpers import ROOT

from furnace_gym import compare
from furnace_gym.agents.learners.torch_tools import leaving_torch_as_it_was


@pytest.mark.slow
def test_the_plain_torch_example_learns(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["plain_torch.py", "300"])
    with leaving_torch_as_it_was():
        found = runpy.run_path(ROOT / "examples/plain_torch.py")

    policies = found["comparison"].policies
    assert policies["mine"]["lots"] == policies["rhcr"]["lots"]
    assert policies["mine"]["illegal_actions"] == 0
    assert found["loss"].isfinite()
    assert list(found["entry"].table.index) == ["four-products"]

    tuned_mbs = compare("four-products", ["mbs"], lots=5000).policies["mbs"]  # on the same lots
    assert policies["mine"]["mean_wait"] < tuned_mbs["mean_wait"]
