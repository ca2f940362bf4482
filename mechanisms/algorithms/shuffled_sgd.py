"""SGD on one random bit from each sampled client, through a shuffler."""

import math
from dataclasses import dataclass

import numpy as np

from mechanisms.algorithms.shuffled import ShuffledDescent
from mechanisms.arrays import Array
from mechanisms.errors import require_between, require_within
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class ShuffledSGD(ShuffledDescent):
    """A client sends a coordinate and a sign, after Girgis et al. (reconstructed).

    It takes part with the probability `rate`. It picks j, and its sign is + with the probability
    ½ + (g_j/2C) tanh(ε₀/2). The mean of the shuffled reports is scaled by Cp/tanh(ε₀/2).
    """

    rate: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("rate", self.rate)
        require_within("rate", self.rate, 1)

    def estimate(self, run: Run, g: Array) -> Array:
        each, p, gain = (*g.shape[:2], 1), g.shape[2], math.tanh(self.epsilon0 / 2)
        j = run.rng.integers(p, size=each)
        plus = 0.5 + gain / (2 * self.clip) * np.take_along_axis(g, j, axis=2)
        sign = np.where(run.rng.random(each) < plus, 1.0, -1.0)
        joins = run.rng.random(each) < self.rate
        bag = run.shuffle("reports", joins * np.concatenate([j, sign], axis=2))
        votes = (bag[..., :1] == np.arange(p)) * bag[..., 1:]
        return np.asarray(self.clip * p / (gain * self.rate) * votes.mean(axis=1, keepdims=True))
