"""The few processor operations that Numba does not spell: SIMD lanes, FMA and bit casts.

They are plain LLVM, which lowers eight lanes to whatever the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its stubs count the typing context among the arguments
LANES = 8
_DOUBLE = ir.DoubleType()
_INT32 = ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="valleys.Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _fused(builder: Any, *operands: Any) -> Any:
    kind = operands[0].type
    name = "llvm.fma.f64" if kind == _DOUBLE else f"llvm.fma.v{LANES}f64"
    declared = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(kind, [kind] * 3), name
    )
    return builder.call(declared, operands)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, args[0])
    element = cgutils.get_item_pointer(context, builder, kind, matrix, args[1:3])
    return builder.bitcast(element, _VECTOR.as_pointer())


@intrinsic
def zero_lanes(typing: Any) -> Any:
    return _lanes(), lambda *_: ir.Constant(_VECTOR, [0.0] * LANES)


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Return `matrix[row, column : column + LANES]`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(matrix, types.intp, types.intp), emit


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """Assign `lanes` to `matrix[row, column : column + LANES]`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, lanes), emit


@intrinsic
def fma(typing: Any, factor: Any, other: Any, addend: Any) -> Any:
    """Return `factor * other + addend` with one rounding. The last two may both be lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = args[0]
        if kind == _lanes:
            seeded = builder.insert_element(ir.Constant(_VECTOR, None), first, _INT32(0))
            everywhere = ir.Constant(ir.VectorType(_INT32, LANES), None)
            first = builder.shuffle_vector(seeded, seeded, everywhere)
        return _fused(builder, first, args[1], args[2])

    kind = _lanes if other == _lanes else types.float64
    return kind(types.float64, kind, kind), emit


@intrinsic
def add_products(typing: Any, lanes: Any, a: Any, b: Any, first: Any) -> Any:
    """Return `lanes + a[first : first + LANES] * b[first : first + LANES]`, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = []
        for kind, value in zip(signature.args[1:3], args[1:3], strict=True):
            vector = context.make_array(kind)(context, builder, value)
            element = cgutils.get_item_pointer(context, builder, kind, vector, args[3:])
            factors.append(builder.load(builder.bitcast(element, _VECTOR.as_pointer()), align=8))
        return builder.fadd(args[0], builder.fmul(*factors))

    is_contiguous = a.layout == b.layout == "C"
    return (_lanes(_lanes, a, b, types.intp), emit) if is_contiguous else None


@intrinsic
def sum_lanes(typing: Any, these: Any, those: Any) -> Any:
    """Add two sets of lanes, and sum the result from the first lane to the last."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = builder.fadd(*args)
        total = _DOUBLE(0.0)
        for lane in range(LANES):
            total = builder.fadd(total, builder.extract_element(both, _INT32(lane)))
        return total

    return types.float64(_lanes, _lanes), emit


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """Evaluate by Horner's rule, unrolled. The coefficients start with the constant term."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        *lower, total = cgutils.unpack_tuple(builder, args[1])
        for coefficient in reversed(lower):
            total = _fused(builder, total, args[0], coefficient)
        return total

    return types.float64(types.float64, coefficients), emit


@intrinsic
def to_bits(typing: Any, x: Any) -> Any:
    return types.int64(types.float64), lambda _, b, __, args: b.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda _, b, __, args: b.bitcast(args[0], _DOUBLE)
