"""Eight float32 at once, for compiled loops that the compiler cannot vectorise by itself.

`load` and `store` check no bounds. Lanes take +, - and *, and `spread` makes them of a number.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

intrinsic: Any = _intrinsic  # its stubs count the typing context among the arguments

WIDTH = 8
VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


LANES = Lanes()
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """From a flat index of a contiguous float32 array on."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(address(context, builder, *call), align=4)

    return LANES(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], address(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, LANES), build


@intrinsic
def spread(_: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return LANES(types.float32), build


@intrinsic
def run_length(_: Any, array: Any, index: Any) -> Any:
    """How many int32 from that index on count up by one: from 1 to WIDTH."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        whole = ir.VectorType(ir.IntType(32), WIDTH)
        pointer = builder.bitcast(address(context, builder, *call), whole.as_pointer())
        starts = builder.sub(builder.load(pointer, align=4), whole(list(range(WIDTH))))
        differ = builder.icmp_signed(
            "!=", starts, builder.shuffle_vector(starts, starts, whole(None))
        )
        zeros = builder.cttz(builder.bitcast(differ, ir.IntType(WIDTH)), ir.IntType(1)(0))
        return builder.zext(zeros, context.get_value_type(types.intp))

    return types.intp(array, types.intp), build


def define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["fast"])

        return LANES(LANES, LANES), build

    @overload(operation)
    def of_lanes(left, right):  # type: ignore[no-untyped-def]  # numba matches it to the lambda
        return (lambda left, right: apply(left, right)) if left == right == LANES else None


for each in (operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"):
    define(*each)
