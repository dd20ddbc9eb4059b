"""Compiling the planner and the network in a second process, while the first compiles the simulator and the rules."""

from contextlib import AbstractContextManager

from furnace_gym.agents.learners.planner_labels import compile_labelling
from furnace_gym.envs.engine.background import compiling_aside


def compiling_in_background() -> AbstractContextManager[None]:
    """Compile in the background while the body of the `with` runs, unless the code is cached already."""
    return compiling_aside(compile_labelling)
