"""Linear gossip."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mechanisms.arrays import Array
from mechanisms.mechanism import Mechanism
from mechanisms.run import Run


@dataclass(frozen=True)
class Gossip(Mechanism):
    """Averages the agents' data by gossip, with no protection. It minimizes nothing.

    x(k) = W x(k−1),  x(0) = ∇f(0)
    """

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.gradient(np.zeros_like(run.start))
        while True:
            x = run.mix(run.broadcast("x", x))
            yield x
