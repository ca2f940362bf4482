"""From each batch's shifts to the loss of a record that is sampled.

Batches that move the same entries form a step, and steps are independent. Each is reduced to one
value: its projection on its mean shift. That loses nothing if all its shifts lie along one line, as
they do where a batch moves only its own message. Otherwise the figure is a lower bound.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from audit.loss.events import Components, Composition, Mixtures, Sampled, components
from audit.loss.tolerances import COMPOSED, SOLVED, STEADY
from mechanisms.arrays import Array, Integers

_FEW_SIZES, _SIZE_GRID = 40, math.log1p(COMPOSED)
_LEVELS, _MOST_COMPONENTS = 50, 300


def pure_bounds(event: Sampled) -> tuple[float, float]:
    """The loss far out along the mean shift. No trace has more, unless shifts oppose each other."""
    change = event.theirs - event.ours
    signs = np.sign(event.rates @ change)

    @np.errstate(divide="ignore")
    def cumulant(shifts: Array) -> float:
        each = np.logaddexp(np.log1p(-event.rates), np.log(event.rates) + shifts)
        return float(event.copies @ each)

    ours, theirs = event.ours @ signs, event.theirs @ signs
    loss = max(abs(cumulant(sign * theirs) - cumulant(sign * ours)) for sign in (1, -1))
    return loss, loss if (theirs - ours).sum() >= (1 - STEADY) * abs(change).sum() else math.inf


def as_mixtures(event: Sampled) -> Composition:
    """A step moves only if the record is in its batch, so it is a mixture of shifted noise."""
    steps = list(_steps(event))
    sizes = [float(np.abs(weights).max()) for _, _, weights, _ in steps]
    coarse = len({f"{size:.6g}" for size in sizes}) > _FEW_SIZES
    mixtures, exact = [], True
    known: dict[tuple[bytes, ...], tuple[Components, bool]] = {}
    for (calls, law, weights, whole), size in zip(steps, sizes, strict=True):
        rates, copies = event.rates[calls], event.copies[calls]
        lowered = math.exp(-(math.log(size) % _SIZE_GRID)) if coarse else 1 - SOLVED
        sides = []
        for own in (lowered * weights).astype(np.float32).astype(np.float64):
            key = own.tobytes(), rates.tobytes(), copies.tobytes()
            sides.append(known.get(key) or known.setdefault(key, _sums(own, rates, copies)))
        mixtures.append(Mixtures(law, sides[0][0], sides[1][0]))
        exact = exact and whole and sides[0][1] and sides[1][1]
    return Composition(mixtures, whole=exact)


def _steps(event: Sampled) -> Iterator[tuple[Integers, str, Array, bool]]:
    """Each step's gradients, its law, their shifts on each side, and if that is all."""
    support = abs(event.ours) + abs(event.theirs)
    links = sparse.block_array([[None, support], [support.T, None]]) if support.nnz else None
    if links is None:
        return
    labels, count = connected_components(links)[1], support.shape[0]
    both = sparse.hstack([event.ours, event.theirs], format="csr")
    for label in np.unique(labels[count:]):
        calls, entries = (
            np.flatnonzero(labels[:count] == label),
            np.flatnonzero(labels[count:] == label),
        )
        if not len(calls):
            continue
        rows = both[calls][:, np.append(entries, entries + support.shape[1])].toarray()
        shifts = np.stack(np.split(rows, 2, axis=1))
        line = (event.rates * event.copies)[calls] @ (shifts[1] - shifts[0])
        if not line.any():
            line = np.abs(shifts).sum(axis=(0, 1))
        strongest = int(np.argmax(np.abs(line)))
        if (event.laws[entries] != "gaussian").any():  # only Gaussian draws can be rotated
            line = line * (np.arange(len(line)) == strongest)
        weights = shifts @ (line / np.linalg.norm(line))
        whole = bool((weights**2).sum() >= (1 - STEADY) ** 2 * (shifts**2).sum())
        yield calls, str(event.laws[entries[strongest]]), weights, whole


def _sums(weights: Array, rates: Array, copies: Integers) -> tuple[Components, bool]:
    """The distribution of a step's total shift, with each weight rounded towards zero."""
    if not (largest := float(np.abs(weights).max())):
        return components(np.ones(1), np.zeros(1)), True
    alike = (np.abs(weights)[weights != 0] > (1 - 1e-5) * largest).all()
    unit = float(np.abs(weights[weights != 0]).min()) if alike else largest / _LEVELS
    levels = np.trunc(weights / unit * (1 + 1e-12)).astype(np.int64)
    chances, lowest = np.ones(1), 0
    for level, rate in np.unique(np.column_stack([levels, rates])[levels != 0], axis=0):
        draws, level = int(copies[(levels == level) & (rates == rate)].sum()), int(level)
        counts = scipy.stats.binom.pmf(np.arange(draws + 1), draws, rate)
        total, lowest = np.zeros(len(chances) + draws * abs(level)), lowest + draws * min(level, 0)
        for count in np.flatnonzero(counts > 1e-20):
            first = count * level - draws * min(level, 0)
            total[first : first + len(chances)] += counts[count] * chances
        kept = np.flatnonzero(total > 1e-20)
        chances, lowest = total[kept[0] : kept[-1] + 1], lowest + int(kept[0])
    stride = -(-len(chances) // _MOST_COMPONENTS)
    sums, places = np.unique(
        np.trunc((lowest + np.arange(len(chances))) / stride), return_inverse=True
    )
    return components(
        np.asarray(np.bincount(places, chances), np.float64), sums * stride * unit
    ), bool(alike and stride == 1)
