"""Noisy gradient tracking on directed networks that change with time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from mechanisms.algorithms.diadsp import DiaDSP
from mechanisms.arrays import Array
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import require_within
from mechanisms.mechanism import Ranges
from mechanisms.networks.directed import time_varying
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class DiffTVAB(DiaDSP):
    """DiaDSP on directed, changing links, after Yang, He and Yang (reconstructed, least surely).

    x⁺ = A_k (x + ξ) − α_k y
    y⁺ = B_k (y + η) + g(x⁺) − g(x),  y(0) = g(x(0))

    A_k is row-stochastic and B_k column-stochastic, on the links that are up: about `links_up` of
    them, in the public sequence that `schedule` seeds. The step decays, as in Xie, Liu and Chai.
    """

    tunable: ClassVar[Ranges] = {**DiaDSP.tunable, "step_decay": (0.3, 0.9999)}

    step_decay: float = 0.99
    links_up: float = 0.5
    schedule: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("links_up", self.links_up, 1)

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        y = g = run.gradient(x)
        for k, now in enumerate(time_varying(run.network, self.links_up, self.schedule), 1):
            xi = self.laplace(k)
            eta = Laplace(self.tracker_noise * xi.scale)
            x = now.pull(run.broadcast("x", x, xi, links=now.links)) - self.step_size(k) * y
            y = now.push(run.broadcast("y", y, eta, links=now.links)) - g
            g = run.gradient(x)
            y = y + g
            yield x
