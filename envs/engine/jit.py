"""How code is compiled, and where the result is cached.

Numba checks only a function's own file before it reuses cached code, so a change to a callee elsewhere would go
unnoticed. The cache folder is therefore named after the contents of every compiled file that a kernel could call.
It lies outside the package, which may be read-only.
"""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.extending import register_jitable

from furnace_gym.envs.reading.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError("the simulator exists only as compiled code; unset NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one element of a structured array; compiled code reads its fields as attributes

_IMPORT = re.compile(r"^from (furnace_gym\.[\w.]+) import", re.MULTILINE)
_OPTIONS = {"error_model": "numpy", "fastmath": False}
_INTERNAL = {**_OPTIONS, "_nrt": False, "no_cfunc_wrapper": True}
# Sums may be reordered into vector instructions; infinities keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "nsz"}
_entry_points: dict[Any, Any] = {}


def inline(function: Function) -> Function:
    """Compile a helper into its callers. It cannot allocate, and so pays for no reference counts."""
    return cast(Function, register_jitable(forceinline=True, **_INTERNAL)(function))


def view(function: Function) -> Function:
    """Like `inline`, for a function that returns arrays or records, which must be counted by the caller's rules."""
    return cast(Function, register_jitable(inline="always", **_INTERNAL)(function))


def helper(function: Function) -> Function:
    """Like `inline`, for a function that is too large or too rarely run to copy into every caller."""
    return cast(Function, register_jitable(forceinline=False, **_INTERNAL)(function))


def vector_math(function: Function) -> Function:
    """Like `helper`, for a loop that should use vector instructions."""
    return cast(Function, register_jitable(forceinline=False, **_INTERNAL | {"fastmath": _VECTOR_MATH})(function))


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls. It cannot allocate."""
    return _cached(function, allocates=False)


def allocating_kernel(function: Function) -> Function:
    """Compile and cache a function that creates arrays."""
    return _cached(function, allocates=True)


def call(function: Any, *arguments: Any) -> Any:
    """Call a kernel that always gets the same types, without Numba working them out again each time."""
    entry = _entry_points.get(function)
    if entry is None:
        entry = function.compile(tuple(map(numba.typeof, arguments)))
        _entry_points[function] = entry
    return entry(*arguments)


def is_cached(module: str) -> bool:
    """Whether any of a module's kernels has been compiled, or nothing can be cached."""
    return (root := _cache_root()) is None or any((root / _fingerprint(module)).rglob("*.nbi"))


def _is_ours(function: Any) -> bool:
    return str(getattr(function, "__module__", None)).startswith("furnace_gym.")


def _cached(function: Function, allocates: bool) -> Function:
    dispatcher = numba.njit(_nrt=allocates, nogil=True, **_OPTIONS)(function)
    if _is_ours(function) and (root := _cache_root()):
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(root / _fingerprint(function.__module__))
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = theirs
    return cast(Function, dispatcher)


@cache
def _fingerprint(module: str) -> str:
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    source = Path(str(import_module(module).__file__)).read_text("utf-8")
    if __name__ in source or "from numba" in source:  # it has compiled code
        digest.update(" ".join([source, *map(_fingerprint, _IMPORT.findall(source))]).encode())
    return digest.hexdigest()[:16]


@cache
def _cache_root() -> Path | None:
    user = os.getuid() if hasattr(os, "getuid") else None
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    shared = Path(tempfile.gettempdir(), f"furnace-gym-{user}")
    for root in ([Path(chosen, "furnace-gym")] if chosen else []) + [
        platformdirs.user_cache_path("furnace-gym"),
        shared,
    ]:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        # Cached code is run, so a folder that someone else planted in the temporary directory will not do.
        if root != shared or user in (None, root.lstat().st_uid):
            return root
    return None


class _Announcer(event.Listener):
    """Says once why the program pauses."""

    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and _is_ours(getattr(compilation.data["dispatcher"], "py_func", None)):
            self.said = True
            kept = f"cached in {_cache_root()}" if _cache_root() else "not cached: set NUMBA_CACHE_DIR"
            print(f"furnace-gym: compiling on first use, up to a minute ({kept})", file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _Announcer())
