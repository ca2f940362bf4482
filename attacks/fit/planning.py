"""Decides from the Jacobian what the fit must read and solve for, and what that can find."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from attacks.fit.least_squares import jacobian, triangle_of
from attacks.fit.rerun import Layout, Rerun
from mechanisms.arrays import Array, Integers

HORIZONS = 2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 48
"""How many iterations the fit may read."""
_POINTS = 5
_EXACT = 16
"""No estimate from fewer than 400,000 trials can show more bits than this."""


@dataclass(frozen=True)
class Plan:
    """A fit to the first iterations.

    Attributes:
        unknowns, equations: Those that are linked to the target's data. No other can tell of it.
        among: How many of each the run has in all.
        scales: The size of each of those equations.
        bits: How often the linearized fit halves the error of a blind guess at the data.
    """

    iterations: int
    unknowns: Integers
    equations: Integers
    among: tuple[int, int]
    scales: Array
    bits: float


class Planner:
    """Takes the Jacobian in a few trials of a rehearsal, at their true costs."""

    def __init__(self, rerun: Rerun, layout: Layout, target: int, rng: np.random.Generator) -> None:
        self._layout, samples = layout, rerun.costs.samples[:_POINTS]
        draws = rng.uniform(-1, 1, (_POINTS, layout.unknowns[-1] - samples.shape[1]))
        points, trials = np.hstack([samples, draws]), np.arange(_POINTS)
        residuals = partial(rerun.residuals, equations=np.arange(layout.equations[-1]))
        step = layout.roundoff ** (1 / 3)
        slopes = jacobian(residuals, points, trials, step)
        self._scales = np.maximum(np.sqrt((slopes**2).sum(1).mean(0)) + layout.sizes, 1e-150)
        # Central differences are good to about step², which limits what they can show.
        blur = 30 * step**2 * self._scales
        self._links = (np.abs(slopes) > blur / 10).any(axis=0)
        self._slopes = slopes / np.sqrt(layout.variances[:_POINTS] + blur**2)[:, None]
        self._data = np.pad(rerun.costs.data_loadings(target), [(0, draws.shape[1]), (0, 0)])
        self._is_first = np.zeros(layout.equations[-1], dtype=bool)
        nearby = residuals(points + rng.uniform(-0.1, 0.1, points.shape), trials)
        # A value that is heard on several links is one equation.
        self._is_first[np.unique(nearby, axis=1, return_index=True)[1]] = True

    def plan(self, iterations: int) -> Plan:
        """For a fit that reads this many."""
        count = self._layout.equations[iterations - 1]
        links = sparse.csr_array(self._links[:, :count] & self._is_first[:count])
        graph = sparse.block_array([[None, links], [links.T, None]])
        parts = connected_components(graph, directed=False)[1]
        linked = np.isin(parts, parts[np.flatnonzero(self._data.any(axis=1))])
        unknowns, equations = map(np.flatnonzero, np.split(linked, [len(self._data)]))
        bits = self._bits(self._slopes[:, unknowns][:, :, equations], self._data[unknowns])
        among = self._layout.unknowns[iterations - 1], count
        return Plan(iterations, unknowns, equations, among, self._scales[equations], bits)

    @staticmethod
    def _bits(slopes: Array, data: Array) -> float:
        """The unknowns' posterior covariance is (JᵀJ + I)⁻¹. In J's null space, it is the prior."""
        if not slopes.size:
            return 0.0
        prior = np.broadcast_to(np.eye(len(data)), (_POINTS, len(data), len(data)))
        triangle = triangle_of(slopes, prior)
        left = np.linalg.solve(triangle.swapaxes(1, 2), data[None])
        errors = np.linalg.norm(left, axis=(1, 2)) / np.linalg.norm(data)
        return float(np.minimum(-np.log2(errors), _EXACT).mean())


def shortest(plans: list[Plan]) -> Plan:
    """The first that promises nearly as many bits as any, or up to twice as long if that is cheap.

    With barely enough equations, a nonlinear system has other solutions than the true one.
    """
    most = max(plan.bits for plan in plans)
    enough = next(plan for plan in plans if plan.bits >= most - 0.1 * abs(most))
    cheap = [plan for plan in plans if len(plan.unknowns) <= 1.5 * len(enough.unknowns)]
    return [plan for plan in cheap if plan.iterations <= 2 * enough.iterations][-1]
