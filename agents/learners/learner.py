"""What the training loop asks of a learning algorithm."""

from collections.abc import Callable
from typing import Protocol

from furnace_gym.agents.networks.inference import Weights

Progress = Callable[[int], object]  # is called with the number of steps done since its last call
_PART_BITS = 20  # of a training seed, which number the parts of one run


class Learner(Protocol):
    """A learning algorithm, which trains in stages.

    After each stage, the training loop validates `weights()` and writes `state()` to a checkpoint. A stage must depend
    only on the run's seed, its own number and the state before it, so that a resumed run equals an unbroken one.

    To add a learner:

    1. Write a class with these members, in a file of its own in this folder. `imitation.py` is an example.
    2. Add a branch to `make_learner` in `agents/training/recipes.py`, which builds a learner from its name.
    3. Add that name, with a short description, to `ALGORITHMS` in `agents/run/settings.py`. `--algo` then accepts it.
    """

    name: str  # shown on the progress bar
    steps: int  # in all the stages together
    stages: int

    def train_stage(self, stage: int, progress: Progress) -> dict[str, float]:
        """Run one stage, counted from 0, and return figures to log."""

    def weights(self) -> Weights:
        """The present policy: a shared network or a plain MLP, as `networks.inference.network_policy` takes them."""

    def state(self) -> Weights:
        """All that is needed to go on from here, as named arrays."""

    def restore(self, state: Weights) -> None:
        """Go on from what `state` returned."""


def stage_seed(seed: int, index: int) -> int:
    """A training seed for one part of a run. Parts of different runs never share one."""
    part = index % 2**_PART_BITS
    return (seed << _PART_BITS) | part


def section(state: Weights, prefix: str) -> Weights:
    """The arrays named `prefix/...`, without the prefix."""
    return {name.partition("/")[2]: array for name, array in state.items() if name.startswith(f"{prefix}/")}
