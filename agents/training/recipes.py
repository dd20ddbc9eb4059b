"""From an algorithm's name to its learner. `learners/learner.py` says how to add one."""

from typing import TYPE_CHECKING

from furnace_gym.agents.learners.imitation import Imitator, RolloutLearner
from furnace_gym.agents.learners.learner import Learner, Progress, section
from furnace_gym.agents.networks.inference import Weights, is_shared, widened
from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.agents.run.settings import Settings
from furnace_gym.agents.training.budget import default_steps
from furnace_gym.agents.training.curriculum import Curriculum
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.feature_versions import FEATURE_SETS, VERSION_1, VERSION_2, FeatureSet
from furnace_gym.envs.reading.errors import InputError

if TYPE_CHECKING:
    from furnace_gym.agents.learners.reinforcement import Reinforcer

# Learners that take each set of examples from a scenario of its own, and so can learn on many.
_FROM_EXAMPLES = {"imitation": Imitator, "rollout": RolloutLearner}
_FAB_EFFORT = 3  # times the steps of one group
_IMITATION_SHARE = 0.5  # of the steps of imitation-ppo
_IMITATION_PPO_EFFORT = 1.4  # times the steps of imitation alone
_SMALL_SET = 512  # examples. Small sets let a batch mix more scenarios


def make_learner(curriculum: Curriculum, settings: Settings) -> Learner:
    """Build the learner, or refuse settings that it cannot work with."""
    features = features_to_learn(curriculum, settings)
    settings = settings.replace(features=features.version)
    start = _starting_weights(settings, features)
    scenario = curriculum.scenario
    if scenario is None:
        return _learner_on_many(curriculum, settings, start)
    if settings.algo == "imitation-ppo":
        return _imitation_then_ppo(curriculum, scenario, settings, start)
    steps = settings.steps or default_steps(settings.algo, scenario)
    if settings.algo in _FROM_EXAMPLES:
        return _FROM_EXAMPLES[settings.algo](curriculum.draw, settings, steps, start)

    from furnace_gym.agents.learners.reinforcement import Reinforcer  # imports SB3

    return Reinforcer(scenario, settings, settings.algo, steps, start)


def features_to_learn(curriculum: Curriculum, settings: Settings) -> FeatureSet:
    """The version of the features that the settings ask for, or else the earliest that will do."""
    starts_from_2 = False
    if settings.start_from:
        starts_from_2 = SavedPolicy.load(settings.start_from).origin.features == VERSION_2.version
    if settings.features is None:
        return VERSION_2 if curriculum.floor or starts_from_2 else VERSION_1
    if settings.features == VERSION_1.version:
        if curriculum.floor:
            curriculum.floor.refuse_floor("features = 1", "leave that setting out")
        if starts_from_2:
            raise InputError(f"{settings.start_from} takes version 2 of the features; leave out features = 1")
    return FEATURE_SETS[settings.features]


def _starting_weights(settings: Settings, features: FeatureSet) -> Weights | None:
    if not settings.start_from:
        return None
    weights = SavedPolicy.load(settings.start_from).weights
    if not is_shared(weights):
        raise InputError(f"{settings.start_from} holds a plain MLP; only a shared network can be started from")
    return widened(weights, features)


def _learner_on_many(curriculum: Curriculum, settings: Settings, start: Weights | None) -> Learner:
    """For a fab's furnace groups, or for random scenarios, which have no default steps."""
    if settings.algo not in _FROM_EXAMPLES:
        raise InputError('training on a fab or on random scenarios needs algo "imitation" or "rollout"')
    if not settings.steps and not curriculum.fab:
        raise InputError("training on random scenarios needs a number of steps")
    steps = settings.steps or _FAB_EFFORT * min(default_steps(settings.algo, area) for area in curriculum.validation)
    return _FROM_EXAMPLES[settings.algo](curriculum.draw, settings, steps, start, _SMALL_SET)


def _imitation_then_ppo(
    curriculum: Curriculum, scenario: Scenario, settings: Settings, start: Weights | None
) -> Learner:
    from furnace_gym.agents.learners.reinforcement import Reinforcer  # imports SB3

    steps = settings.steps or int(_IMITATION_PPO_EFFORT * default_steps("imitation", scenario))
    labels = max(int(_IMITATION_SHARE * steps), 1)
    imitation = Imitator(curriculum.draw, settings, labels, start)
    ppo = Reinforcer(scenario, settings, "ppo", max(steps - labels, 1), imitation.weights())
    return _ImitateThenReinforce(imitation, ppo)


class _ImitateThenReinforce:
    """A `Learner` whose second part continues from the first one's network."""

    name = "imitation-ppo"

    def __init__(self, first: Imitator, second: "Reinforcer") -> None:
        self.first = first
        self.second = second
        self.steps = first.steps + second.steps
        self.stages = first.stages + second.stages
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
