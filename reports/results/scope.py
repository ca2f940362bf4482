"""What a verdict is judged under, and the runs that it holds for."""

from reports.results.base import Number, Record


class Terms(Record):
    """What a claim is judged under.

    Attributes:
        against: The observer, in words.
        curvature: The range that was stated, if one was.
        notes: Where these are not the claim's own terms.
    """

    adjacency: str
    against: str
    iterations: int
    curvature: tuple[Number, Number] | None = None
    notes: list[str] = []


class Scope(Record):
    """The runs that a verdict holds for. `records` is the most that an agent has."""

    network: str
    dimension: int
    records: int
    iterations: int
    curvature: tuple[Number, Number]
