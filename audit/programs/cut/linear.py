"""The arithmetic that keeps a value affine in the draws, by its names in NumPy and torch.

A rule takes the arguments of a call, with a `Tag` for each value that holds draws. If it raises,
the call is not followed. A rule that is wrong for some call cannot give a wrong figure, because
each form is checked against the real value when that is released.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from audit.programs.cut.forms import Form
from audit.programs.cut.tags import Tag, as_numpy, flat, shape_of

_MOST_TERMS = 2_000_000
"""Of a matrix product, which has as many as it has multiplications."""


class NotFollowedError(Exception):
    """The result is not affine in the draws, or is too large to be followed."""


def shape(operand: Any) -> tuple[int, ...]:
    """That of a tag's value, or of a plain one."""
    return shape_of(operand.value if isinstance(operand, Tag) else operand)


def form_of(operand: Any, wanted: tuple[int, ...] | None = None) -> Form:
    """After broadcasting to any `wanted` shape."""
    if not isinstance(operand, Tag):
        return Form.constant(flat(operand, wanted))
    if wanted in (None, shape(operand)):
        return operand.form
    return operand.whole.take(np.broadcast_to(operand.places, wanted))


def common_shape(left: Any, right: Any) -> tuple[int, ...]:
    """That to which both are broadcast."""
    one, other = shape(left), shape(right)
    return one if one == other else np.broadcast_shapes(one, other)


def _add(left: Any, right: Any, *, alpha: float = 1.0) -> Form:
    wanted = common_shape(left, right)
    added = form_of(right, wanted)
    return form_of(left, wanted).plus(added if alpha == 1 else added.times(alpha))


def _subtract(left: Any, right: Any, *, alpha: float = 1.0) -> Form:
    return _add(left, right, alpha=-alpha)


def _multiply(left: Any, right: Any) -> Form:
    tag, factors = (left, right) if isinstance(left, Tag) else (right, left)
    wanted = common_shape(left, right)
    return form_of(tag, wanted).times(flat(_plain(factors), wanted))


def _divide(left: Any, right: Any) -> Form:
    wanted = common_shape(left, right)
    return form_of(left, wanted).times(1 / flat(_plain(right), wanted))


def _sum(tag: Tag, axis: Any = None, *_: Any, dim: Any = None, **named: Any) -> Form:
    if named.keys() - {"keepdim", "keepdims", "dtype"}:
        raise NotFollowedError
    axis = dim if axis is None else axis
    axes = range(tag.places.ndim) if axis is None else np.atleast_1d(axis).tolist()
    places = np.moveaxis(tag.places, tuple(axes), tuple(range(-len(axes), 0)))
    return tag.whole.take(places).summed(math.prod(tag.places.shape[n] for n in axes))


def _mean(tag: Tag, *args: Any, **named: Any) -> Form:
    total = _sum(tag, *args, **named)
    return total.times(len(total.offsets) / tag.places.size)


def _product(left: Any, right: Any) -> Form:
    """Of matrices or vectors, each entry as a sum along the last of three axes."""
    tag, factors = (left, right) if isinstance(left, Tag) else (right, left)
    whole: Form = tag.whole
    if not tag.buffer.source.manner.lazy or {len(shape(left)), len(shape(right))} - {1, 2}:
        raise NotFollowedError
    rows, columns = (
        each.places if each is tag else as_numpy(_plain(factors)) for each in (left, right)
    )
    rows, columns = np.atleast_2d(rows)[:, None, :], np.atleast_2d(columns.T)[None, :, :]
    if rows.shape[0] * columns.size * whole.width > _MOST_TERMS:
        raise NotFollowedError
    rows, columns = np.broadcast_arrays(rows, columns)
    places, weights = (rows, columns) if tag is left else (columns, rows)
    return whole.take(places).times(flat(weights)).summed(rows.shape[2])


def _plain(operand: Any) -> Any:
    if isinstance(operand, Tag):
        raise NotFollowedError
    return operand


SUMS: dict[str, Callable[..., Form]] = {
    "add": _add,
    **dict.fromkeys(["sub", "subtract"], _subtract),
    "rsub": lambda left, right: _subtract(right, left),
}
RULES: dict[str, Callable[..., Form]] = {
    **SUMS,
    **dict.fromkeys(["mul", "multiply"], _multiply),
    **dict.fromkeys(["div", "divide", "true_divide", "truediv"], _divide),
    **dict.fromkeys(["neg", "negative"], lambda tag: tag.form.times(-1.0)),
    **dict.fromkeys(["matmul", "dot", "mm", "mv"], _product),
    "sum": _sum,
    "mean": _mean,
}
