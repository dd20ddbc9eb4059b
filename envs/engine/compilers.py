"""Numba's compiler, without the work that our helpers do not need.

Numba optimizes every function and makes machine code of it, and then does both again in each caller. Our helpers are
called only from compiled code, so it is enough to do that once, in the kernel. This reaches into Numba's private
methods, so `jit.py` imports it only with the version that it was tested with.
"""

import gc
import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from numba.core import itanium_mangler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.types.misc import unliteral

_NUMBA_PREFIX = "_ZN"  # of the names that Numba gives compiled functions
_helpers: dict[object, CompileResult] = {}  # by the function and its argument types


def _defined_functions(module: llvm.ModuleRef) -> list[llvm.ValueRef]:
    return [function for function in module.functions if not function.is_declaration]


class _HelperLibrary(JITCodeLibrary):
    """The code of one helper. It is only tidied, and is then handed to its callers."""

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout
        builder = self._codegen._pass_builder()
        for function in _defined_functions(module):
            passes = llvm.create_new_function_pass_manager()
            passes.add_sroa_pass()  # variables go into registers
            passes.add_simplify_cfg_pass()
            passes.add_instruction_combine_pass()
            passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """Skipped: the calling kernel optimizes this code."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy for the callers
        for function in _defined_functions(self._final_module):
            function.linkage = llvm.Linkage.available_externally  # for which LLVM makes no machine code
        super()._finalize_final_module()


class _KernelLibrary(JITCodeLibrary):
    """The code of one kernel, with that of all its helpers."""

    def _optimize_final_module(self) -> None:
        # A state is passed as well over a hundred numbers. From a private function, LLVM can drop the unused ones.
        # An internal one would keep its name. A call of the original by that name could then reach this copy, which
        # takes other arguments, and crash.
        for function in _defined_functions(self._final_module):
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith(_NUMBA_PREFIX):
                function.linkage = llvm.Linkage.private
        super()._optimize_final_module()


class HelperCompiler(Compiler):
    """Compiles a helper once. Numba would compile it again for each caller's options, and each width of integer."""

    def compile_extra(self, function: Callable[..., Any]) -> CompileResult:
        state = self.state
        state.args = tuple(map(_widened, state.args))
        key = (function, state.args)
        if key not in _helpers:
            state.targetctx.mangler = _short_name
            state.library = _HelperLibrary(state.targetctx.codegen(), function.__qualname__)
            _helpers[key] = super().compile_extra(function)
        result = _helpers[key]
        return result._replace(metadata=result.metadata | {"timers": {}})  # Numba wants to time each result itself


class KernelCompiler(Compiler):
    """Compiles a kernel, with private copies of its helpers."""

    def compile_extra(self, function: Callable[..., Any]) -> CompileResult:
        state = self.state
        state.library = _KernelLibrary(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        with _without_garbage_collection():
            return super().compile_extra(function)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Numba makes millions of objects that last, and searching them again and again takes an eighth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _widened(kind: types.Type) -> types.Type:
    return types.int64 if unliteral(kind) in types.signed_domain else kind


def _short_name(name: str, argument_types: Sequence[types.Type], **tags: object) -> str:
    """A function's name in LLVM. Numba's would spell out every field of every record, in tens of kilobytes."""
    digest = hashlib.sha256(str(argument_types).encode()).hexdigest()[:16]
    return itanium_mangler.mangle(f"{name}_{digest}", (), **tags)
