"""Scalar summaries of a secret and a guess, on which a nearest-neighbour estimate is reliable."""

from functools import lru_cache

import numpy as np

from mechanisms.arrays import Array, Integers
from mechanisms.randomness import stream

_FEW_COLUMNS = 3


@lru_cache(maxsize=4)
def halves_of(trials: int) -> tuple[Integers, Integers]:
    """Two halves at random, so that a drift over the trials cannot tell them apart."""
    order = stream(0, "halves").permutation(trials)
    return order[: trials // 2], order[trials // 2 :]


def candidates(secret: Array, guess: Array) -> list[tuple[Array, Array]]:
    """Low-dimensional pairs that stand for a large one, which the estimator would understate."""
    trials, dimension = secret.shape
    flat = guess.reshape(trials, -1)
    if dimension == 1 and flat.shape[1] <= _FEW_COLUMNS:
        return [(secret, flat)]
    found = []
    if dimension + flat.shape[1] < trials // 2 - 1:  # past that, any two tables fit each other
        found.append(_most_predictable(secret, flat))
    parts = by_coordinate(guess, dimension)
    if dimension == 1:
        found.append((secret, flat[:, :_FEW_COLUMNS]))
    if parts is not None and parts.shape[2] <= _FEW_COLUMNS:
        merits = np.abs(np.einsum("tp,tpw->pw", _unit(secret), _unit(parts))).max(axis=1)
        axes = np.argsort(-merits.round(12), kind="stable")[:3]
        return found + [(secret[:, [axis]], parts[:, axis]) for axis in axes]
    merits = np.abs(_unit(secret).T @ _unit(flat))
    axes = np.argsort(-merits.max(axis=1).round(12), kind="stable")[:3]
    if flat.shape[1] <= _FEW_COLUMNS:
        return found + [(secret[:, [axis]], flat) for axis in axes]
    return found + [(secret[:, [axis]], flat[:, [merits[axis].argmax()]]) for axis in axes]


def by_coordinate(guess: Array, dimension: int) -> Array | None:
    """The guess shaped (trials, dimension, width), if it has a part for each coordinate."""
    aligned = guess.ndim > 1 and guess.shape[1] == dimension
    return guess.reshape(len(guess), dimension, -1) if aligned else None


def _centred(columns: Array) -> Array:
    """With mean 0 and a largest entry of 1, so that squares cannot overflow."""
    centred = np.array(columns, np.float64, order="F")  # NumPy is slow across a few columns
    centred -= centred.mean(axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
    return centred


def _unit(columns: Array) -> Array:
    centred = _centred(columns)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300))


def basis_of(columns: Array) -> Array:
    """An orthonormal basis for the centred columns."""
    centred = _centred(columns)
    left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    basis: Array = left[:, sizes > 1e-10 * max(sizes[0], 1.0)]
    return basis


def _most_predictable(secret: Array, features: Array) -> tuple[Array, Array]:
    """The first pair of canonical variates. Each half of the trials gets the other's directions."""
    ours, theirs = basis_of(secret), basis_of(features)
    if not (ours.size and theirs.size):
        return secret[:, :1], np.zeros((len(secret), 1))
    halves, pairs = halves_of(len(secret)), []
    for known in halves:
        (a, a_back), (b, b_back) = _whitened(ours[known]), _whitened(theirs[known])
        left, _, right = np.linalg.svd(a.T @ b, full_matrices=False)
        pairs.append(
            _unit(np.column_stack([ours @ (a_back @ left[:, 0]), theirs @ (b_back @ right[0])]))
        )
    joined = pairs[0]
    joined[halves[0]] = pairs[1][halves[0]] * (1 if pairs[0][:, 0] @ pairs[1][:, 0] >= 0 else -1)
    # A projection would give equal rows slightly different values, and hide that they are tied.
    return np.round(joined[:, :1], 14), np.round(joined[:, 1:], 14)


def _whitened(rows: Array) -> tuple[Array, Array]:
    """The centred rows with orthonormal columns, and the matrix that makes them so."""
    centred = np.array(rows, order="F")
    centred -= centred.mean(axis=0)
    sizes, axes = np.linalg.eigh(centred.T @ centred)
    back = axes / np.sqrt(np.maximum(sizes, 1e-9))
    return centred @ back, back


def relative_error(secret: Array, guess: Array) -> tuple[float, Array]:
    """The error of the best linear read-out of a guess, over that of guessing the mean.

    Each trial's value is read out by a fit that leaves it out. Those values are returned too.
    """
    errors = [_left_out_errors(secret, guess.reshape(len(guess), -1))]
    parts = by_coordinate(guess, secret.shape[1])
    if parts is not None and secret.shape[1] > 1:  # which needs far fewer trials
        alone = (_left_out_errors(secret[:, [j]], parts[:, j]) for j in range(secret.shape[1]))
        errors.append(np.hstack(list(alone)))
    best = min(errors, key=lambda error: float((error**2).sum()))
    total = float(((secret - secret.mean(axis=0)) ** 2).sum())
    return float(np.sqrt((best**2).sum() / total)) if total else 1.0, secret - best


def _left_out_errors(secret: Array, features: Array) -> Array:
    basis, centred = basis_of(features), secret - secret.mean(axis=0)
    if basis.shape[1] >= len(secret) - 2:
        return np.asarray(centred)
    leverage = 1 / len(secret) + (basis**2).sum(axis=1, keepdims=True)
    return np.asarray((centred - basis @ (basis.T @ centred)) / np.maximum(1 - leverage, 1e-12))
