"""view = mean + Bξ, where the mean follows from the costs and from the earlier part of the view."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from audit.replay.noise.linear import LinearNoise
from audit.replay.noise.script import Script
from audit.scenarios.pair import Pair
from mechanisms.arrays import Integers, Mask
from mechanisms.trace import Form
from reports.results import Doubt, DoubtCause

STATES = "state"
"""The name under which a coalition's own states are part of its view."""
_MOST_MIXED = 200_000


class UnmodelledError(Exception):
    """The method's assumptions fail, for the reason that `doubt` gives."""

    def __init__(self, cause: DoubtCause, detail: str = "", figure: float | None = None) -> None:
        self.doubt = Doubt(cause=cause, detail=detail, figure=figure)


@dataclass(frozen=True)
class Block:
    """The observed `rows` of one message. `first` is the number of its first entry in the view."""

    iteration: int
    place: int
    form: Form
    rows: Integers
    senders: Integers
    first: int

    @property
    def width(self) -> int:
        """The number of entries in each row."""
        return self.form[1][1]

    @property
    def entries(self) -> slice:
        """Its place in the view."""
        return slice(self.first, self.first + len(self.rows) * self.width)


@dataclass(frozen=True, eq=False)
class NoiseModel(LinearNoise):
    """The noise in one observer's view, over the first `iterations`.

    Attributes:
        pair: The model is of the costs of this pair's P.
        response: B for every draw. `matrix` is the same without the draws that the observer knows.
    """

    pair: Pair
    script: Script
    iterations: int
    blocks: list[Block]
    response: sparse.csr_array

    @cached_property
    def used(self) -> Mask:
        """For each unit draw, whether it is unknown to the observer and reaches it."""
        return np.bincount(self.matrix.indices, minlength=self.matrix.shape[1]) > 0

    @cached_property
    def laplace(self) -> Mask:
        """For each entry of the view, whether its innovation is a single Laplace draw."""
        draws = self.innovations.draws
        return np.append(self.laws == "laplace", False)[draws].astype(bool)

    @cached_property
    def is_declarable(self) -> bool:
        """Whether each message's innovations are independent and all Laplace or all Gaussian.

        Gaussian ones are, if every other draw is a whole innovation by itself.
        """
        others = self.used & (self.laws != "gaussian")
        others[self.innovations.draws[self.laplace]] = False
        gaussian = (self.innovations.scales > 0) & ~self.laplace
        both = (self.laplace[b.entries].any() and gaussian[b.entries].any() for b in self.blocks)
        return not (others.any() or any(both))

    @property
    def is_slow(self) -> bool:
        """Whether each pair needs a linear programme so large that only a few can be judged."""
        return not self.is_declarable and self.matrix.nnz > _MOST_MIXED

    def block_at(self, iteration: int, place: int) -> Block | None:
        """The observed message that has this place in its iteration."""
        return self._by_place.get((iteration, place))

    def entry(self, iteration: int, place: int, rows: Integers, columns: Integers) -> Integers:
        """The numbers in the view of some entries of an observed message."""
        block = self._by_place[iteration, place]
        return block.first + np.searchsorted(block.rows, rows) * block.width + columns

    @cached_property
    def _by_place(self) -> dict[tuple[int, int], Block]:
        return {(block.iteration, block.place): block for block in self.blocks}
