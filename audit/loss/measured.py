"""A bound on ε with the evidence for it, as replay and programs both hand it to the judge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from audit.loss.bound import Bound
from audit.loss.events import Shifts
from audit.loss.tolerances import TIE
from reports.findings.doubts import clause
from reports.results import Doubt, Replay, Series


@dataclass(frozen=True)
class Loss:
    """`epsilon` is the figure to show, or None if there is none. Only `bound` decides anything.

    Attributes:
        shifts: Those of the worst pairs, if all their traces share them.
        gaussian: Whether the loss is that of Gaussian shifts alone.
        within: Whether another figure has shown it to be within a claimed μ or ρ.
    """

    bound: Bound
    epsilon: float | None
    details: Replay
    shifts: Sequence[Shifts] = ()
    gaussian: bool = False
    curve: Series | None = None
    trade_off: Series | None = None
    notes: Sequence[str] = ()
    within: bool = False

    def __or__(self, other: Self) -> Self:
        """The evidence of the larger, or in a tie of the first, with the bound of both."""
        figures = [-1.0 if each.epsilon is None else each.epsilon for each in (self, other)]
        lowers = [self.bound.lower, other.bound.lower]
        ours, theirs = lowers if max(lowers) > min(lowers) * (1 + TIE) else figures
        return replace(
            other if theirs > ours * (1 + TIE) and theirs > ours else self,
            bound=self.bound | other.bound,
            shifts=[*self.shifts, *other.shifts] if self.shifts and other.shifts else (),
            gaussian=self.gaussian and other.gaussian,
            within=self.within and other.within,
        )

    def doubted(self, *doubts: Doubt) -> Self:
        """With more doubts."""
        return replace(self, bound=self.bound.doubted(*doubts))

    def noted(self, *notes: str) -> Self:
        """With more sentences for the report."""
        return replace(self, notes=[*self.notes, *notes])

    def described(self, **details: object) -> Self:
        """With other fields of its `details`."""
        return replace(self, details=self.details.model_copy(update=details))


def measured(bound: Bound, why: str, rounding: float = 0.0) -> Loss:
    """Its figure is the lower bound, which must lose the share `rounding` before it can refute."""
    certain = Bound(bound.lower * (1 - rounding), bound.upper, bound.doubts)
    return Loss(certain, bound.lower, Replay(pair="", pairs_tried=1, explanation=why, certain=None))


def unbounded(why: str) -> Loss:
    """That of a pair which an observer can tell apart for certain."""
    return measured(Bound(math.inf, math.inf), why)


def unknown(doubt: Doubt, why: str | None = None) -> Loss:
    """That of a pair which replay cannot judge."""
    return replace(measured(Bound(doubts=(doubt,)), why or clause(doubt)), epsilon=None)
