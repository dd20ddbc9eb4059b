"""Short rows of floats that compiled code keeps in vector registers, on any processor.

Numba turns a short loop of fixed length into instructions for one element at a time. `Lanes` take + - * /, `min` and
`max` element by element, with their like or with a number, and give the same values as that loop.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_PART = 8  # a longer row is kept in parts, since LLVM takes apart a vector whose length is no power of two
_INDEX = ir.IntType(32)


class Lanes(types.Type):
    """Numba's type for so many floats of one precision."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        self.parts = [range(start, min(start + _PART, count)) for start in range(0, count, _PART)]
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.LiteralStructType([ir.VectorType(element, len(p)) for p in kind.parts]))


def _parts(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> list[Any]:
    """Lanes, a tuple of numbers, or one number for all, as the parts of the wanted lanes."""
    if isinstance(given, Lanes):
        return cgutils.unpack_tuple(builder, value, len(given.parts))
    kinds = list(given) if isinstance(given, types.BaseTuple) else [given] * wanted.count
    values = cgutils.unpack_tuple(builder, value) if isinstance(given, types.BaseTuple) else [value] * wanted.count
    parts = [vector(ir.Undefined) for vector in context.get_value_type(wanted).elements]
    for k, (each, kind) in enumerate(zip(values, kinds, strict=True)):
        number = context.cast(builder, each, kind, wanted.dtype)
        parts[k // _PART] = builder.insert_element(parts[k // _PART], number, _INDEX(k % _PART))
    return parts


@intrinsic
def lanes(_: Any, precision: Any, values: Any) -> Any:
    """A tuple of numbers as lanes of np.float32 or np.float64."""
    wanted = Lanes(precision.instance_type, len(values))

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return cgutils.pack_struct(builder, _parts(context, builder, args[1], values, wanted))

    return wanted(precision, values), emit


@intrinsic
def lane(_: Any, values: Any, k: Any) -> Any:
    """One element."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        element = context.get_value_type(values.dtype)
        first = builder.bitcast(cgutils.alloca_once_value(builder, args[0]), element.as_pointer())
        return builder.load(builder.gep(first, [args[1]]))

    return values.dtype(values, types.intp), emit


@intrinsic
def store(_: Any, row: Any, start: Any, values: Any) -> Any:
    """Write lanes into a contiguous row of float32, from `start` on. No bounds are checked."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        first = builder.gep(context.make_array(row)(context, builder, args[0]).data, [args[1]])
        for places, part in zip(values.parts, _parts(context, builder, args[2], values, values), strict=True):
            vector = ir.VectorType(ir.FloatType(), len(places))
            place = builder.bitcast(builder.gep(first, [_INDEX(places.start)]), vector.as_pointer())
            builder.store(builder.fptrunc(part, vector), place, align=4)

    return (types.void(row, types.intp, values), emit) if (row.dtype, row.layout) == (types.float32, "C") else None


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    @type_callable(function)
    def result(_: Any) -> Any:
        return lambda a, b: (
            kinds.pop() if len(kinds := {each for each in (a, b) if isinstance(each, Lanes)}) == 1 else None
        )

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (_parts(context, builder, args[k], signature.args[k], signature.return_type) for k in range(2))
        return cgutils.pack_struct(builder, [emit(builder, *pair) for pair in zip(a, b, strict=True)])

    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(lower)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
