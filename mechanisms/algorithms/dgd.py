"""Decentralized gradient descent."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

from mechanisms.arrays import Array
from mechanisms.errors import require_between
from mechanisms.mechanism import Mechanism, Ranges
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class HarmonicSchedule(Mechanism):
    """Steps α_k = a/(k + k₀). Plain descent reaches the optimum only if its steps shrink."""

    tunable: ClassVar[Ranges] = {"a": (1e-3, 10), "k0": (1, 1000)}

    a: float = 1.0
    k0: float = 20.0

    def __post_init__(self) -> None:
        require_between("a", self.a)
        require_between("k0", self.k0, -1)

    def step_size(self, k: int) -> float:
        """α_k."""
        return self.a / (k + self.k0)


@dataclass(frozen=True, kw_only=True)
class DGD(HarmonicSchedule):
    """Decentralized gradient descent, with no protection. A control.

    x(k) = W x(k−1) − α_k ∇f(x(k−1))
    """

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        for k in count(1):
            x = run.broadcast("x", x)
            x = run.mix(x) - self.step_size(k) * run.gradient(x)
            yield x
