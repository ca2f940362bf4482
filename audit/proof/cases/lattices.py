"""The distribution of a number that is a sum of draws from tables, in each of some cases."""

import math
from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache, reduce
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpq

from audit.proof.cases.conditions import Linear, UnfollowedError
from audit.proof.values.forms import Rational
from mechanisms.arrays import Array
from mechanisms.draws.discrete import LONGEST_TABLE, LOST, Masses

_MOST_PRODUCTS = 2_000_000_000


class OnLattice(NamedTuple):
    """The masses of first + step · n, for n = 0, 1, and so on.

    Attributes:
        lost: The most mass that is left out.
        slope: The largest log ratio of two neighbouring masses, tails included.
    """

    first: Rational
    chances: Array
    lost: float
    slope: float


def common_step(numbers: Iterable[Rational]) -> Rational:
    """The largest number of which all these are whole multiples."""
    exact = [mpq(number) for number in numbers]
    above = reduce(gmpy2.gcd, (each.numerator for each in exact), gmpy2.mpz(0))
    return mpq(above, reduce(gmpy2.lcm, (each.denominator for each in exact), gmpy2.mpz(1)))


def steps_in(value: Linear, masses: Mapping[Hashable, Masses]) -> list[Rational]:
    """Numbers of whose common step the differences between its outcomes are multiples."""
    return [c * _spacing(masses[key].values.tobytes()) for key, c in value.items() if key in masses]


@lru_cache(maxsize=64)
def _spacing(packed: bytes) -> Rational:
    values = np.frombuffer(packed).tolist()
    return common_step(mpq(value) - mpq(values[0]) for value in values)


def on_lattice(
    cases: Iterable[tuple[float, Linear]], masses: Mapping[Hashable, Masses], step: Rational
) -> OnLattice:
    """A mixture, by the probability of each case. Only constants and tables count."""
    parts = []
    for chance, value in cases:
        terms = sorted(
            (
                c / step,
                masses[key].values.tobytes(),
                masses[key].chances.tobytes(),
                masses[key].decay,
            )
            for key, c in value.items()
            if key in masses
        )
        own = _convolved(tuple(terms))
        parts.append((chance, own._replace(first=own.first * step + value.get(None, 0))))
    if len(parts) == 1:
        return parts[0][1]
    first = min(own.first for _, own in parts)
    starts = [int((own.first - first) / step) for _, own in parts]
    length = max(start + len(own.chances) for start, (_, own) in zip(starts, parts, strict=True))
    if length > LONGEST_TABLE:
        raise UnfollowedError
    chances = np.zeros(length)
    for start, (chance, own) in zip(starts, parts, strict=True):
        chances[start : start + len(own.chances)] += chance * own.chances
    return OnLattice(first, chances, LOST + max(own.lost for _, own in parts), math.inf)


@lru_cache(maxsize=64)
def _convolved(terms: tuple[tuple[Rational, bytes, bytes, float], ...]) -> OnLattice:
    """In steps. A bound on how fast one term's masses rise, or fall, holds for the sum too."""
    first, chances, decays = mpq(0), np.ones(1), {True: math.inf, False: math.inf}
    for coefficient, packed, own, decay in terms:
        values = np.frombuffer(packed)
        spread = float(abs(coefficient)) * (values - values[0])
        if spread[-1] > LONGEST_TABLE or len(chances) * spread[-1] > _MOST_PRODUCTS:
            raise UnfollowedError
        table = np.bincount(np.rint(spread).astype(np.int64), np.frombuffer(own))
        chances = np.convolve(chances, table if coefficient > 0 else table[::-1])
        kept = np.flatnonzero(chances > LOST / len(chances))
        first += coefficient * mpq(values[0 if coefficient > 0 else -1]) + int(kept[0])
        chances = chances[kept[0] : kept[-1] + 1]
        if abs(coefficient) == 1:
            decays[coefficient > 0] = min(decays[coefficient > 0], decay)
    return OnLattice(first, chances, 2 * LOST * len(terms), max(decays.values()))
