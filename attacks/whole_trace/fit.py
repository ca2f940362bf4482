"""A Bayesian fit of an affine gradient, for every trial and coordinate at once."""

from collections.abc import Iterator

import numpy as np

from attacks.attack import Guess, checkpoints
from attacks.shadow.prior import Prior
from attacks.view import View
from mechanisms.arrays import Array

_KEPT_ENTRIES = 4_000_000
"""How much of the earliest Laplace evidence is kept for reweighting."""
_SOLVED_ENTRIES = 250_000

MOST_DIMENSIONS = 24
"""Above this, each coordinate's gradient is fitted on that coordinate alone."""


class AffineFit:
    """Fits g(x) = b + A x, and the unknown start x(0), to linear evidence.

    For each coordinate the parameters are (x(0), b, a row of A). Evidence is weighted by its
    noise. Laplace evidence is then reweighted towards its own likelihood, which is sharper.
    """

    def __init__(self, view: View, prior: Prior) -> None:
        trials, _, dimension = view.own_start.shape
        self._full = dimension <= MOST_DIMENSIONS
        slope, slope_spread = prior.slope, prior.slope_spread
        if not self._full:
            slope, slope_spread = np.diag(slope)[:, None], np.diag(slope_spread)[:, None]
        self._mean = np.column_stack([np.zeros(dimension), prior.intercept, slope]).T[:, None]
        spread = np.column_stack([np.ones(dimension), prior.intercept_spread, slope_spread])
        self._spread = spread.T[:, None]
        self._width = len(self._mean)
        self._gram = np.zeros((self._width, self._width + 1, trials, dimension))
        self._laplace: list[Array] = []
        self._wanted, self._last = checkpoints(view.iterations), view.iterations
        self._points: dict[tuple[int, int], Array] = {}

    def regressors(self, point: Array) -> list[Array]:
        """What multiplies each entry of a row of A."""
        return [point[:, [axis]] for axis in range(point.shape[1])] if self._full else [point]

    def add(
        self,
        design: list[Array | float],
        value: Array,
        spread: Array | float,
        laplace: bool = False,
    ) -> None:
        """Take in value = Σ design_j · parameter_j + noise with standard deviation `spread`."""
        rows = np.empty(self._gram.shape[1:])
        for row, entries in zip(rows, [*design, value], strict=True):
            row[:] = entries
        rows[-1] -= (rows[:-1] * self._mean).sum(axis=0)
        rows[:-1] *= self._spread
        # Noise-free evidence is given a little noise, or the normal equations lose the prior.
        rows /= np.maximum(np.maximum(spread, 1e-5 * np.abs(rows[:-1]).max(axis=0)), 1e-150)
        if laplace and (len(self._laplace) + 1) * rows.size <= _KEPT_ENTRIES:
            self._laplace.append(rows)
        else:
            self._gram += rows[:-1, None] * rows

    def note_point(self, iteration: int, place: int, point: Array) -> None:
        """Record where the target took a gradient, if that gradient is one to be guessed."""
        if iteration in self._wanted:
            self._points[iteration, place] = point

    def guesses(self, last: int | None = None) -> Iterator[Guess]:
        """The fitted data, and the fitted gradient at each recorded point, up to `last`."""
        _, intercept, *slopes = self._mean + self._spread * self._solve()
        yield Guess(last or self._last, intercept, secret="data")
        for (iteration, place), point in self._points.items():
            terms = (a * x for a, x in zip(slopes, self.regressors(point), strict=True))
            yield Guess(iteration, sum(terms, intercept), evaluation=place)

    def _solve(self) -> Array:
        if not self._laplace:
            return self._posterior(self._gram)
        trials = self._gram.shape[2]
        size = max(_SOLVED_ENTRIES * trials // (len(self._laplace) * self._laplace[0].size), 1)
        parts = (slice(first, first + size) for first in range(0, trials, size))
        return np.concatenate([self._reweighted(part) for part in parts], axis=1)

    def _reweighted(self, trials: slice) -> Array:
        kept = np.stack([evidence[:, trials] for evidence in self._laplace])
        rows = kept.transpose(2, 3, 0, 1)  # trials, dimension, evidence, width
        weights = np.ones((*rows.shape[:-1], 1))
        for _ in range(8):
            gram = (rows[..., :-1] * weights).swapaxes(-1, -2) @ rows
            solution = self._posterior(self._gram[:, :, trials] + gram.transpose(2, 3, 0, 1))
            errors = rows[..., -1:] - rows[..., :-1] @ solution.transpose(1, 2, 0)[..., None]
            # −log p = √2·|error| at unit variance. Its corner is rounded, as in Huber's loss,
            # which takes the mode of the posterior nearer to its mean.
            weights = np.sqrt(2) / np.maximum(np.abs(errors), 0.3)
        return solution

    def _posterior(self, gram: Array) -> Array:
        system = gram.transpose(2, 3, 0, 1)
        mean = np.linalg.solve(system[..., :-1] + np.eye(self._width), system[..., -1:])
        return mean[..., 0].transpose(2, 0, 1).astype(np.float64)
