"""Push-pull with a tracker of cumulative gradients."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from mechanisms.algorithms.decaying import DecayingNoise
from mechanisms.arrays import Array
from mechanisms.errors import require_within
from mechanisms.mechanism import Ranges
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class PPDOAGT(DecayingNoise):
    """Tracks cumulative gradients, after Huang, Wu, Shi, Dey and Shi (reconstructed).

    s_i⁺ = (1 − γ) s_i + γ Σ_j C_ij (s_j + η_j) + α_k g_i(x_i),  s(0) = 0
    x_i⁺ = (1 − φ) x_i + φ Σ_j R_ij (x_j + ξ_j) − (s_i⁺ − s_i)

    R and C are both W, which is row- and column-stochastic.
    """

    tunable: ClassVar[Ranges] = {
        **DecayingNoise.tunable,
        "gamma": (0.01, 0.99),
        "phi": (0.01, 0.99),
    }

    gamma: float = 0.5
    phi: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("gamma", self.gamma, 1)
        require_within("phi", self.phi, 1)

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        s = np.zeros_like(x)
        for k in count(1):
            s_bar = run.mix(run.broadcast("s", s, noise=self.laplace(k)))
            x_bar = run.mix(run.broadcast("x", x, noise=self.laplace(k)))
            change = self.gamma * (s_bar - s) + self.step_size(k) * run.gradient(x)
            s, x = s + change, x + self.phi * (x_bar - x) - change
            yield x
