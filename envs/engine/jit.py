"""How code is compiled: the decorators for kernels, which Python calls, and for the helpers that kernels call."""

import sys
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from furnace_gym.envs.engine.cache import cache_folder, cache_root
from furnace_gym.envs.reading.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError("the simulator exists only as compiled code; unset NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result", covariant=True)
Record = Any  # one element of a structured array; compiled code reads its fields as attributes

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
    folder = cache_folder(module)
    return folder is None or any(folder.rglob("*.nbi"))


def _is_ours(function: object) -> bool:
    return str(getattr(function, "__module__", None)).startswith("furnace_gym.")


def _cached(function: Function, allocates: bool) -> Function:
    dispatcher = numba.njit(_nrt=allocates, nogil=True, **_OPTIONS)(function)
    folder = cache_folder(function.__module__) if _is_ours(function) else None
    if folder is not None:
        # Numba has one setting for all functions, which it reads when caching is enabled.
        users_setting = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_setting
    return cast(Function, dispatcher)


class _CompilationNotice(event.Listener):
    """Says once why the program pauses."""

    shown = False

    def on_start(self, compilation: event.Event) -> None:
        function = getattr(compilation.data["dispatcher"], "py_func", None)
        if self.shown or not _is_ours(function):
            return
        self.shown = True
        root = cache_root()
        caching = f"cached in {root}" if root else "not cached: set NUMBA_CACHE_DIR"
        print(f"furnace-gym: compiling on first use, up to a minute ({caching})", file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompilationNotice())
