"""The example of a learner in plain torch."""

import runpy
import sys
from functools import partial

import pytest
from helpers import ROOT

import furnace_gym
from furnace_gym.agents.learners.torch_tools import leaving_torch_as_it_was


@pytest.mark.slow
def test_the_plain_torch_example_learns(monkeypatch):
    """Three tasks of different sizes stand for the suite, in training and in the test."""
    tasks = {name: furnace_gym.suite_tasks()[name] for name in ("single-product", "four-products", "reentrant")}
    monkeypatch.setattr(furnace_gym, "suite_tasks", lambda suite: tasks)
    monkeypatch.setattr(furnace_gym, "run_suite", partial(furnace_gym.run_suite, tasks=tasks))
    monkeypatch.setattr(sys, "argv", ["plain_torch.py", "500"])
    with leaving_torch_as_it_was():
        found = runpy.run_path(ROOT / "examples/plain_torch.py")

    assert found["loss"].isfinite()
    ours = found["result"].table
    tuned_mbs = furnace_gym.run_suite("mbs").table
    assert list(ours.index) == list(tasks) and not ours["runaway"].any()
    assert (ours["mean_cost"] < tuned_mbs["mean_cost"]).all()
