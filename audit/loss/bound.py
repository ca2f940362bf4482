"""An interval for a loss, with every reason why it may lie higher."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from audit.loss.tolerances import NEARLY, NEARLY_IF_ROUNDED
from reports.results import Doubt


@dataclass(frozen=True)
class Bound:
    """The loss is at least `lower`. It is at most `upper`, unless one of the doubts comes true.

    Each way to make one bound from another keeps the doubts: of those with one cause, the gravest.
    """

    lower: float = 0.0
    upper: float = 0.0
    doubts: tuple[Doubt, ...] = ()

    def __or__(self, other: "Bound") -> "Bound":
        """The larger of two losses, as for two pairs that one claim covers."""
        gravest: dict[str, Doubt] = {}
        for doubt in (*self.doubts, *other.doubts):
            gravest[doubt.cause] = max(gravest.get(doubt.cause, doubt), doubt, key=_reach)
        lower, upper = max(self.lower, other.lower), max(self.upper, other.upper)
        return Bound(lower, upper, tuple(gravest.values()))

    def doubted(self, *doubts: Doubt) -> "Bound":
        """With more doubts."""
        return self | Bound(doubts=doubts)

    def from_above(self, convert: Callable[[float], float] = float) -> "Bound":
        """What it says of another loss that is at most `convert` of this one."""
        doubts = tuple(
            d.model_copy(update={"figure": convert(d.figure)}) if d.figure else d
            for d in self.doubts
        )
        return Bound(0.0, self.upper and convert(self.upper), doubts)

    @property
    def most(self) -> float:
        """The largest that the loss can be, even if the doubts come true."""
        return max([self.upper, *map(_reach, self.doubts)])

    def open_above(self, level: float) -> list[Doubt]:
        """Why the loss may be clearly above this level. If that is empty, it is not."""
        if self.lower == math.inf:
            return []
        found = [doubt for doubt in self.doubts if _reach(doubt) > level * (1 + _allowed(doubt))]
        if self.upper > max([max(level, self.lower) * (1 + NEARLY), *map(_reach, found)]):
            found.append(Doubt(cause="mixed-noise", figure=self.upper))
        return found


def _reach(doubt: Doubt) -> float:
    """A small sample's figure is what it could have shown, and bounds nothing."""
    return math.inf if doubt.figure is None or doubt.cause == "small-sample" else doubt.figure


def _allowed(doubt: Doubt) -> float:
    """The share by which a doubt may pass the level. An estimate is no bound, so it gets none."""
    return {"rounding": NEARLY_IF_ROUNDED, "estimate": 0.0}.get(doubt.cause, NEARLY)
