"""Exact log-likelihood ratios of sampled traces, where all noise is declared."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from audit.replay.gaps import Comparison, Gap
from audit.replay.replayer import Replayer
from audit.replay.rounding import as_slice
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from mechanisms.draws.declared import noisy_channel
from mechanisms.randomness import derive_seed, stream
from mechanisms.simulation import Setting
from mechanisms.trace import Message

_BATCH_ENTRIES, _MOST_ENTRIES = 24_000, 1_000_000
Batch: TypeAlias = tuple[int, int]
"""A number of trials, and their seed."""


def batch_size(setting: Setting) -> int:
    """How many trials are sampled at once, which is about as many as stay in cache."""
    entries = setting.network.size * setting.problem.dimension
    return max(_BATCH_ENTRIES // entries, min(50, _MOST_ENTRIES // entries), 1)


def batches(replayer: Replayer, trials: int, purpose: str, size: int | None = None) -> list[Batch]:
    """Batches that add up to `trials`. Each purpose has streams of its own."""
    size = size or batch_size(replayer.setting)
    return [
        (min(size, trials - first), derive_seed(replayer.seed, purpose, first))
        for first in range(0, trials, size)
    ]


def sampled_comparisons(
    replayer: Replayer, pair: Pair, trials: int, iterations: int, seed: int, adjacent: bool
) -> Iterator[Comparison]:
    """A replay on traces with real noise, drawn from P′ if `adjacent` and else from P."""
    batch = replayer.batch([pair], trials)
    channel = noisy_channel(stream(seed, "noise", adjacent))
    lockstep = replayer.lockstep(batch, (seed, channel), adjacent)
    return lockstep.compare(iterations)


def sampled_losses(
    replayer: Replayer, pair: Pair, chosen: Sequence[Batch], iterations: int, adjacent: bool
) -> Array:
    """log P(trace)/P′(trace), which depends on the trace alone and is the best score there is."""
    losses = [
        losses_of(sampled_comparisons(replayer, pair, size, iterations, seed, adjacent), size)
        for size, seed in chosen
    ]
    # Laplace losses have atoms. Their last bits are rounding, which must not tell P from P′.
    rounded = np.concatenate(losses).round(9)
    return -rounded if adjacent else rounded


def losses_of(comparisons: Iterable[Comparison], trials: int) -> Array:
    """The loss of each trace, as the leading problem's density over the other's."""
    loss = np.zeros(trials)
    for comparison in comparisons:
        if comparison.fork:
            loss += np.inf
        for gap in comparison.gaps:
            if gap.observed:
                loss += _message_loss(gap)
    return loss.clip(-1e100, 1e100)


def _message_loss(gap: Gap) -> Array:
    differs, noise = gap.raw > gap.allowance, gap.sent.noise
    if noise is not None and gap.rescaled is None and not gap.scale.ndim and gap.scale > 0:
        at = np.s_[:, as_slice(gap.rows)]  # one scale on both sides, so the constants cancel
        with np.errstate(all="ignore"):
            ratios = noise.unit_log_density((gap.sent.values[at] - gap.sent.mean[at]) / gap.scale)
            ratios -= noise.unit_log_density((gap.other.values[at] - gap.other_mean) / gap.scale)
        return np.asarray(np.where(differs, ratios.clip(-1e100, 1e100), 0.0).sum(axis=(1, 2)))
    if gap.rescaled is not None:
        differs |= gap.rescaled > 0
    loss = np.zeros(len(differs))
    for place in np.flatnonzero(differs.any(axis=(0, 2))).tolist():
        row = int(gap.rows[place])
        with np.errstate(all="ignore"):
            ratio = _log_density(gap.sent, row) - _log_density(gap.other, row)
        loss += np.where(differs[:, place], np.clip(ratio, -1e100, 1e100), 0.0).sum(axis=1)
    return loss


def _log_density(message: Message, row: int) -> Array:
    """Of each entry in one row, as it arrived."""
    error = message.values[:, row] - message.mean[:, row]
    scale = np.broadcast_to(message.noise.scale if message.noise else 0.0, message.mean.shape)
    density = np.zeros(1)
    if message.noise is not None:
        width = message.noise.scale if isinstance(message.noise.scale, float) else scale[:, row]
        density = message.noise.unit_log_density(error / width) - np.log(width)
        if np.min(width) > 0:
            return density
    return np.where(scale[:, row] > 0, density, np.where(error == 0, 1e100, -np.inf))
