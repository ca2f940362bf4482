"""Guessed starts and costs, as linear functions of standard normal unknowns."""

from collections.abc import Callable

import numpy as np

from attacks.view import View
from mechanisms.arrays import Array, trials_innermost
from mechanisms.problems.problem import Costs
from mechanisms.randomness import derive_seed

_SAMPLES = 1000


class GuessedCosts:
    """An agent's x(0), and the b and A of its gradient b + A x, are its `parameters`.

    The adversary draws from the public problem, and takes the principal components of each honest
    agent's parameters as its unknowns. So what the problem fixes, such as a common start or the
    symmetry of A, is no unknown.

    Attributes:
        drawn: The costs and the starts that it drew.
        samples: The unknowns of those draws, shaped (draws, unknowns).
    """

    def __init__(self, view: View) -> None:
        self._dimension = view.setting.problem.dimension
        self._members = list(view.adversary.members)
        self.drawn = view.setting.draw(derive_seed(view.seed, "guessed costs"), _SAMPLES)
        drawn = parameters(*self.drawn)
        self._means = drawn.mean(axis=0)
        self._loadings: dict[int, tuple[slice, Array]] = {}
        scores, first = [], 0
        for agent in np.flatnonzero(~view.adversary.member_mask(view.network)).tolist():
            own, loadings = _principal_components(drawn[:, agent] - self._means[agent])
            self._loadings[agent] = slice(first, first := first + len(loadings)), loadings
            scores.append(own)
        self.samples: Array = np.hstack(scores)

    def data_loadings(self, agent: int) -> Array:
        """How its gradient at zero moves with each unknown, shaped (unknowns, dimension)."""
        found, p = np.zeros((self.samples.shape[1], self._dimension)), self._dimension
        columns, loadings = self._loadings[agent]
        found[columns] = loadings[:, p : 2 * p]
        return found

    def at(self, unknowns: Array, own: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The starts and the gradient, for rows of unknowns and of the members' own parameters."""
        p = self._dimension
        by_agent = np.zeros((*self._means.shape, len(unknowns)))
        for agent, (columns, loadings) in self._loadings.items():
            by_agent[agent] = self._means[agent, :, None] + loadings.T @ unknowns[:, columns].T
        by_agent[self._members] = own.transpose(1, 2, 0)
        values = by_agent.transpose(2, 0, 1)
        intercept = trials_innermost(values[..., p : 2 * p])
        slope = by_agent[:, 2 * p :].reshape(-1, p, p, len(unknowns)).transpose(3, 0, 1, 2)
        return values[..., :p], lambda x: np.einsum("taqp,taq->tap", slope, x) + intercept


def parameters(costs: Costs, start: Array) -> Array:
    """x(0), b and the columns of A, end to end. A cost that is not quadratic gives its secants."""
    zero = np.zeros(start.shape)
    intercept = costs.gradient(zero)
    columns = [costs.gradient(zero + unit) - intercept for unit in np.eye(start.shape[2])]
    return np.concatenate([start, intercept, *columns], axis=2)


def _principal_components(centred: Array) -> tuple[Array, Array]:
    """Scores of unit variance, and the loadings that turn them back into `centred`."""
    scale = np.maximum(centred.std(axis=0), 1e-6 * max(centred.std(), 1e-150))
    left, sizes, right = np.linalg.svd(centred / scale, full_matrices=False)
    kept, root = sizes > 1e-6 * sizes[0], np.sqrt(len(centred))
    return root * left[:, kept], sizes[kept, None] * right[kept] * scale / root
