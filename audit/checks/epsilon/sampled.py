"""The attack on two samples that cannot be replayed: logs, or the outputs of a program."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from audit.checks.epsilon.counting import (
    Scores,
    best_threshold,
    count_errors,
    gaussian_mu,
)
from audit.checks.epsilon.distinguisher import fit_scores
from audit.loss.transform import gaussian_epsilons
from audit.loss.verdict import Attacked
from mechanisms.arrays import Array

FEWEST_TRIALS = 80
_SLOTS, _COLUMNS = 24, 4
_PROJECTION = "a projection on the difference of the means"


def attack_samples(
    logs: Sequence[Array], confidence: float, dp_delta: float, *, pair: str, iterations: int
) -> Attacked:
    """The bound on ε, and at a dp_delta the estimate that assumes Gaussian DP.

    Each sample is shaped (slots, trials, values). A quarter of the trials fit the scores, a quarter
    choose one, and half are counted.
    """
    trials = min(log.shape[1] for log in logs)
    quarter = trials // 4
    tables = _features(logs, quarter)
    fitted = fit_scores(tables[0][:quarter, :-1], tables[1][:quarter, :-1])
    scores = {
        name: [np.round(score(table[quarter:trials, :-1]), 4) for table in tables]
        for name, score in fitted.items()
    }
    scores[_PROJECTION] = [table[quarter:trials, -1] for table in tables]
    candidates = {
        name: Scores((ours[:quarter], theirs[:quarter]), (ours[quarter:], theirs[quarter:]))
        for name, (ours, theirs) in scores.items()
    }
    best = max(candidates, key=lambda name: best_threshold(*candidates[name].choosing, dp_delta)[2])
    outcome = count_errors(
        candidates[best], confidence, dp_delta, pair=pair, score=best, iterations=iterations
    )
    if not dp_delta:
        return outcome
    mu = gaussian_mu(list(candidates.values()), confidence)
    return replace(outcome, estimate=float(gaussian_epsilons(np.array([mu]), dp_delta)[0]))


def _features(logs: Sequence[Array], fitted: int) -> list[Array]:
    """Two sums; the first and most moved slots, with their differences; and a projection."""
    ours, theirs = (np.nan_to_num(log[:, :fitted]) for log in logs)
    centre = ours.mean(axis=1, keepdims=True)
    moved = theirs.mean(axis=1, keepdims=True) - centre
    spread = np.maximum(
        ours.std(axis=1, keepdims=True),
        np.maximum(1e-3 * np.abs(moved), 1e-8 * np.abs(centre) + 1e-140),
    )
    whole = moved / spread
    shift = whole * (np.abs(whole) > 3 * np.sqrt(2 / fitted))  # the rest may be sampling error
    strongest = np.argsort(-np.abs(whole).max(axis=(1, 2)), kind="stable")[: _SLOTS // 2]
    slots = np.union1d(np.arange(min(_SLOTS // 2, len(centre))), strongest)
    tables, weights = [], whole / spread
    for log in logs:
        sums = np.zeros((log.shape[1], 2))
        for slot in np.flatnonzero(shift.any(axis=(1, 2))):
            residual = (np.nan_to_num(log[slot]) - centre[slot]) / spread[slot]
            sums[:, 0] += (np.abs(residual - shift[slot]) - np.abs(residual)).sum(axis=1)
            sums[:, 1] += (shift[slot] * (shift[slot] / 2 - residual)).sum(axis=1)
        along = sum(
            (np.nan_to_num(log[slot]) - centre[slot]) @ weights[slot, 0] for slot in range(len(log))
        )
        block = ((np.nan_to_num(log[slots]) - centre[slots]) / spread[slots])[..., :_COLUMNS]
        pieces = (block, np.diff(block, axis=0), np.diff(block, axis=2))
        flat = [piece.swapaxes(0, 1).reshape(len(sums), -1) for piece in pieces]
        tables.append(np.column_stack([sums, *flat, -along]).clip(-1e9, 1e9).round(5))
    return tables
