"""Keeps programs written for earlier releases working. Nothing else in the project knows the old names.

`table.toml` says what has moved or been renamed. An import hook applies it, so no module is loaded before it is used.
"""

import sys
import tomllib
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_PACKAGE = "furnace_gym."
TABLE = tomllib.loads(Path(__file__).with_name("table.toml").read_text("utf-8"))


class ReleasedNames(MetaPathFinder):
    """An entry for `sys.meta_path`, which claims the modules that the table lists."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PACKAGE):
            return None
        short_name = name.removeprefix(_PACKAGE)
        if short_name in TABLE["modules"]:
            return ModuleSpec(name, _Redirect())
        if not any(short_name in TABLE[section] for section in ("names", "attributes", "arguments")):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.loader is not None:
            _add_old_names_on_loading(spec.loader, short_name)
        return spec


class _Redirect(Loader):
    """Makes an old path import as the very module that has taken its place."""

    def exec_module(self, module: ModuleType) -> None:
        # An import returns whatever then stands under its name in `sys.modules`.
        new_path = TABLE["modules"][module.__name__.removeprefix(_PACKAGE)]
        sys.modules[module.__name__] = import_module(_PACKAGE + new_path)


def _add_old_names_on_loading(loader: Loader, short_name: str) -> None:
    """Extend the loader that Python made for this one module. Its other methods serve tracebacks and data files."""
    execute = loader.exec_module

    def exec_module(module: ModuleType) -> None:
        execute(module)
        vars(module)["__getattr__"] = partial(_old_name, module, TABLE["names"].get(short_name, {}))
        for class_name, renames in TABLE["attributes"].get(short_name, {}).items():
            for old, new in renames.items():
                _add_alias(getattr(module, class_name), old, new)
            if hasattr(getattr(module, class_name), "_fields"):  # a named tuple takes its fields as keywords too
                for method in ("__new__", "_replace"):
                    _accept_old_keywords(module, f"{class_name}.{method}", renames)
        for function_name, renames in TABLE["arguments"].get(short_name, {}).items():
            _accept_old_keywords(module, function_name, renames)

    vars(loader)["exec_module"] = exec_module


def _old_name(module: ModuleType, homes: dict[str, str], name: str) -> object:
    """A module's `__getattr__`, which Python calls for the names that it lacks."""
    if name == "__all__":  # for `from module import *`
        return [*(each for each in vars(module) if not each.startswith("_")), *homes]
    if name not in homes:
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
    path, _, new_name = homes[name].partition(":")
    return getattr(import_module(_PACKAGE + path), new_name or name)


def _add_alias(owner: type, old: str, new: str) -> None:
    """Give an attribute or a method a second name."""
    if callable(getattr(owner, new, None)):
        setattr(owner, old, getattr(owner, new))
    else:
        setattr(owner, old, property(lambda self: getattr(self, new), lambda self, value: setattr(self, new, value)))


def _accept_old_keywords(module: ModuleType, function_name: str, renames: dict[str, str]) -> None:
    """Wrap a function, or a method given as `Class.method`."""
    class_name, _, name = function_name.rpartition(".")
    owner = getattr(module, class_name) if class_name else module
    function: Callable[..., object] = getattr(owner, name)

    @wraps(function)
    def translated(*arguments: object, **keywords: object) -> object:
        for old in keywords.keys() & renames.keys():
            keywords[renames[old]] = keywords.pop(old)
        return function(*arguments, **keywords)

    setattr(owner, name, translated)
