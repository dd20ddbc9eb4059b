"""The hyperparameters of Stable-Baselines3's algorithms, and the check of those that a user gives in their place."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO

from furnace_gym.envs.reading.errors import InputError, suggest

Model = MaskablePPO | PPO | A2C | DQN


@dataclass(frozen=True)
class Recipe:
    """An algorithm, and the project's defaults for it."""

    algorithm: Callable[..., Model]
    envs: int
    learning_rate: float
    options: Mapping[str, object]  # for the algorithm's constructor


PPO_GAE_LAMBDA = 0.8
PPO_ENTROPY_BONUS = 0.003
_PPO_OPTIONS = {
    "n_steps": 32,
    "batch_size": 1024,
    "n_epochs": 3,
    "gamma": 0.97,
    "gae_lambda": PPO_GAE_LAMBDA,
    "ent_coef": PPO_ENTROPY_BONUS,
}
_A2C_OPTIONS = {
    "n_steps": 8,
    "gamma": 0.97,
    "gae_lambda": 0.8,
    "ent_coef": 0.1,  # with less, it settles on never waiting
    "normalize_advantage": True,
    "use_rms_prop": False,
}
_DQN_OPTIONS = {
    "gamma": 0.95,
    "n_steps": 3,
    "buffer_size": 200_000,
    "batch_size": 512,
    "train_freq": 2,
    "learning_starts": 5000,
    "target_update_interval": 10_000,
    "exploration_initial_eps": 0.05,
    "exploration_final_eps": 0.05,
}
RECIPES = {
    "ppo": Recipe(MaskablePPO, envs=256, learning_rate=1.5e-3, options=_PPO_OPTIONS | {"n_epochs": 2}),
    "sb3-ppo": Recipe(PPO, envs=256, learning_rate=1.5e-3, options=_PPO_OPTIONS | {"ent_coef": 0.015}),
    "a2c": Recipe(A2C, envs=128, learning_rate=1e-3, options=_A2C_OPTIONS),
    "dqn": Recipe(DQN, envs=64, learning_rate=1e-3, options=_DQN_OPTIONS),
}
# A trained actor takes small steps from large batches, so as not to lose what it knows.
FINE_TUNING = Recipe(
    MaskablePPO,
    envs=256,
    learning_rate=1e-4,
    options=_PPO_OPTIONS | {"n_steps": 64, "batch_size": 4096, "n_epochs": 2, "ent_coef": 0.0},
)
# The constructors' arguments that the learner and the training loop look after.
_RESERVED = {"self", "policy", "env", "learning_rate", "seed", "device", "policy_kwargs", "tensorboard_log"}


def check_options(options: Mapping[str, object], recipe: Recipe, algo: str) -> None:
    """Refuse an option that the algorithm lacks, or a bad value for one that is a number."""
    parameters = inspect.signature(recipe.algorithm).parameters
    known = parameters.keys() - _RESERVED
    for key in options:
        if key not in known:
            raise InputError(f"reinforcement.options: {algo} has no option {key!r}; {suggest(key, sorted(known))}")
    for key, value in options.items():
        usual = recipe.options.get(key, parameters[key].default)
        if isinstance(usual, int | float) and not _is_number_like(value, usual):
            raise InputError(f"reinforcement.options.{key}: should be a value like {usual!r}, not {value!r}")


def _is_number_like(value: object, usual: float) -> bool:
    """Whether a value is finite and not negative, and is whole if the usual one is."""
    if isinstance(value, float) and not isinstance(usual, float):
        return False
    return isinstance(value, int | float) and 0 <= value < math.inf
