"""What the training loop asks of a recipe, and the torch plumbing that recipes share."""

import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np
import torch

from furnace_gym.agents.networks.inference import Weights
from furnace_gym.envs.reading.errors import InputError

Progress = Callable[[int], object]  # told of each further number of steps done


class Learner(Protocol):
    """Training in stages. A stage depends only on the seed, its number and the state before it."""

    name: str
    steps: int
    stages: int

    def train_stage(self, stage: int, progress: Progress) -> dict[str, float]:
        """Run one stage, and return figures to log."""

    def weights(self) -> Weights:
        """The present policy."""

    def state(self) -> Weights:
        """All that is needed to go on from here."""

    def restore(self, state: Weights) -> None:
        """Go on from a saved state."""


def stage_seed(seed: int, index: int) -> int:
    """A training seed for one part of a run. Parts of different runs never share one."""
    return seed << 20 | index % 2**20


@contextmanager
def leaving_torch_as_it_was() -> Iterator[None]:
    """torch and SB3 train with global generators and settings, which belong to the caller."""
    threads, python, numpy = torch.get_num_threads(), random.getstate(), np.random.get_state()
    cudnn = torch.backends.cudnn.deterministic, torch.backends.cudnn.benchmark
    try:
        with torch.random.fork_rng(range(torch.cuda.device_count() * torch.cuda.is_initialized())):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python)
        np.random.set_state(numpy)
        torch.backends.cudnn.deterministic, torch.backends.cudnn.benchmark = cudnn


def pick_device(name: str) -> torch.device:
    """The requested device, if this machine has it."""
    available = {"cpu": True, "cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if name == "auto":
        name = "cuda" if available["cuda"] else "cpu"
    if not available[name]:
        raise InputError(f"device {name!r} is not available to torch {torch.__version__}; use --device cpu")
    return torch.device(name)


def torch_state(module: torch.nn.Module, optimizers: Iterable[torch.optim.Optimizer]) -> Weights:
    """Parameters and optimizer moments as plain arrays."""
    tensors = {f"module/{name}": tensor for name, tensor in module.state_dict().items()}
    for k, optimizer in enumerate(optimizers):
        for index, moments in optimizer.state_dict()["state"].items():
            tensors |= {f"optimizer{k}/{index}/{name}": torch.as_tensor(value) for name, value in moments.items()}
    return {name: np.array(tensor.detach().cpu().numpy(), order="C") for name, tensor in tensors.items()}


def restore_torch_state(module: torch.nn.Module, optimizers: Iterable[torch.optim.Optimizer], state: Weights) -> None:
    """Undo `torch_state`."""
    module.load_state_dict({name: torch.tensor(array) for name, array in section(state, "module").items()})
    for k, optimizer in enumerate(optimizers):
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for key, array in section(state, f"optimizer{k}").items():
            index, name = key.split("/")
            moments.setdefault(int(index), {})[name] = torch.tensor(array)
        optimizer.load_state_dict({**optimizer.state_dict(), "state": moments})


def section(state: Weights, prefix: str) -> Weights:
    """The arrays named `prefix/...`, without the prefix."""
    return {name.partition("/")[2]: array for name, array in state.items() if name.startswith(f"{prefix}/")}
