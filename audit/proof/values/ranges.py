"""Intervals of real numbers. Every operation rounds outward."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_SLACK = 1 + 2.0**-48
"""Thirty-two roundings. No bound is made of more before it is rounded up again."""


def up(bound: float) -> float:
    """A bound that is not zero, raised by more than its rounding or an underflow took off."""
    return bound * _SLACK + 5e-324


def size_of(exact: object) -> float:
    """The absolute value of a rational number, rounded up."""
    try:
        return up(abs(float(exact))) if exact else 0.0  # type: ignore[arg-type]
    except OverflowError:
        return math.inf


def times(first: float, second: float) -> float:
    """The product of two bounds. Nothing times anything is nothing."""
    return up(first * second) if first and second else 0.0


def total(bounds: Iterable[float]) -> float:
    """The sum of bounds."""
    try:
        return up(exact) if (exact := math.fsum(bounds)) else 0.0
    except OverflowError:
        return math.inf


def length(bounds: Iterable[float]) -> float:
    """The root of the sum of their squares."""
    return up(exact) if (exact := math.hypot(*bounds)) else 0.0


class Range(NamedTuple):
    """The values that a number can take. With `nonzero`, 0 is not among them."""

    low: float = -math.inf
    high: float = math.inf
    nonzero: bool = False

    @property
    def size(self) -> float:
        """The largest absolute value."""
        return max(-self.low, self.high)

    @property
    def width(self) -> float:
        """How far apart two values can be."""
        return total((self.high, -self.low))

    @property
    def has_zero(self) -> bool:
        """Whether 0 is among the values."""
        return self.low <= 0 <= self.high and not self.nonzero

    @property
    def is_positive(self) -> bool:
        """Whether every value is above 0."""
        return self.low >= 0 and not self.has_zero

    def times(self, other: "Range") -> "Range":
        """That of a product."""
        ends = [
            (a * b, math.copysign(times(abs(a), abs(b)), a * b)) if a and b else (0.0, 0.0)
            for a in self[:2]
            for b in other[:2]
        ]
        low = min(far if far < 0 else near / _SLACK for near, far in ends)
        high = max(far if far > 0 else near / _SLACK for near, far in ends)
        return Range(min(low, 1e308), max(high, -1e308), not (self.has_zero or other.has_zero))

    def negated(self) -> "Range":
        """That of its negative."""
        return Range(-self.high, -self.low, self.nonzero)

    def inverse(self) -> "Range":
        """That of its reciprocal."""
        if self.low < 0 and self.high <= 0:
            return self.negated().inverse().negated()
        if self.low < 0 or self.high == 0:
            return ANY
        low = min(1 / self.high / _SLACK, 1e308)
        return Range(low, up(1 / self.low) if self.low else math.inf, True)

    def power(self, exponent: int) -> "Range":
        """That of a whole power."""
        if exponent < 0:
            return self.power(-exponent).inverse()
        base = self if exponent % 2 else self.absolute()
        result = base if exponent else Range(1.0, 1.0)
        for _ in range(exponent - 1):
            result = result.times(base)
        return result

    def absolute(self) -> "Range":
        """That of its absolute value."""
        return Range(max(self.low, -self.high, 0.0), self.size, self.nonzero)


ANY = Range()


def around(low: float, high: float, nonzero: bool = False) -> Range:
    """From ends that have been rounded once. An end of exactly zero stays."""
    low = -up(-low) if low < 0 else min(low / _SLACK, 1e308)
    return Range(low, up(high) if high > 0 else max(high / _SLACK, -1e308), nonzero)


def range_of_sum(parts: Sequence[Range]) -> Range:
    """That of a sum."""
    if ANY in parts or len(parts) == 1:
        return ANY if ANY in parts else parts[0]
    try:
        low, high = math.fsum(p.low for p in parts), math.fsum(p.high for p in parts)
    except OverflowError:
        return ANY
    positive = all(p.low >= 0 for p in parts) and any(p.is_positive for p in parts)
    return around(low, high, positive)


def hull(parts: Sequence[Range]) -> Range:
    """That of a number which is one of these."""
    nonzero = not any(part.has_zero for part in parts)
    return Range(min(part.low for part in parts), max(part.high for part in parts), nonzero)
