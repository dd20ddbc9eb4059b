"""Furnace batching for Gymnasium. Importing this registers the envs.

The public names are loaded on first use, so the import itself pulls in neither Numba, torch nor matplotlib.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from furnace_gym._released import ReleasedNames
from furnace_gym._released.fab_spec import allow_wrappers

if TYPE_CHECKING:
    from furnace_gym.agents.policies.driver import Driver as Driver
    from furnace_gym.agents.policies.foreign import FlatPolicy as FlatPolicy
    from furnace_gym.agents.policies.making import make_policy as make_policy
    from furnace_gym.baselines.tuning.queueing import mbs_mean_wait as mbs_mean_wait
    from furnace_gym.baselines.tuning.queueing import optimal_threshold as optimal_threshold
    from furnace_gym.envs.area.description import Product as Product
    from furnace_gym.envs.area.scenario import Scenario as Scenario
    from furnace_gym.envs.area.scenario_files import load_scenario as load_scenario
    from furnace_gym.envs.area.scenario_files import scenario_names as scenario_names
    from furnace_gym.envs.engine.jit import kernel as kernel
    from furnace_gym.envs.engine.observation import wspt as wspt
    from furnace_gym.envs.engine.policy import CompiledPolicy as CompiledPolicy
    from furnace_gym.envs.engine.policy import Policy as Policy
    from furnace_gym.envs.fab.fab import Fab as Fab
    from furnace_gym.envs.fab.fab_files import load_fab as load_fab
    from furnace_gym.envs.feature_versions import feature_names as feature_names
    from furnace_gym.envs.reading.errors import InputError as InputError
    from furnace_gym.envs.sb3 import FurnaceVecEnv as FurnaceVecEnv
    from furnace_gym.experiments.compare.comparison import Comparison as Comparison
    from furnace_gym.experiments.compare.comparison import compare as compare
    from furnace_gym.experiments.recording import record as record
    from furnace_gym.experiments.suite.result import SuiteResult as SuiteResult
    from furnace_gym.experiments.suite.running import run_suite as run_suite
    from furnace_gym.experiments.suite.tasks import suite_tasks as suite_tasks
    from furnace_gym.experiments.sweep.results import Sweep as Sweep
    from furnace_gym.experiments.sweep.running import sweep as sweep
    from furnace_gym.experiments.training_job import train as train

_HOMES = {
    "Comparison": "experiments.compare.comparison",
    "CompiledPolicy": "envs.engine.policy",
    "Driver": "agents.policies.driver",
    "Fab": "envs.fab.fab",
    "FlatPolicy": "agents.policies.foreign",
    "FurnaceVecEnv": "envs.sb3",
    "InputError": "envs.reading.errors",
    "Policy": "envs.engine.policy",
    "Product": "envs.area.description",
    "Scenario": "envs.area.scenario",
    "SuiteResult": "experiments.suite.result",
    "Sweep": "experiments.sweep.results",
    "compare": "experiments.compare.comparison",
    "feature_names": "envs.feature_versions",
    "kernel": "envs.engine.jit",
    "load_fab": "envs.fab.fab_files",
    "load_scenario": "envs.area.scenario_files",
    "make_policy": "agents.policies.making",
    "mbs_mean_wait": "baselines.tuning.queueing",
    "optimal_threshold": "baselines.tuning.queueing",
    "record": "experiments.recording",
    "run_suite": "experiments.suite.running",
    "scenario_names": "envs.area.scenario_files",
    "suite_tasks": "experiments.suite.tasks",
    "sweep": "experiments.sweep.running",
    "train": "experiments.training_job",
    "wspt": "envs.engine.observation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("furnace-gym")
    if name not in _HOMES:
        raise AttributeError(f"module 'furnace_gym' has no attribute {name!r}")
    return getattr(import_module(f"furnace_gym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


sys.meta_path.insert(0, ReleasedNames())

_CLASS_NAMES = {
    "Furnace-v0": "Furnace",
    "Furnace-v1": "FurnaceFinite",
    "Furnace-v2": "FurnaceFloor",
    "FurnaceFlat-v0": "FurnaceFlat",
    "FurnaceFlat-v1": "FurnaceFlatFloor",
}
for _id, _name in _CLASS_NAMES.items():
    gymnasium.register(
        _id,
        entry_point=f"furnace_gym.envs.env:{_name}Env",
        vector_entry_point=f"furnace_gym.envs.vector:{_name}VectorEnv",
        # The envs check the order of calls themselves, and any wrapper would hide `action_masks`.
        order_enforce=False,
        disable_env_checker=True,
    )
for _id, _name in {"Fab-v0": "Fab", "Fab-v1": "FabFloor"}.items():
    gymnasium.register(
        _id,
        entry_point=f"furnace_gym.agents.policies.fab_env:{_name}Env",
        vector_entry_point=f"furnace_gym.agents.policies.fab_env:{_name}VectorEnv",
        order_enforce=False,
        disable_env_checker=True,
    )
    allow_wrappers(gymnasium.spec(_id))
