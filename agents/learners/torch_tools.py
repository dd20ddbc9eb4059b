"""What every learner in torch needs: a device, and its state as plain arrays for a checkpoint."""

import random
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import torch

from furnace_gym.agents.learners.learner import section
from furnace_gym.agents.networks.inference import Weights
from furnace_gym.envs.reading.errors import InputError


def pick_device(name: str) -> torch.device:
    """The requested device, if this machine has it."""
    available = {"cpu": True, "cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if name == "auto":
        name = "cuda" if available["cuda"] else "cpu"
    if not available[name]:
        raise InputError(f"device {name!r} is not available to torch {torch.__version__}; use --device cpu")
    return torch.device(name)


def torch_state(module: torch.nn.Module, optimizers: Iterable[torch.optim.Optimizer]) -> Weights:
    """Parameters and optimizer moments as plain arrays.

    Checkpoints store them under these names: `module/PARAMETER`, and `optimizerN/PARAMETER_NUMBER/MOMENT`.
    """
    tensors = {f"module/{name}": tensor for name, tensor in module.state_dict().items()}
    for i, optimizer in enumerate(optimizers):
        for parameter, moments in optimizer.state_dict()["state"].items():
            for name, value in moments.items():
                tensors[f"optimizer{i}/{parameter}/{name}"] = torch.as_tensor(value)
    return {name: np.array(tensor.detach().cpu().numpy(), order="C") for name, tensor in tensors.items()}


def restore_torch_state(module: torch.nn.Module, optimizers: Iterable[torch.optim.Optimizer], state: Weights) -> None:
    """Load what `torch_state` returned."""
    module.load_state_dict({name: torch.tensor(array) for name, array in section(state, "module").items()})
    for i, optimizer in enumerate(optimizers):
        moments_by_parameter: dict[int, dict[str, torch.Tensor]] = {}
        for key, array in section(state, f"optimizer{i}").items():
            parameter, name = key.split("/")
            moments = moments_by_parameter.setdefault(int(parameter), {})
            moments[name] = torch.tensor(array)
        optimizer.load_state_dict({**optimizer.state_dict(), "state": moments_by_parameter})


@contextmanager
def leaving_torch_as_it_was() -> Iterator[None]:
    """Put back the global generators and settings that torch and SB3 train with. They belong to the caller."""
    threads = torch.get_num_threads()
    python_state = random.getstate()
    numpy_state = np.random.get_state()
    deterministic = torch.backends.cudnn.deterministic
    benchmark = torch.backends.cudnn.benchmark
    gpus_in_use = torch.cuda.device_count() if torch.cuda.is_initialized() else 0
    try:
        with torch.random.fork_rng(range(gpus_in_use)):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python_state)
        np.random.set_state(numpy_state)
        torch.backends.cudnn.deterministic = deterministic
        torch.backends.cudnn.benchmark = benchmark
