"""Compiling the teacher and the network in a second process, while the first compiles the simulator and the rules."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from furnace_gym.agents.learners import planner_labels
from furnace_gym.envs.engine.jit import is_cached


@contextmanager
def head_start() -> Iterator[None]:
    """The two processes share only the cache, so if the second fails or is late, the first compiles it all itself."""
    if is_cached(planner_labels.__name__):
        yield
        return
    script = "from furnace_gym.agents.learners.planner_labels import compile_teaching; compile_teaching()"
    with subprocess.Popen([sys.executable, "-P", "-c", script], stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()
