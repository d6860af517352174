"""SIMD operations on sixteen float32 values at once, for use in compiled functions.

numba vectorises only the simplest loops by itself. It does not vectorise the interpolation of a
deformed image, and it does not keep a running sum of whole curves in registers. These operations
are therefore written in LLVM's intermediate representation, which LLVM translates for any
processor. benchmarks/shortcuts.py measures what they gain over plain numba.

A value of type `Lanes` supports +, -, * and /, also with a plain number on either side. A
comparison with <, <= or > gives a *lane mask*: an integer with one bit for each lane.
`load` and `store` check no bounds, so their arrays need padding.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

intrinsic: Any = _intrinsic  # Its stubs count the typing context among the arguments.

LANE_COUNT = 16
ALL_LANES = 2**LANE_COUNT - 1  # The lane mask that selects every lane.
CACHE_LINE_BYTES = 64
FLOATS = ir.VectorType(ir.FloatType(), LANE_COUNT)
INTEGERS = ir.VectorType(ir.IntType(32), LANE_COUNT)
FLAGS = ir.VectorType(ir.IntType(1), LANE_COUNT)
FAST_MATH = ("fast",)
MANTISSA_BITS = 23  # Of a float32.
TAYLOR_TERMS = 6
MAX_EXPONENT = 40.0  # Products of smaller results could become subnormal numbers, which are slow.


class Lanes(types.Type):
    """The numba type of sixteen float32 values, which the processor holds in its registers."""

    def __init__(self) -> None:
        super().__init__("Lanes")


LANES = Lanes()
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))


def round_up_to_lanes(count: int) -> int:
    """Return the smallest multiple of `LANE_COUNT` that is at least `count`."""
    return -(-count // LANE_COUNT) * LANE_COUNT


def allocate_aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> np.ndarray:
    """Return an empty array that starts at a cache line, so that `load` reads only one line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + CACHE_LINE_BYTES, np.uint8)
    start = -room.ctypes.data % CACHE_LINE_BYTES
    return room[start : start + size].view(dtype).reshape(shape)


def emit_repeated(builder: Any, value: Any) -> Any:
    """Emit a vector that holds one value in every lane."""
    empty = ir.VectorType(value.type, LANE_COUNT)(None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, INTEGERS(None))


def emit_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit `Lanes` for a value of the numba type `kind`, which may also be a plain number."""
    if kind == LANES:
        return value
    return emit_repeated(builder, context.cast(builder, value, kind, types.float32))


def emit_address(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    """Emit the pointer to sixteen elements. The first two arguments are an array and an index."""
    start = context.make_array(call.args[0])(context, builder, arguments[0]).data
    vector = ir.VectorType(context.get_data_type(call.args[0].dtype), LANE_COUNT)
    return builder.bitcast(builder.gep(start, [arguments[1]]), vector.as_pointer())


def emit_lane_mask(context: Any, builder: Any, flags: Any) -> Any:
    """Emit the lane mask that has one bit for each of the `flags`."""
    bits = builder.bitcast(flags, ir.IntType(LANE_COUNT))
    return builder.zext(bits, context.get_value_type(types.intp))


def emit_llvm_function(builder: Any, name: str, *values: Any) -> Any:
    """Emit a call of one of LLVM's own functions, such as sqrt, on `Lanes`."""
    kind = ir.FunctionType(FLOATS, [FLOATS] * len(values))
    function = builder.module.declare_intrinsic(f"llvm.{name}.v{LANE_COUNT}f32", fnty=kind)
    return builder.call(function, values, fastmath=FAST_MATH)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read sixteen values from a flat index on. The array is contiguous, and float32 or signed."""

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        values = builder.load(emit_address(context, builder, *call), align=1)
        return values if array.dtype == types.float32 else builder.sitofp(values, FLOATS)

    return LANES(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write sixteen values from a flat index on. The array is contiguous, and float32 or signed."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> None:
        address = emit_address(context, builder, call, arguments)
        values = arguments[2]
        if array.dtype != types.float32:
            integer = ir.VectorType(context.get_data_type(array.dtype), LANE_COUNT)
            values = builder.fptosi(values, integer)
        builder.store(values, address, align=1)

    return types.none(array, types.intp, LANES), emit


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """Copy one number into all lanes."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return emit_repeated(builder, arguments[0])

    return LANES(types.float32), emit


@intrinsic
def select(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Take `chosen` in the lanes of the lane mask, and `other` in the remaining lanes."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        flags = builder.bitcast(builder.trunc(arguments[0], ir.IntType(LANE_COUNT)), FLAGS)
        return builder.select(
            flags,
            emit_lanes(context, builder, arguments[1], chosen),
            emit_lanes(context, builder, arguments[2], other),
        )

    return LANES(types.intp, chosen, other), emit


@intrinsic
def first_lane(_: Any, mask: Any) -> Any:
    """Return the index of the first lane in a lane mask, which must not be empty."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.intp(types.intp), emit


@intrinsic
def lanes_equal_to(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Return the lane mask of those sixteen int32 values, from an index on, that equal `value`."""

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        values = builder.load(emit_address(context, builder, call, arguments), align=1)
        flags = builder.icmp_signed("==", values, emit_repeated(builder, arguments[2]))
        return emit_lane_mask(context, builder, flags)

    return types.intp(array, types.intp, types.int32), emit


def emit_exponential(context: Any, builder: Any, values: Any) -> Any:
    """Emit exp, with a relative error below 0.00001. Arguments are limited to +-`MAX_EXPONENT`.

    LLVM's own exp would call the C library once for each lane. Here exp(x) = 2^n exp(r), with a
    whole number n, and a remainder r that is small enough for a short Taylor series.
    """

    def constant(value: float) -> Any:
        return FLOATS([value] * LANE_COUNT)

    values = emit_llvm_function(builder, "maxnum", values, constant(-MAX_EXPONENT))
    values = emit_llvm_function(builder, "minnum", values, constant(MAX_EXPONENT))
    power = emit_llvm_function(builder, "rint", builder.fmul(values, constant(1 / math.log(2))))
    remainder = emit_llvm_function(builder, "fmuladd", power, constant(-math.log(2)), values)
    series = constant(0)
    for order in reversed(range(TAYLOR_TERMS)):
        coefficient = constant(1 / math.factorial(order))
        series = emit_llvm_function(builder, "fmuladd", series, remainder, coefficient)
    # Adding n to the exponent of a float32 multiplies it by 2^n.
    exponent = builder.shl(builder.fptosi(power, INTEGERS), INTEGERS([MANTISSA_BITS] * LANE_COUNT))
    return builder.bitcast(builder.add(builder.bitcast(series, INTEGERS), exponent), FLOATS)


def define_operation(function: Any, emit: Callable, result: Any = LANES, operands: int = 2) -> None:
    """Let a Python operator or function accept `Lanes`, alone or together with a plain number.

    `emit` takes numba's context, LLVM's builder and the operands, and emits the result.
    """

    def type_one(only: Any) -> Any:
        return result if only == LANES else None

    def type_two(first: Any, second: Any) -> Any:
        return result if LANES in (first, second) else None

    type_callable(function)(lambda context: type_two if operands == 2 else type_one)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        pairs = zip(values, call.args, strict=True)
        return emit(context, builder, *(emit_lanes(context, builder, *pair) for pair in pairs))

    mixed = [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]
    for kinds in mixed if operands == 2 else [(Lanes,)]:
        lower_builtin(function, *kinds)(lower)


def define_arithmetic(instruction: str, *operators: Any) -> None:
    """Let these Python operators emit one arithmetic instruction of LLVM."""
    for each in operators:
        define_operation(
            each,
            lambda _, builder, *values: getattr(builder, instruction)(*values, flags=FAST_MATH),
        )


def define_comparison(symbol: str, comparison: Any) -> None:
    """Let a Python comparison give a lane mask."""

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        return emit_lane_mask(context, builder, builder.fcmp_ordered(symbol, *values))

    define_operation(comparison, emit, types.intp)


def define_function(name: str, function: Any, operands: int) -> None:
    """Let a Python function call the LLVM function with this name."""
    define_operation(
        function,
        lambda _, builder, *values: emit_llvm_function(builder, name, *values),
        operands=operands,
    )


define_arithmetic("fadd", operator.add, operator.iadd)
define_arithmetic("fsub", operator.sub, operator.isub)
define_arithmetic("fmul", operator.mul, operator.imul)
define_arithmetic("fdiv", operator.truediv, operator.itruediv)
define_comparison("<", operator.lt)
define_comparison("<=", operator.le)
define_comparison(">", operator.gt)
define_function("minnum", min, 2)
define_function("maxnum", max, 2)
define_function("fabs", abs, 1)
define_function("sqrt", math.sqrt, 1)
define_operation(math.exp, emit_exponential, operands=1)
