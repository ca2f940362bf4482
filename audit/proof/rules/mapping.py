"""Applies the rules for single entries to arrays of entries."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import NDArray

from audit.proof.rules import entries
from audit.proof.rules.context import current, users_line
from audit.proof.values.forms import SERIALS, Blame, Unit, atoms_in, targets_of
from audit.proof.values.origins import Formula
from audit.proof.values.scalars import Cell, Scalar, differs, scalars_among
from audit.proof.values.steps import Step, close_row, joint_atom

Cells: TypeAlias = NDArray[Any]
"""An array of objects, each a `Cell`."""
Axes: TypeAlias = int | tuple[int, ...] | None
_MOST_FACTORS = 8
_BITS_IN_AN_ITERATION = 256
"""A coefficient gains 53 bits with each constant that multiplies it."""


def as_cells(values: Sequence[Cell], shape: tuple[int, ...]) -> Cells:
    """From a flat list."""
    return np.fromiter(values, dtype=object, count=len(values)).reshape(shape)


def mapped(
    name: str,
    rule: Callable[..., entries.Outcome],
    plain: Callable[..., Any],
    arguments: Sequence[Sequence[Cell]],
    shape: tuple[int, ...],
) -> Cells:
    """One result for each list of arguments. Where all are constants, `plain` gives it."""
    context = current()
    if rule is not entries.add:
        bent = [cell for own in arguments for cell in _bent(rule, own)]
        context.settle([cell for cell in bent if cell.noise or cell.draws])
    results: list[Cell] = []
    rows: dict[int, list[Step]] = defaultdict(list)
    width = shape[-1] if shape else 1
    applied, before = context.rule_for(rule), next(SERIALS)
    for own in arguments:
        outcome = applied(*own) if Scalar in map(type, own) else plain(*own)
        if isinstance(outcome, Step):
            rows[len(results) // width].append(outcome)
        results.append(result := entries.result_of(outcome))
        if (
            type(result) is Scalar
            and (result.draws or context.keeps_all)
            and result.serial > before
        ):
            context.made(result, Formula(rule, plain, own))
    line = users_line() if rows else ""
    for steps in rows.values():
        close_row(steps, name, line)
        context.bends = context.bends or any(step.result.shift for step in steps)
    terms = sum(len(cell.shift) + len(cell.noise) for cell in scalars_among(results))
    context.spend(len(arguments) * len(arguments[0]) + terms if arguments else 0)
    if rule is entries.add:
        for first in range(0, len(results), width or 1):
            _shorten(scalars_among(results[first : first + width]), context.memory)
    return as_cells(results, shape)


def _bent(rule: object, cells: Sequence[Cell]) -> list[Scalar]:
    """The arguments in which this rule is not linear."""
    if rule is entries.multiply and not (differs(cells[0]) and differs(cells[1])):
        return []
    if rule is entries.where and not differs(cells[0]):
        return []
    return scalars_among(cells)


def _shorten(row: list[Scalar], memory: int) -> None:
    """A difference that is carried for long becomes one atom, which keeps the time linear."""
    if branching := [value for value in row if value.noise and _has_many_units(value.noise)]:
        current().settle(branching)
    if not any(_is_long(value, memory) for value in row if value.shift):
        return
    groups = defaultdict(list)
    for value in dict.fromkeys(row):
        if value.shift and not value.noise:
            groups[targets_of(atoms_in([value.shift]))].append(value)
    for own in groups.values():
        blame = Blame("loose", "a difference that is carried for long", users_line())
        joint_atom(own, [value.shift for value in own], own=blame)


def _has_many_units(terms: Collection[tuple[object, int, Unit]]) -> bool:
    """Public factors that vary can double the terms of one atom, or one draw, in each iteration."""
    factors = sum([len(key[2]) for key in terms])
    return factors > _MOST_FACTORS and factors > _MOST_FACTORS * len({key[:2] for key in terms})


def _is_long(value: Scalar, memory: int) -> bool:
    if _has_many_units(value.shift):
        return True
    if len(value.shift) > memory and len({key[0].born for key in value.shift}) > memory:
        return True
    ends = next(iter(value.shift.values())), next(reversed(value.shift.values()))
    return any(end.denominator.bit_length() > _BITS_IN_AN_ITERATION * memory for end in ends)


def entrywise(
    name: str, rule: Callable[..., entries.Outcome], plain: Callable[..., Any], *arrays: Cells
) -> Cells:
    """With NumPy's broadcasting."""
    together = np.broadcast(*arrays)
    return mapped(name, rule, plain, list(together), together.shape)


def reduced(
    name: str,
    rule: Callable[..., entries.Outcome],
    plain: Callable[..., Any],
    cells: Cells,
    axis: Axes = None,
    keepdims: bool = False,
) -> Cells:
    """The rule takes all the entries along some axes."""
    axes = normalize_axis_tuple(range(cells.ndim) if axis is None else axis, cells.ndim)
    kept = tuple(size for n, size in enumerate(cells.shape) if n not in axes)
    rows = np.moveaxis(cells, axes, range(-len(axes), 0))
    rows = rows.reshape(math.prod(kept), math.prod(cells.shape[n] for n in axes))
    result = mapped(name, rule, lambda *own: float(plain(own)), rows.tolist(), kept)
    return np.expand_dims(result, axes) if keepdims else result


def constant(value: float) -> Cells:
    """As an array with no axes."""
    return np.array(float(value), dtype=object)


def on_floats(function: Callable[..., Any]) -> Callable[..., float]:
    """A NumPy function, for constants."""
    return lambda *values: float(function(*values))


add = partial(entrywise, "a sum", entries.add, operator.add)
multiply = partial(entrywise, "a product", entries.multiply, lambda a, b: float(a * b))
maximum = partial(entrywise, "a maximum", entries.maximum, on_floats(np.maximum))
absolute = partial(entrywise, "an absolute value", entries.absolute, abs)
summed = partial(reduced, "a sum", entries.add, sum)
largest = partial(reduced, "a maximum", entries.maximum, np.max)


def negative(cells: Cells) -> Cells:
    """Each times −1."""
    return multiply(cells, constant(-1))


def subtract(first: Cells, second: Cells) -> Cells:
    """Their difference."""
    return add(first, negative(second))


def divide(first: Cells, second: Cells) -> Cells:
    """To divide by a constant is exact."""
    inverse = entrywise("a quotient", entries.reciprocal, entries.exact_reciprocal, second)
    return multiply(first, inverse)


def minimum(first: Cells, second: Cells) -> Cells:
    """The smaller of each pair."""
    return negative(maximum(negative(first), negative(second)))


def compare(kind: str, first: Cells, second: Cells) -> Cells:
    """The sign of their difference, or whether that is positive, nonnegative or zero."""
    name = "a sign" if kind == "sign" else "a comparison"
    return entrywise(name, partial(entries.test, kind), on_floats(_PLAIN[kind]), first, second)


_PLAIN: dict[str, Callable[..., Any]] = {
    "sign": lambda a, b: np.sign(a - b),
    "positive": operator.gt,
    "nonnegative": operator.ge,
    "zero": operator.eq,
}


def is_zero(cells: Cells) -> Cells:
    """This is also the negation of a truth value."""
    return compare("zero", cells, constant(0))


def where(condition: Cells, first: Cells, second: Cells) -> Cells:
    """The condition is 0 or 1. Noise stays hidden in a choice that turns out to be public."""
    current().settle([cell for cell in scalars_among(list(condition.flat)) if cell.noise])
    return entrywise("a choice", entries.where, entries.where, condition, first, second)


def smooth(name: str, cells: Cells, rule: entries.Smooth | None = None) -> Cells:
    """One of the smooth functions, by its name."""
    rule = rule or entries.SMOOTH[name]
    return entrywise(name, partial(entries.smooth, rule), on_floats(rule.function), cells)


def rounded(function: Callable[..., Any], cells: Cells) -> Cells:
    """To whole numbers."""
    return entrywise("rounding", partial(entries.rounded, function), on_floats(function), cells)
