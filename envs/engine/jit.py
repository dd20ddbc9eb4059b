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
from typing import Any, Protocol, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.extending import register_jitable

from furnace_gym.envs.reading.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError("the simulator exists only as compiled code; unset NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result", covariant=True)
Record = Any  # one element of a structured array; compiled code reads its fields as attributes

_IMPORT = re.compile(r"^from (furnace_gym\.[\w.]+) import", re.MULTILINE)
_OPTIONS = {"error_model": "numpy", "fastmath": False}
# Without Numba's runtime (NRT), code can neither allocate nor count references.
_HELPER_OPTIONS = {**_OPTIONS, "_nrt": False, "no_cfunc_wrapper": True}
# Sums may be reordered into vector instructions; infinities keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "nsz"}
_entry_points: dict[object, Callable[..., Any]] = {}  # the compiled code of each kernel that `call` has met


class Kernel(Protocol[Result]):
    """What Numba adds to a function that is decorated as a kernel."""

    def compile(self, argument_types: tuple[object, ...], /) -> Callable[..., Result]:
        """The compiled code for these Numba types. It does not check its arguments."""


def inline(function: Function) -> Function:
    """Compile a helper into its callers. It cannot allocate, and so pays for no reference counts."""
    return cast(Function, register_jitable(forceinline=True, **_HELPER_OPTIONS)(function))


def view(function: Function) -> Function:
    """Like `inline`, for a function that returns arrays or records, which must be counted by the caller's rules."""
    return cast(Function, register_jitable(inline="always", **_HELPER_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Like `inline`, for a function that is too large or too rarely run to copy into every caller."""
    return cast(Function, register_jitable(forceinline=False, **_HELPER_OPTIONS)(function))


def vector_math(function: Function) -> Function:
    """Like `helper`, for a loop that should use vector instructions."""
    options = _HELPER_OPTIONS | {"fastmath": _VECTOR_MATH}
    return cast(Function, register_jitable(forceinline=False, **options)(function))


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls. It cannot allocate."""
    return _cached(function, allocates=False)


def allocating_kernel(function: Function) -> Function:
    """Compile and cache a function that creates arrays."""
    return _cached(function, allocates=True)


def call(function: Callable[..., Result], *arguments: object) -> Result:
    """Call a kernel that always gets the same types, without Numba working them out again each time."""
    entry = _entry_points.get(function)
    if entry is None:
        argument_types = tuple(numba.typeof(argument) for argument in arguments)
        entry = cast("Kernel[Result]", function).compile(argument_types)
        _entry_points[function] = entry
    return entry(*arguments)


def is_cached(module: str) -> bool:
    """Whether any of a module's kernels has been compiled, or nothing can be cached."""
    root = _cache_root()
    return root is None or any((root / _fingerprint(module)).rglob("*.nbi"))


def _is_ours(function: object) -> bool:
    return str(getattr(function, "__module__", None)).startswith("furnace_gym.")


def _cached(function: Function, allocates: bool) -> Function:
    dispatcher = numba.njit(_nrt=allocates, nogil=True, **_OPTIONS)(function)
    if not _is_ours(function):
        return cast(Function, dispatcher)
    root = _cache_root()
    if root is not None:
        # Numba has one setting for all functions, which it reads when caching is enabled.
        users_setting = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(root / _fingerprint(function.__module__))
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_setting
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
    """The first folder that can be written: under NUMBA_CACHE_DIR, the user's cache, or the temporary directory."""
    user = os.getuid() if hasattr(os, "getuid") else None
    temporary = Path(tempfile.gettempdir(), f"furnace-gym-{user}")
    candidates = [platformdirs.user_cache_path("furnace-gym"), temporary]
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        candidates.insert(0, Path(chosen, "furnace-gym"))

    for root in candidates:
        if not _make_writable_folder(root):
            continue
        # Cached code is run, so a folder that someone else planted in the temporary directory will not do.
        if root == temporary and user is not None and root.lstat().st_uid != user:
            continue
        return root
    return None


def _make_writable_folder(folder: Path) -> bool:
    """Create the folder if need be, and return whether a file can be written in it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class _CompilationNotice(event.Listener):
    """Says once why the program pauses."""

    shown = False

    def on_start(self, compilation: event.Event) -> None:
        function = getattr(compilation.data["dispatcher"], "py_func", None)
        if self.shown or not _is_ours(function):
            return
        self.shown = True
        root = _cache_root()
        caching = f"cached in {root}" if root else "not cached: set NUMBA_CACHE_DIR"
        print(f"furnace-gym: compiling on first use, up to a minute ({caching})", file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompilationNotice())
