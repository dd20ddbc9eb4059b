"""Labelled decisions from reward alone: rollout policy iteration with common random numbers.

At a decision, the simulator is copied for each action in doubt. In each copy the action is taken, and the student plays
on for a fixed time. The copies meet the same lots, so their costs differ by the action alone. A copy's future is a fair
draw given the observation, and the student sees only the observation, so nothing leaks.
"""

import math

import numpy as np

from furnace_gym.agents.learners.planner_labels import Lesson, Student, lesson_from
from furnace_gym.agents.networks.inference import decide_shared, rule_out, shared_scores
from furnace_gym.agents.runs.settings import Rollout
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import Record, allocating_kernel, call, inline, kernel
from furnace_gym.envs.engine.observation import Observation, observation_of, wspt
from furnace_gym.envs.engine.policy import PolicyData
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.simulator import RESTART, STAY, Simulator, step_copies
from furnace_gym.envs.engine.state import DECISION, State, Tally, record
from furnace_gym.envs.engine.streams import STREAM, uniform
from furnace_gym.envs.features import feature_count, write_features

_MAIN, _COPY = range(2)
_SLICES = 6  # of the horizon. Later ones count less, so that chance events at its end do not sway the price
_MOST_ACTIONS = 4
_SPOT_CHECK = 0.15  # the chance that an action which is not in doubt is tried all the same
_EXPLORATION = 0.3  # the temperature at which the student's scores are sampled on the main run
_WARM_UP = 64  # decisions
_PROGRESS = record(horizon="f8", doubt="f8", stream=STREAM, decisions="i8", labelled="i8")


def rollout_horizon(scenario: Scenario) -> float:
    """In mean process times: longer when a backlog is slow to clear, shorter when many furnaces share the work."""
    horizon = (4 + 10 * min(scenario.load, 1)) * max(len(scenario.products) / 4, 1) ** 0.3 / scenario.furnaces**0.45
    return max(horizon, min(1.2 * scenario.column("process_time").max() / scenario.mean_process_time, 2 * horizon))


def roll_out(scenario: Scenario, settings: Rollout, student: Student | None, seed: int, size: int) -> Lesson:
    """Label `size` decisions. Without a student, the rollouts never wait."""
    simulator, count = Simulator(scenario, 2, random_start=True), len(scenario.products)
    simulator.reset(seeds_for(Purpose.TRAINING, seed, 2))
    progress = np.zeros(1, _PROGRESS)
    progress["horizon"] = (settings.horizon or rollout_horizon(scenario)) * scenario.mean_process_time
    progress["doubt"], progress["stream"]["state"] = settings.doubt, np.random.default_rng(seed).integers(2**63)
    sizes, weights = student or (np.zeros(0), np.zeros(0, np.float32))
    features, costs = np.empty((size, feature_count(count)), np.float32), np.empty((size, count + 1))
    given = (
        simulator.tally,
        simulator.observations,
        simulator.outcomes,
        simulator.shop,
        PolicyData(sizes, np.zeros(0), weights),
    )
    while not call(_label, simulator.states, *given, progress, features, costs):
        simulator.grow()
    return lesson_from(scenario, features, costs, settings.max_regret)


@allocating_kernel
def _label(
    states: State,
    tally: Tally,
    batch: Observation,
    outcomes: np.ndarray,
    shop: Shop,
    data: PolicyData,
    progress: np.ndarray,
    features: np.ndarray,
    costs: np.ndarray,
) -> bool:
    """Fill in the features and costs. Return False if the pool of lots must grow first; then call it again."""
    at, obs, commands = progress[0], observation_of(batch, _MAIN), np.array([STAY, STAY])
    if step_copies(states, tally, np.array([0, STAY]), batch, outcomes, True):  # finish a step that ran out of room
        return False
    while at.labelled < len(costs):
        action = RESTART  # if a log has ended
        if states.clock[_MAIN].status == DECISION:
            write_features(shop, obs, features[at.labelled])
            scores = _scores(shop, obs, data, features[at.labelled])
            tried, count = _in_doubt(scores, at)
            # Where nothing is ever left to choose, the lesson must still come to an end.
            if at.decisions >= _WARM_UP and (count > 1 or at.decisions > 50 * (at.labelled + _WARM_UP)):
                for each in range(len(tried)):
                    commands[_MAIN], commands[_COPY] = STAY, each
                    cost = (
                        _play_on(states, tally, batch, outcomes, shop, data, commands, at.horizon)
                        if tried[each]
                        else np.inf
                    )
                    if np.isnan(cost):
                        return False
                    costs[at.labelled, each] = cost
                at.labelled += 1
            for each in range(len(scores)):
                scores[each] -= _EXPLORATION * math.log(-math.log(uniform(at.stream)))
            action = _best(scores)
        commands[_MAIN], commands[_COPY], at.decisions = action, STAY, at.decisions + 1
        if step_copies(states, tally, commands, batch, outcomes, False):
            return False
    return True


@allocating_kernel
def _scores(shop: Shop, obs: Observation, data: PolicyData, features: np.ndarray) -> np.ndarray:
    scores = (
        shared_scores(features, data.settings, data.weights)
        if len(data.weights)
        else np.zeros(len(obs.action_mask), np.float32)
    )
    rule_out(shop, obs, scores)
    return scores


@inline
def _best(scores: np.ndarray) -> int:
    best = 0
    for action in range(len(scores)):
        best = action if scores[action] > scores[best] else best
    return best


@allocating_kernel
def _in_doubt(scores: np.ndarray, at: Record) -> tuple[np.ndarray, int]:
    """Which actions to try, and how many: the student's favourites, and now and then another."""
    tried, left, top, count = np.zeros(len(scores), np.bool_), scores.copy(), scores[_best(scores)], 0
    for action in range(len(left)):
        if left[action] > -np.inf and uniform(at.stream) * max(len(left) / 4, 1) < _SPOT_CHECK:
            left[action] = top
    while count < _MOST_ACTIONS and left[_best(left)] > top - at.doubt:
        action = _best(left) if count else _best(scores)
        tried[action], left[action], count = True, -np.inf, count + 1
    return tried, count


@allocating_kernel
def _play_on(
    states: State,
    tally: Tally,
    batch: Observation,
    outcomes: np.ndarray,
    shop: Shop,
    data: PolicyData,
    commands: np.ndarray,
    horizon: float,
) -> float:
    """The weighted cost of the copy's command and of the student's play after it. NaN if the pool of lots ran out."""
    _copy_main_run(states)
    clock, obs, start, total = states.clock[_COPY], observation_of(batch, _COPY), states.clock[_MAIN].now, 0.0
    for part in range(_SLICES):
        clock.ends_at = start + horizon * (part + 1) / _SLICES
        while True:
            if step_copies(states, tally, commands, batch, outcomes, False):
                return np.nan
            total += outcomes[_COPY].cost * (1 - ((part + 0.5) / _SLICES) ** 2)
            if clock.status != DECISION:
                break
            commands[_COPY] = decide_shared(shop, obs, data) if len(data.weights) else wspt(shop.products, obs, False)
    return total


@kernel
def _copy_main_run(states: State) -> None:
    states.clock[_COPY] = states.clock[_MAIN]
    _copy(states.queues, states.queues[_MAIN].size)
    _copy(states.furnaces, states.furnaces[_MAIN].size)
    _copy(states.outages, states.outages[_MAIN].size)
    _copy(states.forecast, states.forecast[_MAIN].size)
    _copy(states.board, states.board[_MAIN].size)
    _copy(states.lots, states.clock[_MAIN].pool_used)


@inline
def _copy(both: np.ndarray, count: int) -> None:
    source, target = both[_MAIN].flat, both[_COPY].flat
    for i in range(count):
        target[i] = source[i]
