"""How code is compiled: the decorators for kernels, which Python calls, and for the helpers that kernels call.

`compilers.py` makes that quicker, and `cache.py` says where the result is kept.
"""

import sys
from collections import namedtuple
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar, cast

import numba
from numba.core import event
from numba.extending import intrinsic, overload, register_jitable

from furnace_gym.envs.engine.cache import cache_folder, cache_root
from furnace_gym.envs.reading.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError("the simulator exists only as compiled code; unset NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)
Result = TypeVar("Result", covariant=True)
Record = Any  # one element of a structured array; compiled code reads its fields as attributes

_OPTIONS: dict[str, object] = {"error_model": "numpy", "fastmath": False}
_KERNEL_OPTIONS = {**_OPTIONS, "nogil": True}
# Without Numba's runtime (NRT), code can neither allocate nor count references.
_HELPER_OPTIONS = {**_OPTIONS, "_nrt": False, "no_cfunc_wrapper": True}
_TESTED_NUMBA = (0, 68)  # any other version gets Numba's own compiler, which is slower and gives the same results
if numba.version_info.short == _TESTED_NUMBA:
    from furnace_gym.envs.engine.compilers import HelperCompiler, KernelCompiler

    _HELPER_OPTIONS["pipeline_class"] = HelperCompiler
    _KERNEL_OPTIONS["pipeline_class"] = KernelCompiler
# Sums may be reordered into vector instructions; infinities keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "nsz"}
_entry_points: dict[object, Callable[..., Any]] = {}  # the compiled code of each kernel that `call` has met
_overrides: dict[object, Callable[..., Any]] = {}  # by the plain function
_floor_forms: set[type] = set()


class Kernel(Protocol[Result]):
    """What Numba adds to a function that is decorated as a kernel."""

    def compile(self, argument_types: tuple[object, ...], /) -> Callable[..., Result]:
        """The compiled code for these Numba types. It does not check its arguments."""


def inline(function: Function) -> Function:
    """Compile a helper into its callers. It cannot allocate, and so pays for no reference counts."""
    return cast(Function, register_jitable(forceinline=True, **_HELPER_OPTIONS)(function))


def view(function: Function) -> Function:
    """Like `inline`, for a function that returns parts of its arguments, such as one row of an array.

    Numba pastes its body into the caller before compiling, so that a caller which counts references counts these too.
    """
    return cast(Function, register_jitable(inline="always", **_HELPER_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Like `inline`, for a function that is too large or too rarely run to copy into every caller."""
    return cast(Function, register_jitable(forceinline=False, **_HELPER_OPTIONS)(function))


def vector_math(function: Function) -> Function:
    """Like `helper`, for a loop that should use vector instructions."""
    options = _HELPER_OPTIONS | {"fastmath": _VECTOR_MATH}
    return cast(Function, register_jitable(forceinline=False, **options)(function))


@intrinsic
def choose(_: object, condition: object, if_true: Any, if_false: object) -> Any:
    """`if_true if condition else if_false`, for two numbers of one type and a condition that cannot be predicted.

    It tells the compiler so, which would otherwise make a branch of it.
    """

    def generate(context: object, builder: Any, signature: object, arguments: list[object]) -> object:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return if_true(condition, if_true, if_true), generate


def floor_form(subclass: Class) -> Class:
    """Turn a subclass of a named tuple into a named tuple with the fields of both, as a real floor needs it.

    Type checkers go on taking it for a subclass, and so do not know that its constructor takes the added fields.
    """
    (base,) = subclass.__bases__
    fields = [*base.__annotations__, *subclass.__annotations__]
    form = namedtuple(subclass.__name__, fields, module=subclass.__module__)  # type: ignore[misc]
    form.__doc__ = subclass.__doc__
    _floor_forms.add(form)
    return cast(Class, form)


def overridable(function: Function) -> Function:
    """Like `inline`, for a step that a real floor takes in another way; see `overrides`.

    Compiled code chooses by the types of the arguments, so a scenario that is no floor pays nothing for floors.
    """
    return _choose_by_type(function, {**_HELPER_OPTIONS, "forceinline": True}, "never")


def overridable_view(function: Function) -> Function:
    """Like `overridable`, for a `view`."""
    return _choose_by_type(function, _HELPER_OPTIONS, "always")


def overrides(plain: Function) -> Callable[[Callable[..., Any]], Function]:
    """Mark what is compiled in place of `plain` when its first named tuple is a `floor_form`."""

    def register(function: Callable[..., Any]) -> Function:
        _overrides[plain] = function
        return plain

    return register


def _choose_by_type(plain: Function, options: Mapping[str, object], inlining: str) -> Function:
    @overload(plain, jit_options=dict(options), inline=inlining, strict=False)
    def pick(*types: object) -> Callable[..., Any]:
        first_tuple = next(each for each in types if hasattr(each, "instance_class"))
        return _overrides[plain] if first_tuple.instance_class in _floor_forms else plain

    return plain


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls. It cannot allocate."""
    return _cached(function, allocates=False)


def allocating_kernel(function: Function) -> Function:
    """Compile and cache a function that creates arrays."""
    return _cached(function, allocates=True)


def call(function: Callable[..., Result], *arguments: object) -> Result:
    """Call a kernel without Numba working out its types again each time.

    They may differ only with the class of the first argument, as between a plain area and a real floor.
    """
    key = (function, type(arguments[0]))
    entry = _entry_points.get(key)
    if entry is None:
        argument_types = tuple(numba.typeof(argument) for argument in arguments)
        entry = cast("Kernel[Result]", function).compile(argument_types)
        _entry_points[key] = entry
    return entry(*arguments)


def _is_ours(function: object) -> bool:
    return str(getattr(function, "__module__", None)).startswith("furnace_gym.")


def _cached(function: Function, allocates: bool) -> Function:
    dispatcher = numba.njit(_nrt=allocates, **_KERNEL_OPTIONS)(function)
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
