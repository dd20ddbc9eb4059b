"""What a policy would do now on the floor."""

from pathlib import Path
from typing import Literal

import numpy as np

from furnace_gym.agents.policies.making import make_policy
from furnace_gym.baselines.planner.floor import playouts as floor_playouts
from furnace_gym.baselines.planner.floor.settings import with_more_to_come
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.loading import WAIT, load_now
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import Policy, is_compiled
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.reading.names import printable
from furnace_gym.experiments.floor.explanation import Choice, ExplainedPolicy, choices_in_words
from furnace_gym.experiments.floor.floor_state import plain_observation, read_state_file, update_mask
from furnace_gym.experiments.floor.offers import Batch, Offers, offer_tubes
from furnace_gym.experiments.floor.snapshot import Snapshot, snapshot_of
from furnace_gym.experiments.reporting.formatting import number
from furnace_gym.experiments.results.records import Json, Record

_FORMAT = 1
_ASK_AGAIN = "ask again when a lot arrives or a furnace comes free"


class Load(Record):
    """A batch to start."""

    product: str
    lots: int
    # On a real floor, or where the state tells of single tubes or lots:
    tube: str | None = None
    setup: float | None = None  # how long it takes; 0 if there is none
    lot_names: list[str] | None = None  # in loading order; empty if the state only counts the product's lots


class Advice(Record):
    """What to do now. The fields are the JSON keys of `decide`."""

    format: int
    # Of the first load:
    action: int
    decision: Literal["load", "wait"]
    product: str | None
    lots: int
    # Of all the idle furnaces:
    loads: list[Load]
    words: str
    # For the planner, and for networks that learned what actions cost:
    choices: list[Choice] | None = None  # in the order in which they were made
    why: str | None = None  # the same in words


def advise(scenario: Scenario, policy: object, state: Path) -> Json:
    """The policy's action now, and the loads that it would start in all the idle furnaces, as JSON."""
    floor = read_state_file(state)
    if scenario.is_floor or floor.is_detailed:
        snapshot = snapshot_of(floor, scenario, state)
        player = ExplainedPolicy(scenario, _expecting_more_lots(make_policy(policy, scenario)))
        advice = _advice_by_tube(scenario, player, snapshot)
    else:
        obs = plain_observation(floor, scenario, state)
        player = ExplainedPolicy(scenario, make_policy(policy, scenario))
        advice = _plain_advice(scenario, player, obs)
    if player.choices:
        advice.choices = player.choices
        advice.why = choices_in_words(player.choices)
    return advice.to_json()


def _expecting_more_lots(policy: Policy) -> Policy:
    """With a short log, the planner would take the lots in its forecast for the last. A floor always gets more."""
    if not is_compiled(policy) or policy.decide is not floor_playouts.decide:
        return policy
    planner = policy.fork()
    planner.data = planner.data._replace(settings=with_more_to_come(planner.data.settings))
    return planner


def _advice(scenario: Scenario, loads: list[Load], words: str) -> Advice:
    words = printable(words)
    if not loads:
        return Advice(format=_FORMAT, action=WAIT, decision="wait", product=None, lots=0, loads=[], words=words)
    first = loads[0]
    return Advice(
        format=_FORMAT,
        action=scenario.names.index(first.product) + 1,
        decision="load",
        product=first.product,
        lots=first.lots,
        loads=loads,
        words=words,
    )


def _plain_advice(scenario: Scenario, policy: Policy, obs: Observation) -> Advice:
    """Where furnaces and lots are all alike, counts say everything, and the simulator need not be compiled."""
    loads = _fill_idle_furnaces(scenario, policy, obs)
    words = f"Load {', then '.join(map(_in_words, loads))} now." if loads else _why_wait(scenario, obs)
    return _advice(scenario, loads, words)


def _fill_idle_furnaces(scenario: Scenario, policy: Policy, obs: Observation) -> list[Load]:
    """Ask the policy again after each load, until it waits or nothing can be loaded. This changes `obs`."""
    products = build_shop(scenario).products
    loads = []
    update_mask(obs, scenario)
    while _can_load(obs):
        action = policy.act(obs._asdict())
        if action == WAIT:
            break
        j = action - 1
        loads.append(Load(product=scenario.names[j], lots=_load(products, obs, j)))
        update_mask(obs, scenario)
    return loads


def _can_load(obs: Observation) -> bool:
    return bool(obs.action_mask[1:].any())


def _load(products: np.ndarray, obs: Observation, j: int) -> int:
    """Change the observation as loading product j would. Return the batch's size."""
    queued = obs.queue[j]
    lots = int(load_now(products, obs.queue, obs.furnace_free, j))
    obs.oldest[j] *= 1 - lots / queued  # as if the queue's lots had come at even gaps
    obs.arrived[:] = 0
    return lots


def _in_words(load: Load) -> str:
    noun = "lots" if load.lots > 1 else "lot"
    return f"{load.lots} {noun} of {load.product}"


def _why_wait(scenario: Scenario, obs: Observation) -> str:
    if obs.furnace_free[0] > 0:
        return _none_is_free(scenario, obs.furnace_free[0])
    if not _can_load(obs):
        return "Wait: no product has enough lots for a batch."
    return f"Wait, and {_ASK_AGAIN}."


def _none_is_free(scenario: Scenario, time: float) -> str:
    return f"Wait: no furnace is free for another {number(time)} {scenario.time_unit}."


def _advice_by_tube(scenario: Scenario, policy: Policy, snapshot: Snapshot) -> Advice:
    offers = offer_tubes(scenario, policy, snapshot)
    loads = [_load_of(scenario, batch) for batch in offers.batches]
    sentences = [_load_sentence(scenario, load) for load in loads]
    sentences += _on_idle_tubes(scenario, snapshot, offers)
    sentences += _on_unknown_setups(scenario, snapshot)
    return _advice(scenario, loads, " ".join(sentences))


def _load_of(scenario: Scenario, batch: Batch) -> Load:
    return Load(
        product=scenario.names[batch.product],
        lots=len(batch.lots),
        tube=scenario.tube_names[batch.tube],
        setup=batch.setup,
        lot_names=[lot.name for lot in batch.lots if lot.name],
    )


def _load_sentence(scenario: Scenario, load: Load) -> str:
    names = f" ({', '.join(load.lot_names)})" if load.lot_names else ""
    setup = f", with a setup of {load.setup:g} {scenario.time_unit}" if load.setup else ""
    return f"Load {_in_words(load)}{names} into {load.tube} now{setup}."


def _on_idle_tubes(scenario: Scenario, snapshot: Snapshot, offers: Offers) -> list[str]:
    """What to do with the tubes that get no batch, and when to ask again."""
    loaded = {batch.tube for batch in offers.batches}
    idle = [scenario.tube_names[m] for m, tube in enumerate(snapshot.tubes) if tube.free_in == 0 and m not in loaded]
    if not idle:
        return [] if loaded else [_none_is_free(scenario, min(tube.free_in for tube in snapshot.tubes))]
    if loaded:
        sentences = [f"Leave {', '.join(idle)} idle, and {_ASK_AGAIN}."]
    elif offers.made:
        sentences = [f"Wait, and {_ASK_AGAIN}."]
    else:
        sentences = ["Wait: no product has enough lots for a batch in an idle tube that runs it."]
    timeouts = np.where(offers.timeouts > 0, offers.timeouts, np.inf)
    j = int(timeouts.argmin())
    if timeouts[j] < np.inf:
        time = f"{timeouts[j]:g} {scenario.time_unit}"
        sentences.append(f"Ask again in {time} at the latest, when {scenario.names[j]} times out.")
    return sentences


def _on_unknown_setups(scenario: Scenario, snapshot: Snapshot) -> list[str]:
    tubes = zip(scenario.tube_names, snapshot.tubes, strict=True)
    unknown = [name for name, tube in tubes if tube.free_in == 0 and tube.family == NONE]
    if not (scenario.has_setups and unknown):
        return []
    return [f"The state has no set_up_for for {', '.join(unknown)}, so no setup is counted there."]
