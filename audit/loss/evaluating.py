"""The one function from an event to its loss, in any currency."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp, ndtr

from audit.loss.binning import log_masses
from audit.loss.bound import Bound
from audit.loss.events import Composition, Event, Sampled, SharedShift, Shifts, Tables, moved
from audit.loss.grid import Profile
from audit.loss.sampled import as_mixtures, pure_bounds
from audit.loss.shared import least_change, reduced
from audit.loss.tolerances import COMPOSED, NEARLY, NEGLIGIBLE
from audit.loss.transform import epsilons_at
from mechanisms.draws.laws import LAWS

CLOSED_FORM = ("laplace", "gaussian")
"""The laws whose shifts compose by a formula, which reaches any dp_delta. Others use the grid."""
USUAL_DP_DELTA = 1e-5
"""Where the ε of a claimed μ or ρ is read off."""
_ORDERS = 1 + np.geomspace(1e-4, 1e3, 36)


def loss_of(
    event: Event, dp_delta: float = 0.0, currency: Literal["epsilon", "mu", "rho"] = "epsilon"
) -> Bound:
    """Its ε at `dp_delta`, or its μ or its ρ."""
    if currency == "epsilon":
        return Bound(*(_at(event, dp_delta) if dp_delta else _pure(event)))
    if isinstance(event, Shifts):
        return Bound(*(_mu(event) if currency == "mu" else _rho(event)))
    return Bound(implied_by(_at(event, USUAL_DP_DELTA)[0], USUAL_DP_DELTA, currency), math.inf)


def curve_of(event: Event, dp_deltas: Sequence[float], *, fine: bool = False) -> list[float]:
    """Its ε at each dp_delta, from below. Unless it is `fine`, it is good only for drawing."""
    if isinstance(event, Shifts) and event.are_all(*CLOSED_FORM):
        return epsilons_at(dp_deltas, event["laplace"], event["gaussian"], fine)
    return [_at(event, dp_delta)[0] for dp_delta in dp_deltas]


def _pure(event: Event) -> tuple[float, float]:
    if isinstance(event, Composition):
        if all(isinstance(step, Tables) for step in event.steps) and not event.shifts.sizes:
            return _of_the_worst_outcomes(event), math.inf
        return _at(event, 100 * NEGLIGIBLE)[0], math.inf
    if isinstance(event, SharedShift):
        lower, change = least_change(event)
        return lower, math.inf if change is None else _pure(change)[1]
    laws = event.laws.tolist() if isinstance(event, Sampled) else event.sizes
    if not all(LAWS[law].pure for law in laws):
        return math.inf, math.inf
    if isinstance(event, Sampled):
        return pure_bounds(event)
    return (sum(float(sizes.sum()) for sizes in event.sizes.values()) + 0.0,) * 2


@np.errstate(invalid="ignore")
def _of_the_worst_outcomes(event: Composition) -> float:
    ratios = [(np.subtract(*log_masses(step)), n) for step, n in Counter(event.steps).items()]
    return max(sum(n * float(np.nanmax(way * own)) for own, n in ratios) for way in (1, -1))


def _at(event: Event, dp_delta: float) -> tuple[float, float]:
    if isinstance(event, SharedShift):
        return _shared_at(event, dp_delta)
    composition = _composition(event)
    shifts = composition.shifts
    closed = epsilons_at([dp_delta], shifts["laplace"], shifts["gaussian"], fine=True)[0]
    if composition.steps or not shifts.are_all(*CLOSED_FORM):
        lower, upper = _profile(composition).bounds(dp_delta)
        return max(lower, closed), min(upper, _pure(shifts)[1]) if event is shifts else upper
    upper = closed if shifts.are_all("gaussian") else closed * (1 + COMPOSED)
    return closed, upper if composition.whole else math.inf


def _shared_at(event: SharedShift, dp_delta: float) -> tuple[float, float]:
    """Any change of the draws that has the shift's effect gives an upper bound."""
    if not event.shift.any():
        return 0.0, 0.0
    statistics, shown = reduced(event)
    lower, upper = _at(statistics, dp_delta)
    if upper > lower * (1 + NEARLY):
        changes = filter(None, [shown, least_change(event)[1]])
        upper = min([upper, *(_at(change, dp_delta)[1] for change in changes)])
    return lower, max(lower, upper)


@lru_cache(maxsize=2)
def _composition(event: Shifts | Sampled | Composition) -> Composition:
    if isinstance(event, Shifts):
        return Composition((), event)
    return as_mixtures(event) if isinstance(event, Sampled) else event


_profile = lru_cache(maxsize=2)(Profile)


def _rho(shifts: Shifts) -> tuple[float, float]:
    """For Laplace and Gaussian noise, the divergence over its order is largest at order 1."""
    laplace, others = shifts["laplace"], np.zeros(len(_ORDERS))
    closed = float((laplace + np.expm1(-laplace)).sum() + (shifts["gaussian"] ** 2).sum() / 2)
    for law in shifts.sizes.keys() - set(CLOSED_FORM):
        sizes = np.exp(np.floor(np.log(shifts[law]) / COMPOSED * 4) * COMPOSED / 4)
        for size, times in zip(*np.unique(sizes, return_counts=True), strict=True):
            ours, theirs = log_masses(moved(law, size))
            ours, theirs = ours[ours > -np.inf], theirs[ours > -np.inf]
            moments = logsumexp(ours + (_ORDERS[:, None] - 1) * (ours - theirs), axis=1)
            others += times * moments / ((_ORDERS - 1) * _ORDERS)
    lower = max(closed + float(others[0]), float(others.max()))
    return lower, closed + float(others.max()) * (1 + COMPOSED)


def _mu(shifts: Shifts) -> tuple[float, float]:
    """Other noise is nearest to a Gaussian curve where dp_delta is large, so most lie there."""
    if shifts.are_all("gaussian"):
        return shifts.norm, shifts.norm
    variation = 2 * ndtr(shifts.norm / 2) - 1

    def best(dp_deltas: list[float]) -> tuple[float, float]:
        points = zip(curve_of(shifts, dp_deltas, fine=True), dp_deltas, strict=True)
        return max((implied_by(epsilon, dp_delta, "mu"), dp_delta) for epsilon, dp_delta in points)

    _, near = best([*(min(1.3 * variation, 0.999) * np.geomspace(0.2, 1, 24)), 1e-3, 1e-5, 1e-8])
    mu, _ = best([*np.minimum(near * np.geomspace(1 / 1.07, 1.07, 15), 0.999)])
    mu = max([mu, *shifts["gaussian"].tolist()])
    return mu, mu * (1 + 2 * COMPOSED)  # for the error of each point, and for those between


def implied_by(epsilon: float, dp_delta: float, currency: Literal["mu", "rho"]) -> float:
    """The least μ or ρ that allows this point of the curve."""
    if currency == "rho":
        return (math.sqrt(epsilon - math.log(dp_delta)) - math.sqrt(-math.log(dp_delta))) ** 2
    if not 0 < epsilon < 1e12:
        return math.sqrt(epsilon)

    def excess(mu: float) -> float:
        second = math.exp(min(epsilon + log_ndtr(-mu / 2 - epsilon / mu), 0.0))
        return float(ndtr(mu / 2 - epsilon / mu) - second - dp_delta)

    return float(brentq(excess, 1e-12, math.sqrt(2 * epsilon) + 20, xtol=1e-14))
