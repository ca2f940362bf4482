"""The rules for NumPy's functions of whole arrays. Most are written in terms of simpler ones.

Each has NumPy's own parameters, as far as it covers them. A call with any other has no rule.
"""

import math
import string
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import linalg, special

from audit.proof.rules import entries, mapping, permuting
from audit.proof.rules.array import FLOAT, Traced, cells_of, dtype_of
from audit.proof.rules.context import current, users_line
from audit.proof.rules.mapping import Axes, as_cells
from audit.proof.rules.ufuncs import NoRuleError, cast
from audit.proof.values.forms import Blame
from audit.proof.values.ranges import Range, hull
from audit.proof.values.scalars import Scalar, range_of, scalars_among
from audit.proof.values.steps import joint_atom

_WHOLE = np.dtype(np.int64)


def traced(value: Any) -> Any:
    """Any array or number, as a traced array."""
    return value if type(value) is Traced else Traced(cells_of(value), dtype_of(value))


def astype(a: Any, dtype: Any, *, copy: bool = True) -> Any:
    """With another type."""
    if (dtype := np.dtype(dtype)) == a.dtype and not copy:
        return a
    return Traced(cast(a.cells, a.dtype, dtype).copy(), dtype)


def _in(cells: Any, dtype: np.dtype[Any]) -> Any:
    """Exact results, as they would be if they were computed in this type."""
    return Traced(cells if dtype == _WHOLE else cast(cells, FLOAT, dtype), dtype)


def _sum(a: Any, axis: Axes = None, *, keepdims: bool = False) -> Any:
    return _in(mapping.summed(a.cells, axis, keepdims), a.dtype if a.dtype.kind == "f" else _WHOLE)


def _mean(a: Any, axis: Axes = None, *, keepdims: bool = False) -> Any:
    total = _sum(a, axis, keepdims=keepdims)
    return total / (a.size // total.size)


def _average(
    a: Any, axis: int | None = None, weights: Any = None, *, keepdims: bool = False
) -> Any:
    if weights is None:
        return _mean(a, axis, keepdims=keepdims)
    if (weights := traced(weights)).shape != a.shape:
        weights = weights.reshape([-1 if n == (axis or 0) % a.ndim else 1 for n in range(a.ndim)])
    return _sum(a * weights, axis, keepdims=keepdims) / _sum(weights, axis, keepdims=keepdims)


def _var(a: Any, axis: Axes = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    total = _sum(np.square(a - _mean(a, axis, keepdims=True)), axis, keepdims=keepdims)
    return total / (a.size // total.size - ddof)


def _max(a: Any, axis: Axes = None, *, keepdims: bool = False) -> Any:
    return Traced(mapping.largest(a.cells, axis, keepdims), a.dtype)


def _min(a: Any, axis: Axes = None, *, keepdims: bool = False) -> Any:
    cells = mapping.largest(mapping.negative(a.cells), axis, keepdims)
    return Traced(mapping.negative(cells), a.dtype)


def _median(a: Any, axis: Axes = None, *, keepdims: bool = False) -> Any:
    cells = mapping.reduced("a median", entries.median, np.median, a.cells, axis, keepdims)
    return _in(cells, np.result_type(a.dtype, 1.0))


def _position(plain: Any, a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    cells = mapping.reduced(plain.__name__, entries.position, plain, a.cells, axis, keepdims)
    return Traced(cells, _WHOLE)


def _along(a: Any, axis: int, span: Range | None, gain: float, blame: Blame | None) -> Any:
    """A map of each vector along an axis, which stretches no difference by more than `gain`."""
    moved = np.moveaxis(a.cells, axis, -1)
    current().settle([cell for cell in scalars_among(list(moved.flat)) if cell.noise])
    results = []
    for row in moved.reshape(-1, moved.shape[-1]).tolist():
        own = [Scalar(span or hull([*map(range_of, row)]), scalars_among(row)) for _ in row]
        joint_atom(own, [cell.shift if type(cell) is Scalar else {} for cell in row], gain, blame)
        results += own
    current().spend(a.size * moved.shape[-1])
    return np.moveaxis(as_cells(results, moved.shape), -1, axis)


def _sort(a: Any, axis: int = -1, kind: object = None) -> Any:
    """Sorting brings two vectors no further apart, in any norm. It hides an order too."""
    a = Traced(permuting.shuffled_along(a.cells, axis, only_for_credit=True), a.dtype)
    return Traced(_along(a, axis, None, 1.0, Blame("loose", "sorting", users_line())), a.dtype)


def _argsort(a: Any, axis: int = -1, kind: object = None) -> Any:
    if (orders := permuting.random_orders(a.cells, axis)) is not None:
        return Traced(orders, _WHOLE)
    length = a.shape[axis]
    copies = np.repeat(np.expand_dims(np.moveaxis(a.cells, axis, -1), -2), length, -2)
    rows = copies.reshape(-1, length).tolist()
    cells = mapping.mapped("an order", entries.position, _any_position, rows, copies.shape[:-1])
    return Traced(np.moveaxis(cells, -1, axis), _WHOLE)


def _any_position(*row: float) -> Scalar:
    return Scalar(Range(0.0, len(row) - 1.0))


def _softmax(x: Any, axis: int) -> Any:
    """Its Jacobian, diag(s) − ssᵀ, has a norm of ½ at most."""
    return _in(_along(x, axis, Range(0.0, 1.0, True), 0.5, None), np.result_type(x.dtype, 1.0))


def _index_along(shape: tuple[int, ...], indices: Any, axis: int) -> tuple[Any, ...]:
    others = np.indices(shape, sparse=True)
    return tuple(indices if n == axis % len(shape) else own for n, own in enumerate(others))


def _take_along_axis(arr: Any, indices: Any, axis: int = -1) -> Any:
    return arr[_index_along(arr.shape, indices, axis)]


def _put_along_axis(arr: Any, indices: Any, values: Any, axis: int) -> None:
    arr[_index_along(arr.shape, indices, axis)] = values


def _apply_along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **kwargs: Any) -> Any:
    rows = np.moveaxis(arr, axis, -1)
    results = traced([func1d(rows[at], *args, **kwargs) for at in np.ndindex(rows.shape[:-1])])
    results, first = results.reshape(rows.shape[:-1] + results.shape[1:]), axis % arr.ndim
    own = range(arr.ndim - 1, results.ndim)
    return np.moveaxis(results, list(own), [first + n for n in range(len(own))])


def _append(arr: Any, values: Any, axis: int | None = None) -> Any:
    parts = [arr, traced(values)]
    return np.concatenate([part.ravel() for part in parts] if axis is None else parts, axis or 0)


def _where(condition: Any, x: Any, y: Any) -> Any:
    dtype, test = dtype_of(x, y), astype(traced(condition), bool)
    sides = (astype(traced(side), dtype).cells for side in (x, y))
    return Traced(mapping.where(test.cells, *sides), dtype)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    a = a.copy() if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _norm(x: Any, ord: Any = None, axis: Axes = None, keepdims: bool = False) -> Any:
    of_matrices = x.ndim > 1 if axis is None else np.size(axis) > 1
    if ord is None or ord == ("fro" if of_matrices else 2):
        return np.sqrt(_sum(np.square(x), axis, keepdims=keepdims))
    if of_matrices or ord not in (1, math.inf):
        raise NoRuleError
    return (_sum if ord == 1 else _max)(np.abs(x * 1.0), axis, keepdims=keepdims)


def _vector_norm(x: Any, *, axis: Axes = None, keepdims: bool = False, ord: Any = 2) -> Any:
    return _norm(x, None if ord == 2 else ord, axis, keepdims)


def _einsum(subscripts: str, *operands: Any, optimize: object = False) -> Any:
    """Each operand is spread over all the labels. Then they are multiplied, and summed."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    arrays, terms = [*map(traced, operands)], inputs.split(",")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    lengths = [a.ndim - len(t) + 3 if "..." in t else 0 for a, t in zip(arrays, terms, strict=True)]
    dots = spare[: max(lengths)]
    once = "".join(sorted(c for c in set(inputs) if c.isalpha() and inputs.count(c) == 1))
    output = (output if arrow else f"...{once}").replace("...", dots)
    terms = [t.replace("...", dots[len(dots) - n :]) for t, n in zip(terms, lengths, strict=True)]
    labels = "".join(dict.fromkeys(output + "".join(terms)))
    if len(labels) == len(output) and len(arrays) == 1:  # NumPy would give a view
        raise NoRuleError
    spread = []
    for array, term in zip(arrays, terms, strict=True):
        own = "".join(label for label in labels if label in term)
        places = np.einsum(f"{term}->{own}", np.arange(array.size).reshape(array.shape))
        absent = [n for n, label in enumerate(labels) if label not in term]
        spread.append(array.ravel()[np.expand_dims(places, absent)])
    product = reduce(np.multiply, spread)
    total = _sum(product, tuple(range(len(output), len(labels))))
    return astype(total, product.dtype)


def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    b = traced(b)
    ours, theirs = (range(-axes, 0), range(axes)) if np.ndim(axes) == 0 else axes
    first, second = list(string.ascii_lowercase[: a.ndim]), list(string.ascii_uppercase[: b.ndim])
    for one, other in zip(np.atleast_1d(ours), np.atleast_1d(theirs), strict=True):
        second[other] = first[one]
    output = [label for label in first + second if (first + second).count(label) == 1]
    return _einsum("{},{}->{}".format(*map("".join, (first, second, output))), a, b)


def _dot(a: Any, b: Any) -> Any:
    if not (a.ndim and np.ndim(b)):
        return a * b
    return _tensordot(a, b, (-1, -min(np.ndim(b), 2)))


def _cumsum(a: Any, axis: int | None = None) -> Any:
    parts = list(np.moveaxis(a.ravel() if axis is None else a, axis or 0, 0) + 0)
    for place in range(1, len(parts)):
        parts[place] = parts[place - 1] + parts[place]
    return np.stack(parts, axis or 0)


def _diff(a: Any, *, axis: int = -1) -> Any:
    if a.dtype.kind == "b":
        raise NoRuleError
    places = np.arange(a.shape[axis])
    return np.take(a, places[1:], axis) - np.take(a, places[:-1], axis)


def _solve(a: Any, b: Any) -> Any:
    if not a.is_constant:
        raise NoRuleError
    return np.linalg.inv(a.plain("")) @ b


def _round(a: Any, decimals: int = 0) -> Any:
    if a.dtype.kind != "f":
        raise NoRuleError
    return np.rint(a * 10.0**decimals) / 10.0**decimals


def _like(
    a: Any, fill_value: Any, dtype: Any = None, order: str = "K", *, shape: Any = None
) -> Any:
    values = astype(traced(fill_value), dtype or a.dtype)
    return np.broadcast_to(values, a.shape if shape is None else shape).copy()


def _copyto(dst: Any, src: Any, *, where: Any = True) -> None:
    dst[...] = _where(where, src, dst)


def _filled(value: float) -> Callable[..., Any]:
    return lambda a, *args, **kwargs: _like(a, value, *args, **kwargs)


FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.astype: astype,
    np.sum: _sum,
    np.mean: _mean,
    np.average: _average,
    np.var: _var,
    np.std: lambda *args, **kwargs: np.sqrt(_var(*args, **kwargs)),
    **dict.fromkeys([np.max, np.amax], _max),
    **dict.fromkeys([np.min, np.amin], _min),
    np.any: lambda a, *args, **kwargs: _max(astype(a, bool), *args, **kwargs),
    np.all: lambda a, *args, **kwargs: _min(astype(a, bool), *args, **kwargs),
    np.count_nonzero: lambda a, *args, **kwargs: _sum(astype(a, bool), *args, **kwargs),
    np.median: _median,
    np.argmax: partial(_position, np.argmax),
    np.argmin: partial(_position, np.argmin),
    np.sort: _sort,
    np.argsort: _argsort,
    np.argpartition: lambda a, kth, axis=-1: _argsort(a, axis),
    special.softmax: _softmax,
    np.take_along_axis: _take_along_axis,
    np.where: _where,
    np.clip: _clip,
    **dict.fromkeys([np.linalg.norm, linalg.norm], _norm),
    np.append: _append,
    np.vdot: lambda a, b: a.ravel() @ traced(b).ravel(),
    np.linalg.vector_norm: _vector_norm,
    np.tensordot: _tensordot,
    np.dot: _dot,
    np.inner: lambda a, b: _tensordot(a, b, (-1, -1)),
    np.outer: lambda a, b: a.ravel()[:, None] * traced(b).ravel(),
    np.cumsum: _cumsum,
    np.diff: _diff,
    np.linalg.solve: _solve,
    **dict.fromkeys([np.round, np.around], _round),
    np.nan_to_num: lambda a: _where(np.isfinite(a), a, 0),
    np.full_like: _like,
    np.zeros_like: _filled(0),
    np.ones_like: _filled(1),
}
"""Their first argument is an array, which is handed to the rule as a traced one."""
AS_CALLED: dict[Any, Callable[..., Any]] = {
    np.einsum: _einsum,
    np.put_along_axis: _put_along_axis,
    np.copyto: _copyto,
    np.apply_along_axis: _apply_along_axis,
    np.empty_like: lambda a, *args, **kwargs: _like(a, math.nan, *args, **kwargs),
    np.shape: lambda a: cells_of(a).shape,
    np.ndim: lambda a: cells_of(a).ndim,
    np.size: lambda a, *axis: np.size(cells_of(a), *axis),
    np.result_type: dtype_of,
    np.iscomplexobj: lambda a: False,
}
REARRANGING = {
    *(np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims),
    *(np.broadcast_to, np.copy, np.repeat, np.tile, np.roll, np.flip, np.take, np.delete),
    *(np.split, np.array_split, np.diagonal, np.atleast_1d, np.atleast_2d, np.atleast_3d),
    *(np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack),
}
"""These only move the entries of their first argument, so NumPy can do that to the objects."""
