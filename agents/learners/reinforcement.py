"""Learning from reward with Stable-Baselines3, on the native vector env."""

import inspect
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from furnace_gym.agents.learners.learner import Progress, pick_device, restore_torch_state, stage_seed, torch_state
from furnace_gym.agents.learners.timed_buffer import TimedBuffer
from furnace_gym.agents.networks.inference import Weights, fold_scaling, shared_sizes
from furnace_gym.agents.networks.sb3_policy import SharedPolicy, Standardise
from furnace_gym.agents.runs.settings import Settings
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reward import typical_cost_rate
from furnace_gym.envs.sb3 import FurnaceVecEnv


@dataclass(frozen=True)
class _Recipe:
    algorithm: Any
    envs: int
    learning_rate: float
    options: dict[str, Any]


_PPO = {"n_steps": 32, "batch_size": 1024, "n_epochs": 3, "gamma": 0.97, "gae_lambda": 0.8, "ent_coef": 0.003}
_A2C = {
    "n_steps": 8,
    "gamma": 0.97,
    "gae_lambda": 0.8,
    "ent_coef": 0.1,  # with less, it settles on never waiting
    "normalize_advantage": True,
    "use_rms_prop": False,
}
_DQN = {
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
_RECIPES = {
    "ppo": _Recipe(MaskablePPO, 256, 1.5e-3, _PPO | {"n_epochs": 2}),
    "sb3-ppo": _Recipe(PPO, 256, 1.5e-3, _PPO | {"ent_coef": 0.015}),
    "a2c": _Recipe(A2C, 128, 1e-3, _A2C),
    "dqn": _Recipe(DQN, 64, 1e-3, _DQN),
}
# A trained actor takes small steps from large batches, so as not to lose what it knows.
_FINE_TUNING = _Recipe(
    MaskablePPO, 256, 1e-4, _PPO | {"n_steps": 64, "batch_size": 4096, "n_epochs": 2, "ent_coef": 0.0}
)
_TIMED_GAMMA = 0.95  # for the mean time between batches
_EXPLORATION = 0.16  # added to the entropy bonus at the start, in the lightest traffic
_CRITIC_RATE = 1.5e-3
_OURS = {"self", "policy", "env", "learning_rate", "seed", "device", "policy_kwargs", "tensorboard_log"}


class Reinforcer:
    """A `Learner` that drives one of SB3's algorithms. `start` is a shared network to continue from."""

    def __init__(self, scenario: Scenario, settings: Settings, algo: str, steps: int, start: Weights | None) -> None:
        chosen, self.name, self.seed = settings.reinforcement, algo, settings.seed
        recipe = _FINE_TUNING if start else _RECIPES[algo]
        parameters = inspect.signature(recipe.algorithm).parameters
        known = parameters.keys() - _OURS
        for key in chosen.options.keys() - known:
            raise InputError(f"reinforcement.options: {algo} has no option {key!r}; {suggest(key, sorted(known))}")
        for key, value in chosen.options.items():
            usual = recipe.options.get(key, parameters[key].default)
            if isinstance(usual, int | float) and not (isinstance(value, type(usual) | int) and 0 <= value < math.inf):
                raise InputError(f"reinforcement.options.{key}: should be a value like {usual!r}, not {value!r}")
        self.learning_rate, self.fine_tuning = chosen.learning_rate or recipe.learning_rate, start is not None
        # Left to run away, queues grow until nothing useful can be learned from them, and PPO never recovers.
        typical_queue = typical_cost_rate(scenario) / scenario.column("holding_cost").min()
        limit = int(scenario.column("capacity").sum() + 5 * typical_queue)
        self.env = FurnaceVecEnv(chosen.envs or recipe.envs, scenario, queue_limit=limit, random_start=True)
        sizes = tuple(dict(chosen.network).values())
        policy: Any = SharedPolicy
        network: dict[str, Any] = {"actor_sizes": shared_sizes(start) if start else sizes, "critic_sizes": sizes}
        if algo != "ppo":
            policy = "MlpPolicy"
            network = {
                "net_arch": [2 * chosen.network.width] * (chosen.network.depth + 1),
                "activation_fn": torch.nn.ReLU,
                "features_extractor_class": Standardise,
                "features_extractor_kwargs": {"sample": self._sample_features()},
            }
        device = pick_device(settings.device)
        options = dict(recipe.options)
        if algo == "ppo":
            between_batches = scenario.mean_process_time / scenario.furnaces
            timing = {"durations": lambda: self.env.elapsed / between_batches}
            options |= {"gamma": _TIMED_GAMMA, "rollout_buffer_class": TimedBuffer, "rollout_buffer_kwargs": timing}
            # The heavier the traffic, the later a choice shows, and the less the critic can tell from the next state.
            options["gae_lambda"] = _PPO["gae_lambda"] + 0.2 * min(scenario.load, 0.95) ** 3
        # In light traffic a wrong wait is so dear that, without much exploring at first, PPO settles on never waiting.
        explores = algo == "ppo" and not start and "ent_coef" not in chosen.options
        self._exploration = _EXPLORATION * max(1 - scenario.load, 0) ** 2 * explores
        options |= chosen.options
        try:
            self.model = recipe.algorithm(
                policy, self.env, seed=self.seed, device=device, policy_kwargs=network, **options
            )
        except (AssertionError, TypeError, ValueError) as error:
            raise InputError(f"reinforcement.options: {error}") from None
        self.model.set_logger(Logger(None, []))
        if start:
            self.adopt(start)
        elif algo == "ppo":
            sample = [torch.tensor(self._sample_features(), device=device)]
            for each in (self.model.policy.mlp_extractor.actor, self.model.policy.mlp_extractor.critic):
                each.standardise(sample)
        self._rollout = self.env.num_envs * (self.model.train_freq.frequency if algo == "dqn" else self.model.n_steps)
        self._rollouts = -(-steps // self._rollout)
        self.steps, self.stages = self._rollouts * self._rollout, min(settings.checkpoints, self._rollouts)

    def _sample_features(self) -> np.ndarray:
        """Observations under random actions."""
        generator, actions = np.random.default_rng(self.seed), len(self.env.scenario.products) + 1
        self.env.seed(stage_seed(self.seed, 0))
        self.env.reset()
        return np.concatenate(
            [self.env.step(generator.integers(actions, size=self.env.num_envs))[0] for _ in range(40)]
        )

    def adopt(self, weights: Weights) -> None:
        """Make a shared network the actor."""
        self.model.policy.mlp_extractor.actor.load_state_dict(
            {name: torch.tensor(array) for name, array in weights.items()}
        )

    def train_stage(self, stage: int, progress: Progress) -> dict[str, float]:
        """Learn from fresh episodes. When fine-tuning, the first stage trains the critic alone."""
        torch.set_num_threads(1)  # batches this small gain nothing from more
        seed = stage_seed(self.seed, -1 - stage)
        set_random_seed(seed % (2**32 - 1))
        self.model.action_space.seed(seed)
        self.env.seed(seed)
        self.model.set_env(self.env)  # the next rollout starts with a reset
        critic_only = self.fine_tuning and stage == 0
        if self.fine_tuning:
            self.model.policy.mlp_extractor.actor.requires_grad_(not critic_only)
        first, last = (k * self._rollouts // self.stages * self._rollout for k in (stage, stage + 1))
        self.model.num_timesteps, peak = first, _CRITIC_RATE if critic_only else self.learning_rate
        self.model.lr_schedule = lambda _: peak * (1 - 0.98 * self.model.num_timesteps / self.steps)

        def after_step(*_: object) -> bool:
            if self._exploration:
                self.model.ent_coef = _PPO["ent_coef"] + self._exploration * (1 - self.model.num_timesteps / self.steps)
            progress(self.env.num_envs)
            return True

        self.model.learn(last - first, after_step, None, reset_num_timesteps=False)
        logged = self.model.logger.name_to_value
        return {
            name.removeprefix("train/"): float(value) for name, value in logged.items() if name.startswith("train/")
        }

    def weights(self) -> Weights:
        """The greedy policy's network."""
        policy = self.model.policy
        if self.name == "ppo":
            return policy.mlp_extractor.actor.weights()
        modules = policy.q_net.q_net if self.name == "dqn" else [*policy.mlp_extractor.policy_net, policy.action_net]
        layers = torch.nn.Sequential(*(module for module in modules if isinstance(module, torch.nn.Linear)))
        weights = {name: tensor.cpu().numpy().copy() for name, tensor in layers.state_dict().items()}
        scaling = (policy.q_net if self.name == "dqn" else policy).features_extractor
        return fold_scaling(weights, "0", scaling.mean.cpu().numpy(), scaling.scale.cpu().numpy())

    def state(self) -> Weights:
        """The networks and the optimizer. DQN's replay buffer is not kept; it fills again."""
        return torch_state(self.model.policy, [self.model.policy.optimizer])

    def restore(self, state: Weights) -> None:
        """Undo `state`."""
        restore_torch_state(self.model.policy, [self.model.policy.optimizer], state)
