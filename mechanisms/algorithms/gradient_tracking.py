"""Gradient tracking."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from mechanisms.arrays import Array
from mechanisms.errors import require_between
from mechanisms.mechanism import Mechanism, Ranges
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class GradientTracking(Mechanism):
    """Gradient tracking, with no protection. A control.

    x(k) = W x(k−1) − α y(k−1)
    y(k) = W y(k−1) + ∇f(x(k)) − ∇f(x(k−1)),  y(0) = ∇f(x(0))
    """

    tunable: ClassVar[Ranges] = {"alpha": (1e-4, 0.5)}

    alpha: float = 0.01

    def __post_init__(self) -> None:
        require_between("alpha", self.alpha)

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        y = g = run.gradient(x)
        while True:
            x, y = run.broadcast("x", x), run.broadcast("y", y)
            x = run.mix(x) - self.alpha * y
            g, g_before = run.gradient(x), g
            y = run.mix(y) + g - g_before
            yield x
