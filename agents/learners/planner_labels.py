"""Training examples for imitation: the network drives the simulator, and the planner estimates each action's cost."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from furnace_gym.agents.learners.examples import Examples, examples_from
from furnace_gym.agents.networks.guard import rule_out
from furnace_gym.agents.networks.inference import PackedNetwork, shared_scores
from furnace_gym.agents.run.settings import Imitation
from furnace_gym.baselines.index import index
from furnace_gym.baselines.nach import decide_several
from furnace_gym.baselines.planner.floor.playouts import floor_action_costs
from furnace_gym.baselines.planner.floor.settings import floor_settings
from furnace_gym.baselines.planner.playouts import playout_costs, playout_settings, suits
from furnace_gym.baselines.planner.policy import action_costs, search_settings
from furnace_gym.baselines.planner.shortlist import CANDIDATES
from furnace_gym.baselines.tuning.several_furnaces import roughly_tuned
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import load_scenario
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import allocating_kernel, call
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, blank_observations, observation_of
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.shop import FloorShop, Shop, build_shop
from furnace_gym.envs.engine.simulator import RESTART, STAY, Simulator
from furnace_gym.envs.engine.state import DECISION
from furnace_gym.envs.feature_versions import FeatureSet, features_for
from furnace_gym.envs.features import features_of

MAX_REGRET = Imitation().max_regret  # the default cap on a label
_EPISODE_STEPS = 256  # episodes are this short so that a bad network's queues cannot run away
_WARM_UP_STEPS = 64
_BACKLOG_SHARE = 0.1  # of episodes begin with a backlog, from which the network must learn to recover
_EXPLORATION = 0.15  # the temperature at which the network's scores are sampled
_CLOSE_CALL_EPISODES = 3  # times as many episodes are run when only close calls are labelled
_SPOT_CHECK = 0.06  # the chance that a decision which is no close call is labelled all the same
_POOR_FORECAST = 1.0  # a forecast error above this misleads the beam, which plans as if it knew its one future
_LOWEST_PRIORITY = -1e30  # of a legal action; it still ranks above the illegal ones


class _Planner(NamedTuple):
    """One of the planner's searches."""

    write_costs: Callable[..., None]  # `_write_beam_costs`, `_write_playout_costs` or `_write_floor_costs`
    settings: np.ndarray


def beam_settings(scenario: Scenario, settings: Imitation) -> np.ndarray:
    """The settings of the beam search that labels examples. It is quick: its noise averages out over many of them."""
    return search_settings(scenario, settings.teacher_width, settings.teacher_depth, settings.teacher_futures, np.inf)


def label_with_planner(
    scenario: Scenario,
    settings: Imitation,
    network: PackedNetwork | None,
    seed: int,
    size: int,
    version: FeatureSet | None = None,
) -> Examples:
    """Label `size` decisions, rounded up to whole episodes. Without a network, the planner also drives.

    `version` is that of the features; by default the network's, or else the earliest that shows all of the scenario.
    """
    version = version or (network.features if network else features_for(scenario))
    generator = np.random.default_rng(seed)
    episodes = math.ceil(size / _EPISODE_STEPS)
    wanted = episodes * _EPISODE_STEPS
    if network is not None and settings.doubt is not None:
        episodes *= _CLOSE_CALL_EPISODES

    simulator = Simulator(scenario, episodes, random_start=True)
    simulator.reset(seeds_for(Purpose.TRAINING, seed, episodes))
    shop = simulator.shop
    planner = _choose_planner(scenario, settings, seed)
    forced_waits = _draw_forced_waits(episodes, generator)
    if network is not None:
        _warm_up(simulator, network, version, forced_waits, generator)

    kept_features = []
    kept_costs = []
    labelled = 0
    while labelled < wanted:
        batch = simulator.observations
        features = version.of(shop, batch)
        to_label = np.ones(episodes, bool)
        if network is None:
            costs = _planner_costs(planner, shop, batch, to_label, generator)
            actions = costs.argmin(axis=1)
        else:
            scores = _network_scores(network, shop, batch, features)
            if settings.doubt is not None:
                to_label = _close_calls(scores, settings.doubt, generator)
            _add_exploration(scores, generator)
            costs = _planner_costs(planner, shop, _shortlisted(batch, scores, generator), to_label, generator)
            actions = scores.argmax(axis=1)
        kept_features.append(features[to_label])
        kept_costs.append(costs[to_label])
        labelled += len(kept_costs[-1])
        _step(simulator, actions)

    features = np.concatenate(kept_features)[:wanted]
    costs = np.concatenate(kept_costs)[:wanted]
    return examples_from(scenario, features, costs, settings.max_regret)


def compile_labelling() -> None:
    """Compile what `label_with_planner` needs besides the simulator, by calling it for no decisions."""
    shop = build_shop(load_scenario())
    batch = blank_observations(0, len(shop.products), 2, 2)
    planner = _Planner(_write_beam_costs, settings=np.empty(0))
    _planner_costs(planner, shop, batch, np.empty(0, bool), np.random.default_rng(0))
    network = PackedNetwork(sizes=np.empty(0), weights=np.empty(0, np.float32))
    _network_scores(network, shop, batch, features_of(shop, batch))


def _choose_planner(scenario: Scenario, settings: Imitation, seed: int) -> _Planner:
    if scenario.is_floor:
        rule = index(scenario, settings.tune_index)
        return _Planner(_write_floor_costs, floor_settings(scenario, settings.floor_futures, rule))
    is_uncertain = scenario.has_revisions or scenario.forecast.error > _POOR_FORECAST
    if settings.playout_futures and is_uncertain and suits(scenario):
        rule = roughly_tuned(scenario, decide_several, seeds_for(Purpose.TRAINING, seed, 1)[0])
        return _Planner(_write_playout_costs, playout_settings(scenario, settings.playout_futures, rule))
    return _Planner(_write_beam_costs, beam_settings(scenario, settings))


def _draw_forced_waits(episodes: int, generator: np.random.Generator) -> np.ndarray:
    """For each episode, how many of the warm-up's last steps must wait, so that a backlog builds up."""
    steps = generator.integers(_WARM_UP_STEPS, size=episodes)
    gets_backlog = generator.random(episodes) < _BACKLOG_SHARE
    return np.where(gets_backlog, steps, 0)


def _warm_up(
    simulator: Simulator,
    network: PackedNetwork,
    version: FeatureSet,
    forced_waits: np.ndarray,
    generator: np.random.Generator,
) -> None:
    """Let the network drive for a while, without labels."""
    shop = simulator.shop
    batch = simulator.observations
    for steps_left in range(_WARM_UP_STEPS, 0, -1):
        scores = _network_scores(network, shop, batch, version.of(shop, batch))
        _add_exploration(scores, generator)
        may_wait = batch.action_mask[:, WAIT] == 1
        scores[may_wait & (steps_left <= forced_waits), WAIT] = np.inf
        _step(simulator, scores.argmax(axis=1))


def _step(simulator: Simulator, actions: np.ndarray) -> None:
    """Take an action in every episode, and restart those that end. Only the replay of a log ends."""
    simulator.step(actions)
    while True:
        ended = simulator.outcomes["status"] != DECISION
        if not ended.any():
            return
        simulator.step(np.where(ended, RESTART, STAY))


def _add_exploration(scores: np.ndarray, generator: np.random.Generator) -> None:
    """With Gumbel noise added, taking the highest score is a draw from the softmax of the scores."""
    scores += _EXPLORATION * generator.gumbel(size=scores.shape)


def _close_calls(scores: np.ndarray, margin: float, generator: np.random.Generator) -> np.ndarray:
    """Which decisions to label: those whose two best actions score within `margin`, and a few others."""
    ranked = np.sort(scores)
    best = ranked[:, -1]
    second_best = ranked[:, -2]
    spot_checks = generator.random(len(scores)) < _SPOT_CHECK
    return (second_best > best - margin) | spot_checks


def _shortlisted(batch: Observation, scores: np.ndarray, generator: np.random.Generator) -> Observation:
    """The observations with no more legal actions than the planner searches.

    Kept are waiting, the network's favourites, and one action at random, so that none is forgotten.
    """
    legal = batch.action_mask
    if legal.shape[1] <= CANDIDATES:
        return batch
    random_actions = (legal * generator.random(legal.shape)).argmax(axis=1)
    priority = np.maximum(scores, _LOWEST_PRIORITY)
    priority[np.arange(len(legal)), random_actions] = np.inf
    priority[:, WAIT] = np.inf
    priority[legal == 0] = -np.inf

    ranking = np.argsort(-priority, axis=1, kind="stable")
    shortlist = np.zeros_like(legal)
    np.put_along_axis(shortlist, ranking[:, :CANDIDATES], 1, axis=1)
    return batch._replace(action_mask=shortlist & legal)


def _planner_costs(
    planner: _Planner, shop: Shop, batch: Observation, to_label: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """The cost of each action, in the rows that `to_label` marks. The other rows are left unset."""
    costs = np.empty(batch.action_mask.shape)
    seed = int(generator.integers(2**62))
    call(planner.write_costs, shop, batch, to_label, planner.settings, seed, costs)
    return costs


def _network_scores(network: PackedNetwork, shop: Shop, batch: Observation, features: np.ndarray) -> np.ndarray:
    """The score of each action; minus infinity for those that are ruled out."""
    sizes, weights = network
    scores = np.empty(batch.action_mask.shape)
    call(_write_scores, shop, batch, features, sizes, weights, scores)
    return scores


# Each search has a kernel of its own, so that a run compiles only the one that it uses.
@allocating_kernel
def _write_beam_costs(
    shop: Shop, batch: Observation, to_label: np.ndarray, settings: np.ndarray, seed: int, out: np.ndarray
) -> None:
    for i in range(len(out)):
        if to_label[i]:
            costs = action_costs(shop, observation_of(batch, i), settings, seed + i)
            for action in range(len(costs)):
                out[i, action] = costs[action]


@allocating_kernel
def _write_playout_costs(
    shop: Shop, batch: Observation, to_label: np.ndarray, settings: np.ndarray, seed: int, out: np.ndarray
) -> None:
    for i in range(len(out)):
        if to_label[i]:
            costs = playout_costs(shop, observation_of(batch, i), settings, seed + i)
            for action in range(len(costs)):
                out[i, action] = costs[action]


@allocating_kernel
def _write_floor_costs(
    shop: FloorShop, batch: FloorObservation, to_label: np.ndarray, settings: np.ndarray, seed: int, out: np.ndarray
) -> None:
    for i in range(len(out)):
        if to_label[i]:
            costs = floor_action_costs(shop, observation_of(batch, i), settings, seed + i)  # type: ignore[arg-type]
            for action in range(len(costs)):
                out[i, action] = costs[action]


@allocating_kernel
def _write_scores(
    shop: Shop, batch: Observation, features: np.ndarray, sizes: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(out)):
        scores = shared_scores(features[i], sizes, weights)
        for action in range(len(scores)):
            out[i, action] = scores[action]
        rule_out(shop, observation_of(batch, i), out[i])
