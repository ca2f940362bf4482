"""Indexing and assignment, also by an index or a mask that varies.

An index that varies is a choice among all the places that it could name.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from audit.proof.rules import mapping, permuting
from audit.proof.rules.array import Traced, replaced, traced_in
from audit.proof.rules.context import CURRENT, give_up
from audit.proof.rules.functions import astype, traced
from audit.proof.rules.public import store
from audit.proof.rules.ufuncs import NoRuleError
from audit.proof.values.scalars import Scalar
from mechanisms.arrays import Integers


def constants(arguments: Any) -> Any:
    """With plain arrays in place of traced ones."""
    if not all(array.is_constant for array in traced_in(arguments)):
        raise NoRuleError
    return replaced(arguments, lambda value: value.plain("") if type(value) is Traced else value)


def _varies(part: object) -> bool:
    return type(part) is Traced and not part.is_constant


def get(array: Traced, index: Any) -> Any:
    """The entries that it names. A mask that varies gives a `Selection`."""
    parts = index if isinstance(index, tuple) else (index,)
    if not any(map(_varies, parts)):
        found = array.cells[constants(index)]
        if type(found) is float:
            return array.dtype.type(found)
        result = Traced(np.asarray(found, dtype=object), array.dtype)
        return result if type(found) is np.ndarray else result.as_number()
    if _is_mask(parts):
        return Selection(parts[0], array.copy().reshape(-1, *array.shape[parts[0].ndim :]))
    flat, chosen = array.cells.ravel(), None
    first, (axis, *others), (spread, *_) = _varying(array, parts)
    stride = int(np.prod(array.shape[axis + 1 :]))
    if not others and permuting.are_places(spread.cells, array.shape[axis]):
        return Traced(
            permuting.gathered(flat, first, stride, spread.cells), array.dtype
        ).as_number()
    for places, hit in _choices(array, parts):
        there = np.asarray(flat[places], dtype=object)
        chosen = there if chosen is None else mapping.where(hit, there, chosen)
    assert chosen is not None
    return Traced(chosen, array.dtype).as_number()


def put(array: Traced, index: Any, values: Any) -> None:
    """Assign to the entries that it names."""
    parts = index if isinstance(index, tuple) else (index,)
    if _is_mask(parts):
        _put_where(array, parts[0], values)
        return
    values = astype(traced(values), array.dtype) if CURRENT.context else traced(values)
    if not any(map(_varies, parts)):
        store(array, constants(index), values.cells)
        return
    choices, flat = list(_choices(array, parts)), array.cells.flatten()
    cells = np.broadcast_to(values.cells, choices[0][0].shape)
    together = all(part.ndim == 0 for part in filter(_varies, parts))
    # Of two entries that name one place, the later wins.
    for entry in [...] if together else [(*at, ...) for at in np.ndindex(cells.shape)]:
        for places, hit in choices:
            before = np.asarray(flat[places[entry]], dtype=object)
            flat[places[entry].ravel()] = mapping.where(hit[entry], cells[entry], before).ravel()
    store(array, ..., flat.reshape(array.shape))


def _varying(array: Traced, parts: tuple[Any, ...]) -> tuple[Integers, list[int], list[Traced]]:
    """The places named if each part that varies is 0; and those parts' axes and entries."""
    varying = [n for n, part in enumerate(parts) if _varies(part)]
    if any(parts[n].dtype.kind not in "iu" for n in varying):
        raise NoRuleError
    fixed = [np.zeros(p.shape, int) if n in varying else constants(p) for n, p in enumerate(parts)]
    axes = [_axis_of(fixed, n, array.ndim) for n in varying]
    spread = [
        _spread(array.shape, fixed, n, a, parts[n]) for n, a in zip(varying, axes, strict=True)
    ]
    return np.asarray(np.arange(array.size).reshape(array.shape)[tuple(fixed)]), axes, spread


def _choices(array: Traced, parts: tuple[Any, ...]) -> Iterator[tuple[Integers, mapping.Cells]]:
    """For each value of the parts that vary: the places that it names, and where it is the one."""
    first, axes, spread = _varying(array, parts)
    for values in product(*(range(array.shape[axis]) for axis in axes)):
        places, hit = first, np.ones(first.shape, dtype=bool)
        for part, axis, value in zip(spread, axes, values, strict=True):
            places = places + value * int(np.prod(array.shape[axis + 1 :]))
            hit = hit & ((part == value) | (part == value - array.shape[axis]))
        yield np.asarray(places), traced(hit).cells


def _axis_of(parts: list[Any], place: int, dimensions: int) -> int:
    def used(part: Any) -> int:
        if part is None or part is Ellipsis:
            return 0
        return np.ndim(part) if np.asarray(part).dtype == bool else 1

    if any(part is Ellipsis for part in parts[:place]):
        return dimensions - sum(map(used, parts[place:]))
    return sum(map(used, parts[:place]))


def _spread(shape: tuple[int, ...], fixed: list[Any], place: int, axis: int, part: Traced) -> Any:
    """One part of an index, with an entry for each entry of the result."""
    numbers = np.arange(part.size)
    grid = numbers.reshape([-1 if n == axis else 1 for n in range(len(shape))])
    grid = np.broadcast_to(grid, (*shape[:axis], part.size, *shape[axis + 1 :]))
    which = grid[(*fixed[:place], numbers.reshape(part.shape), *fixed[place + 1 :])]
    return Traced(np.asarray(part.cells.ravel()[which], dtype=object), part.dtype)


def _is_mask(parts: tuple[Any, ...]) -> bool:
    """Whether it is a mask that varies, on the first axes."""
    whole = all(
        part is Ellipsis or (type(part) is slice and part == slice(None)) for part in parts[1:]
    )
    return (
        bool(parts) and _varies(parts[0]) and parts[0].dtype == bool and whole and parts[0].ndim > 0
    )


def _put_where(array: Traced, mask: Traced, values: Any) -> None:
    rows = array.reshape(-1, *array.shape[mask.ndim :])
    cells = astype(traced(Selection(mask, rows).operand(values)), array.dtype).cells
    hit = mask.cells.reshape(-1, *[1] * (rows.ndim - 1))
    store(array, ..., mapping.where(hit, cells, rows.cells).reshape(array.shape))


class Selection(NDArrayOperatorsMixin):
    """What x[mask] gives, as in g[large] /= norms[large][:, None]. Its length varies.

    So it holds every row, and allows only what treats each row alone, until it is assigned back.
    """

    def __init__(self, mask: Traced, rows: Any) -> None:
        self._mask, self._rows = mask.copy(), rows

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.ndarray

    def operand(self, value: Any) -> Any:
        """The rows of a selection by the same mask, or a value that is the same for all rows."""
        if type(value) is not Selection:
            if np.ndim(value) >= self._rows.ndim:
                self._refuse()
            return value
        ours, theirs = self._mask.cells.ravel(), value._mask.cells.ravel()
        if value._rows.ndim != self._rows.ndim or [*map(_identity, ours)] != [
            *map(_identity, theirs)
        ]:
            self._refuse()
        return value._rows

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        (out,) = kwargs.pop("out", (None,))
        if kwargs or method != "__call__" or ufunc.signature or not (out is None or out is self):
            self._refuse()
        rows = ufunc(*map(self.operand, args))
        if out is None:
            return Selection(self._mask, rows)
        self._rows = astype(traced(rows), self._rows.dtype)
        return self

    def __getitem__(self, index: Any) -> "Selection":
        first, *rest = index if isinstance(index, tuple) else (index,)
        whole = first is Ellipsis or (type(first) is slice and first == slice(None))
        if not (whole and all(part is None for part in rest)):
            self._refuse()
        return Selection(self._mask, self._rows[index].copy())

    def _refuse(self, *_: Any, **__: Any) -> Any:
        give_up("uses the entries of a mask that varies, other than to assign them back")

    __getattr__ = __array__ = __array_function__ = __len__ = __iter__ = __setitem__ = _refuse
    __bool__ = __float__ = __int__ = __index__ = __repr__ = _refuse


def _identity(cell: Any) -> object:
    """A comparison that is made twice gives two numbers that were made alike."""
    return (cell.profile or cell.compares or cell) if type(cell) is Scalar else cell
