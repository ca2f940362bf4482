"""A lower bound on the loss of a record whose position in each epoch is uniformly random."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from audit.estimators.epsilon_bounds import epsilon_from_weighted_losses
from mechanisms.arrays import Array

_TRACES, _MOST_WORK = 100_000, 30_000_000
_REACHES = np.array([0.0, 1.0, 2.0, 3.0, 4.0, 5.0])
"""How many deviations in all a sampled trace is pushed, away from the other input."""


def shuffled_epsilon(epochs: Sequence[Array], dp_delta: float, rng: np.random.Generator) -> float:
    """Each epoch is shaped (2 inputs, positions, values), and holds the means of unit Gaussians.

    The densities of both mixtures are exact. Traces are drawn from far out, where the loss is
    large, and are weighted back.
    """
    if not dp_delta:
        return np.inf if any((means[0] != means[1]).any() for means in epochs) else 0.0
    reduced = [_in_own_span(means) for means in epochs]
    return max(_one_way([means[::way] for means in reduced], dp_delta, rng) for way in (1, -1))


def _in_own_span(means: Array) -> Array:
    rows = means.reshape(-1, means.shape[2])
    return np.asarray(np.linalg.qr(rows.T, mode="r")).T.reshape(2, means.shape[1], -1)


def _one_way(epochs: Sequence[Array], dp_delta: float, rng: np.random.Generator) -> float:
    size = np.sqrt(sum(((means[0] - means[1]) ** 2).sum(axis=1).mean() for means in epochs))
    work = sum(means.shape[1] for means in epochs) * len(_REACHES)
    if not size or (count := min(_TRACES, _MOST_WORK // work)) < 1000:
        return 0.0
    reach = rng.integers(len(_REACHES), size=count)
    densities = np.zeros((len(_REACHES) + 1, count))
    for ours, theirs in epochs:
        pushed = ours + (_REACHES / size)[:, None, None] * (ours - theirs)
        values = pushed[reach, rng.integers(len(ours), size=count)]
        values += rng.standard_normal(values.shape)
        for row, means in enumerate([*pushed, theirs]):
            densities[row] += logsumexp(values @ means.T - (means**2).sum(axis=1) / 2, axis=1)
    drawn = logsumexp(densities[:-1], axis=0) - np.log(len(_REACHES))
    return epsilon_from_weighted_losses(
        densities[0] - densities[-1], densities[0] - drawn, dp_delta
    )
