"""Module paths of earlier releases. Each imports as the very module that now holds its names."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVES = (  # from, to, modules
    ("envs", "envs.reading", "checked dates errors files numbers tables units"),
    ("envs", "envs.area", "arrival_log logs scenario scenario_files smt2020"),
    ("envs", "envs.engine", "arrivals events flow furnaces jit measure observation policy"),
    ("envs", "envs.engine", "seeds shop simulator state streams tally"),
    ("envs", "experiments", "floor_state"),
    ("experiments", "experiments.reporting", "figures page report text traces"),
    ("experiments", "experiments.reproduce", "line_studies pretrained_study published review_studies studies study"),
)
_HOMES = {
    f"furnace_gym.{old}.{name}": f"furnace_gym.{new}.{name}" for old, new, names in _MOVES for name in names.split()
}


class MovedModules(MetaPathFinder, Loader):
    """An entry for `sys.meta_path`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Claim the old paths."""
        return ModuleSpec(name, self) if name in _HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        """An import returns whatever then stands under its name in `sys.modules`."""
        sys.modules[module.__name__] = import_module(_HOMES[module.__name__])
