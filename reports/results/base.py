"""What every record is made of."""

import math
from collections.abc import Sized
from typing import Annotated, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, PlainSerializer, model_validator


def _strict(value: float) -> float | str | None:
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    return None if math.isnan(value) else value


Number: TypeAlias = Annotated[float, PlainSerializer(_strict, when_used="json")]
"""A float that is written as the string "inf" when it is infinite."""


class Record(BaseModel):
    """An immutable part of a report."""

    model_config = ConfigDict(frozen=True)


def same_length(first: Sized, *others: Sized | None) -> None:
    """Refuse lists that cannot be drawn against each other."""
    if not len(first) or any(other is not None and len(other) != len(first) for other in others):
        raise ValueError("its lists must have the same length, and not be empty")


class Series(Record):
    """Paired coordinates: a curve, or a cloud of points."""

    x: list[Number]
    y: list[Number | None]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        same_length(self.x, self.y)
        return self
