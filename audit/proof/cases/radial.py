"""Recognizes noise that is drawn by its norm and its direction.

In p dimensions, a gamma draw of shape p times a uniform direction has the density exp(−‖z‖₂).
"""

from collections import Counter
from collections.abc import Hashable, Sequence

from gmpy2 import mpq

from audit.proof.cases.conditions import Linear, UnfollowedError
from audit.proof.rules import entries
from audit.proof.values.forms import Rational
from audit.proof.values.origins import Continuous, Formula, Radius
from audit.proof.values.scalars import Cell, Scalar, scalars_among
from mechanisms.draws.laws.gaussian import Gaussian

_DEEPEST = 16
_Monomial = tuple[Rational, Counter[Hashable]]
"""A coefficient and the powers of its factors. A set of Gaussian draws stands for their norm."""


def radial_scales(values: Sequence[Linear]) -> list[tuple[Scalar, Rational]] | None:
    """For each entry, its term of such noise, and the scale of that. They make one whole vector."""
    found, factors = [], set[tuple[Hashable, ...]]()
    for value in values:
        own = [(key, match) for key in value if isinstance(key, Scalar) and (match := _entry(key))]
        if len(own) != 1:
            return None
        ((key, (scale, radius, draw, norm)),) = own
        found.append((key, abs(scale * value[key])))
        factors.add((radius, draw, norm))
    wholes = {(radius, norm) for radius, _, norm in factors}
    is_whole = len(wholes) == 1 and len(factors) == len(values) == len(norm) == radius.shape
    return found if is_whole else None


def _entry(number: Scalar) -> tuple[Rational, Radius, Continuous, frozenset[Hashable]] | None:
    try:
        scale, powers = _monomial(number, _DEEPEST)
    except UnfollowedError:
        return None
    kinds = {(type(factor), power): factor for factor, power in powers.items() if power}
    wanted = [(Radius, 1), (Continuous, 1), (frozenset, -1)]
    if sum(map(bool, powers.values())) != 3 or kinds.keys() != set(wanted):
        return None
    radius, draw, norm = (kinds[kind] for kind in wanted)
    assert isinstance(radius, Radius)
    assert isinstance(draw, Continuous)
    assert isinstance(norm, frozenset)
    return (scale, radius, draw, norm) if draw in norm else None


def _monomial(cell: Cell, depth: int) -> _Monomial:
    if not isinstance(cell, Scalar):
        return mpq(cell), Counter()
    origin = cell.origin
    if isinstance(origin, Radius | Continuous):
        return mpq(1), Counter([origin])
    if not depth or not isinstance(origin, Formula):
        raise UnfollowedError
    if origin.kind is entries.smooth and origin.variant is entries.SMOOTH["sqrt"]:
        return _norm(origin.arguments[0], depth - 1)
    parts = [_monomial(each, depth - 1) for each in origin.arguments]
    if origin.kind is entries.reciprocal:
        return 1 / parts[0][0], Counter({factor: -power for factor, power in parts[0][1].items()})
    if origin.kind is entries.multiply:
        parts[0][1].update(parts[1][1])
        return parts[0][0] * parts[1][0], parts[0][1]
    raise UnfollowedError


def _norm(total: Cell, depth: int) -> _Monomial:
    """The root of a sum of squares of different Gaussian draws, all of one scale."""
    origin = total.origin if isinstance(total, Scalar) else None
    terms = [total]
    if isinstance(origin, Formula) and origin.kind is entries.add:
        terms = [term for term in origin.arguments if term != 0]
    squares = [_monomial(term, depth) for term in scalars_among(terms)]
    draws = frozenset(
        draw
        for _, powers in squares
        for draw, power in powers.items()
        if len(powers) == 1 and power == 2 and getattr(draw, "law", None) is Gaussian
    )
    if len(draws) != len(terms) or len({scale for scale, _ in squares}) != 1 or squares[0][0] <= 0:
        raise UnfollowedError
    return mpq(float(squares[0][0]) ** 0.5), Counter([draws])
