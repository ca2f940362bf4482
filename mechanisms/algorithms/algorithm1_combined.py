"""Algorithm 1 with adaptive noise, or behind a shuffler."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Literal, TypeAlias, get_args

import numpy as np

from mechanisms.algorithms.geometric import GeometricSchedule
from mechanisms.arrays import Array
from mechanisms.claim import Claim
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import InputError, require_between, unknown
from mechanisms.run import Run

Partner: TypeAlias = Literal["none", "adaptive-noise", "shuffling"]


@dataclass(frozen=True, kw_only=True)
class Algorithm1Combined(GeometricSchedule):
    """Algorithm 1 with each coordinate of a gradient clipped to ±s. The combinations are ours.

    Its noise is that of Algorithm 1 for δ = 2ps, so `epsilon` holds if an agent is replaced. With
    no `partner`, s is `clip`. With adaptive noise, s is twice the running root mean square of y,
    which is public and tends to minus the gradient, and stays from `clip`/10 to `clip`. With
    shuffling, Wz is the mean of the shuffled z.
    """

    partner: Partner = "none"
    beta: float = 10.0
    clip: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("beta", self.beta)
        require_between("clip", self.clip)
        if self.partner not in get_args(Partner):
            raise InputError(unknown("partner", self.partner, get_args(Partner)))

    def claim(self, delta: float) -> Claim:
        return Claim(epsilon=self.epsilon, adjacency="replace-agent")

    def iterate(self, run: Run) -> Iterator[Array]:
        x, p = run.start, run.start.shape[2]
        y, s = np.zeros_like(x), np.full_like(x, self.clip)
        for k in count(1):
            scale = self.noise_scale(k, 2 * p) * s
            if self.partner == "shuffling":
                z = x + run.rng.laplace(0, scale, x.shape)
                z_bar = run.shuffle("z", z).mean(axis=1, keepdims=True)
            else:
                z_bar = run.mix(z := run.broadcast("z", x, Laplace(scale)))
            y = y + self.beta * (z - z_bar)
            if self.partner == "adaptive-noise":
                s = np.sqrt(np.clip(0.9 * s**2 + 0.4 * y**2, (self.clip / 10) ** 2, self.clip**2))
            x = z_bar - self.step_size(k) * (y + np.clip(run.gradient(z), -s, s))
            yield x
