"""view = mean + Bξ, where the mean follows from the costs and from the earlier part of the view."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from audit.loss.events import SharedShift
from audit.loss.linear import LinearNoise
from audit.loss.tolerances import SUMMED
from audit.replay.gaps import MessageShifts
from audit.replay.noise.script import Script
from audit.scenarios.pair import Pair
from mechanisms.arrays import Integers, Mask
from mechanisms.draws.laws import LAWS
from mechanisms.trace import Form
from reports.results import Doubt, DoubtCause

STATES = "state"
"""The name under which a coalition's own states are part of its view."""
_MOST_MIXED = 200_000
_BOUNDED = [name for name, law in LAWS.items() if law.bounded]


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
    def entry_laws(self) -> np.ndarray:
        """The law of each entry's innovation. One of several draws is taken for Gaussian."""
        laws = np.append(self.laws, "gaussian")[self.innovations.draws]
        return np.where(np.isin(laws, _BOUNDED), "gaussian", laws)

    def laws_in(self, block: Block) -> set[str]:
        """Those of one message's entries that have noise of their own."""
        return set(self.entry_laws[block.entries][self.innovations.scales[block.entries] > 0])

    @cached_property
    def is_declarable(self) -> bool:
        """Whether each message's innovations are independent, and all of one law.

        Gaussian ones are, if every other draw is a whole innovation by itself.
        """
        others = self.used & (self.laws != "gaussian")
        others[self.innovations.draws[self.entry_laws != "gaussian"]] = False
        return not (others.any() or any(len(self.laws_in(block)) > 1 for block in self.blocks))

    def event(self, shifts: Sequence[MessageShifts], trial: int = 0) -> SharedShift:
        """From the shifts of the innovations in one trial, to that of the view."""
        moves, lower = np.zeros(self.matrix.shape[0]), self.innovations.lower
        for each in shifts:
            own = each.where[0] == trial
            at = self.entry(each.iteration, each.place, each.where[1][own], each.where[2][own])
            moves[at] = each.ratios[own] * self.innovations.scales[at]
        shift = moves + lower @ moves
        return SharedShift(self, shift * (np.abs(shift) > SUMMED * (abs(lower) @ np.abs(moves))))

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
