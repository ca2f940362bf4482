"""The rules for NumPy's functions of single entries. Each takes and gives arrays of entries."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from audit.proof.rules import entries, mapping
from audit.proof.rules.context import give_up
from audit.proof.rules.mapping import (
    Cells,
    add,
    compare,
    constant,
    divide,
    entrywise,
    is_zero,
    multiply,
    rounded,
    smooth,
    subtract,
)
from audit.proof.values.ranges import ANY, around
from audit.proof.values.scalars import Scalar, range_of

_MOST_FACTORS = 16


class NoRuleError(Exception):
    """A rule does not cover these arguments."""


def cast(cells: Cells, source: np.dtype[Any], dtype: np.dtype[Any]) -> Cells:
    """A narrower float is a grid, on which only a public number can be followed."""
    if dtype == source or dtype == np.float64 or (source.kind == "b" and dtype.kind in "iuf"):
        return cells
    if dtype.kind == "b":
        return is_zero(is_zero(cells))
    if dtype == np.int64:
        return cells if source.kind in "iu" else rounded(np.trunc, cells)
    return narrowed(cells, dtype)


def narrowed(cells: Cells, dtype: np.dtype[Any]) -> Cells:
    """Rounded to a type with fewer bits."""

    def plain(value: float) -> float:
        return float(np.float64(value).astype(dtype))

    def rule(value: Scalar) -> Scalar:
        if value.differs or dtype.kind not in "iuf":
            give_up(f"rounds a value that depends on the secret to {dtype}")
        span = around(plain(value.range.low), plain(value.range.high)) if dtype.kind == "f" else ANY
        return Scalar(span, [value])

    return entrywise("a cast", rule, plain, cells)


def power(base: Cells, exponent: Cells) -> Cells:
    """The exponent must be one constant, or the base a positive one."""
    if Scalar in map(type, exponent.flat):
        if Scalar in map(type, base.flat) or not (base > 0).all():
            raise NoRuleError
        return smooth("exp", multiply(exponent, smooth("log", base)))
    if len(set(exponent.flat)) != 1:
        raise NoRuleError
    base, times = np.broadcast_arrays(base, exponent)[0], exponent.flat[0]
    if times < 0:
        return divide(constant(1), power(base, constant(-times)))
    if times == 0.5:
        return smooth("sqrt", base)
    if times % 1:
        return smooth("a power", base, entries.fractional_power(times))
    if times > _MOST_FACTORS:
        raise NoRuleError
    result = multiply(base, constant(1)) if times else np.full(base.shape, 1.0, dtype=object)
    for _ in range(int(times) - 1):
        result = multiply(result, base)
    return result


def matmul(first: Cells, second: Cells) -> Cells:
    """A sum of products."""
    if second.ndim == 1:
        return mapping.summed(multiply(first, second), -1)
    if first.ndim == 1:
        return mapping.summed(multiply(first[:, None], second), -2)
    return mapping.summed(multiply(first[..., None], second[..., None, :, :]), -2)


def _floor_divide(first: Cells, second: Cells) -> Cells:
    return rounded(np.floor, divide(first, second))


def _remainder(first: Cells, second: Cells) -> Cells:
    def rule(value: Any, modulus: Any) -> entries.Outcome:
        if type(modulus) is Scalar or not modulus > 0:
            raise NoRuleError
        step = entries.lipschitz(around(0.0, modulus), [0.0], [value])
        return step._replace(jump=lambda _: math.inf, abrupt=True)

    return entrywise("a remainder", rule, mapping.on_floats(np.remainder), first, second)


def _if_real(answer: float, cells: Cells) -> Cells:
    """A number that the secret cannot make undefined is taken to be real."""
    if any(c.undefined if type(c) is Scalar else not math.isfinite(c) for c in cells.flat):
        raise NoRuleError
    return np.full(cells.shape, answer, dtype=object)


def _logaddexp(first: Cells, second: Cells) -> Cells:
    def rule(*cells: Any) -> entries.Outcome:
        spans = [range_of(cell) for cell in cells]
        span = around(max(s.low for s in spans), max(s.high for s in spans) + 1)
        return entries.lipschitz(span, [1.0, 1.0], cells)

    return entrywise("logaddexp", rule, mapping.on_floats(np.logaddexp), first, second)


def _square(cells: Cells) -> Cells:
    return multiply(cells, cells)


def _differ(first: Cells, second: Cells) -> Cells:
    return is_zero(compare("zero", first, second))


UFUNCS: dict[str, Callable[..., Cells]] = {
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "negative": mapping.negative,
    "positive": np.copy,
    "conjugate": np.copy,
    "reciprocal": partial(divide, constant(1)),
    "square": _square,
    "power": power,
    "float_power": power,
    "matmul": matmul,
    "vecdot": lambda a, b: mapping.summed(multiply(a, b), -1),
    "hypot": lambda a, b: smooth("sqrt", add(_square(a), _square(b))),
    "absolute": mapping.absolute,
    "fabs": mapping.absolute,
    "maximum": mapping.maximum,
    "minimum": mapping.minimum,
    "fmax": mapping.maximum,
    "fmin": mapping.minimum,
    "logaddexp": _logaddexp,
    "sign": lambda a: compare("sign", a, constant(0)),
    "greater": partial(compare, "positive"),
    "greater_equal": partial(compare, "nonnegative"),
    "less": lambda a, b: compare("positive", b, a),
    "less_equal": lambda a, b: compare("nonnegative", b, a),
    "equal": partial(compare, "zero"),
    "not_equal": _differ,
    "floor_divide": _floor_divide,
    "remainder": _remainder,
    "isfinite": partial(_if_real, 1.0),
    "isnan": partial(_if_real, 0.0),
    "isinf": partial(_if_real, 0.0),
    **{each.__name__: partial(rounded, each) for each in (np.floor, np.ceil, np.rint, np.trunc)},
    **{name: partial(smooth, name) for name in entries.SMOOTH},
}
ON_TRUTH_VALUES: dict[str, Callable[..., Cells]] = {
    **dict.fromkeys(["logical_and", "bitwise_and", "multiply", "minimum"], multiply),
    **dict.fromkeys(["logical_or", "bitwise_or", "add", "maximum"], mapping.maximum),
    "logical_xor": _differ,
    "bitwise_xor": _differ,
    "logical_not": is_zero,
    "invert": is_zero,
    "matmul": lambda a, b: is_zero(is_zero(matmul(a, b))),
    "vecdot": lambda a, b: mapping.largest(multiply(a, b), -1),
}
"""For arguments that are all 0 or 1, and a result that is too."""
