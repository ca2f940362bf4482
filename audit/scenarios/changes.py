"""The ways in which one agent's cost can differ. Below, u is a pair's direction, of length 1."""

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from audit.scenarios.fields import Strict


class Offset(Strict):
    """Adds δu to the gradient."""

    kind: Literal["offset"] = "offset"


class Wave(Strict):
    """Adds δu·cos(ω⟨u, x⟩ + φ)."""

    kind: Literal["wave"] = "wave"
    frequency: float = 0.0
    phase: float = 0.0


class Ridge(Strict):
    """Adds δu·h(⟨u, x⟩), where h joins the `heights` at the `knots` by straight lines."""

    kind: Literal["ridge"] = "ridge"
    knots: list[float] = Field(default_factory=list)
    heights: list[float] = Field(default_factory=list)

    @model_validator(mode="after")
    def _stays_within_delta(self) -> Self:
        if not self.knots or len(self.heights) != len(self.knots):
            raise ValueError("a ridge needs knots with one height for each")
        if any(a >= b for a, b in pairwise(self.knots)) or any(abs(h) > 1 for h in self.heights):
            raise ValueError("knots must increase, and heights must be in [-1, 1]")
        return self


class Bumps(Strict):
    """Adds δ times each of the `offsets` around its entry of `centres`."""

    kind: Literal["bumps"] = "bumps"
    centres: list[list[float]] = Field(min_length=2)
    offsets: list[list[float]]

    @model_validator(mode="after")
    def _stays_within_delta(self) -> Self:
        if len(self.offsets) != len(self.centres):
            raise ValueError("bumps need centres with one offset for each")
        if any(sum(map(abs, row)) > 1 + 1e-12 for row in self.offsets):
            raise ValueError("an offset's L1 length must be at most 1")
        return self

    def require_along(self, direction: list[float]) -> None:
        """Refuse bumps that could overlap."""
        if any(len(row) != len(direction) for row in (*self.centres, *self.offsets)):
            raise ValueError("each centre and offset needs as many entries as the direction")
        along = [sum(u * x for u, x in zip(direction, row, strict=True)) for row in self.centres]
        if any(a >= b for a, b in pairwise(along)):
            raise ValueError("centres must advance along the direction")


class DataChange(Strict):
    """Adds `by` to every entry of the agent's v, M or ω. That need not give an adjacent problem."""

    kind: Literal["measurement", "sensor", "regularization"]
    by: float = 0.0

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.by:
            raise ValueError("by must not be zero")
        return self


Change: TypeAlias = Annotated[
    Offset | Wave | Ridge | Bumps | DataChange, Field(discriminator="kind")
]
CHANGES: dict[str, type[Strict]] = {
    "offset": Offset,
    "wave": Wave,
    "ridge": Ridge,
    "bumps": Bumps,
    **dict.fromkeys(["measurement", "sensor", "regularization"], DataChange),
}
