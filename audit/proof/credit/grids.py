"""Which numbers are whole multiples of a step. Integer noise hides only a shift by whole steps."""

from gmpy2 import mpq

from audit.proof.cases.lattices import common_step
from audit.proof.rules import entries
from audit.proof.values.forms import Rational
from audit.proof.values.origins import Formula
from audit.proof.values.scalars import Cell, Scalar, differs, scalars_among

_FINEST = 2**400
"""A step with a larger denominator is forgotten, or it would grow with every iteration."""


class Grids:
    """For the numbers of one run, as they are made."""

    def __init__(self) -> None:
        self._values: dict[Scalar, Rational] = {}
        self._shifts: dict[Scalar, Rational] = {}

    def of(self, cell: Cell) -> Rational | None:
        """A step of which it is a multiple, in both problems and on every trace."""
        if isinstance(cell, Scalar):
            return self._values.get(cell)
        return abs(mpq(cell)) if abs(cell) < float("inf") else None

    def of_shift(self, cell: Cell) -> Rational | None:
        """A step of which the difference between the problems is a multiple."""
        if not (isinstance(cell, Scalar) and differs(cell)):
            return mpq(0)
        return None if cell.noise else self._values.get(cell, self._shifts.get(cell))

    def note(self, result: Scalar, formula: Formula) -> None:
        """Work them out for a new number."""
        kind, arguments = formula.kind, formula.arguments
        value = shift = None
        if kind in (entries.test, entries.rounded, entries.position):
            value = mpq(1)
        elif kind is entries.multiply:
            value = _product([*map(self.of, arguments)])
            if len(varying := scalars_among(arguments)) == 1:
                factor = arguments[arguments[0] is varying[0]]
                shift = _product([self.of(factor), self.of_shift(varying[0])])
        elif kind in (entries.add, entries.maximum, entries.absolute, entries.where):
            value = _common([*map(self.of, arguments[kind is entries.where :])])
            shift = _common([*map(self.of_shift, arguments)]) if kind is entries.add else None
        for known, step in ((self._values, value), (self._shifts, shift)):
            if step and step.denominator < _FINEST:
                known[result] = step

    def forget(self, number: Scalar) -> None:
        """It has been seen, and its past no longer matters."""
        self._values.pop(number, None)


def _product(steps: list[Rational | None]) -> Rational | None:
    first, second = steps
    return None if first is None or second is None else first * second


def _common(steps: list[Rational | None]) -> Rational | None:
    return None if None in steps else common_step(steps)
