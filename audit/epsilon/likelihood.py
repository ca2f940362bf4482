"""Exact log-likelihood ratios of sampled traces, where all noise is declared."""

from collections.abc import Iterator

import numpy as np

from audit.replay.lockstep import Comparison, Gap, replay
from audit.replay.pairs import Contest
from audit.replay.search import Search
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from mechanisms.randomness import derive_seed, stream
from mechanisms.simulation import noisy_channel
from mechanisms.trace import Message

_BATCH_ENTRIES = 24_000


def batches(search: Search, trials: int, purpose: str) -> Iterator[tuple[int, int]]:
    """Sizes and seeds of batches that stay in cache, and add up to `trials`."""
    entries = search.setting.network.size * search.setting.problem.dimension
    size = max(_BATCH_ENTRIES // entries, 50)
    for first in range(0, trials, size):
        yield min(size, trials - first), derive_seed(search.seed, purpose, first)


def sampled_comparisons(
    search: Search, pair: Pair, trials: int, iterations: int, seed: int, primed: bool
) -> Iterator[Comparison]:
    """A replay on traces with real noise, drawn from P′ if `primed` and else from P."""
    contest = Contest(search.setting, [pair], search.seed, copies=trials)
    channel = noisy_channel(stream(seed, "noise", primed))
    lockstep = replay(search.mechanism, contest, seed, channel, primed)
    return lockstep.compare(search.setting.network, iterations)


def sampled_losses(
    search: Search, pair: Pair, trials: int, iterations: int, purpose: str, primed: bool
) -> Array:
    """log P(trace)/P′(trace), which depends on the trace alone and is the best score there is."""
    losses = []
    for size, seed in batches(search, trials, purpose):
        loss = np.zeros(size)
        for comparison in sampled_comparisons(search, pair, size, iterations, seed, primed):
            if comparison.fork:
                loss += np.inf
            for gap in comparison.gaps:
                loss += _message_loss(gap)
        losses.append(loss)
    # Laplace losses have atoms. Their last bits are rounding, which must not tell P from P′.
    rounded = np.concatenate(losses).clip(-1e100, 1e100).round(9)
    return -rounded if primed else rounded


def _message_loss(gap: Gap) -> Array:
    differs = (gap.distance > 0) | gap.rescaled
    loss = np.zeros(len(differs))
    for row in np.flatnonzero(differs.any(axis=(0, 2))).tolist():
        with np.errstate(all="ignore"):
            ratio = _log_density(gap.sent, row) - _log_density(gap.other, row)
        loss += np.where(differs[:, row], np.clip(ratio, -1e100, 1e100), 0.0).sum(axis=1)
    return loss


def _log_density(message: Message, row: int) -> Array:
    error = message.values[:, row] - message.mean[:, row]
    scale = np.broadcast_to(message.noise.scale if message.noise else 0.0, message.mean.shape)
    density = np.zeros(1)
    if message.noise is not None:
        width = message.noise.scale if isinstance(message.noise.scale, float) else scale[:, row]
        density = message.noise.unit_log_density(error / width) - np.log(width)
        if np.min(width) > 0:
            return density
    return np.where(scale[:, row] > 0, density, np.where(error == 0, 1e100, -np.inf))
