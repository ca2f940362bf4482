"""Functions of one number t, in exact pieces.

Clipping, thresholds and their kin are spelt in many ways. Whatever the spelling, following the
arithmetic on t gives the same function, and its slope, its jumps and its range can be read off.
"""

import math
import operator
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from gmpy2 import mpq

from audit.proof.values.forms import Rational
from audit.proof.values.ranges import ANY, Range, around, hull, range_of_sum


class NoFormulaError(Exception):
    """The result is not made of pieces of this kind."""


class Piece(NamedTuple):
    """Σ c·(t − pole)^k over its `terms` (k, c). The pole is 0 unless some k is negative."""

    terms: tuple[tuple[int, Rational], ...]
    pole: Rational = 0

    def at(self, t: Rational) -> Rational:
        """Its value."""
        return sum((c * (t - self.pole) ** k for k, c in self.terms), mpq(0))

    def about(self, pole: Rational) -> list[tuple[int, Rational]]:
        """Its terms, in powers of t − pole."""
        if pole == self.pole:
            return list(self.terms)
        if self.terms and self.terms[0][0] < 0:
            raise NoFormulaError
        step = pole - self.pole
        return [
            (j, c * math.comb(k, j) * step ** (k - j)) for k, c in self.terms for j in range(k + 1)
        ]

    def over(self, low: Rational, high: Rational) -> Range:
        """Its range between two cuts, from that of each term."""
        parts = []
        for k, c in self.terms:
            ends = [_limit(k, c, end - self.pole, low >= self.pole) for end in (low, high)]
            parts.append(hull([_enclosing(end) for end in ends]))
        return range_of_sum(parts)._replace(nonzero=False)

    @property
    def slope(self) -> "Piece":
        """Its derivative."""
        return Piece(tuple((k - 1, k * c) for k, c in self.terms if k), self.pole)


def _enclosing(exact: Rational) -> Range:
    near = float(exact)
    return Range(near, near) if near == exact else around(near, near)


def _limit(k: int, c: Rational, end: Rational, positive: bool) -> Rational:
    """That of c·u^k as u goes to an end, which may be 0 or infinite."""
    sign = (1 if c > 0 else -1) * (1 if positive or k % 2 == 0 else -1)
    if k and (end == 0 or math.isinf(end)):
        return 0.0 if (k > 0) == (end == 0) else sign * math.inf
    return c * end**k if k else c


def _piece(terms: list[tuple[int, Rational]], pole: Rational = 0) -> Piece:
    totals: dict[int, Rational] = {}
    for k, c in terms:
        totals[k] = totals.get(k, 0) + c
    found = Piece(tuple(sorted((k, c) for k, c in totals.items() if c)), pole)
    return _piece(found.about(0)) if pole and all(k >= 0 for k, _ in found.terms) else found


Value: TypeAlias = Rational
"""At a cut. That can be one of the floats for infinity and NaN, as it would be in the program."""


class Function(NamedTuple):
    """It has one of `values` at each of its `cuts`, and one of `pieces` on either side of each.

    Zero and every pole are always cuts, so each term of a piece is monotone.
    """

    cuts: tuple[Rational, ...]
    values: tuple[Value, ...]
    pieces: tuple[Piece, ...]

    def at(self, t: Rational) -> Value:
        """Its value."""
        place = bisect_left(self.cuts, t)
        return (
            self.values[place] if self.cuts[place : place + 1] == (t,) else self.pieces[place].at(t)
        )

    def spans(self) -> Iterator[tuple[Rational, Rational, Piece]]:
        """Each piece, after its two ends."""
        ends = pairwise([-math.inf, *self.cuts, math.inf])
        return ((low, high, piece) for (low, high), piece in zip(ends, self.pieces, strict=True))

    @property
    def slope(self) -> "Function":
        """Its derivative, which is taken to be 0 at the cuts."""
        slopes = tuple(piece.slope for piece in self.pieces)
        return Function(self.cuts, (mpq(0),) * len(self.cuts), slopes)

    @property
    def degree(self) -> int | None:
        """The k for which f(bt) = b^k·f(t) at every positive b, if there is one."""
        powers = {k for piece in self.pieces for k, _ in piece.terms} or {0}
        fixed = powers == {0} or not (self.values[0] and math.isfinite(self.values[0]))
        return powers.pop() if len(self.cuts) == len(powers) == 1 and fixed else None


@lru_cache(maxsize=1024)
def monomial(coefficient: Rational, power: int = 0) -> Function:
    """c·t^k, for a k of 0 or more."""
    piece = _piece([(power, mpq(coefficient))])
    return Function((mpq(0),), (piece.at(mpq(0)),), (piece, piece))


def inside(low: Rational, high: Rational) -> Rational:
    """A place between two ends, of which one may be infinite."""
    return high - 1 if math.isinf(low) else low + 1 if math.isinf(high) else (low + high) / 2


def _product(first: Piece, second: Piece) -> Piece:
    pole = first.pole or second.pole
    return _piece(
        [(j + k, b * c) for j, b in first.about(pole) for k, c in second.about(pole)], pole
    )


def _sum(first: Piece, second: Piece) -> Piece:
    pole = first.pole or second.pole
    return _piece(first.about(pole) + second.about(pole), pole)


def _reciprocal(piece: Piece) -> Piece:
    powers = [k for k, _ in piece.terms]
    if len(powers) == 1:
        return _piece([(-powers[0], 1 / piece.terms[0][1])], piece.pole)
    if powers != [0, 1]:
        raise NoFormulaError
    (_, offset), (_, slope) = piece.terms
    return _piece([(-1, 1 / slope)], -offset / slope)


def _root(piece: Piece, t: Rational) -> Piece:
    if not piece.terms:
        return piece
    (k, c), *others = piece.terms
    if others or k % 2 or c < 0:
        raise NoFormulaError
    sign = -1 if t < piece.pole and k % 4 else 1
    return _piece([(k // 2, sign * mpq(math.sqrt(c)))], piece.pole)


def _zeros(piece: Piece) -> list[Rational]:
    """Where it may change sign, other than at its pole. An irrational place is rounded."""
    if len(piece.terms) < 2:
        return []
    if len(piece.terms) > 2:
        raise NoFormulaError
    (j, b), (k, c) = piece.terms
    size = abs(b / c) if k - j == 1 else mpq(float(abs(b / c)) ** (1 / (k - j)))
    signs = [sign for sign in (1, -1) if (sign ** (k - j) > 0) == (b / c < 0)]
    return [piece.pole + sign * size for sign in signs]


def _constant(value: object) -> Piece:
    return _piece([(0, mpq(int(value)))])  # type: ignore[call-overload]


def _inverse_value(value: Value) -> Value:
    return 1 / value if value else math.inf


def _root_value(value: Value) -> Value:
    return math.sqrt(value) if value >= 0 else math.nan


def _sign_value(value: Value) -> Value:
    return value if math.isnan(value) else (value > 0) - (value < 0)


_RULES: dict[str, tuple[Callable[..., Value], Callable[..., Piece]]] = {
    "add": (operator.add, lambda t, a, b: _sum(a, b)),
    "multiply": (operator.mul, lambda t, a, b: _product(a, b)),
    "reciprocal": (_inverse_value, lambda t, a: _reciprocal(a)),
    "sqrt": (_root_value, lambda t, a: _root(a, t)),
    "sign": (_sign_value, lambda t, a: _constant(np.sign(a.at(t)))),
    "positive": (lambda a: int(a > 0), lambda t, a: _constant(a.at(t) > 0)),
    "nonnegative": (lambda a: int(a >= 0), lambda t, a: _constant(a.at(t) >= 0)),
    "zero": (lambda a: int(a == 0), lambda t, a: _constant(not a.terms)),
    "where": (lambda c, a, b: a if c else b, lambda t, c, a, b: a if c.at(t) else b),
    "larger": (
        lambda gap, a, b: gap if math.isnan(gap) else a if gap > 0 else b,
        lambda t, gap, a, b: a if gap.at(t) > 0 else b,
    ),
}
"""For each operation, what it does to values, and to the pieces that hold around a place t.
`larger` takes a − b first. All but the first two can change their formula where that argument is 0.
"""


@lru_cache(maxsize=4096)
def apply(operation: str, *functions: Function) -> Function:
    """An operation on functions of the same t."""
    on_values, on_pieces = _RULES[operation]
    zeros: set[Rational] = set()
    if operation not in ("add", "multiply"):
        zeros = {t for a, b, piece in functions[0].spans() for t in _zeros(piece) if a < t < b}
    cuts = sorted(zeros.union(*(function.cuts for function in functions)))
    pieces = [
        on_pieces(t, *(f.pieces[bisect_left(f.cuts, t)] for f in functions))
        for t in (inside(*ends) for ends in pairwise([-math.inf, *cuts, math.inf]))
    ]
    first = [mpq(0) if t in zeros else functions[0].at(t) for t in cuts]
    values = [
        on_values(a, *(f.at(t) for f in functions[1:])) for t, a in zip(cuts, first, strict=True)
    ]
    exact = [mpq(value) if math.isfinite(value) else float(value) for value in values]
    return Function(tuple(cuts), tuple(exact), tuple(pieces))


class Behaviour(NamedTuple):
    """What a function does on a range of t.

    Attributes:
        slope: The steepest that any piece is.
        jumps: Where it jumps, and by how much.
        defined: Whether every value is a finite number.
    """

    range: Range
    slope: float
    jumps: tuple[tuple[float, float], ...]
    defined: bool


@lru_cache(maxsize=4096)
def behaviour(function: Function, domain: Range) -> Behaviour:
    """Read off its pieces."""
    least, most = (mpq(end) if math.isfinite(end) else end for end in domain[:2])
    ranges, slopes, jumps = [], [0.0], []
    for low, high, piece in function.spans():
        if (low := max(low, least)) < (high := min(high, most)):
            ranges.append(piece.over(low, high))
            slopes.append(piece.slope.over(low, high).size)
    if least == most or not ranges:
        return Behaviour(ANY, math.inf, (), False)
    for place, (t, value) in enumerate(zip(function.cuts, function.values, strict=True)):
        if not least <= t <= most or (t == 0 and domain.nonzero):
            continue
        if not math.isfinite(value):
            return Behaviour(ANY, math.inf, (), False)
        ranges.append(_enclosing(value))
        sides = function.pieces[place + (t == least) : place + 1 + (t < most)]
        if any(side.pole == t and side.terms and side.terms[0][0] < 0 for side in sides):
            jumps.append((float(t), math.inf))
        elif gap := max(levels := [value, *(side.at(t) for side in sides)]) - min(levels):
            jumps.append((float(t), _enclosing(gap).high))
    return Behaviour(hull(ranges), max(slopes), tuple(jumps), True)
