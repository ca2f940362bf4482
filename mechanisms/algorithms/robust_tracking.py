"""Gradient tracking that keeps noise from building up."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from mechanisms.arrays import Array
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import require_between, require_within
from mechanisms.mechanism import Mechanism, Ranges
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class RobustTracking(Mechanism):
    """Tracks cumulative gradients with fading noise, after Xuan and Wang (reconstructed).

    s_i⁺ = W_ii s_i + Σ_(j≠i) W_ij (s_j + β_k η_j) + γ_k g_i(x_i),  s(0) = 0
    x_i⁺ = W_ii x_i + Σ_(j≠i) W_ij (x_j + β_k ξ_j) − α (s_i⁺ − s_i)

    γ_k = γ/(m + k)^a and β_k = 1/(m + k)^b. η and ξ are Laplace with the scale `noise`.
    """

    tunable: ClassVar[Ranges] = {
        "gamma": (1e-3, 100),
        "alpha": (1e-3, 2),
        "a": (0.3, 3),
        "b": (0.05, 3),
    }

    gamma: float = 5.0
    alpha: float = 0.2
    m: float = 20.0
    a: float = 1.0
    b: float = 0.7
    noise: float = 0.2

    def __post_init__(self) -> None:
        require_between("gamma", self.gamma)
        require_between("alpha", self.alpha)
        for name in ("m", "a", "b", "noise"):
            require_within(name, getattr(self, name))

    def iterate(self, run: Run) -> Iterator[Array]:
        x, own = run.start, run.network.self_weights[:, None]
        s = np.zeros_like(x)

        def average(name: str, values: Array, noise: Laplace) -> Array:
            sent = run.broadcast(name, values, noise)
            return run.mix(sent) + own * (values - sent)

        for k in count(1):
            noise = Laplace(self.noise * (self.m + k) ** -self.b)
            s_bar, x_bar = average("s", s, noise), average("x", x, noise)
            s, s_before = s_bar + self.gamma * (self.m + k) ** -self.a * run.gradient(x), s
            x = x_bar - self.alpha * (s - s_before)
            yield x
