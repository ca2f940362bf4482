"""The loss of a fixed shift d, where the noise Bξ in a view mixes draws that are not all Gaussian.

All three kinds of draw have log-concave densities, so the pure ε is the slope of the log-density
far out along d. That is min ‖u‖₁ subject to Bu = d, over the Laplace draws alone.
"""

import math
from collections import Counter
from typing import Any

import numpy as np
import scipy
from scipy.optimize import linprog
from scipy.sparse import diags_array, hstack

from audit.replay.accounting.composition import epsilons_at
from audit.replay.ledger import Ledger
from audit.replay.noise.linear import LinearNoise
from audit.replay.noise.model import NoiseModel, UnmodelledError
from mechanisms.arrays import Array

_BINS, _DEVIATIONS, _FLOOR = 2**12, 32, 1e-15
_MOST_DISTINCT, _LARGEST_LOSS = 200, 500.0
_VARIANCES = {"gaussian": 1.0, "laplace": 2.0, "uniform": 1 / 3}
_UNIT = {"gaussian": ("norm", 0, 1), "laplace": ("laplace", 0, 1), "uniform": ("uniform", -1, 2)}
"""The name, location and scale of each unit draw in scipy.stats, which is slow to load."""
_TRANSFORMS = {
    "gaussian": lambda omega: np.exp(-(omega**2) / 2),
    "laplace": lambda omega: 1 / (1 + omega**2),
    "uniform": lambda omega: np.sinc(omega / np.pi),
}
_Statistic = tuple[float, tuple[tuple[str, float], ...]]
"""The shift of a sum of independent draws, and the family and scale of each."""


def shift_of(model: NoiseModel, ledger: Ledger, trial: int) -> Array:
    """d for a trial whose shifts were kept."""
    innovations = np.zeros(model.matrix.shape[0])
    for shifts in ledger.shifts:
        own = shifts.where[0] == trial
        rows, columns = shifts.where[1][own], shifts.where[2][own]
        at = model.entry(shifts.iteration, shifts.place, rows, columns)
        innovations[at] = shifts.ratios[own] * model.innovations.scales[at]
    return np.asarray(innovations + model.innovations.lower @ innovations)


def bounds_on(model: LinearNoise, dp_delta: float, shift: Array) -> tuple[float, float]:
    """The least and the most that the ε of a fixed shift can be."""
    if not shift.any():
        return 0.0, 0.0
    return epsilon_bounds(model, shift, dp_delta) if dp_delta else (pure_epsilon(model, shift),) * 2


def pure_epsilon(model: LinearNoise, shift: Array) -> float:
    """It is infinite if the Laplace draws cannot make up the shift."""
    draws = _laplace_alignment(model, shift)
    return math.inf if draws is None else float(draws.sum())


def _laplace_alignment(model: LinearNoise, shift: Array) -> Array | None:
    """|u| for the least u, from HiGHS, on the rows that share draws with a shifted one."""
    groups, scales = model.innovations.groups, model.innovations.scales
    rows = np.isin(groups, groups[shift != 0]) & (scales > 0)
    if not rows.any():
        return np.zeros(0)
    norms = model.innovations.norms[rows]
    matrix = (diags_array(1 / norms) @ model.matrix[rows]).tocsc()
    matrix = matrix[:, (model.laws == "laplace") & (np.diff(matrix.indptr) > 0)]
    if not matrix.shape[1]:
        return None
    wanted = shift[rows] / norms
    size = np.abs(wanted).max()
    both = hstack([matrix, -matrix])
    solved = linprog(np.ones(both.shape[1]), A_eq=both, b_eq=wanted / size, method="highs")
    if solved.status == 2:
        return None
    if not solved.success:
        raise UnmodelledError("search-failed", f"its linear programme ended with {solved.message}")
    return np.asarray(size * solved.x.reshape(2, -1).sum(axis=0))


def epsilon_bounds(model: LinearNoise, shift: Array, dp_delta: float) -> tuple[float, float]:
    """Bounds on ε at `dp_delta`, which meet unless several rows share more draws than they show.

    Groups of rows that share no draw compose. A group that is Gaussian, or that shows each of its
    draws, is a shift of those draws. Any other is reduced to its best linear statistic, which loses
    nothing if it is a single row. For the upper bound, the observer is shown the draws themselves.
    """
    groups, laws, matrix = model.innovations.groups, model.laws, model.matrix
    draws, entries = model.least_draws(shift[:, None])[:, 0], matrix.tocoo()
    of_draw = np.full(len(draws), groups.max() + 1)
    of_draw[entries.col] = groups[entries.row]
    count = groups.max() + 2
    ranks = np.bincount(groups, model.innovations.scales > 0, count)
    gaussian = np.bincount(of_draw, laws != "gaussian", count) == 0
    direct = gaussian | (np.bincount(of_draw, minlength=count) == ranks)
    sizes = np.abs(draws) * (np.abs(draws) > 1e-9 * np.abs(draws).max())
    shown = {family: sizes[direct[of_draw] & (laws == family)] for family in _VARIANCES}
    mixed = np.unique(of_draw[(sizes > 0) & ~direct[of_draw]])
    order = np.argsort(of_draw, kind="stable")
    ends = np.searchsorted(of_draw[order], [mixed, mixed + 1]).T
    statistics = Counter(_statistic(sizes[order[a:b]], laws[order[a:b]]) for a, b in ends)
    lower, complete = _composed(shown, statistics, dp_delta)
    if lower == math.inf or (complete and (ranks[mixed] == 1).all()):
        return lower, lower
    uppers = [math.inf]
    if not sizes[laws == "uniform"].any():
        parts = sizes[laws == "laplace"], sizes[laws == "gaussian"]
        uppers += epsilons_at([dp_delta], *parts, fine=True)
    if (aligned := _laplace_alignment(model, shift)) is not None:
        uppers += epsilons_at([dp_delta], aligned, np.zeros(0), fine=True)
    return lower, max(lower, min(uppers))


def _statistic(draws: Array, laws: np.ndarray) -> _Statistic:
    """uᵀξ is a function of the view, since the least u is a combination of B's rows."""
    spread = math.sqrt(sum(_VARIANCES[f] * (draws[laws == f] ** 2).sum() for f in _VARIANCES))
    parts = [("gaussian", float(np.linalg.norm(draws[laws == "gaussian"])))]
    parts += [(str(f), float(size)) for f, size in zip(laws, draws, strict=True) if f != "gaussian"]
    parts = [(family, float(f"{size / spread:.6g}")) for family, size in parts if size]
    parts.sort(key=lambda part: -_VARIANCES[part[0]] * part[1] ** 2)
    return float(f"{draws @ draws / spread:.6g}"), tuple(parts)


def _composed(
    shown: dict[str, Array], statistics: Counter[_Statistic], dp_delta: float
) -> tuple[float, bool]:
    """A lower bound on ε, and whether it leaves nothing out."""
    from dp_accounting.pld import privacy_loss_distribution as pld

    # A shifted uniform draw falls where the other problem's cannot, or else shows nothing.
    outside = 1 - float(np.prod(1 - np.minimum(shown["uniform"] / 2, 1)))
    if outside >= dp_delta:
        return math.inf, True
    dp_delta = (dp_delta - outside) / (1 - outside)
    plain = epsilons_at([dp_delta], shown["laplace"], shown["gaussian"], fine=True)[0]
    if not statistics:
        return plain, True
    if spread := float(np.linalg.norm(shown["gaussian"])):
        statistics[spread, (("gaussian", 1.0),)] += 1
    for size in shown["laplace"][shown["laplace"] > 0]:
        statistics[float(f"{size * 0.5**0.5:.6g}"), (("laplace", 0.5**0.5),)] += 1
    ranked = sorted(statistics.items(), key=lambda item: -(item[0][0] ** 2) * item[1])
    squares = np.cumsum([shift**2 * times for (shift, _), times in ranked])
    kept = min(int(np.searchsorted(squares, 0.9995 * squares[-1])) + 1, _MOST_DISTINCT)
    # Each loss is rounded down to a grid, which costs about 0.2% of ε in all.
    step = 0.01 * math.sqrt(squares[-1]) / sum(times for _, times in ranked[:kept])
    total: Any = None
    for statistic, times in ranked[:kept]:
        ours, theirs = (dict(enumerate(np.log(side).tolist())) for side in _binned(statistic))
        loss = pld.from_two_probability_mass_functions(ours, theirs, False, max(step, 1e-6))
        loss = loss.self_compose(times, 0.0) if times > 1 else loss
        total = loss if total is None else total.compose(loss, 0.0)
    epsilon = min(float(total.get_epsilon_for_delta(dp_delta)), _LARGEST_LOSS)
    within = ranked[0][0][0] < 4 and epsilon < _LARGEST_LOSS and dp_delta > 1e-10
    smooth = all(any(f != "uniform" for f, _ in parts) for (_, parts) in statistics)
    return max(epsilon, plain), within and smooth and squares[kept - 1] >= 0.9995 * squares[-1]


def _binned(statistic: _Statistic) -> tuple[Array, Array]:
    """Its probabilities on each side. Bins, and a floor that both share, only lower the loss."""
    shift, ((family, scale), *rest) = statistic
    edges, width = np.linspace(-_DEVIATIONS, _DEVIATIONS, _BINS + 1, retstep=True)
    omega, others = 2 * np.pi * np.fft.rfftfreq(_BINS, width), np.ones(_BINS // 2 + 1)
    for other, size in rest:
        others = others * _TRANSFORMS[other](size * omega)

    def side(centre: float) -> Array:
        name, *placed = _UNIT[family]
        masses = np.diff(getattr(scipy.stats, name).cdf((edges - centre) / scale, *placed))
        masses = np.maximum(np.fft.irfft(np.fft.rfft(masses) * others), 0) + _FLOOR
        return np.asarray(masses / masses.sum())

    half = min(shift, _DEVIATIONS / 2) / 2
    return side(-half), side(half)
