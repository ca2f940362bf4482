"""Finds a function's layers by changing many of its draws at once.

All the draws that have no layer yet are moved: far out, to typical values, and to the difference of
the two. An output that is linear in them belongs to the next layer. If it has a single draw, a few
more calls name that draw, since the draws are then moved in proportion to the digits of their
numbers. So the calls grow with the number of rounds, and hardly with the number of outputs.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from audit.loss.linear import LinearNoise
from audit.loss.tolerances import DOUBLE, ROUNDINGS_IN_A_CALL, SINGLE
from audit.loss.whitening import rows_within_limits, whiten
from audit.programs.calling import BudgetSpentError
from audit.programs.layers import (
    Layer,
    Layers,
    OwnDraws,
    SharedDraws,
    at,
    places_of,
)
from audit.programs.scripted import OffScriptError, Scripted
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.randomness import stream
from reports.results import Doubt

_COARSEST = 2.0**-20
"""Errors up to this are put down to single precision inside the function, added up over a loop."""
_REACHES = (1.0, 0.6)
"""Shares of the furthest draw. The second is for a function that the first one breaks."""
_SHARE_OF_BUDGET, _FEW_COLUMNS, _MANY_ROWS, _MOST_ENTRIES = 0.4, 6, 1000, 20_000_000


class _Singles(NamedTuple):
    """The entries of B in rows that have one draw each."""

    rows: Integers
    columns: Integers
    scales: Array


def find_layers(program: Scripted, most: int | None = None) -> Layers:
    """As many layers as can be found. Their `gap` says why there are no more."""
    own, found = program.output.roundoff, []
    for reach in _REACHES:
        for floor in (DOUBLE, SINGLE, _COARSEST):
            if floor == DOUBLE or floor > own.min():
                prober = _Prober(program, np.maximum(own, floor), reach)
                found.append(prober.layers(most))
                if not (found[-1].gap and prober.nearly_linear):
                    break
        if not (found[-1].gap and prober.broke):
            break
    return max(found, key=lambda layers: (not layers.gap, layers.in_layers.sum()))


@dataclass
class _Prober:
    """`nearly_linear` is set if rounding may have hidden a layer, and `broke` if a call failed."""

    program: Scripted
    roundoff: Array
    reach: float
    nearly_linear: bool = False
    broke: bool = False

    def __post_init__(self) -> None:
        program, size = self.program, len(self.program.base)
        self._rng = stream(program.seed, "probes")
        self._typical, self._far = self._draws(size), self._rng.random(size)
        self._far -= 0.5
        self._far = np.copysign(0.8, self._far) + 0.2 * self._far
        self._far *= self.reach * program.furthest / 0.9
        self._centre = program.output.values
        self._sizes = np.abs(self._centre) + DOUBLE * program.peak / self.roundoff
        self._probes: list[tuple[Array, Array]] = []

    def _draws(self, size: int) -> Array:
        return 4 * self._rng.random(size) - 2

    def layers(self, most: int | None) -> Layers:
        layers: list[Layer] = []
        left, open_rows = np.arange(len(self._far)), np.ones(len(self._centre), dtype=bool)
        moved, free, gap = ~open_rows, np.ones(len(left), dtype=bool), None
        try:
            while len(left) and len(layers) != most:
                if layers and self.program.caller.spent > _SHARE_OF_BUDGET:
                    raise BudgetSpentError
                layer, changed = self._next_layer(left, open_rows)
                moved |= changed
                if layer is None:
                    gap = self._unexplained(changed, left) if changed.any() else None
                    break
                layers.append(layer)
                open_rows[layer.rows] = False
                free[layer.columns] = False
                left = np.flatnonzero(free)
        except OffScriptError:
            self.broke, gap = True, Doubt(cause="branches")
        except BudgetSpentError:
            gap = Doubt(cause="budget", detail=self.program.caller.budget)
        except MemoryError:
            gap = Doubt(cause="too-large", detail=f"{len(layers):,}")
        return Layers(layers, self.roundoff, moved, len(self._far), self._probes, gap)

    def _unexplained(self, changed: Mask, left: Integers) -> Doubt:
        name = self.program.output.name_of(int(np.argmax(changed)))
        return Doubt(cause="not-affine", detail=f"{self.program.line_of(left[0])}, in {name}")

    def _response(self, columns: Integers, moves: Array, keep: bool = False) -> Array:
        """How the outputs change when these draws do. `moves` has an entry for every draw."""
        base = self.program.base
        if len(columns) == len(base):
            units = base + moves if base[0] else moves
        else:
            units = base.copy()
            units[columns] += moves[columns]
        values = self.program.at(units)
        if keep:
            self._probes.append((units, values))
        return values - self._centre

    def _allowed(self, response: Array, rows: Integers | slice = slice(None)) -> Array:
        allowed = np.abs(response)
        allowed += self._sizes[rows]
        allowed *= ROUNDINGS_IN_A_CALL * at(self.roundoff, rows)
        return allowed

    def _next_layer(self, left: Integers, open_rows: Mask) -> tuple[Layer | None, Mask]:
        """The layer, and the open rows that these draws change."""
        first = not self._probes
        far, typical = (self._response(left, each, first) for each in (self._far, self._typical))
        opposite = self._response(left, self._typical - self._far, first)
        largest = np.maximum(np.abs(far), np.abs(typical))
        np.maximum(largest, np.abs(opposite), out=largest)
        opposite += far
        opposite -= typical
        bend, allowed = np.abs(opposite, out=opposite), self._allowed(largest)
        changed = (largest > allowed) & open_rows
        linear = changed & (bend <= allowed)
        if first and linear.sum() < changed.sum():
            coarse = allowed * (_COARSEST / self.roundoff)
            self.nearly_linear = bool((changed & ~linear & (bend <= coarse)).any())
        if not len(rows := np.flatnonzero(linear)):
            return None, changed
        singles = self._singles(left, rows, far, typical, allowed)
        if not len(singles.rows):
            return self._shared(left, rows, typical, allowed), changed
        columns = places_of(singles.columns)
        if not isinstance(
            columns, slice
        ):  # of the rows that show one draw, the most precise counts
            order = np.argsort((allowed[singles.rows] / np.abs(singles.scales)), kind="stable")
            kept = np.sort(order[np.unique(singles.columns[order], return_index=True)[1]])
            singles = _Singles(singles.rows[kept], singles.columns[kept], singles.scales[kept])
            columns = places_of(singles.columns)
        return OwnDraws(places_of(singles.rows), columns, singles.scales), changed

    def _singles(
        self, columns: Integers, rows: Integers, far: Array, typical: Array, allowed: Array
    ) -> _Singles:
        """Those of the rows that have only one of these draws."""
        own = places_of(rows)
        far, typical, allowed = far[own], typical[own], allowed[own]

        def fitting(draws: Integers | slice, response: Array, moves: Array) -> tuple[Array, Mask]:
            scales = far / self._far[draws]
            return scales, np.abs(scales * moves[draws] - response) <= allowed

        if len(rows) == len(columns):  # most programs return their values in the order of the draws
            scales, fits = fitting(places_of(columns), typical, self._typical)
            if fits.all():
                return _Singles(rows, columns, scales)
        draws = columns[self._decoded(columns, own, far, allowed)]
        scales, fits = fitting(draws, typical, self._typical)
        if len(rows) > _MANY_ROWS and 0 < fits.sum() < len(rows):  # some fit once by chance
            other = self._draws(len(self._far))
            fits &= fitting(draws, self._response(columns, other)[own], other)[1]
        fits &= np.abs(far) > allowed
        return _Singles(rows[fits], draws[fits], scales[fits])

    def _decoded(
        self, columns: Integers, rows: Integers | slice, far: Array, allowed: Array
    ) -> Integers:
        """For each row, the place among the columns of its draw, if it has only one."""
        precision = float(np.quantile(np.abs(far) / (allowed + 1e-300), 0.02))
        radix, places, weight = int(min(max(precision, 2), len(columns))), np.zeros(len(far)), 1
        while weight < len(columns):
            moves = np.zeros(len(self._far))
            moves[columns] = (np.arange(len(columns)) // weight % radix + 0.5) / radix
            ratio = np.nan_to_num(self._response(columns, moves * self._far)[rows] / far)
            places += weight * np.floor(ratio * radix).clip(0, radix - 1)
            weight *= radix
        return np.minimum(places.astype(np.int64), len(columns) - 1)

    def _shared(
        self, left: Integers, rows: Integers, usual: Array, allowed: Array
    ) -> SharedDraws | None:
        """B for rows that are linear in several draws, by halving sets of draws.

        Steps, as of rounding, can add up by chance, so B must also give the `usual` response.
        """
        found, waiting, entries = [], [(part, rows) for part in self._halves(left)], 0
        while waiting:
            columns, asked = waiting.pop()
            far = self._response(columns, self._far)
            own = self._allowed(far)
            if not len(asked := asked[np.abs(far[asked]) > own[asked] / 4]):
                continue
            if len(columns) == 1:
                singles = _Singles(
                    asked, columns.repeat(len(asked)), far[asked] / self._far[columns]
                )
            else:
                typical = self._response(columns, self._typical)
                singles = self._singles(columns, asked, far, typical, own)
                if len(rest := np.setdiff1d(asked, singles.rows, True)):
                    waiting += [(part, rest) for part in self._halves(columns)]
            found.append(singles)
            if (entries := entries + len(singles.rows)) > _MOST_ENTRIES:
                raise MemoryError
        if not entries:
            return None
        i, j, values = map(np.concatenate, zip(*found, strict=True))
        predicted = np.bincount(i, values * self._typical[j], len(usual))
        fits = np.abs(predicted - usual) <= allowed * (1 + np.bincount(i, minlength=len(usual)))
        if not (kept := fits[i]).any():
            return None
        i, j, values = i[kept], j[kept], values[kept]
        (rows, i), (columns, j) = (np.unique(each, return_inverse=True) for each in (i, j))
        last = np.zeros(len(rows), dtype=np.int64)
        np.maximum.at(last, i, j)
        order = np.argsort(last, kind="stable")  # in order of time, which keeps the factor sparse
        matrix = sparse.csr_array((values, (i, j)), (len(rows), len(columns)))[order]
        if rows_within_limits(matrix) < len(rows):
            raise MemoryError
        norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        roundoff = float(np.max(allowed[rows[order]] / norms) / ROUNDINGS_IN_A_CALL / 16)
        roundoff = max(roundoff, float(at(self.roundoff, rows).max()))
        noise = LinearNoise(matrix, whiten(matrix, roundoff), self.program.laws[columns], roundoff)
        return SharedDraws(places_of(rows[order]), places_of(columns), noise)

    def _halves(self, columns: Integers) -> list[Integers]:
        """Split between calls of a sampler if possible, and otherwise along a call's first axis."""
        if len(columns) <= _FEW_COLUMNS:
            return list(columns[:, None])
        ends = np.cumsum(self.program.sizes)
        calls = np.searchsorted(ends, columns, "right")
        cuts, shape = np.flatnonzero(np.diff(calls)) + 1, self.program.script.noise[calls[0]].shape
        for axis in range(1, len(shape) + 1):
            if not len(cuts):
                lines = (columns - ends[calls[0]]) // math.prod(shape[axis:])
                cuts = np.flatnonzero(np.diff(lines)) + 1
        return np.split(columns, [cuts[np.argmin(np.abs(2 * cuts - len(columns)))]])
