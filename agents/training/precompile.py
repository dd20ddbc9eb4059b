"""Compiling the planner and the network in a second process, while the first compiles the simulator and the rules."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from furnace_gym.agents.learners import planner_labels
from furnace_gym.envs.engine.jit import is_cached


@contextmanager
def compiling_in_background() -> Iterator[None]:
    """Compile in the background while the body of the `with` runs, unless the code is cached already.

    The two processes share only the cache, so if the second fails or is late, the first compiles it all itself.
    """
    if is_cached(planner_labels.__name__):
        yield
        return
    script = "from furnace_gym.agents.learners.planner_labels import compile_labelling; compile_labelling()"
    command = [sys.executable, "-P", "-c", script]  # -P keeps the current folder off the import path
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()
