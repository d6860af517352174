"""SIMD operations on eight float32 values at once, for use in compiled functions.

The compiler cannot vectorise the interpolation of a deformed image by itself, so these operations
are written in LLVM's intermediate representation. benchmarks/shortcuts.py measures what that gains
over plain numba.

A value of type `Lanes` supports +, - and *. `load` and `store` check no bounds.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

intrinsic: Any = _intrinsic  # its stubs count the typing context among the arguments

LANE_COUNT = 8
VECTOR = ir.VectorType(ir.FloatType(), LANE_COUNT)


class Lanes(types.Type):
    """The numba type of eight float32 values in one register."""

    def __init__(self) -> None:
        super().__init__("Lanes")


LANES = Lanes()
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def emit_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the pointer to an element of an array.

    The first two arguments are the array and the index.
    """
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read eight values of a contiguous float32 array, starting at a flat index."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(emit_address(context, builder, *call), align=4)

    return LANES(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write eight values to a contiguous float32 array, starting at a flat index."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], emit_address(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, LANES), build


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """Copy one number into all eight lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANE_COUNT)(None))

    return LANES(types.float32), build


@intrinsic
def run_length(_: Any, array: Any, index: Any) -> Any:
    """Count how many int32 values from this index on rise in steps of one.

    The count is from 1 to 8.
    """

    def build(context: Any, builder: Any, *call: Any) -> Any:
        whole = ir.VectorType(ir.IntType(32), LANE_COUNT)
        pointer = builder.bitcast(emit_address(context, builder, *call), whole.as_pointer())
        starts = builder.sub(builder.load(pointer, align=4), whole(list(range(LANE_COUNT))))
        differ = builder.icmp_signed(
            "!=", starts, builder.shuffle_vector(starts, starts, whole(None))
        )
        zeros = builder.cttz(builder.bitcast(differ, ir.IntType(LANE_COUNT)), ir.IntType(1)(0))
        return builder.zext(zeros, context.get_value_type(types.intp))

    return types.intp(array, types.intp), build


def define_operator(operation: Any, instruction: str) -> None:
    """Make a Python operator on two `Lanes` emit this LLVM instruction."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["fast"])

        return LANES(LANES, LANES), build

    @overload(operation)
    def of_lanes(left, right):  # type: ignore[no-untyped-def]  # numba matches it to the lambda
        return (lambda left, right: apply(left, right)) if left == right == LANES else None


for each in (operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"):
    define_operator(*each)
