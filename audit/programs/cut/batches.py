"""A line that picks records, and the choices that put one record in or out of its batches."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from audit.programs.cut.records import Record
from audit.programs.cut.traces import Rows
from mechanisms.draws.laws.uniform import Uniform
from mechanisms.draws.site import Place, in_words
from mechanisms.randomness import stream
from reports.wording import number

Others: TypeAlias = Literal["covering", "absent", "present"]
"""The other records are picked as usual and each at least once; or never; or always."""


@dataclass(frozen=True)
class Batches(ABC):
    """The record is in each batch with the probability `rate`, whatever the other batches hold."""

    place: Place
    record: Record
    steps: int
    rate: float

    @abstractmethod
    def rows(self, side: int, seed: int, is_in: Callable[[int], bool], others: Others) -> Rows:
        """For either input. With one seed, the other records have the same fate in both."""

    @property
    @abstractmethod
    def words(self) -> str:
        """How it picks, for the report."""


@dataclass(frozen=True)
class Poisson(Batches):
    """A coin for each record. It is picked if its draw is low, or with a `sign` of 1, high.

    Coins that are tossed `singly` do not show where a batch ends, so that is only a guess.
    """

    sign: int = -1
    singly: bool = False

    def rows(self, side: int, seed: int, is_in: Callable[[int], bool], others: Others) -> Rows:
        size = max(self.record.counts)
        turns = stream(seed, "cover").permutation(size) % self.steps

        def row(step: int) -> np.ndarray:
            picked = stream(seed, "batch", step).random(size) < self.rate
            picked = (picked | (turns == step) | (others == "present")) & (others != "absent")
            picked[self.record.place] = is_in(step)
            if self.record.counts[side] < size:
                picked = np.delete(picked, self.record.place)
            return np.where(picked, self.sign, -self.sign) * Uniform.furthest

        return row

    @property
    def words(self) -> str:
        return (
            f"{in_words(self.place)} puts each record in each of {self.steps:,} batches with a "
            f"probability of {number(self.rate, 4)}"
        )


@dataclass(frozen=True)
class Fixed(Batches):
    """The first `taken` records of a new random order."""

    taken: int = 0

    def rows(self, side: int, seed: int, is_in: Callable[[int], bool], others: Others) -> Rows:
        def position(step: int) -> int:
            ends = (0, self.taken) if is_in(step) else (self.taken, self.record.counts[0])
            return int(stream(seed, "position", step, side).integers(*ends))

        return orders_with(self.record, side, seed, position)

    @property
    def words(self) -> str:
        return (
            f"{in_words(self.place)} draws each of {self.steps:,} batches anew, as {self.taken:,} "
            f"of the {self.record.counts[0]:,} records"
        )


def orders_with(record: Record, side: int, seed: int, position: Callable[[int], int]) -> Rows:
    """Random orders in which the record stands at this position in each step."""
    size = max(record.counts)

    def row(step: int) -> np.ndarray:
        others = stream(seed, "order", step).permutation(size - 1)
        if record.counts[side] < size:
            return others
        return np.insert(others + (others >= record.place), position(step) % size, record.place)

    return row
