"""Learning from priced decisions: DAgger (Ross, Gordon and Bagnell 2011) with costs in place of single right answers.

Each round, the student drives new episodes that the planner or its own rollouts label, while it trains on the latest
lessons. The two run side by side on threads, and the result does not depend on how many threads there are.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import numpy as np
import torch
from torch import Tensor

from furnace_gym.agents.learners.learner import (
    Progress,
    pick_device,
    restore_torch_state,
    section,
    stage_seed,
    torch_state,
)
from furnace_gym.agents.learners.muon import Muon
from furnace_gym.agents.learners.planner_labels import Lesson, Student, make_lesson
from furnace_gym.agents.learners.rollout_labels import roll_out
from furnace_gym.agents.networks.inference import Weights, pack_shared
from furnace_gym.agents.networks.shared import SharedNetwork
from furnace_gym.agents.runs.settings import Lessons, Settings
from furnace_gym.envs.area.scenario import Scenario

_LESSONS_PER_ROUND = 12
_LESSONS_PER_BATCH = 8
_MEMORY_BYTES = 400 << 20
_IMPOSSIBLE = -1e4  # the score of an action that was not priced


class Imitator:
    """A `Learner`. `scenarios` gives the scenario of each lesson, from the lesson's seed."""

    name = "imitation"

    def __init__(
        self,
        scenarios: Callable[[int], Scenario],
        settings: Settings,
        steps: int,
        start: Weights | None,
        lesson_size: int = 2048,
    ) -> None:
        self.scenarios, self.settings, self.steps = scenarios, settings, steps
        self.recipe: Lessons = getattr(settings, self.name)
        self.lesson_size = int(np.clip(steps // (24 * _LESSONS_PER_ROUND) // 256 * 256, 256, lesson_size))
        self.rounds = -(-steps // (self.lesson_size * _LESSONS_PER_ROUND))
        self.stages = min(settings.checkpoints, self.rounds)
        self.device, self.from_scratch = pick_device(settings.device), start is None
        torch.manual_seed(settings.seed)
        self.network = SharedNetwork.from_weights(start) if start else SharedNetwork(**dict(self.recipe.network))
        self.network.to(self.device)
        matrices = [p for p in self.network.parameters() if p.ndim == 2 and min(p.shape) > 1]
        others = [p for p in self.network.parameters() if p.ndim < 2 or min(p.shape) == 1]
        self.optimizers = (
            Muon(matrices, self.recipe.weight_decay),
            torch.optim.Adam(others),
        )
        self.lessons: list[Lesson] = []

    def train_stage(self, stage: int, progress: Progress) -> dict[str, float]:
        """Run this stage's rounds."""
        with ThreadPoolExecutor(self.settings.threads) as pool:

            def label(round_: int, student: Student | None) -> list[Lesson]:
                first = round_ * _LESSONS_PER_ROUND
                return list(
                    pool.map(lambda index: self._lesson(index, student), range(first, first + _LESSONS_PER_ROUND))
                )

            if stage == 0:
                self.lessons = label(0, None if self.from_scratch else pack_shared(self.weights()))
                if self.from_scratch:
                    self.network.standardise([torch.from_numpy(lesson.features) for lesson in self.lessons])
            for round_ in range(stage * self.rounds // self.stages, (stage + 1) * self.rounds // self.stages):
                student = None if round_ == 0 and self.from_scratch else pack_shared(self.weights())
                training = pool.submit(self._train, round_, self.lessons)
                fresh = label(round_ + 1, student) if round_ + 1 < self.rounds else []
                regret = training.result()
                self._remember(fresh)
                progress((round_ + 1) * self.steps // self.rounds - round_ * self.steps // self.rounds)
        return {"expected_regret": regret}

    def _remember(self, fresh: list[Lesson]) -> None:
        lessons = (self.lessons + fresh)[-max(self.recipe.memory // self.lesson_size, 1) :]
        sizes = np.cumsum([lesson.features.nbytes for lesson in reversed(lessons)])
        self.lessons = lessons[-max(int(np.searchsorted(sizes, _MEMORY_BYTES)), 1) :]

    def _lesson(self, index: int, student: Student | None) -> Lesson:
        seed = stage_seed(self.settings.seed, index)
        return self._label(self.scenarios(seed), student, seed)

    def _label(self, scenario: Scenario, student: Student | None, seed: int) -> Lesson:
        return make_lesson(scenario, self.settings.imitation, student, seed, self.lesson_size)

    def _train(self, round_: int, lessons: list[Lesson]) -> float:
        torch.set_num_threads(1)
        recipe, generator = self.recipe, np.random.default_rng([self.settings.seed, round_])
        updates = max(round(recipe.reuse * self.lesson_size * _LESSONS_PER_ROUND / recipe.batch_size), 1)
        peak = recipe.learning_rate * (1 if self.from_scratch else 0.25)
        total = 0.0
        for update in range(updates):
            done = (round_ + (update + 0.5) / updates) / self.rounds
            for optimizer in self.optimizers:
                optimizer.param_groups[0]["lr"] = peak * min(30 * done, 1 - done)
                optimizer.zero_grad()
            for features, regrets in self._batch(lessons, generator):
                surprise, regret = _losses(self.network(features), regrets, recipe.temperature)
                weight = recipe.regret_weight * (done if self.from_scratch else 1)
                ((surprise + weight * regret) / recipe.batch_size).backward()
                total += regret.item()
            for optimizer in self.optimizers:
                optimizer.step()
        return total / (updates * recipe.batch_size)

    def _batch(self, lessons: list[Lesson], generator: np.random.Generator) -> list[tuple[Tensor, Tensor]]:
        """Random decisions from a few lessons, in one part for each number of products."""
        chosen = [lessons[k] for k in generator.integers(len(lessons), size=_LESSONS_PER_BATCH)]
        chosen.sort(key=lambda lesson: lesson.regrets.shape)
        parts = []
        for _, group in groupby(chosen, key=lambda lesson: lesson.regrets.shape):
            samples = []
            for lesson in group:
                rows = generator.integers(self.lesson_size, size=-(-self.recipe.batch_size // _LESSONS_PER_BATCH))
                samples.append((lesson.features[rows], lesson.regrets[rows]))
            features, regrets = (torch.from_numpy(np.concatenate(column)) for column in zip(*samples, strict=True))
            parts.append((features.to(self.device).float(), regrets.to(self.device).float()))
        return parts

    def weights(self) -> Weights:
        """The student."""
        return self.network.weights()

    def state(self) -> Weights:
        """The student, its optimizers and the lessons in memory."""
        state = torch_state(self.network, self.optimizers)
        for k, lesson in enumerate(self.lessons):
            state |= {f"features/{k}": lesson.features, f"regrets/{k}": lesson.regrets}
        return state

    def restore(self, state: Weights) -> None:
        """Undo `state`."""
        restore_torch_state(self.network, self.optimizers, state)
        features, regrets = section(state, "features"), section(state, "regrets")
        self.lessons = [Lesson(features[str(k)], regrets[str(k)]) for k in range(len(features))]


class RolloutLearner(Imitator):
    """The same loop, with prices from reward alone."""

    name = "rollout"

    def _label(self, scenario: Scenario, student: Student | None, seed: int) -> Lesson:
        return roll_out(scenario, self.settings.rollout, student, seed, self.lesson_size)


def _losses(scores: Tensor, regrets: Tensor, temperature: float) -> tuple[Tensor, Tensor]:
    """Cross-entropy with soft targets, which learns fast, and the expected regret, which is what counts."""
    # With actions on the first axis, the sums over them use vector instructions.
    scores, regrets = scores.T.contiguous(), regrets.T.contiguous()
    log_choice = scores.masked_fill(regrets.isinf(), _IMPOSSIBLE).log_softmax(0)
    targets = (-regrets / temperature).softmax(0)
    return -(targets * log_choice).sum(), (log_choice.exp() * regrets.nan_to_num(posinf=0)).sum()
