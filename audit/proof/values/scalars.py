"""One number of a traced run, and the arithmetic on it that is linear, and so exact.

Fix two adjacent problems P and P′, and all that the observer has seen so far. A number is then

    (a function of the problem and of what was seen) + (a linear form in draws that are hidden).

The second part is its `noise`, which has the same distribution in both problems. Its `shift` is the
difference that the problem makes to the first. A number with neither is public.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

from gmpy2 import mpq

from audit.proof.values.forms import (
    SERIALS,
    Atom,
    Form,
    Rational,
    Unit,
    Variable,
    scaled,
    summed,
    unit_product,
)
from audit.proof.values.piecewise import Function
from audit.proof.values.ranges import ANY, Range, around, range_of_sum


@dataclass(eq=False)
class Draw:
    """One unit draw that the observer does not know, with the equations in which it stands."""

    law: str
    equations: list["Equation"] = field(default_factory=list)


NoiseForm: TypeAlias = dict[tuple[Draw, int, Unit], Rational]


class Equation(NamedTuple):
    """The observer has seen `noise` + `shift`. The `noise` of any two equations is orthogonal."""

    serial: int
    noise: NoiseForm
    shift: Form
    squared_length: Rational


class Link(NamedTuple):
    """A number is factor · unit · parent + offset. For a public one, the parent is 1."""

    parent: "Scalar | None"
    factor: Rational
    unit: Unit = ()
    offset: Rational = 0


class Profile(NamedTuple):
    """A number is unit · core · function(base / per). The norm `base` is over `core`."""

    base: "Scalar"
    function: Function
    unit: Unit = ()
    per: Unit = ()
    core: "Scalar | None" = None


class Powers(NamedTuple):
    """A number is Σ|entry|^order, plus public `extras` that are not negative."""

    entries: tuple["Scalar", ...]
    order: float
    extras: tuple["Cell", ...] = ()


class _Clock(threading.local):
    iteration = began = 0


CLOCK = _Clock()
"""The iteration that this thread is tracing, and the serial number at which it began."""


class Scalar:
    """A number that is not a constant.

    Attributes:
        range: It holds in both problems, on every trace.
        uses: What went into it by no message: a bit for each agent's secret, and then a bit for
            each hidden draw.
        draws: A bit for each draw that went into it, by messages too, since it was last seen. Only
            a run that looks for credit gives bits to normal, Laplace and logistic noise.
        origin: The draw that it is, or the formula that made it, where that has been kept.
        vanishes: A target whose removal makes it exactly zero.
        undefined: Whether the secret can make it NaN or infinite, so that nothing bounds it.
        vague: Whether its range may be wide only for want of a better rule. No bound depends on
            this. It decides whether the lack of a bound counts against a claim.
        link, profile, powers, compares: How it was made, where that helps later rules.
        norm: The vector whose norm it is.
    """

    shift: Form = {}  # noqa: RUF012 (a form is never changed)
    noise: NoiseForm = {}  # noqa: RUF012
    uses = seen = draws = 0
    origin: object = None
    vanishes: int | None = None
    undefined = vague = False
    link: Link | None = None
    profile: Profile | None = None
    powers: Powers | None = None
    norm: Powers | None = None
    compares: tuple[str, "Cell", "Cell"] | None = None

    def __init__(self, range: Range = ANY, inputs: Sequence["Scalar"] = ()) -> None:
        self.range, self.serial = range, next(SERIALS)
        for each in inputs:
            if each.uses:
                self.uses |= each.uses
            if each.draws:
                self.draws |= each.draws
            if each.undefined:
                self.undefined = True
            if each.vague:
                self.vague = True

    @property
    def differs(self) -> bool:
        """Whether it is not public."""
        return bool(self.shift or self.noise or self.undefined)

    @cached_property
    def variable(self) -> Unit:
        """A public number as a unit."""
        return ((Variable(self.serial, self.range, self.vague), 1),)

    @cached_property
    def radial_atoms(self) -> dict[tuple[Function, Unit], Atom]:
        """For a norm: the atom that stands for its vector times each function of it."""
        return {}

    def as_product(self) -> tuple[Rational, Unit]:
        """A public number as a constant times a unit. Old products start afresh, to stay short."""
        link = self.link
        if link is None or link.parent or (link.factor < 0 and self.range.is_positive):
            return 1, self.variable  # a minimum is minus a maximum, and a unit should be positive
        is_short = self.serial > CLOCK.began or sum(abs(power) for _, power in link.unit) <= 1
        return (link.factor, link.unit) if is_short else (1, self.variable)

    def refresh(self) -> "Scalar":
        """Take out of its noise all that the observer has seen since, by projection."""
        if not self.noise:
            return self
        newer = {
            e.serial: e for key in self.noise for e in key[0].equations if e.serial > self.seen
        }
        self.seen = next(SERIALS)
        noises, shifts = [self.noise], [self.shift]
        for unit in dict.fromkeys(key[2] for key in self.noise) if newer else ():
            for _, noise, shift, squared_length in newer.values():
                along = sum(c * self.noise.get((key[0], 0, unit), 0) for key, c in noise.items())
                if along:
                    noises.append(scaled(noise, -along / squared_length, unit))
                    shifts.append(scaled(shift, -along / squared_length, unit))
        self.noise, self.shift = summed(noises), summed(shifts)
        return self


Cell: TypeAlias = Scalar | float
"""A float is a constant: the same in both problems, and on every trace."""


def range_of(cell: Cell) -> Range:
    """The values that it can take."""
    return cell.range if isinstance(cell, Scalar) else Range(float(cell), float(cell))


def differs(cell: Cell) -> bool:
    """Whether it is neither a constant nor public."""
    return isinstance(cell, Scalar) and cell.differs


def scalars_among(cells: Sequence[Cell]) -> list[Scalar]:
    """Those that are not constants."""
    return [cell for cell in cells if isinstance(cell, Scalar)]


def common_vanishing(cells: Sequence[Cell]) -> int | None:
    """The target whose removal makes all of these zero."""
    targets = {c.vanishes if isinstance(c, Scalar) else None for c in cells if c != 0}
    return targets.pop() if len(targets) == 1 else None


def add(cells: Sequence[Cell]) -> Cell:
    """Their sum."""
    parts = scalars_among(cells)
    offset = sum(mpq(cell) for cell in cells if cell and not isinstance(cell, Scalar))
    if not parts:
        return float(offset)
    if len(parts) == 1 and not offset:
        return parts[0]
    ranges = [part.refresh().range for part in parts]
    if offset:
        ranges.append(around(float(offset), float(offset)))
    result = Scalar(range_of_sum(ranges), parts)
    if any(part.shift or part.noise for part in parts):
        result.shift = summed([part.shift for part in parts])
        result.noise = summed([part.noise for part in parts])
        result.seen, result.vanishes = result.serial, common_vanishing(cells)
        if len(parts) == 1:
            result.link = Link(parts[0], 1, offset=offset)
    return result


def scale(value: Scalar, by: Cell) -> Cell:
    """Times a constant or a public number. An exact rational may stand for the constant."""
    if isinstance(by, Scalar):
        (factor, unit), span, inputs = by.as_product(), by.range, [value, by]
    elif by == 1 or not (by or value.undefined):
        return value if by else 0.0
    else:
        factor, unit, span, inputs = mpq(by), (), around(float(by), float(by), True), [value]
    result = Scalar(ANY if value.range is ANY else value.range.times(span), inputs)
    result.vanishes = value.vanishes
    if not value.differs:
        own, own_unit = value.as_product()
        result.link = Link(None, own * factor, unit_product(own_unit, unit))
        result.vague |= bool(unit)
    elif factor:
        result.shift, result.seen = scaled(value.shift, factor, unit), value.seen
        result.noise, result.link = scaled(value.noise, factor, unit), Link(value, factor, unit)
    return result
