"""From an algorithm's name to its learner."""

from typing import TYPE_CHECKING

from furnace_gym.agents.learners.imitation import Imitator, RolloutLearner
from furnace_gym.agents.learners.learner import Learner, Progress, section
from furnace_gym.agents.networks.inference import Weights, is_shared
from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.agents.runs.settings import Settings
from furnace_gym.agents.training.curriculum import Course, default_steps
from furnace_gym.envs.reading.errors import InputError

if TYPE_CHECKING:
    from furnace_gym.agents.learners.reinforcement import Reinforcer

_FAB_EFFORT = 3  # times the steps of one group
_IMITATION_SHARE = 0.5  # of the steps of imitation-ppo
_RANDOM_LESSON = 512  # short lessons let a batch mix more scenarios


def make_learner(course: Course, settings: Settings) -> Learner:
    """Build the learner, or refuse settings that it cannot work with."""
    start, scenario, algo = None, course.scenario, settings.algo
    if settings.start_from:
        start = SavedPolicy.load(settings.start_from).weights
        if not is_shared(start):
            raise InputError(f"{settings.start_from} holds a plain MLP; only a shared network can be started from")
    priced = {"imitation": Imitator, "rollout": RolloutLearner}
    if scenario is None:
        if algo not in priced or not (settings.steps or course.fab):
            raise InputError('training on a fab or on random scenarios needs algo "imitation" or "rollout", and steps')
        steps = settings.steps or _FAB_EFFORT * min(default_steps(algo, area) for area in course.validation)
        return priced[algo](course.lesson, settings, steps, start, _RANDOM_LESSON)
    if algo in priced:
        return priced[algo](course.lesson, settings, settings.steps or default_steps(algo, scenario), start)
    from furnace_gym.agents.learners.reinforcement import Reinforcer  # imports SB3

    if algo != "imitation-ppo":
        return Reinforcer(scenario, settings, algo, settings.steps or default_steps(algo, scenario), start)
    steps = settings.steps or int(1.4 * default_steps("imitation", scenario))
    labels = max(int(_IMITATION_SHARE * steps), 1)
    first = Imitator(course.lesson, settings, labels, start)
    return _ImitateThenReinforce(first, Reinforcer(scenario, settings, "ppo", max(steps - labels, 1), first.weights()))


class _ImitateThenReinforce:
    """A `Learner` whose second part continues from the first one's network."""

    name = "imitation-ppo"

    def __init__(self, first: Imitator, second: "Reinforcer") -> None:
        self.first, self.second = first, second
        self.steps, self.stages = first.steps + second.steps, first.stages + second.stages
        self.active: Learner = first

    def train_stage(self, stage: int, progress: Progress) -> dict[str, float]:
        if stage < self.first.stages:
            return self.first.train_stage(stage, progress)
        if stage == self.first.stages:
            self.second.adopt(self.first.weights())
            self.active = self.second
        return self.second.train_stage(stage - self.first.stages, progress)

    def weights(self) -> Weights:
        return self.active.weights()

    def state(self) -> Weights:
        return {f"{self.active.name}/{name}": array for name, array in self.active.state().items()}

    def restore(self, state: Weights) -> None:
        self.active = self.second if section(state, self.second.name) else self.first
        self.active.restore(section(state, self.active.name))
