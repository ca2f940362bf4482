"""What an observer has of two adjacent problems, reduced to all that decides the loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from audit.loss.linear import LinearNoise
from mechanisms.arrays import Array, Integers, Mask

Components: TypeAlias = tuple[tuple[float, float, float], ...]
"""The probability, the mean and the scale of each part of a mixture."""


@dataclass(frozen=True, eq=False)
class Shifts:
    """Independent draws, each moved by a fixed number of its scales. `sizes` is by law."""

    sizes: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, shifts: Array, laws: np.ndarray | Mapping[str, Mask]) -> Self:
        """`laws` names the law of each shift, or marks the shifts of each law."""
        marks = laws if isinstance(laws, Mapping) else {str(n): laws == n for n in np.unique(laws)}
        sizes = {}
        for law, marked in marks.items():
            own = shifts if marked.all() else shifts[marked]
            if own.any():  # Gaussian shifts compose exactly into one
                sizes[law] = np.sqrt([own @ own]) if law == "gaussian" else np.abs(own[own != 0])
        return cls(sizes)

    def __getitem__(self, law: str) -> Array:
        return self.sizes.get(law, np.zeros(0))

    def times(self, factor: float) -> "Shifts":
        """With every shift that much larger."""
        return Shifts({law: factor * sizes for law, sizes in self.sizes.items()})

    @property
    def norm(self) -> float:
        """The L2 norm of them all."""
        return float(np.sqrt(sum(sizes @ sizes for sizes in self.sizes.values())))

    def are_all(self, *laws: str) -> bool:
        """Whether each is under one of these laws."""
        return self.sizes.keys() <= set(laws)


@dataclass(frozen=True, eq=False)
class SharedShift:
    """Values that share their draws, as Bξ, and that move by `shift`."""

    noise: LinearNoise
    shift: Array

    def times(self, factor: float) -> "SharedShift":
        """With a shift that much larger."""
        return SharedShift(self.noise, factor * self.shift)


@dataclass(frozen=True, eq=False)
class Sampled:
    """Shifts that occur only when a record is in a batch.

    Attributes:
        rates, copies: For each batch, the sampling rate, and how many of its records differ.
        ours, theirs: The shifts from each batch (rows) in each independent draw (columns), with
            P's record in that batch alone, and with P′'s.
    """

    rates: Array
    copies: Integers
    ours: sparse.csr_array
    theirs: sparse.csr_array
    laws: np.ndarray

    def times(self, factor: float) -> "Sampled":
        """With every shift that much larger."""
        return Sampled(self.rates, self.copies, factor * self.ours, factor * self.theirs, self.laws)


class Mixtures(NamedTuple):
    """One value, by its distribution under P and under P′. Both are mixtures of one law."""

    law: str
    ours: Components
    theirs: Components


class ShiftedSum(NamedTuple):
    """One value with a variance of 1, which is a sum of draws, each with its law and scale."""

    shift: float
    parts: tuple[tuple[str, float], ...]


class Tables(NamedTuple):
    """One value, by the log masses of its outcomes under P and under P′, packed to be hashed."""

    ours: bytes
    theirs: bytes

    @classmethod
    def of(cls, ours: Array, theirs: Array) -> Self:
        """From the two arrays."""
        return cls(ours.tobytes(), theirs.tobytes())


@dataclass(frozen=True, eq=False)
class Composition:
    """Independent values. Unless they are the `whole` view, they give only a lower bound."""

    steps: Sequence[Mixtures | ShiftedSum | Tables]
    shifts: Shifts = field(default_factory=Shifts)
    whole: bool = True


Event: TypeAlias = Shifts | SharedShift | Sampled | Composition


def components(chances: Array, means: Array, scales: Array | float = 1.0) -> Components:
    """Rounded, so that steps which are alike count as one kind."""
    table = np.column_stack(np.broadcast_arrays(chances, means, scales))
    rows = table[table[:, 0] > 1e-18].tolist()
    return tuple(
        (chance, round(float(f"{mean:.7g}"), 9), float(f"{scale:.7g}"))
        for chance, mean, scale in rows
    )


def moved(law: str, shift: float, ratio: float = 1.0) -> Mixtures:
    """A unit draw against one that is shifted, and has `ratio` times the scale."""
    return Mixtures(law, ((1.0, 0.0, 1.0),), ((1.0, shift, ratio),))
