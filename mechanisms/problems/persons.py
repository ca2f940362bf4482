"""Whose each row of a table is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mechanisms.arrays import Integers


@dataclass(frozen=True, eq=False)
class Persons:
    """For each agent, the number of the person that each of its rows belongs to.

    Attributes:
        names: Each person's identifier. It is empty unless a report may show them.
    """

    of_rows: tuple[Integers, ...]
    names: tuple[str, ...] = ()

    @classmethod
    def one_for_each_row(cls, rows: list[int]) -> "Persons":
        """Given how many each agent has."""
        return cls(tuple(np.split(np.arange(sum(rows)), np.cumsum(rows)[:-1])))

    @cached_property
    def count(self) -> int:
        """How many there are."""
        return 1 + max(int(own.max()) for own in self.of_rows)

    @cached_property
    def holdings(self) -> Integers:
        """How many rows of each person (rows) lie with each agent (columns)."""
        return np.column_stack([np.bincount(own, minlength=self.count) for own in self.of_rows])

    def rows_of(self, agent: int, persons: Integers) -> tuple[Integers, Integers]:
        """All of these persons' rows with this agent, and for each its place in `persons`."""
        sizes = self.holdings[:, agent]
        places = np.repeat(np.arange(len(persons)), sizes[persons])
        within = np.arange(len(places)) - (np.cumsum(sizes[persons]) - sizes[persons])[places]
        firsts = (np.cumsum(sizes) - sizes)[persons]
        return np.argsort(self.of_rows[agent], kind="stable")[firsts[places] + within], places
