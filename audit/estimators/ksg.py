"""The first estimator of Kraskov, Stögbauer and Grassberger (2004), on prepared samples."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy.special import digamma

from audit.estimators.samples import Sample
from mechanisms.arrays import Array, Integers
from mechanisms.draws import from_numpy
from mechanisms.draws.handlers import sampling
from mechanisms.draws.patching import Patch
from mechanisms.draws.site import Handling

Estimator: TypeAlias = Callable[[Sample, Sample, Array | None, int], float]
"""(x, y, given, k) to nats."""


@lru_cache(maxsize=32)
def ceiling(rows: int, k: int = 3) -> float:
    """ψ(N) − ψ(k + 1): what the estimator gives for I(V; V), whose true value is infinite.

    This is the figure that NPEET returns, whose jitter puts each variable's k-th neighbour just
    inside the other's radius. It is the denominator of M-NMI.
    """
    return float(digamma(rows) - digamma(k + 1))


def ksg(x: Sample, y: Sample, given: Array | None, k: int) -> float:
    """Equation 8 of Kraskov et al., or its conditional form by Frenzel and Pompe (2007)."""
    from audit.estimators import line, plane, tiles  # numba is slow to load

    rows = len(x.values)
    psi = _digammas(rows)
    scalar = given is None and x.values.shape[1] == 1
    if scalar and y.values.shape[1] == 1:
        in_x, in_y = plane.marginal_counts(x, y, k)
    elif scalar and (found := tiles.radii_and_counts(x, y, k)):
        in_x, in_y = line.counts_on_line(x.values.ravel(), found[0], x.order), found[1]
    else:
        return with_ceiling(x, y, given, k)[0]
    return float(psi[k] + psi[rows] - line.mean_at(psi, in_x) - line.mean_at(psi, in_y))


def with_ceiling(x: Sample, y: Sample, given: Array | None, k: int) -> tuple[float, float]:
    """The estimate, and the most that it could have been.

    With a condition, only the rows that are near in it count, so that is far below `ceiling`.
    """
    from audit.estimators import line, tree

    rows = len(x.values)
    psi, condition = _digammas(rows), [] if given is None else [given]
    radii = line.as_in_npeet(tree.neighbour_radii(np.hstack([x.values, y.values, *condition]), k))
    in_x, in_y = (_counts(np.hstack([side.values, *condition]), radii) for side in (x, y))
    whole = psi[rows] if given is None else psi[_counts(given, radii)].mean()
    return float(psi[k] + whole - psi[in_x].mean() - psi[in_y].mean()), float(whole - psi[k + 1])


def npeet(x: Sample, y: Sample, given: Array | None, k: int) -> float:
    """The same estimate from NPEET, whose jitter is taken from a seeded generator."""
    import npeet_plus

    jitter = np.random.RandomState(0)
    with Patch(from_numpy.SAMPLERS, ()), Handling(sampling(lambda _: jitter)):
        return float(npeet_plus.mi(x.values, y.values, z=given, k=k, base=np.e))


ESTIMATORS: dict[str, Estimator] = {"ksg": ksg, "npeet": npeet}


def _counts(points: Array, radii: Array) -> Integers:
    from audit.estimators import line, tree

    if points.shape[1] == 1:
        return line.counts_on_line(points.ravel(), radii)
    return tree.counts_within(points, radii)


@lru_cache(maxsize=8)
def _digammas(rows: int) -> Array:
    table: Array = digamma(np.maximum(np.arange(rows + 1), 1))
    return table
