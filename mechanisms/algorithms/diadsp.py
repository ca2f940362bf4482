"""Gradient tracking with noise on both variables."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

from mechanisms.algorithms.decaying import DecayingNoise
from mechanisms.arrays import Array
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import require_within
from mechanisms.mechanism import Ranges
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class DiaDSP(DecayingNoise):
    """Gradient tracking with noise on both variables, after Ding et al. (reconstructed).

    x⁺ = W (x + ξ) − α y
    y⁺ = W (y + η) + g(x⁺) − g(x),  y(0) = g(x(0))

    ξ has the scale `noise`, and η has `tracker_noise` times that. The step is constant, so the
    limit solves Σ_i g_i(x) = −Σ_(k,i) η_i(k).
    """

    tunable: ClassVar[Ranges] = {
        "step": (1e-4, 0.5),
        "noise_decay": (0.3, 0.9999),
        "tracker_noise": (0.1, 1e4),
    }

    step: float = 0.01
    step_decay: float = 1.0
    tracker_noise: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("tracker_noise", self.tracker_noise)

    def iterate(self, run: Run) -> Iterator[Array]:
        x = run.start
        y = g = run.gradient(x)
        for k in count(1):
            noise = self.laplace(k)
            x_bar = run.mix(run.broadcast("x", x, noise))
            y_bar = run.mix(run.broadcast("y", y, Laplace(self.tracker_noise * noise.scale)))
            x = x_bar - self.step_size(k) * y
            g, g_before = run.gradient(x), g
            y = y_bar + g - g_before
            yield x
