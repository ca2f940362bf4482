"""The information between two scalars that lie close to a line.

Nearest neighbours misjudge a thin cloud. But R = X − aY has the same joint entropy with Y as X has,
so I(X; Y) = h(X) − h(R) + I(R; Y) for any a. With a from least squares, the cloud of R and Y is
round, and the two entropies are of one variable each, which is easy.
"""

import numpy as np

from audit.estimators.information import estimate
from audit.estimators.samples import prepare
from mechanisms.arrays import Array

_NEIGHBOURS = 10
"""A round cloud allows more than the usual 3, which halves the spread of the estimate."""
_SPACING = 4
_SLIGHT = 0.05
"""In nats. Even missing all of this would cost under 0.1 bits."""


def sheared_information(secret: Array, guess: Array, plain: float) -> float:
    """In nats. It is the `plain` estimate, unless a line takes most of the dependence away.

    Many neighbours understate what is left. So unless that is slight, the larger estimate stands.
    """
    if guess.shape[1] > 1 or plain <= 0 or len(secret) < 3 * _NEIGHBOURS:
        return plain
    x, y = secret[:, 0] - secret.mean(), guess[:, 0] - guess.mean()
    with np.errstate(all="ignore"):
        y = y / np.abs(y).max()
        rest = x - (x @ y) / (y @ y) * y
        gap = _mean_log_spacing(x) - _mean_log_spacing(rest)
    if not np.isfinite(gap):  # a variable with atoms has no such entropy
        return plain
    left = estimate(prepare("x", rest[:, None], True), prepare("y", guess, True), k=_NEIGHBOURS)
    if left.nats > plain / 2:
        return plain
    return gap + left.nats if left.nats < _SLIGHT else max(gap + left.nats, plain)


def _mean_log_spacing(values: Array) -> float:
    """The entropy by Vasicek's spacings, but for a term that depends only on the sample's size."""
    ordered = np.sort(values)
    return float(np.log(ordered[_SPACING:] - ordered[:-_SPACING]).mean())
