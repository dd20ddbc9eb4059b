"""Learning from labelled examples: DAgger (Ross, Gordon and Bagnell 2011), with costs in place of single right answers.

Each round, the network drives new episodes, which the planner or its own rollouts label. Meanwhile it trains on the
latest examples. The two run side by side on threads, and the result does not depend on how many threads there are.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from itertools import groupby

import numpy as np
import torch
from torch import Tensor

from furnace_gym.agents.learners.examples import Examples
from furnace_gym.agents.learners.learner import Progress, section, stage_seed
from furnace_gym.agents.learners.muon import Muon
from furnace_gym.agents.learners.planner_labels import label_with_planner
from furnace_gym.agents.learners.rollout_labels import label_with_rollouts
from furnace_gym.agents.learners.torch_tools import pick_device, restore_torch_state, torch_state
from furnace_gym.agents.networks.inference import PackedNetwork, Weights, pack_shared, shared_features
from furnace_gym.agents.networks.shared import SharedNetwork
from furnace_gym.agents.run.settings import Settings, Supervised
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.feature_versions import FEATURE_SETS

# Examples come in sets, each from one scenario and one seed.
_SETS_PER_ROUND = 12
_SETS_PER_BATCH = 8
_SET_SIZE_STEP = 256  # a set's size is a multiple of this, the length of the episodes that the planner labels
_ENOUGH_ROUNDS = 24  # a short run makes smaller sets, to get this many rounds
_MEMORY_BYTES = 400 * 2**20
_WARM_UP_SLOPE = 30  # the learning rate climbs for about one part in this many of a run, and then falls to 0
_FINE_TUNING_RATE = 0.25  # the share of the learning rate for a network that is trained already
_UNLABELLED_SCORE = -1e4  # stands for minus infinity, for an action whose cost was not estimated


class Imitator:
    """A `Learner` that imitates the planner.

    Args:
        scenarios: gives the scenario for each set of examples, from the set's seed.
        settings: the run's settings. A real floor needs `features` set to 2, as `make_learner` does.
        steps: how many decisions to label.
        start: a shared network to continue from, or None for a new one.
        set_size: the most examples in one set.
    """

    name = "imitation"

    def __init__(
        self,
        scenarios: Callable[[int], Scenario],
        settings: Settings,
        steps: int,
        start: Weights | None,
        set_size: int = 2048,
    ) -> None:
        self.scenarios = scenarios
        self.settings = settings
        self.recipe = self._own_settings()  # the part of the settings that is for this algorithm
        self.steps = steps
        self.set_size = _set_size(steps, largest=set_size)
        self.rounds = math.ceil(steps / (self.set_size * _SETS_PER_ROUND))
        self.stages = min(settings.checkpoints, self.rounds)
        self.device = pick_device(settings.device)
        self.from_scratch = start is None
        self.features = FEATURE_SETS[settings.features or 1] if start is None else shared_features(start)
        self.example_sets: list[Examples] = []  # the latest ones, oldest first

        torch.manual_seed(settings.seed)
        sizes = self.recipe.network
        if start is None:
            self.network = SharedNetwork(sizes.width, sizes.trunk, sizes.depth, self.features)
        else:
            self.network = SharedNetwork.from_weights(start)
            if self.recipe.grow:
                self.network = self.network.grown(sizes.width, sizes.trunk)
        self.network.to(self.device)

        matrices = [each for each in self.network.parameters() if _is_matrix(each)]
        vectors = [each for each in self.network.parameters() if not _is_matrix(each)]
        self.optimizers = (Muon(matrices, self.recipe.weight_decay), torch.optim.Adam(vectors))

    def _own_settings(self) -> Supervised:
        return self.settings.imitation

    def _label(self, scenario: Scenario, network: PackedNetwork | None, seed: int) -> Examples:
        return label_with_planner(scenario, self.settings.imitation, network, seed, self.set_size, self.features)

    def train_stage(self, stage: int, progress: Progress) -> dict[str, float]:
        """Run this stage's rounds."""
        first_round = stage * self.rounds // self.stages
        end_round = (stage + 1) * self.rounds // self.stages
        with ThreadPoolExecutor(self.settings.threads) as pool:
            if stage == 0:
                self.example_sets = self._label_round(pool, 0, self._driving_network(0))
                if self.from_scratch:
                    self.network.standardise([torch.from_numpy(each.features) for each in self.example_sets])

            for round_ in range(first_round, end_round):
                # Train on the examples at hand, while a copy of the network makes the next round's.
                network = self._driving_network(round_)
                training = pool.submit(self._train_round, round_)
                fresh = []
                if round_ + 1 < self.rounds:
                    fresh = self._label_round(pool, round_ + 1, network)
                regret = training.result()
                self._remember(fresh)
                progress(self._steps_before(round_ + 1) - self._steps_before(round_))
        return {"expected_regret": regret}

    def _steps_before(self, round_: int) -> int:
        return round_ * self.steps // self.rounds

    def _driving_network(self, round_: int) -> PackedNetwork | None:
        """A copy of the network as a round begins, or None if it has learned nothing yet."""
        if round_ == 0 and self.from_scratch:
            return None
        return pack_shared(self.weights())

    def _label_round(self, pool: Executor, round_: int, network: PackedNetwork | None) -> list[Examples]:
        """The new sets of examples for a round."""

        def label_set(index: int) -> Examples:
            seed = stage_seed(self.settings.seed, round_ * _SETS_PER_ROUND + index)
            return self._label(self.scenarios(seed), network, seed)

        return list(pool.map(label_set, range(_SETS_PER_ROUND)))

    def _train_round(self, round_: int) -> float:
        """Make a round's updates, and return their mean expected regret."""
        torch.set_num_threads(1)
        recipe = self.recipe
        generator = np.random.default_rng([self.settings.seed, round_])
        updates = max(round(recipe.reuse * self.set_size * _SETS_PER_ROUND / recipe.batch_size), 1)

        total_regret = 0.0
        for update in range(updates):
            share_done = (round_ + (update + 0.5) / updates) / self.rounds
            for optimizer in self.optimizers:
                optimizer.param_groups[0]["lr"] = self._learning_rate(share_done)
                optimizer.zero_grad()

            for features, regrets in self._draw_batch(generator):
                cross_entropy, expected_regret = _losses(self.network(features), regrets, recipe.temperature)
                loss = (cross_entropy + self._regret_weight(share_done) * expected_regret) / recipe.batch_size
                loss.backward()
                total_regret += expected_regret.item()

            for optimizer in self.optimizers:
                optimizer.step()
        return total_regret / (updates * recipe.batch_size)

    def _learning_rate(self, share_done: float) -> float:
        peak = self.recipe.learning_rate
        if not self.from_scratch:
            peak *= _FINE_TUNING_RATE
        return peak * min(_WARM_UP_SLOPE * share_done, 1 - share_done)

    def _regret_weight(self, share_done: float) -> float:
        """A new network starts on cross-entropy alone."""
        if self.from_scratch:
            return self.recipe.regret_weight * share_done
        return self.recipe.regret_weight

    def _draw_batch(self, generator: np.random.Generator) -> list[tuple[Tensor, Tensor]]:
        """The features and regrets of random examples from a few sets, in one part for each number of products."""
        picks = generator.integers(len(self.example_sets), size=_SETS_PER_BATCH)
        chosen_sets = sorted((self.example_sets[pick] for pick in picks), key=_action_count)
        rows_per_set = math.ceil(self.recipe.batch_size / _SETS_PER_BATCH)

        parts = []
        for _, sets in groupby(chosen_sets, key=_action_count):
            features = []
            regrets = []
            for examples in sets:
                rows = generator.integers(self.set_size, size=rows_per_set)
                features.append(examples.features[rows])
                regrets.append(examples.regrets[rows])
            parts.append((self._as_tensor(features), self._as_tensor(regrets)))
        return parts

    def _as_tensor(self, arrays: list[np.ndarray]) -> Tensor:
        return torch.from_numpy(np.concatenate(arrays)).to(self.device).float()

    def _remember(self, fresh: list[Examples]) -> None:
        """Keep the latest sets, as far as both the `memory` setting and the limit in bytes allow, and at least one."""
        most_sets = max(self.recipe.memory // self.set_size, 1)
        latest = (self.example_sets + fresh)[-most_sets:]
        running_bytes = np.cumsum([examples.features.nbytes for examples in reversed(latest)])
        sets_that_fit = max(int(np.searchsorted(running_bytes, _MEMORY_BYTES)), 1)
        self.example_sets = latest[-sets_that_fit:]

    def weights(self) -> Weights:
        """The network."""
        return self.network.weights()

    def state(self) -> Weights:
        """The network, its optimizers and the examples in memory."""
        state = torch_state(self.network, self.optimizers)
        for i, examples in enumerate(self.example_sets):
            state[f"features/{i}"] = examples.features
            state[f"regrets/{i}"] = examples.regrets
        return state

    def restore(self, state: Weights) -> None:
        """Go on from what `state` returned."""
        restore_torch_state(self.network, self.optimizers, state)
        features = section(state, "features")
        regrets = section(state, "regrets")
        self.example_sets = [Examples(features[str(i)], regrets[str(i)]) for i in range(len(features))]


class RolloutLearner(Imitator):
    """The same loop, with examples that are labelled from reward alone."""

    name = "rollout"

    def _own_settings(self) -> Supervised:
        return self.settings.rollout

    def _label(self, scenario: Scenario, network: PackedNetwork | None, seed: int) -> Examples:
        return label_with_rollouts(scenario, self.settings.rollout, network, seed, self.set_size, self.features)


def _losses(scores: Tensor, regrets: Tensor, temperature: float) -> tuple[Tensor, Tensor]:
    """Cross-entropy with soft targets, which learns fast, and the expected regret, which is what counts."""
    # With actions on the first axis, the sums over them use vector instructions.
    scores = scores.T.contiguous()
    regrets = regrets.T.contiguous()
    log_probabilities = scores.masked_fill(regrets.isinf(), _UNLABELLED_SCORE).log_softmax(0)
    targets = (-regrets / temperature).softmax(0)
    cross_entropy = -(targets * log_probabilities).sum()
    expected_regret = (log_probabilities.exp() * regrets.nan_to_num(posinf=0)).sum()
    return cross_entropy, expected_regret


def _set_size(steps: int, largest: int) -> int:
    size = steps // (_ENOUGH_ROUNDS * _SETS_PER_ROUND)
    size -= size % _SET_SIZE_STEP
    return int(np.clip(size, _SET_SIZE_STEP, largest))


def _is_matrix(parameter: Tensor) -> bool:
    return parameter.ndim == 2 and min(parameter.shape) > 1


def _action_count(examples: Examples) -> int:
    return examples.regrets.shape[1]
