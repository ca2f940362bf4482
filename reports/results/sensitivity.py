"""What became of a claimed sensitivity."""

from typing import Self

from pydantic import model_validator

from reports.results.base import Number, Record, same_length


class ChosenPair(Record):
    """A pair of problems that the user asked for. `distance` is between gradients, in L1."""

    description: str
    adjacent: bool
    distance: Number
    largest: Number


class Sensitivity(Record):
    """Δ(k) for k = 1, 2, ..., the largest over the pairs tried.

    Attributes:
        holds: None if there is no bound, or `reason` says why it cannot be judged.
        predicted: A bound from analysis that differs from the claim.
        below_resolution: The iterations at which Δ(k) is as small as the rounding of the problem's
            own states. Only costs that are centred on zero can measure it there.
        worst_ratio: The largest measured/bound, which is at `worst_iteration`.
        upper: A bound on each Δ(k) that holds for every pair and every trace.
        proved, unproved: Whether that is within the claim, but for rounding; and else why not.
        any_curvature: Whether `upper` holds for costs of any curvature.
    """

    measured: list[Number]
    bound: list[Number] | None
    holds: bool | None
    predicted: list[Number] | None = None
    below_resolution: list[int] = []
    worst_pair: str
    worst_iteration: int
    worst_ratio: Number | None = None
    first_violation: int | None = None
    variables: list[str]
    pairs_tried: int
    chosen_pairs: list[ChosenPair] = []
    reason: str | None = None
    notes: list[str] = []
    upper: list[Number] | None = None
    proved: bool = False
    unproved: str | None = None
    any_curvature: bool = False

    @model_validator(mode="after")
    def _paired(self) -> Self:
        same_length(self.measured, self.bound, self.predicted, self.upper)
        return self
