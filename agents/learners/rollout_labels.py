"""Training examples from reward alone: rollout policy iteration with common random numbers.

At a decision, the simulator is copied for each action that scores close to the best. In each copy the action is taken,
and the network plays on for a fixed time: that is a rollout. The copies meet the same lots, so their costs differ by
the action alone. A copy's future is a fair draw given the observation, and the network sees only the observation, so
nothing leaks.
"""

import math

import numpy as np

from furnace_gym.agents.learners.examples import Examples, examples_from
from furnace_gym.agents.networks.guard import rule_out
from furnace_gym.agents.networks.inference import PackedNetwork, decide_shared, decide_shared_2, shared_scores
from furnace_gym.agents.run.settings import Rollout
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.floor.state import FloorState
from furnace_gym.envs.engine.jit import Record, allocating_kernel, call, helper, inline, overridable, overrides
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, observation_of, wspt
from furnace_gym.envs.engine.policy import PolicyData
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.shop import FloorShop, Shop, build_floor_shop
from furnace_gym.envs.engine.simulator import RESTART, STAY, Simulator, step_copies
from furnace_gym.envs.engine.state import DECISION, State, Tally, record
from furnace_gym.envs.engine.streams import STREAM, uniform
from furnace_gym.envs.feature_versions import VERSION_2, FeatureSet, features_for
from furnace_gym.envs.features import write_features
from furnace_gym.envs.floor_features import write_floor_features

# The simulator holds two runs.
_MAIN = 0  # the run whose decisions are labelled
_COPY = 1  # where each rollout is played
_RUNS = 2

_SLICES = 6  # of the horizon. Later ones count less, so that chance events at its end do not sway the cost
_FLOOR_HORIZON = 0.55  # of the usual one. On a real floor, twice as many short rollouts taught more than long ones
_MOST_ACTIONS = 4  # that are tried at one decision
_SPOT_CHECK = 0.15  # the chance that an action which scores far below the best is tried all the same
_FEW_ACTIONS = 4  # with more actions than this, that chance shrinks in proportion
_EXPLORATION = 0.3  # the temperature at which the network's scores are sampled on the main run
_WARM_UP_DECISIONS = 64
_MOST_DECISIONS_PER_LABEL = 50

# What `_label` needs to go on from where it stopped.
_JOB = record(
    horizon="f8",  # the length of a rollout, in time units
    margin="f8",  # actions that score within this of the best are tried
    stream=STREAM,  # random numbers for spot checks and exploration
    decisions="i8",  # taken on the main run so far
    labelled="i8",
)


def rollout_horizon(scenario: Scenario) -> float:
    """How long a rollout lasts, in mean process times.

    It is longer when a backlog is slow to clear, and shorter when many furnaces share the work.
    """
    for_load = 4 + 10 * min(scenario.load, 1)
    for_products = max(len(scenario.products) / 4, 1) ** 0.3
    horizon = for_load * for_products / scenario.furnaces**0.45
    if scenario.is_floor:
        horizon *= _FLOOR_HORIZON
    # It should outlast the longest batch, but is at most doubled for that.
    past_longest_batch = 1.2 * scenario.column("process_time").max() / scenario.mean_process_time
    return max(horizon, min(past_longest_batch, 2 * horizon))


def label_with_rollouts(
    scenario: Scenario,
    settings: Rollout,
    network: PackedNetwork | None,
    seed: int,
    size: int,
    version: FeatureSet | None = None,
) -> Examples:
    """Label `size` decisions. Without a network, the rollouts never wait.

    `version` is that of the features; by default the network's, or else the earliest that shows all of the scenario.
    """
    version = version or (network.features if network else features_for(scenario))
    as_floor = version is VERSION_2  # the compiled code tells the version from the form of the shop
    simulator = Simulator(scenario, _RUNS, random_start=True, as_floor=as_floor)
    shop = build_floor_shop(scenario) if as_floor else simulator.shop
    simulator.reset(seeds_for(Purpose.TRAINING, seed, _RUNS))

    jobs = np.zeros(1, _JOB)  # an array of one, so that the kernel can write to it
    jobs["horizon"] = (settings.horizon or rollout_horizon(scenario)) * scenario.mean_process_time
    jobs["margin"] = settings.doubt
    jobs["stream"]["state"] = np.random.default_rng(seed).integers(2**63)

    data = _policy_data(network)
    products = len(scenario.products)
    features = np.empty((size, version.length(products)), np.float32)
    costs = np.empty((size, products + 1))
    while True:
        runs = (simulator.states, simulator.tally, simulator.observations, simulator.outcomes)
        finished = call(_label, *runs, shop, data, jobs, features, costs)
        if finished:
            return examples_from(scenario, features, costs, settings.max_regret)
        simulator.grow()


def _policy_data(network: PackedNetwork | None) -> PolicyData:
    """The network as `decide_shared` takes it. Empty weights stand for no network."""
    if network is None:
        network = PackedNetwork(sizes=np.zeros(0), weights=np.zeros(0, np.float32))
    sizes, weights = network
    return PolicyData(settings=sizes, memory=np.zeros(0), weights=weights)


@allocating_kernel
def _label(
    states: State,
    tally: Tally,
    batch: Observation,
    outcomes: np.ndarray,
    shop: Shop,
    data: PolicyData,
    jobs: np.ndarray,
    features: np.ndarray,
    costs: np.ndarray,
) -> bool:
    """Fill in the features and costs. Return False if the pool of lots must grow first; then call it again."""
    job = jobs[0]
    obs = observation_of(batch, _MAIN)
    commands = np.full(_RUNS, STAY)

    # Finish a step of the main run that ran out of room. Its action has been taken, so any will do here.
    commands[_MAIN] = WAIT
    if step_copies(states, tally, commands, batch, outcomes, True):
        return False

    while job.labelled < len(costs):
        action = RESTART  # if a log has ended
        if states.clock[_MAIN].status == DECISION:
            _write_features(shop, obs, features[job.labelled])
            scores = _scores(shop, obs, data, features[job.labelled])
            to_try, count = _actions_to_try(scores, job)
            if _should_label(job, count):
                for candidate in range(len(to_try)):
                    cost = np.inf
                    if to_try[candidate]:
                        cost = _roll_out(states, tally, batch, outcomes, shop, data, commands, candidate, job.horizon)
                    if np.isnan(cost):
                        return False
                    costs[job.labelled, candidate] = cost
                job.labelled += 1
            action = _sample_action(scores, job)

        job.decisions += 1
        commands[_MAIN] = action
        commands[_COPY] = STAY
        if step_copies(states, tally, commands, batch, outcomes, False):
            return False
    return True


@overridable
def _write_features(shop: Shop, obs: Observation, out: np.ndarray) -> None:
    write_features(shop, obs, out)


@overrides(_write_features)
def _write_features_on_floor(shop: FloorShop, obs: FloorObservation, out: np.ndarray) -> None:
    write_floor_features(shop, obs, out)


@overridable
def _decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    return decide_shared(shop, obs, data)


@overrides(_decide)
def _decide_on_floor(shop: FloorShop, obs: FloorObservation, data: PolicyData) -> int:
    return decide_shared_2(shop, obs, data)


@allocating_kernel
def _scores(shop: Shop, obs: Observation, data: PolicyData, features: np.ndarray) -> np.ndarray:
    """The score of each action; minus infinity for those that are ruled out. Without a network, the rest tie."""
    if len(data.weights) > 0:
        scores = shared_scores(features, data.settings, data.weights)
    else:
        scores = np.zeros(len(obs.action_mask), np.float32)
    rule_out(shop, obs, scores)
    return scores


@allocating_kernel
def _actions_to_try(scores: np.ndarray, job: Record) -> tuple[np.ndarray, int]:
    """Which actions to try, and how many: the network's favourites, and now and then another."""
    favourite = _best(scores)
    top_score = scores[favourite]

    # A spot check gives an action the top score.
    untried = scores.copy()
    dilution = max(len(scores) / _FEW_ACTIONS, 1)
    for action in range(len(scores)):
        if scores[action] > -np.inf and uniform(job.stream) * dilution < _SPOT_CHECK:
            untried[action] = top_score

    to_try = np.zeros(len(scores), np.bool_)
    count = 0
    action = favourite
    while count < _MOST_ACTIONS and untried[action] > top_score - job.margin:
        to_try[action] = True
        count += 1
        untried[action] = -np.inf
        action = _best(untried)
    return to_try, count


@inline
def _should_label(job: Record, actions_to_try: int) -> bool:
    if job.decisions < _WARM_UP_DECISIONS:
        return False
    # Where nothing is ever left to choose, the job must still come to an end.
    overdue = job.decisions > _MOST_DECISIONS_PER_LABEL * (job.labelled + _WARM_UP_DECISIONS)
    return actions_to_try > 1 or overdue


@inline
def _sample_action(scores: np.ndarray, job: Record) -> int:
    """Draw from the softmax of the scores, by adding Gumbel noise to them and taking the highest."""
    for action in range(len(scores)):
        scores[action] -= _EXPLORATION * math.log(-math.log(uniform(job.stream)))
    return _best(scores)


@inline
def _best(scores: np.ndarray) -> int:
    best = 0
    for action in range(len(scores)):
        if scores[action] > scores[best]:
            best = action
    return best


@helper
def _roll_out(
    states: State,
    tally: Tally,
    batch: Observation,
    outcomes: np.ndarray,
    shop: Shop,
    data: PolicyData,
    commands: np.ndarray,
    action: int,
    horizon: float,
) -> float:
    """The weighted cost of an action and of the network's play after it. NaN if the pool of lots ran out."""
    _copy_main_run(states)
    clock = states.clock[_COPY]
    obs = observation_of(batch, _COPY)
    start = states.clock[_MAIN].now
    commands[_MAIN] = STAY
    commands[_COPY] = action

    total = 0.0
    for part in range(_SLICES):
        clock.ends_at = start + horizon * (part + 1) / _SLICES
        weight = 1 - ((part + 0.5) / _SLICES) ** 2
        while True:
            if step_copies(states, tally, commands, batch, outcomes, False):
                return np.nan
            total += outcomes[_COPY].cost * weight
            if clock.status != DECISION:  # the slice is over
                break
            if len(data.weights) > 0:
                commands[_COPY] = _decide(shop, obs, data)
            else:
                commands[_COPY] = wspt(shop.products, obs, False)
    return total


@helper
def _copy_main_run(states: State) -> None:
    states.clock[_COPY] = states.clock[_MAIN]
    _copy(states.queues, states.queues[_MAIN].size)
    _copy(states.furnaces, states.furnaces[_MAIN].size)
    _copy(states.outages, states.outages[_MAIN].size)
    _copy(states.forecast, states.forecast[_MAIN].size)
    _copy(states.forecasts_in_force, states.forecasts_in_force[_MAIN].size)
    _copy(states.lots, states.clock[_MAIN].pool_used)
    _copy_floor(states)


@overridable
def _copy_floor(states: State) -> None:
    """Copy the arrays that a real floor adds to each run. The rest of its state is in the records of the others."""


@overrides(_copy_floor)
def _copy_floor_arrays(states: FloorState) -> None:
    _copy(states.forecast_lots, states.forecast_lots[_MAIN].size)
    _copy(states.forecast_weights, states.forecast_weights[_MAIN].size)
    _copy(states.forecast_dues, states.forecast_dues[_MAIN].size)
    _copy(states.fronts, states.fronts[_MAIN].size)


@inline
def _copy(both_runs: np.ndarray, count: int) -> None:
    """Copy the first `count` elements of the main run's part of an array."""
    source = both_runs[_MAIN].flat
    target = both_runs[_COPY].flat
    for i in range(count):
        target[i] = source[i]
