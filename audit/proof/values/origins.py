"""Where a traced number came from: a draw, or a rule and its arguments.

Each draw has its bit in `Scalar.draws`. A permutation that was made by sorting other draws has all
of theirs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from audit.proof.values.scalars import Cell
from mechanisms.draws.discrete import Masses
from mechanisms.noise import Law


class Formula(NamedTuple):
    """`plain` does to floats what `rule` did to the arguments."""

    rule: Callable[..., Any]
    plain: Callable[..., Any]
    arguments: Sequence[Cell]

    @property
    def kind(self) -> object:
        """The rule, without the parameters that say which test or rounding it is."""
        return getattr(self.rule, "func", self.rule)

    @property
    def variant(self) -> Any:
        """The first of those parameters."""
        return getattr(self.rule, "args", (None,))[0]


@dataclass(eq=False)
class Continuous:
    """A unit draw of a law of noise."""

    law: type[Law]
    draws: int


@dataclass(eq=False)
class Counted:
    """A draw from a table of masses, which its parameters decide."""

    masses: Callable[..., Masses | None]
    parameters: Sequence[Cell]
    draws: int


@dataclass(eq=False)
class Radius:
    """A gamma draw with a scale of 1."""

    shape: float
    draws: int


@dataclass(eq=False)
class Truncated:
    """Laplace noise about a centre, which is cut to an interval and renormalized."""

    centre: Cell
    scale: float
    low: float
    high: float
    draws: int


@dataclass(eq=False)
class Permutation:
    """Of 0 to `size` − 1, each as likely as any other."""

    size: int
    draws: int


class Place(NamedTuple):
    """The number that a permutation has at one position."""

    order: Permutation
    position: int


class Picked(NamedTuple):
    """The one of the `candidates` that a permutation puts at one position."""

    place: Place
    candidates: Sequence[Cell]
