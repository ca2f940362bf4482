"""What the mechanisms with a shuffler have in common."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mechanisms.arrays import Array
from mechanisms.claim import Claim
from mechanisms.errors import require_between
from mechanisms.mechanism import Mechanism, Ranges
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class ShuffledDescent(Mechanism):
    """One model starts at 0, and moves by `step` times an estimate of the mean gradient.

    Every agent is a client, the hub of a star too. It clips each coordinate to ±`clip`, which is C,
    and randomizes with the local budget `epsilon0`. All read what the shuffler sends out.
    """

    tunable: ClassVar[Ranges] = {"step": (1e-4, 1), "clip": (0.05, 50)}

    epsilon0: float = 1.0
    clip: float = 1.0
    step: float = 0.05
    dp_delta: float = 1e-6

    def __post_init__(self) -> None:
        for name in ("epsilon0", "clip", "step"):
            require_between(name, getattr(self, name))
        require_between("dp_delta", self.dp_delta, 0, 1)

    def claim(self, delta: float) -> Claim:
        """No budget is claimed. These are the terms under which one is measured."""
        return Claim(dp_delta=self.dp_delta, adjacency="replace-agent")

    @abstractmethod
    def estimate(self, run: Run, g: Array) -> Array:
        """The mean of these clipped gradients, by way of the shuffler. Axis 1 has a length of 1."""

    def iterate(self, run: Run) -> Iterator[Array]:
        x = np.zeros_like(run.start)
        while True:
            x = x - self.step * self.estimate(run, np.clip(run.gradient(x), -self.clip, self.clip))
            yield x


def largest(values: Array, count: int) -> Array:
    """Marks the `count` entries of each row that are largest in size, and any that tie."""
    sizes = np.abs(values)
    return np.asarray(sizes >= np.sort(sizes, axis=-1)[..., -count:][..., :1])
