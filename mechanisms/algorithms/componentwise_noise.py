"""Clipping and noise that are fitted to each coordinate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mechanisms.algorithms.clipped import ClippedGaussian, gaussian_epsilon
from mechanisms.arrays import Array
from mechanisms.claim import Claim
from mechanisms.draws.laws.gaussian import Gaussian
from mechanisms.errors import InputError, require_between, require_within, unknown
from mechanisms.networks.network import Network
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class ComponentwiseNoise(ClippedGaussian):
    """Each coordinate has its own bound s_m, after Xue et al. (reconstructed).

    u = clip(g, ±s) + N(0, σ² p s²),    x⁺ = W (x − γ u),    s = `multiple` · √v

    v is a running mean of squares that keeps the share `memory`, and s stays from `clip`/100 to
    `clip`. With `source="released"` the squares are those of u, less the variance of its noise.
    With "own" they are those of the agent's gradients. The claim is derived here, for a bound that
    is public. So it is false for "own", where the size of the noise gives the gradient away.
    """

    source: Literal["released", "own"] = "released"
    multiple: float = 2.0
    memory: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("multiple", self.multiple)
        require_within("memory", self.memory, 1)
        if self.source not in ("released", "own"):
            raise InputError(unknown("source", self.source, ("released", "own")))

    def claim_for(self, delta: float, network: Network, iterations: int) -> Claim:
        epsilon = gaussian_epsilon(iterations**0.5 / self.noise, self.dp_delta)
        return Claim(epsilon, dp_delta=self.dp_delta, adjacency="add-remove-agent")

    def iterate(self, run: Run) -> Iterator[Array]:
        x, sigma = run.start, self.noise * run.start.shape[2] ** 0.5
        v = np.full_like(x, (self.clip / self.multiple) ** 2)
        while True:
            s = np.sqrt(np.clip(self.multiple**2 * v, (self.clip / 100) ** 2, self.clip**2))
            g = run.gradient(x)
            z = run.broadcast(
                "x", x - self.step * np.clip(g, -s, s), Gaussian(self.step * sigma * s)
            )
            squares = (
                g**2 if self.source == "own" else ((x - z) / self.step) ** 2 - (sigma * s) ** 2
            )
            x, v = run.mix(z), self.memory * v + (1 - self.memory) * squares
            yield x
