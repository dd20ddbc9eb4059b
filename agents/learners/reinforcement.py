"""Learning from reward with Stable-Baselines3 (SB3), on the native vector env.

"ppo" is the project's own setup: MaskablePPO with the shared network, discounting by simulated time. The other
algorithms train a plain MLP, without masks.
"""

import math
from typing import cast

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import TrainFreq
from stable_baselines3.common.utils import set_random_seed

from furnace_gym.agents.learners.dqn_stages import DqnStages
from furnace_gym.agents.learners.learner import Progress, section, stage_seed
from furnace_gym.agents.learners.sb3_recipes import (
    FINE_TUNING,
    PPO_ENTROPY_BONUS,
    PPO_GAE_LAMBDA,
    RECIPES,
    Model,
    Recipe,
    check_options,
)
from furnace_gym.agents.learners.timed_buffer import TimedBuffer
from furnace_gym.agents.learners.torch_tools import pick_device, restore_torch_state, torch_state
from furnace_gym.agents.networks.inference import Weights, fold_scaling, shared_sizes
from furnace_gym.agents.networks.sb3_policy import ActorCritic, SharedPolicy, Standardise
from furnace_gym.agents.run.settings import Network, Settings
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.feature_versions import FEATURE_SETS, VERSION_2, features_for
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reward import typical_cost_rate
from furnace_gym.envs.sb3 import FurnaceVecEnv

_TIMED_GAMMA = 0.95  # the discount over the mean time between batches
_EXPLORATION = 0.16  # added to the entropy bonus at the start, in the lightest traffic
_CRITIC_LEARNING_RATE = 1.5e-3  # while the critic trains alone
_LEARNING_RATE_FALL = 0.98  # the share by which the learning rate falls over a run
_TYPICAL_QUEUES_ALLOWED = 5  # beyond a full load of every product, before an episode is cut
_SAMPLE_STEPS = 40  # of every env, from which the scaling of the inputs is fixed


class Reinforcer:
    """A `Learner` that drives one of SB3's algorithms.

    Args:
        scenario: what to learn on.
        settings: the run's settings.
        algo: a key of `sb3_recipes.RECIPES`.
        steps: how many env steps to take, which is rounded up to whole rollouts.
        start: a shared network to continue from, or None for a new one.
    """

    def __init__(self, scenario: Scenario, settings: Settings, algo: str, steps: int, start: Weights | None) -> None:
        given = settings.reinforcement
        self.name = algo
        self.seed = settings.seed
        self.fine_tuning = start is not None
        recipe = FINE_TUNING if self.fine_tuning else RECIPES[algo]
        check_options(given.options, recipe, algo)
        self.learning_rate = given.learning_rate or recipe.learning_rate

        envs = given.envs or recipe.envs
        self.features = FEATURE_SETS[settings.features] if settings.features else features_for(scenario)
        self.env = FurnaceVecEnv(
            envs, scenario, queue_limit=_queue_limit(scenario), random_start=True, as_floor=self.features is VERSION_2
        )
        self.model = self._build_model(scenario, settings, recipe, start)
        if start is not None:
            self.adopt(start)
        elif algo == "ppo":
            sample = [torch.tensor(self._sample_features(), device=self.model.device)]
            self._shared_networks.actor.standardise(sample)
            self._shared_networks.critic.standardise(sample)

        # In light traffic a wrong wait is so dear that, without much exploring at first, PPO settles on never waiting.
        self._extra_entropy_bonus = 0.0
        if algo == "ppo" and not self.fine_tuning and "ent_coef" not in given.options:
            self._extra_entropy_bonus = _EXPLORATION * max(1 - scenario.load, 0) ** 2

        # A rollout, in SB3's sense, is the steps that are collected between two updates.
        self._rollout_steps = self.env.num_envs * _steps_between_updates(self.model)
        self._rollouts = math.ceil(steps / self._rollout_steps)
        self.steps = self._rollouts * self._rollout_steps
        self.stages = min(settings.checkpoints, self._rollouts)
        self._dqn = DqnStages(self.model, self.steps) if isinstance(self.model, DQN) else None

    def _build_model(self, scenario: Scenario, settings: Settings, recipe: Recipe, start: Weights | None) -> Model:
        given = settings.reinforcement
        options = dict(recipe.options)
        policy: type[SharedPolicy] | str
        if self.name == "ppo":
            policy = SharedPolicy
            policy_keywords = _shared_policy_keywords(given.network, start) | {"version": self.features.version}
            options |= self._timed_discounting(scenario)
        else:
            policy = "MlpPolicy"
            policy_keywords = _mlp_policy_keywords(given.network, self._sample_features())
        options |= given.options

        device = pick_device(settings.device)
        try:
            model = recipe.algorithm(
                policy, self.env, seed=self.seed, device=device, policy_kwargs=policy_keywords, **options
            )
        except (AssertionError, TypeError, ValueError) as error:
            raise InputError(f"reinforcement.options: {error}") from None
        model.set_logger(Logger(None, []))
        return model

    def _timed_discounting(self, scenario: Scenario) -> dict[str, object]:
        """The options that make PPO discount by simulated time."""
        time_between_batches = scenario.mean_process_time / scenario.furnaces
        return {
            "gamma": _TIMED_GAMMA,
            "rollout_buffer_class": TimedBuffer,
            "rollout_buffer_kwargs": {"durations": lambda: self.env.elapsed / time_between_batches},
            # The heavier the traffic, the later a choice shows, and the less the critic can tell from the next state.
            "gae_lambda": PPO_GAE_LAMBDA + 0.2 * min(scenario.load, 0.95) ** 3,
        }

    def _sample_features(self) -> np.ndarray:
        """Observations under random actions."""
        generator = np.random.default_rng(self.seed)
        action_count = len(self.env.scenario.products) + 1
        self.env.seed(stage_seed(self.seed, 0))
        self.env.reset()
        samples = []
        for _ in range(_SAMPLE_STEPS):
            actions = generator.integers(action_count, size=self.env.num_envs)
            features, *_ = self.env.step(actions)
            samples.append(np.asarray(features))
        return np.concatenate(samples)

    @property
    def _shared_networks(self) -> ActorCritic:
        """The actor and the critic of "ppo"."""
        return cast(ActorCritic, self.model.policy.mlp_extractor)

    def adopt(self, weights: Weights) -> None:
        """Make a shared network the actor."""
        self._shared_networks.actor.load_weights(weights)

    def train_stage(self, stage: int, progress: Progress) -> dict[str, float]:
        """Learn from fresh episodes. When fine-tuning, the first stage trains the critic alone."""
        torch.set_num_threads(1)  # batches this small gain nothing from more
        self._seed_stage(stage)
        model = self.model

        peak_rate = self.learning_rate
        if self.fine_tuning:
            critic_only = stage == 0
            self._shared_networks.actor.requires_grad_(not critic_only)
            if critic_only:
                peak_rate = _CRITIC_LEARNING_RATE

        def learning_rate(_: float) -> float:  # SB3 passes its progress in this stage, not in the whole run
            return peak_rate * (1 - _LEARNING_RATE_FALL * model.num_timesteps / self.steps)

        def after_step(*_: object) -> bool:
            if isinstance(model, MaskablePPO) and self._extra_entropy_bonus > 0:
                share_left = 1 - model.num_timesteps / self.steps
                model.ent_coef = PPO_ENTROPY_BONUS + self._extra_entropy_bonus * share_left
            progress(self.env.num_envs)
            return True  # go on

        model.lr_schedule = learning_rate
        model.num_timesteps = self._steps_before(stage)
        steps = self._steps_before(stage + 1) - self._steps_before(stage)
        if self._dqn:
            self._dqn.begin_stage()
        model.learn(steps, callback=after_step, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        if self._dqn:
            self._dqn.end_stage()
        return _training_figures(model.logger)

    def _seed_stage(self, stage: int) -> None:
        seed = stage_seed(self.seed, -1 - stage)  # counted from the end, clear of the seeds of any imitation before
        set_random_seed(seed % (2**32 - 1))
        self.model.action_space.seed(seed)
        self.env.seed(seed)
        self.model.set_env(self.env)  # the next rollout starts with a reset

    def _steps_before(self, stage: int) -> int:
        rollouts = stage * self._rollouts // self.stages
        return rollouts * self._rollout_steps

    def weights(self) -> Weights:
        """The greedy policy's network."""
        if self.name == "ppo":
            return self._shared_networks.actor.weights()
        if isinstance(self.model, DQN):
            q_network = self.model.policy.q_net
            return _mlp_weights(q_network.features_extractor, list(q_network.q_net))
        policy = cast(ActorCriticPolicy, self.model.policy)
        return _mlp_weights(policy.features_extractor, [*policy.mlp_extractor.policy_net, policy.action_net])

    def state(self) -> Weights:
        """The networks, the optimizer and DQN's replay buffer."""
        state = torch_state(self.model.policy, [self.model.policy.optimizer])
        if self._dqn:
            state |= {f"replay/{name}": array for name, array in self._dqn.state().items()}
        return state

    def restore(self, state: Weights) -> None:
        """Go on from what `state` returned."""
        restore_torch_state(self.model.policy, [self.model.policy.optimizer], state)
        replay = section(state, "replay")
        if self._dqn and replay:  # older checkpoints have none
            self._dqn.restore(replay)


def _queue_limit(scenario: Scenario) -> int:
    """Left to run away, queues grow until nothing useful can be learned from them, and PPO never recovers."""
    lot_cost = scenario.column("holding_cost").min()
    if scenario.is_floor:  # where that may be 0
        lot_cost = build_shop(scenario).area["late_lot_cost"]
    typical_queue = typical_cost_rate(scenario) / lot_cost
    return int(scenario.column("capacity").sum() + _TYPICAL_QUEUES_ALLOWED * typical_queue)


def _steps_between_updates(model: Model) -> int:
    """In each env."""
    if isinstance(model, DQN):
        return cast(TrainFreq, model.train_freq).frequency
    return model.n_steps


def _shared_policy_keywords(network: Network, start: Weights | None) -> dict[str, object]:
    sizes = (network.width, network.trunk, network.depth)
    actor_sizes = sizes if start is None else shared_sizes(start)
    return {"actor_sizes": actor_sizes, "critic_sizes": sizes}


def _mlp_policy_keywords(network: Network, sample: np.ndarray) -> dict[str, object]:
    return {
        "net_arch": [2 * network.width] * (network.depth + 1),
        "activation_fn": torch.nn.ReLU,
        "features_extractor_class": Standardise,
        "features_extractor_kwargs": {"sample": sample},
    }


def _mlp_weights(features_extractor: torch.nn.Module, modules: list[torch.nn.Module]) -> Weights:
    """The linear layers among `modules`, named 0, 1, ..., with the scaling of the inputs folded into the first."""
    linear_layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    tensors = torch.nn.Sequential(*linear_layers).state_dict()
    weights = {name: tensor.cpu().numpy().copy() for name, tensor in tensors.items()}
    scaling = cast(Standardise, features_extractor)
    return fold_scaling(weights, "0", scaling.mean.cpu().numpy(), scaling.scale.cpu().numpy())


def _training_figures(logger: Logger) -> dict[str, float]:
    """What SB3 logged about its last update."""
    logged = logger.name_to_value
    return {name.removeprefix("train/"): float(value) for name, value in logged.items() if name.startswith("train/")}
