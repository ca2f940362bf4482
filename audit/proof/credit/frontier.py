"""Expansions that stop at the numbers which have no secret draw, and take those as unknown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gmpy2 import mpq

from audit.proof.cases.conditions import Equal, Linear, Side, UnfollowedError, combined
from audit.proof.cases.expansion import Case, Expansion, Joint, exactly
from audit.proof.credit.grids import Grids
from audit.proof.rules import entries
from audit.proof.values.forms import Form, Rational, scaled, summed
from audit.proof.values.origins import Continuous, Formula
from audit.proof.values.ranges import Range, around, range_of_sum
from audit.proof.values.scalars import Scalar

_MOST_VALUES = 64


class ToFrontier(Expansion):
    """It follows only the draws that are not `told`."""

    def __init__(self, told: int) -> None:
        super().__init__()
        self._secret = ~told

    def leaf(self, number: Scalar) -> list[Case] | None:
        return None if number.draws & self._secret else [Case({}, {number: mpq(1)})]

    def private(self, values: Sequence[Scalar], joint: Joint) -> int:
        """The secret draws of these values that went into no unknown number of their cases.

        Raises:
            UnfollowedError: The cases are about another draw, or an unknown number hides noise.
        """
        margins = [own.margin for given, _ in joint for own in given.values() if type(own) is Side]
        forms = [*margins, *(form for given, own in joint for form in (given, *own))]
        keys = list({key for form in forms for key in form})
        for key in keys:
            keys += [inner for form in key.values for inner in form] if type(key) is Applied else []
        numbers = [key for key in keys if isinstance(key, Scalar)]
        private = self._secret & Scalar(inputs=values).draws & ~Scalar(inputs=numbers).draws
        if any(number.refresh().noise or number.undefined for number in numbers) or any(
            getattr(key, "draws", 0) & ~private for key in keys if not isinstance(key, Scalar)
        ):
            raise UnfollowedError
        return private


class WithCoins(ToFrontier):
    """A draw that is compared with an unknown number is a coin of unknown probability."""

    def threshold(self, number: Scalar, draw: Continuous, gap: Linear) -> list[Case]:
        assert isinstance(number.origin, Formula)
        margin = combined((-1 / gap[draw], gap), (1, {draw: mpq(1)}))
        return [
            Case(
                {draw: Side(number, under, draw.law, margin)},
                exactly(number.origin.plain(-1.0 if under == (gap[draw] > 0) else 1.0, 0.0)),
            )
            for under in (True, False)
        ]


class Enumerating(WithCoins):
    """An unknown number with few values, such as a sign, has a case for each."""

    def __init__(self, told: int, grids: Grids) -> None:
        super().__init__(told)
        self._grids = grids

    def leaf(self, number: Scalar) -> list[Case] | None:
        plain, origin = super().leaf(number), number.origin
        if plain is None or not isinstance(origin, Formula) or self._grids.of(number) is None:
            return plain
        if origin.kind not in (entries.test, entries.rounded, entries.position):
            return None
        if number.undefined or number.range.width > _MOST_VALUES:
            return plain
        values = range(math.ceil(number.range.low), math.floor(number.range.high) + 1)
        return [Case({number: Equal(value)}, exactly(value)) for value in values]


@dataclass(eq=False)
class Applied:
    """A step on unknown numbers, in one case of the draws."""

    formula: Formula
    values: Sequence[Linear]


class Symbolic(WithCoins):
    """A step on unknown numbers is kept as it is."""

    def unknown(self, number: Scalar, values: Sequence[Linear]) -> Linear:
        assert isinstance(number.origin, Formula)
        return {Applied(number.origin, values): mpq(1)}


def unknowns(value: Linear) -> dict[Scalar, Rational]:
    """Its terms that are neither draws nor the constant."""
    return {key: coefficient for key, coefficient in value.items() if isinstance(key, Scalar)}


def shift_of(value: Linear, factor: Rational = 1) -> Form:
    """The difference that the problem makes to a multiple of its unknown numbers."""
    terms = unknowns(value).items()
    return summed(scaled(key.refresh().shift, mpq(c) * mpq(factor)) for key, c in terms)


def span_of(value: Linear) -> Range:
    """The range of its constant and its unknown numbers."""
    terms = [key.range.times(around(float(c), float(c))) for key, c in unknowns(value).items()]
    constant = float(value.get(None, 0))
    return range_of_sum([*terms, around(constant, constant)])
