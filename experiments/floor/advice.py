"""What a policy would do now on the floor."""

from pathlib import Path
from typing import Any

from furnace_gym.agents.policies.making import make_policy
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.reading.names import printable
from furnace_gym.experiments.floor.floor_state import read_floor_state, update_mask
from furnace_gym.experiments.reporting.formatting import number


def advise(scenario: Scenario, policy: Any, state: Path) -> dict[str, Any]:
    """The policy's action now, and the loads that it would start in all the idle furnaces."""
    obs, player = read_floor_state(state, scenario), make_policy(policy, scenario)
    loads: list[dict[str, Any]] = []
    actions = []
    update_mask(obs, scenario)
    while obs.action_mask[1:].any() and (action := player.act(obs._asdict())) != WAIT:
        product = scenario.products[action - 1]
        lots = min(int(obs.queue[action - 1]), product.capacity)
        actions.append(action)
        loads.append({"product": product.name, "lots": lots})
        obs.oldest[action - 1] *= 1 - lots / obs.queue[action - 1]
        obs.queue[action - 1] -= lots
        obs.arrived[:], obs.furnace_free[0] = 0, product.process_time
        obs.furnace_free.sort()
        update_mask(obs, scenario)
    first = loads[0] if loads else {"product": None, "lots": 0}
    if loads:
        words = (
            "Load "
            + ", then ".join(f"{each['lots']} lot{'s' * (each['lots'] > 1)} of {each['product']}" for each in loads)
            + " now."
        )
    elif obs.furnace_free[0] > 0:
        words = f"Wait: no furnace is free for another {number(obs.furnace_free[0])} {scenario.time_unit}."
    elif not obs.action_mask[1:].any():
        words = "Wait: no product has enough lots for a batch."
    else:
        words = "Wait, and ask again when a lot arrives or a furnace comes free."
    decision = {"action": actions[0] if actions else WAIT, "decision": "load" if loads else "wait"}
    return {"format": 1, **decision, **first, "loads": loads, "words": printable(words)}
