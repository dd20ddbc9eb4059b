"""Labelled decisions for imitation: the student drives the simulator, and the planner prices each action."""

from typing import NamedTuple

import numpy as np

from furnace_gym.agents.inference import shared_scores
from furnace_gym.agents.settings import Imitation
from furnace_gym.baselines.planner import action_costs, search_settings
from furnace_gym.envs.events import WAIT
from furnace_gym.envs.features import feature_count, features_of
from furnace_gym.envs.jit import allocating_kernel, call
from furnace_gym.envs.observation import Observation, observation_of
from furnace_gym.envs.reward import typical_cost_rate
from furnace_gym.envs.scenario import Scenario
from furnace_gym.envs.seeds import Purpose, seeds_for
from furnace_gym.envs.shop import Shop
from furnace_gym.envs.simulator import RESTART, STAY, Simulator
from furnace_gym.envs.state import DECISION

_STEPS = 256  # a lesson's episodes are this short, so a bad student's queues cannot run away
_WARM_UP = 64
_EXPLORATION = 0.15  # the temperature at which the student's scores are sampled
_STALLED = 0.1  # the share of episodes that begin with a backlog, from which a student must learn to recover
MAX_REGRET = 6.0

Student = tuple[np.ndarray, np.ndarray]  # from `pack_shared`


class Lesson(NamedTuple):
    """Decisions of one scenario."""

    features: np.ndarray  # float16
    regrets: np.ndarray  # in typical costs of a lot; infinity for illegal actions


def teacher_settings(scenario: Scenario, settings: Imitation) -> np.ndarray:
    """A quick planner. Its noise averages out over many lessons."""
    return search_settings(scenario, settings.teacher_width, settings.teacher_depth, settings.teacher_futures, np.inf)


def make_lesson(scenario: Scenario, settings: Imitation, student: Student | None, seed: int, size: int) -> Lesson:
    """Label about `size` decisions. Without a student, the teacher drives."""
    copies, generator = -(-size // _STEPS), np.random.default_rng(seed)
    simulator = Simulator(scenario, copies, random_start=True)
    simulator.reset(seeds_for(Purpose.TRAINING, seed, copies))
    shop, batch, teacher = simulator.shop, simulator.observations, teacher_settings(scenario, settings)
    area, actions = shop.area, len(shop.products) + 1
    # Regrets are about as large as a lot's wait, but grow more slowly once that passes a process time.
    wait, process = (
        typical_cost_rate(scenario) / area["visit_rate"],
        area["mean_process_time"] * area["mean_holding_cost"],
    )
    scale = min(wait, np.sqrt(wait * process))
    features = np.empty((_STEPS, copies, feature_count(actions - 1)), np.float16)
    costs, scores = np.empty((_STEPS, copies, actions)), np.empty((copies, actions))
    legal = np.empty(costs.shape, bool)
    stall = generator.integers(_WARM_UP, size=copies) * (generator.random(copies) < _STALLED)
    for step in range(0 if student is None else -_WARM_UP, _STEPS):
        seen = features_of(shop, batch)
        if step >= 0:
            call(_price, shop, batch, teacher, int(generator.integers(2**62)), costs[step])
            features[step], legal[step] = seen, batch.action_mask
        if student is None:
            scores[:] = -costs[step] / (settings.temperature * scale)
        else:
            call(_score, seen, *student, scores)
        if step < 0:
            scores[stall >= -step, WAIT] = np.inf
        noisy = np.where(batch.action_mask, scores + _EXPLORATION * generator.gumbel(size=scores.shape), -np.inf)
        simulator.step(noisy.argmax(axis=1))
        while (ended := simulator.outcomes["status"] != DECISION).any():  # only a log ends
            simulator.step(np.where(ended, RESTART, STAY))
    searched = np.isfinite(costs)
    # The planner passes over the least promising loads; they count as worse than any that it searched.
    worst = np.where(searched, costs, 0).max(axis=2, keepdims=True) + scale
    regrets = np.where(legal, np.minimum(np.where(searched, costs, worst) / scale, MAX_REGRET), np.inf)
    return Lesson(features.reshape(_STEPS * copies, -1), regrets.reshape(-1, actions).astype(np.float16))


@allocating_kernel
def _price(shop: Shop, batch: Observation, teacher: np.ndarray, seed: int, out: np.ndarray) -> None:
    for i in range(len(out)):
        for action, cost in enumerate(action_costs(shop, observation_of(batch, i), teacher, seed + i)):
            out[i, action] = cost


@allocating_kernel
def _score(features: np.ndarray, sizes: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        for action, score in enumerate(shared_scores(features[i], sizes, weights)):
            out[i, action] = score
