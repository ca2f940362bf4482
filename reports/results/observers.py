"""ε as it depends on who observes whom."""

from typing import Self

from pydantic import model_validator

from reports.results.base import Number, Record
from reports.results.doubts import Doubt


class CoalitionLoss(Record):
    """The worst of the coalitions that were `tried`, and what the full search finds against it.

    Attributes:
        exhaustive: Whether every coalition of this size was tried and had a figure.
        upper: A bound for every coalition of this size, where all have one.
    """

    members: list[str]
    target: str
    replay: Number | None
    upper: Number | None = None
    tried: int
    exhaustive: bool
    doubts: list[Doubt] = []


class EpsilonMap(Record):
    """The ε of a constant offset on linear costs, for each observer (rows) and target (columns).

    Attributes:
        epsilon: In the order of the network's agents. None on the diagonal, or where unknown.
        upper: For each entry, a bound that holds for every pair, where there is one.
        worst: The largest entry, with what the full search finds for that observer and target.
        doubts: Why some entries are unknown, or may be too low.
    """

    epsilon: list[list[Number | None]]
    upper: list[list[Number | None]] | None = None
    dp_delta: float
    worst: CoalitionLoss | None
    doubts: list[Doubt] = []

    @model_validator(mode="after")
    def _square(self) -> Self:
        upper = self.upper or self.epsilon
        if {len(upper), *map(len, self.epsilon + upper)} != {len(self.epsilon)}:
            raise ValueError("the map needs a row and a column for each agent")
        return self

    @property
    def largest(self) -> float | None:
        """Its largest entry."""
        return max((loss for row in self.epsilon for loss in row if loss is not None), default=None)
