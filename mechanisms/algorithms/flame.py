"""Laplace noise on each coordinate, and a shuffle for each."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from mechanisms.algorithms.shuffled import ShuffledDescent, largest
from mechanisms.arrays import Array
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import InputError, require_between, unknown
from mechanisms.run import Run

Form: TypeAlias = Literal["all", "sampled", "top-k"]


@dataclass(frozen=True, kw_only=True)
class Flame(ShuffledDescent):
    """FLAME, after Liu et al. (reconstructed).

    Each coordinate is mapped to [0, 1], gets Laplace noise of 1/ε₀, and is shuffled on its own. In
    the `sampled` form a client sends k random coordinates, and in the `top-k` form its k largest.
    The shuffler pads each coordinate to one report for each client, with dummies about ½. The
    random coordinates that hide the largest from the shuffler are such dummies too.
    """

    form: Form = "all"
    k: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("k", self.k)
        if self.form not in get_args(Form):
            raise InputError(unknown("form", self.form, get_args(Form)))

    def estimate(self, run: Run, g: Array) -> Array:
        share = 1.0
        if self.form == "sampled":
            g = g * (np.argsort(run.rng.random(g.shape), axis=2) < self.k)
            share = min(self.k / g.shape[2], 1.0)
        elif self.form == "top-k":
            g = g * largest(g, self.k)
        reports, noise = 0.5 + g / (2 * self.clip), Laplace(1 / self.epsilon0)
        bag = run.shuffle("reports", reports, noise, apart=True)
        return np.asarray(2 * self.clip / share * (bag.mean(axis=1, keepdims=True) - 0.5))
