"""Compiling the rules before they are needed, in a process of their own."""

from importlib import import_module

from furnace_gym.baselines.mbs import mbs
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import load_scenario
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.policy import CompiledPolicy, compile_for_loop


def compile_rules(names: list[str], is_floor: bool, has_several_furnaces: bool) -> None:
    """Compile the kernels of these rules, without tuning them. A rule's file has the rule's name."""
    for name in names:
        base, _, _ = name.partition(":")
        rule = import_module(f"furnace_gym.baselines.{base.removesuffix('-downstream')}")
        decide = getattr(rule, "decide_several", rule.decide) if has_several_furnaces else rule.decide
        compile_for_loop(CompiledPolicy(_any_scenario(is_floor), decide))


def compile_for_fab(names: list[str], is_floor: bool) -> None:
    """Compile what tunes these rules for a fab's furnace groups: the simulator of an area, and the rules."""
    scenario = _any_scenario(is_floor)
    replicate(scenario, mbs(scenario, 1), seed=0, lots=1)
    compile_rules(names, is_floor, has_several_furnaces=True)


def _any_scenario(is_floor: bool) -> Scenario:
    """Any scenario will do: compiled code differs only between floors and plain areas."""
    return load_scenario("real-floor" if is_floor else "four-products")
