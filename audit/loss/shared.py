"""The loss of a fixed shift d, where the noise Bξ in a view mixes draws that are not all Gaussian.

Every law has a log-concave density, so the pure ε is the slope of the log-density far out along d.
That is min ‖u‖₁ subject to Bu = d, over the draws whose law gives a pure ε.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import diags_array, eye_array, hstack

from audit.loss.binning import FURTHEST_SHIFT, WIDTH
from audit.loss.events import Composition, SharedShift, ShiftedSum, Shifts
from audit.loss.linear import Solution
from audit.loss.tolerances import SOLVED, SUMMED
from mechanisms.arrays import Array, Integers
from mechanisms.draws.laws import LAWS

_CORRECTIONS, _REMEMBERED = 3, 64


def least_change(event: SharedShift) -> tuple[float, Shifts | None]:
    """A lower bound on ‖u‖₁, and a u that is nearly least, if one was found.

    HiGHS meets the equations only to 10⁻⁷, and takes entries under 10⁻⁹ for zero. So u counts only
    once it meets them up to rounding, and what it leaves is solved for again. The lower bound is
    yᵀd/‖Bᵀy‖∞ for the solver's dual y, which holds for any y at all.
    """
    noise, groups = event.noise, event.noise.innovations.groups
    rows = np.isin(groups, groups[event.shift != 0]) & (noise.innovations.scales > 0)
    norms = noise.innovations.norms[rows]
    matrix = (diags_array(1 / norms) @ noise.matrix[rows]).tocsc()
    pure = np.isin(noise.laws, [name for name, law in LAWS.items() if law.pure])
    columns = pure & (np.diff(matrix.indptr) > 0)
    matrix, wanted = matrix[:, columns], event.shift[rows] / norms
    by_row, by_column = _own_order(matrix, wanted)
    matrix, wanted = matrix[:, by_column][by_row], wanted[by_row]
    equations = _Equations(matrix, wanted, noise.precision)
    lower, change = equations.recalled(noise.solutions) or equations.solved(noise.solutions)
    return lower, None if change is None else Shifts.of(change, noise.laws[columns][by_column])


def _own_order(matrix: Any, wanted: Array) -> tuple[Integers, Integers]:
    """An order of the rows and of the columns that depends on their values, up to rounding.

    Other coordinates, and agents in like places of a network, then give the same equations.
    """
    weights = matrix @ (matrix.T @ wanted) / (np.abs(wanted).max(initial=0) or 1.0)
    rows = np.argsort(weights.astype(np.float32), kind="stable")
    return rows, np.argsort(matrix.T @ np.sqrt(1 + np.argsort(rows)), kind="stable")


class _Equations:
    """Bu = d."""

    def __init__(self, matrix: Any, wanted: Array, precision: float) -> None:
        self._matrix, self._sizes, self._wanted = matrix, abs(matrix), wanted
        self._precision, self._size = precision, np.abs(wanted).max(initial=0)

    def recalled(self, known: list[Solution]) -> tuple[float, Array] | None:
        """The answer to other equations, if it meets these and its dual shows that it is least."""
        for change, dual in known[-_REMEMBERED:]:
            if (len(dual), len(change)) == self._matrix.shape and not self._left(change).any():
                lower = self._lower(dual)
                if np.abs(change).sum() * (1 - SOLVED) <= lower < math.inf:
                    return lower, change
        return None

    def solved(self, known: list[Solution]) -> tuple[float, Array | None]:
        """An answer that is found joins those that are `known`."""
        change, duals = np.zeros(self._matrix.shape[1]), [np.zeros(len(self._wanted))]
        for _ in range(1 + _CORRECTIONS):
            if not (left := self._left(change)).any():
                known.append(Solution(change, best := max(duals, key=self._lower)))
                return self._lower(best), change
            step, dual = _solved(self._matrix, left)
            duals.append(dual)
            if step is None or self._lower(dual) == math.inf:
                break
            change += step
        return max(map(self._lower, duals)), None

    def _left(self, change: Array) -> Array:
        left = self._wanted - self._matrix @ change
        rounding = SUMMED * (self._sizes @ np.abs(change)) + self._precision * self._size
        return np.asarray(left * (np.abs(left) > rounding))

    def _lower(self, dual: Array) -> float:
        """It is infinite if yᵀ·view moves, and holds no draw that gives a pure ε."""
        gain, slope = abs(dual @ self._wanted), np.abs(self._matrix.T @ dual)
        if (slope > SUMMED * (self._sizes.T @ np.abs(dual))).any():
            return float(gain / slope.max())
        return math.inf if gain > SUMMED * self._size * np.abs(dual).sum() else 0.0


def _solved(matrix: Any, wanted: Array) -> tuple[Array | None, Array]:
    """The least u and its dual. If there is no u, the dual of the least miss."""
    size, both = np.abs(wanted).max(), hstack([matrix, -matrix])
    for presolve in (False, True) if both.shape[1] else ():  # it mostly takes longer than it saves
        costs, options = np.ones(both.shape[1]), {"presolve": presolve}
        found = linprog(costs, A_eq=both, b_eq=wanted / size, method="highs", options=options)
        if found.success:
            return size * np.subtract(*found.x.reshape(2, -1)), found.eqlin.marginals
    misses = eye_array(len(wanted))
    costs = np.append(np.zeros(both.shape[1]), np.ones(2 * len(wanted)))
    found = linprog(costs, A_eq=hstack([both, misses, -misses]), b_eq=wanted / size, method="highs")
    return None, found.eqlin.marginals if found.success else np.zeros(len(wanted))


def reduced(event: SharedShift) -> tuple[Composition, Shifts]:
    """Independent functions of the view; and the shifts to an observer who is shown each draw.

    Groups of rows that share no draw compose. A group that is Gaussian, or that shows each of its
    draws, is a shift of those draws. Any other is reduced to its best linear statistic, which loses
    nothing if it is a single row.
    """
    noise = event.noise
    groups, laws, entries = noise.innovations.groups, noise.laws, noise.matrix.tocoo()
    sizes = np.abs(noise.least_draws(event.shift[:, None])[:, 0])
    sizes *= sizes > SUMMED * sizes.max()
    count = groups.max() + 2
    of_draw = np.full(len(sizes), count - 1)
    of_draw[entries.col] = groups[entries.row]
    ranks = np.bincount(groups, noise.innovations.scales > 0, count)
    gaussian = np.bincount(of_draw, laws != "gaussian", count) == 0
    direct = (gaussian | (np.bincount(of_draw, minlength=count) == ranks))[of_draw]
    mixed, order = np.unique(of_draw[(sizes > 0) & ~direct]), np.argsort(of_draw, kind="stable")
    ends = np.searchsorted(of_draw[order], [mixed, mixed + 1]).T
    found = [_statistic(Shifts.of(sizes[order[a:b]], laws[order[a:b]])) for a, b in ends]
    whole = bool((ranks[mixed] == 1).all()) and all(exact for _, exact in found)
    shown = Shifts.of(sizes[direct], laws[direct])
    return Composition([step for step, _ in found], shown, whole), Shifts.of(sizes, laws)


def _statistic(change: Shifts) -> tuple[ShiftedSum, bool]:
    """uᵀξ, which the view shows since u is a combination of B's rows; and whether it is as it was.

    Bins cannot show where a sum of bounded draws ends, so such a sum is blurred by a little noise.
    """
    parts = [(law, size) for law, sizes in change.sizes.items() for size in sizes.tolist()]
    spread = math.sqrt(sum(LAWS[law].unit_variance * size**2 for law, size in parts))
    parts = [(law, float(f"{size / spread:.6g}")) for law, size in parts]
    parts.sort(key=lambda part: -LAWS[part[0]].unit_variance * part[1] ** 2)
    if blurred := all(LAWS[law].bounded or scale < WIDTH for law, scale in parts):
        parts.append(("gaussian", 2 * WIDTH))
    shift = float(f"{change.norm**2 / spread:.6g}")
    exact = not blurred and shift <= FURTHEST_SHIFT
    return ShiftedSum(min(shift, FURTHEST_SHIFT), tuple(parts)), exact
