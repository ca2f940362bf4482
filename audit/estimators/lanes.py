"""Eight floats that a kernel works on at once, which numba has no type for.

They are LLVM's portable vectors, which it splits to fit whatever the processor has. No function
here checks its indices.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic, models, register_model

LANES = 8
Lanes: TypeAlias = Any
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="privaudit.lanes")


_TYPE = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _intrinsic(function: Callable[..., Any]) -> Any:
    return intrinsic(function)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C")


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, LANES)(order))


@_intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    """The entries from this place on, counted through the whole of a contiguous array."""

    def code(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return (_TYPE(array, types.intp), code) if _holds_lanes(array) else None


@_intrinsic
def store(_: Any, array: Any, place: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def code(context: Any, builder: Any, *call: Any) -> None:
        builder.store(call[1][2], _address(context, builder, *call), align=8)

    return (types.void(array, types.intp, _TYPE), code) if _holds_lanes(array) else None


@_intrinsic
def spread(_: Any, value: Any) -> Any:
    """One value in every lane. A tuple of values gives a tuple."""

    def one(builder: Any, value: Any) -> Any:
        vector = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
        return _shuffled(builder, vector, [0] * LANES)

    def each(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [one(builder, value) for value in unpack_tuple(builder, values[0])]
        return context.make_tuple(builder, signature.return_type, vectors)

    if isinstance(value, types.UniTuple):
        return types.UniTuple(_TYPE, value.count)(types.UniTuple(types.float64, value.count)), each
    return _TYPE(types.float64), lambda _, builder, __, values: one(builder, *values)


@_intrinsic
def sorted_in(_: Any, least: Any, new: Any) -> Any:
    """In each lane, the least few of a rising tuple and one more value, as a tuple as long."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kept, rest = [], values[1]
        for held in unpack_tuple(builder, values[0]):
            kept.append(_lower(builder, held, rest))
            rest = _upper(builder, held, rest)
        return context.make_tuple(builder, least, kept)

    return least(least, _TYPE), code


@_intrinsic
def first_of(_: Any, lanes: Any) -> Any:
    """The value in the first lane."""
    return types.float64(_TYPE), lambda _, builder, __, a: builder.extract_element(*a, _INDEX(0))


def _turn(by: int) -> Any:
    order = [(lane + by) % LANES for lane in range(LANES)]
    return _intrinsic(lambda _, a: (_TYPE(_TYPE), lambda _, at, __, a: _shuffled(at, a[0], order)))


turn_1, turn_2, turn_4 = _turn(1), _turn(2), _turn(4)
"""Each lane takes the value of the one that is so many further on, around the end."""


def _binary(result: Any, code: Callable[[Any, Any, Any], Any]) -> Any:
    return _intrinsic(lambda _, a, b: (result(_TYPE, _TYPE), lambda _, at, __, ab: code(at, *ab)))


def _gap(builder: Any, a: Any, b: Any) -> Any:
    words = ir.VectorType(ir.IntType(64), LANES)
    unsigned = builder.and_(builder.bitcast(builder.fsub(a, b), words), words([2**63 - 1] * LANES))
    return builder.bitcast(unsigned, _VECTOR)


def _lower(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _upper(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _below(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


minus = _binary(_TYPE, lambda builder, a, b: builder.fsub(a, b))
gap = _binary(_TYPE, _gap)
"""|a − b|."""
lower, upper = _binary(_TYPE, _lower), _binary(_TYPE, _upper)
below = _binary(types.int64, _below)
"""A bit for each lane in which a < b. The first lane has the lowest."""


@_intrinsic
def ones(_: Any, word: Any) -> Any:
    """How many bits are set."""
    return types.int64(types.int64), lambda _, builder, __, words: builder.ctpop(*words)
