"""Functions that need no rule, because no argument depends on the secret."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from audit.proof.rules.array import Traced, cells_of, replaced, traced_in
from audit.proof.rules.context import CURRENT, current, give_up
from audit.proof.rules.mapping import as_cells
from audit.proof.values.ranges import ANY, Range
from audit.proof.values.scalars import Scalar, scalars_among

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def on_constants(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """The function is simply called. Its floats come back traced, so that they can be added to."""
    copies = {id(each): (each, each.plain("")) for each in traced_in([args, kwargs])}
    before = {key: copy.copy() for key, (_, copy) in copies.items()}
    args, kwargs = replaced([args, kwargs], lambda v: copies[id(v)][1] if type(v) is Traced else v)
    result = function(*args, **kwargs)
    for key, (array, copy) in copies.items():
        if not np.array_equal(copy, before[key], equal_nan=True):
            store(array, ..., cells_of(copy))
    given = [array for array in [*args, *kwargs.values()] if type(array) is np.ndarray]

    def wrap(value: Any) -> Any:
        if same := [array for array, copy in copies.values() if value is copy]:
            return same[0]
        if type(value) is not np.ndarray or not CURRENT.context:
            return value
        if any(np.may_share_memory(value, copy) for _, copy in copies.values()):
            give_up(f"takes a view by {function.__name__}")
        return value if any(np.may_share_memory(value, each) for each in given) else writable(value)

    return replaced(result, wrap)


def writable(array: np.ndarray) -> Any:
    """A new array of doubles, as one that can take traced values."""
    return Traced(cells_of(array)) if array.dtype == np.float64 else array


def store(array: Traced, index: Any, cells: Any) -> None:
    """The one way in which an array is changed."""
    if CURRENT.context and id(array.buffer) in CURRENT.context.frozen:
        give_up("changes an array of which a library may hold a view")
    array.cells[index] = cells[()] if cells.ndim == 0 else cells


def on_public(function: Callable[..., Any], args: Any, kwargs: Any, span: Range = ANY) -> Any:
    """Its results are public, whatever it does. Only their shapes are needed.

    Those are found by calling it on stand-in values. A shape that depends on the values is a
    branch, and so is a result that is no array.
    """
    name, arrays = function.__name__, traced_in([args, kwargs])
    leaves: list[Any] = []
    replaced([args, kwargs], leaves.append)
    if any(callable(leaf) and not isinstance(leaf, type) for leaf in leaves):
        give_up(f"hands a function to {name}")
    sources = scalars_among([cell for array in arrays for cell in array.cells.flat])
    results = []
    samples = [partial(_sample, size=size) for size in (1.0, 0.0, -1e3)]
    for sample in [*samples, partial(_coinciding, leaves)]:
        tried, named = replaced([args, kwargs], partial(_stand_in, sample))
        try:
            results.append(function(*tried, **named))
        except (ValueError, ArithmeticError, IndexError):  # as for a matrix that is singular
            if not results:
                give_up(f"calls {name}, for which there is no rule")
    shapes = [replaced(result, lambda v: (np.shape(v), np.result_type(v))) for result in results]
    if any(shape != shapes[0] for shape in shapes):
        give_up(f"calls {name}, whose shape varies from run to run")
    origin = Scalar(ANY, sources)
    origin.vague |= span is ANY

    def unknown(value: Any) -> Traced:
        if not isinstance(value, np.ndarray | np.number | np.bool_ | float | int):
            give_up(f"calls {name}, whose result is no array")
        if (sample := np.asarray(value)).dtype.kind not in "biuf":
            give_up(f"calls {name}, whose result is not real")
        current().spend(sample.size)
        own = Range(0.0, 1.0) if sample.dtype == bool else span
        cells = [Scalar(own, [origin]) for _ in range(sample.size)]
        return Traced(as_cells(cells, sample.shape), sample.dtype)

    return replaced(results[0], unknown)


def _stand_in(sample: Callable[[Traced], np.ndarray], value: Any) -> Any:
    """It cannot be written to, so a function that works in place fails."""
    if type(value) is Traced:
        value = value.plain("") if value.is_constant else sample(value)
    if type(value) is np.ndarray:
        value = value.view()
        value.flags.writeable = False
    return value


def _sample(array: Traced, size: float) -> np.ndarray:
    """At a size of 1 it is positive, and a square matrix is well conditioned."""
    shape = array.cells.shape
    places = np.arange(1, array.cells.size + 1).reshape(shape)
    values = np.asarray(0.1 + 0.8 * (places**2 * _GOLDEN_RATIO % 1))
    if len(shape) > 1 and shape[-1] == shape[-2]:
        values += shape[-1] * np.eye(shape[-1])
    if array.dtype.kind != "f":
        values = np.full(shape, size != 1) * (1 + (size < 0))
    return np.asarray(values * (size if array.dtype.kind == "f" else 1)).astype(array.dtype)


def _coinciding(arguments: list[Any], array: Traced) -> np.ndarray:
    """It repeats the call's own constants, on which the size of a set difference would depend."""
    given = [a.plain("") if type(a) is Traced and a.is_constant else a for a in arguments]
    parts = [np.ravel(a) for a in given if type(a) is not Traced and a is not None]
    numbers = [part for part in parts if part.dtype.kind in "biuf"]
    return np.resize(np.concatenate([*numbers, [1]]), array.cells.shape).astype(array.dtype)
