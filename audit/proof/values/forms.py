"""The difference between a number in P and in P′, as a linear form in atoms.

Coefficients are exact rationals, so what cancels is exactly zero, and nothing else is. A term may
also have a *unit*: a product of powers of public numbers that vary from trace to trace.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import count
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

from audit.proof.values.ranges import Range, length, times, total

Rational: TypeAlias = Any
"""gmpy2's `mpq`."""
SERIALS = count(1)
"""Orders public numbers and equations by when they were made."""


class Variable(NamedTuple):
    """A public number that varies from trace to trace. See `Scalar` for `vague`."""

    serial: int
    range: Range
    vague: bool


Unit: TypeAlias = tuple[tuple[Variable, int], ...]


def unit_product(first: Unit, second: Unit, power: int = 1) -> Unit:
    """The first times a power of the second."""
    if not second:
        return first
    exponents = dict(first)
    for variable, exponent in second:
        exponents[variable] = exponents.get(variable, 0) + power * exponent
    return tuple(sorted(item for item in exponents.items() if item[1]))


def unit_range(unit: Unit) -> Range:
    """The values that it can take."""
    ranges = [variable.range.power(exponent) for variable, exponent in unit]
    return reduce(Range.times, ranges) if ranges else Range(1.0, 1.0)


class Norms(NamedTuple):
    """Bounds on a vector's L1 norm, its L2 norm and its largest entry."""

    l1: float
    l2: float
    largest: float

    def tightened(self, entries: int) -> "Norms":
        """With what each of the three implies for the others."""
        largest, root = min(self), math.sqrt(entries)
        l2 = min(self.l1, self.l2, times(root, largest))
        return Norms(min(self.l1, times(root, l2)), l2, largest)

    @classmethod
    def of(cls, sizes: list[float]) -> "Norms":
        """Those of a vector whose entries are at most this large."""
        return cls(total(sizes), length(sizes), max(sizes))


UNBOUNDED = Norms(math.inf, math.inf, math.inf)
Radii: TypeAlias = dict[int, Norms]
"""By the target, which is the agent or the record that differs. Nothing moves for any other."""


class Blame(NamedTuple):
    """A step that may explain why a bound is large: a jump, or one whose rule gives up."""

    kind: Literal["jump", "loose"]
    operation: str
    line: str


def gravest(blames: Iterable[Blame | None]) -> Blame | None:
    """The first jump, if there is one."""
    return min(filter(None, blames), key=lambda blame: blame.kind, default=None)


UNSAMPLED, SEVERAL = 0, -1
"""In place of the number of a sampled batch."""


def common_batch(batches: Iterable[int]) -> int:
    """The one batch that all these come from."""
    distinct = set(batches)
    return distinct.pop() if len(distinct) == 1 else SEVERAL


@dataclass(eq=False)
class Atom:
    """An unknown vector in a ball. It depends in any way on what the observer has seen so far.

    It never depends on a draw that is still hidden, which is what lets any such draw absorb it.

    Attributes:
        bound: Gives the radii. Most atoms never reach a message, so they are found when asked for.
        born: The iteration that made it.
        batch: The sampled batch without which it is zero.
    """

    bound: Callable[[], Radii]
    targets: frozenset[int]
    born: int
    batch: int = UNSAMPLED
    blame: Blame | None = None

    @cached_property
    def radii(self) -> Radii:
        """Those of its ball."""
        found, self.bound = self.bound(), dict  # so that it no longer holds what it was made from
        return found


Form: TypeAlias = dict[tuple[Atom, int, Unit], Rational]
"""The coefficient of each entry of each atom. A form is never changed once it is made."""
_Source = TypeVar("_Source")
_Terms: TypeAlias = dict[tuple[_Source, int, Unit], Rational]


def scaled(form: _Terms[_Source], factor: Rational, unit: Unit = ()) -> _Terms[_Source]:
    """Times a factor that is not zero."""
    if not unit:
        return {key: factor * value for key, value in form.items()}
    return {(a, n, unit_product(own, unit)): factor * v for (a, n, own), v in form.items()}


def summed(forms: Iterable[_Terms[_Source]]) -> _Terms[_Source]:
    """Their sum."""
    parts = list(filter(None, forms))
    if len(parts) == 1:
        return parts[0]
    result: _Terms[_Source] = {}
    for form in parts:
        for key, value in form.items():
            if key not in result:
                result[key] = value
            elif left := result[key] + value:
                result[key] = left
            else:
                del result[key]
    return result


def atoms_in(forms: Iterable[Form]) -> list[Atom]:
    """Each once, in order."""
    return list(dict.fromkeys(key[0] for form in forms for key in form))


def targets_of(atoms: list[Atom]) -> frozenset[int]:
    """Those for which any of these is not zero."""
    return atoms[0].targets if len(atoms) == 1 else frozenset().union(*(a.targets for a in atoms))
