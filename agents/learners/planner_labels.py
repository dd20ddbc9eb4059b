"""Labelled decisions for imitation: the student drives the simulator, and the planner prices each action."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from furnace_gym.agents.networks.inference import rule_out, shared_scores
from furnace_gym.agents.runs.settings import Imitation
from furnace_gym.baselines.nach import decide_several
from furnace_gym.baselines.planner.playouts import playout_costs, playout_settings, suits
from furnace_gym.baselines.planner.policy import CANDIDATES, action_costs, search_settings
from furnace_gym.baselines.tuning.several_furnaces import roughly_tuned
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import load_scenario
from furnace_gym.envs.engine.jit import allocating_kernel, call
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, blank_observations, observation_of
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.shop import Shop, build_shop
from furnace_gym.envs.engine.simulator import RESTART, STAY, Simulator
from furnace_gym.envs.engine.state import DECISION
from furnace_gym.envs.features import features_of
from furnace_gym.envs.reward import typical_cost_rate

_STEPS = 256  # a lesson's episodes are this short, so a bad student's queues cannot run away
_WARM_UP = 64
_EXPLORATION = 0.15  # the temperature at which the student's scores are sampled
_STALLED = 0.1  # the share of episodes that begin with a backlog, from which a student must learn to recover
_SIFTED = 3  # times as many episodes are driven when only decisions in doubt are labelled
_SPOT_CHECK = 0.06  # the chance that another is labelled all the same
MAX_REGRET = Imitation().max_regret

Student = tuple[np.ndarray, np.ndarray]  # from `pack_shared`


class Lesson(NamedTuple):
    """Decisions of one scenario."""

    features: np.ndarray  # float16
    regrets: np.ndarray  # in typical costs of a lot; infinity for actions that were not priced


def teacher_settings(scenario: Scenario, settings: Imitation) -> np.ndarray:
    """A quick planner. Its noise averages out over many lessons."""
    return search_settings(scenario, settings.teacher_width, settings.teacher_depth, settings.teacher_futures, np.inf)


def make_lesson(scenario: Scenario, settings: Imitation, student: Student | None, seed: int, size: int) -> Lesson:
    """Label about `size` decisions. Without a student, the teacher drives."""
    doubt = None if student is None else settings.doubt
    copies, generator = -(-size // _STEPS) * (1 if doubt is None else _SIFTED), np.random.default_rng(seed)
    simulator = Simulator(scenario, copies, random_start=True)
    simulator.reset(seeds_for(Purpose.TRAINING, seed, copies))
    shop, batch, (price, teacher) = simulator.shop, simulator.observations, _teacher(scenario, settings, seed)
    actions, wanted = len(shop.products) + 1, -(-size // _STEPS) * _STEPS
    features, costs, scores, labelled = [], [], np.empty((copies, actions)), 0
    stall = generator.integers(_WARM_UP, size=copies) * (generator.random(copies) < _STALLED)
    step = 0 if student is None else -_WARM_UP
    while labelled < wanted:
        seen, asked, chosen = features_of(shop, batch), batch, np.ones(copies, bool)
        if student is not None:
            call(_score, shop, batch, seen, *student, scores)
            if doubt is not None and step >= 0:
                second, best = np.sort(scores)[:, -2:].T
                chosen = (second > best - doubt) | (generator.random(copies) < _SPOT_CHECK)
            scores += _EXPLORATION * generator.gumbel(size=scores.shape)
            if actions > CANDIDATES and step >= 0:
                asked = batch._replace(action_mask=_candidates(batch.action_mask, scores, generator))
        if step < 0:
            scores[(stall >= -step) & (batch.action_mask[:, WAIT] == 1), WAIT] = np.inf
        else:
            prices = np.empty((copies, actions))
            call(price, shop, asked, chosen, teacher, int(generator.integers(2**62)), prices)
            features.append(seen[chosen])
            costs.append(prices[chosen])
            labelled += len(costs[-1])
        simulator.step((-prices if student is None else scores).argmax(axis=1))
        while (ended := simulator.outcomes["status"] != DECISION).any():  # only a log ends
            simulator.step(np.where(ended, RESTART, STAY))
        step += 1
    return lesson_from(scenario, np.concatenate(features)[:wanted], np.concatenate(costs)[:wanted], settings.max_regret)


def _teacher(scenario: Scenario, settings: Imitation, seed: int) -> tuple[Callable[..., None], np.ndarray]:
    if settings.playout_futures and scenario.has_revisions and suits(scenario):
        rule = roughly_tuned(scenario, decide_several, seeds_for(Purpose.TRAINING, seed, 1)[0])
        return _price_playouts, playout_settings(scenario, settings.playout_futures, rule)
    return _price, teacher_settings(scenario, settings)


def lesson_from(scenario: Scenario, features: np.ndarray, costs: np.ndarray, max_regret: float) -> Lesson:
    """Scale the actions' costs. Regrets are about a lot's wait, but grow more slowly past a process time."""
    area = build_shop(scenario).area
    wait, process = (
        typical_cost_rate(scenario) / area["visit_rate"],
        area["mean_process_time"] * area["mean_holding_cost"],
    )
    regrets = (costs - costs.min(axis=1, keepdims=True)) / min(wait, np.sqrt(wait * process))
    regrets = np.where(np.isfinite(costs), np.minimum(regrets, max_regret), np.inf)
    return Lesson(features.astype(np.float16, copy=False), regrets.astype(np.float16))


def compile_teaching() -> None:
    """Compile what a lesson needs besides the simulator, by calling it for no decisions."""
    shop, batch, out = build_shop(load_scenario()), blank_observations(0, 4, 2, 2), np.empty((0, 5))
    call(_price, shop, batch, np.empty(0, bool), np.empty(0), 0, out)
    call(_score, shop, batch, features_of(shop, batch), np.empty(0), np.empty(0, np.float32), out)


def _candidates(legal: np.ndarray, scores: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """The actions to have priced: waiting, the student's favourites, and one at random so that none is forgotten."""
    priority = np.maximum(scores, -1e30)
    priority[np.arange(len(legal)), (legal * generator.random(legal.shape)).argmax(axis=1)] = np.inf
    priority[:, WAIT] = np.inf
    priority[legal == 0] = -np.inf
    chosen = np.zeros_like(legal)
    np.put_along_axis(chosen, np.argsort(-priority, axis=1, kind="stable")[:, :CANDIDATES], 1, axis=1)
    return chosen & legal


@allocating_kernel
def _price(shop: Shop, batch: Observation, chosen: np.ndarray, teacher: np.ndarray, seed: int, out: np.ndarray) -> None:
    for i in range(len(out)):
        if chosen[i]:
            for action, cost in enumerate(action_costs(shop, observation_of(batch, i), teacher, seed + i)):
                out[i, action] = cost


@allocating_kernel
def _price_playouts(
    shop: Shop, batch: Observation, chosen: np.ndarray, teacher: np.ndarray, seed: int, out: np.ndarray
) -> None:
    for i in range(len(out)):
        if chosen[i]:
            for action, cost in enumerate(playout_costs(shop, observation_of(batch, i), teacher, seed + i)):
                out[i, action] = cost


@allocating_kernel
def _score(
    shop: Shop, batch: Observation, features: np.ndarray, sizes: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(out)):
        for action, score in enumerate(shared_scores(features[i], sizes, weights)):
            out[i, action] = score
        rule_out(shop, observation_of(batch, i), out[i])
