"""Samples the rare traces that decide a small dp_delta, by tilting the noise towards them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from audit.estimators.epsilon_bounds import epsilon_from_losses, epsilon_from_weighted_losses
from audit.replay.accounting.likelihood import batches, losses_of, sampled_losses
from audit.replay.gaps import Comparison
from audit.replay.replayer import Replayer
from audit.replay.search.replayed import Replayed
from mechanisms.arrays import Array
from mechanisms.draws.declared import noisy_channel
from mechanisms.errors import DivergedError
from mechanisms.randomness import stream
from mechanisms.trace import Outgoing

_PLAIN_TRACES, _LONE_TRACES = 2000, 32
_WORK, _FEWEST_TRACES, _MOST_TRACES = 20_000_000, 2000, 60_000


def depth_of(dp_delta: float) -> float:
    """How many deviations out the traces lie that make up `dp_delta`."""
    return max(-float(ndtri(dp_delta)) - 0.3, 0.0)


def tilted_comparisons(
    replayer: Replayer,
    found: Replayed,
    depths: Array,
    seed: int,
    log_weights: Array,
    *,
    evenly: bool = False,
) -> Iterator[Comparison]:
    """A replay on one trace for each of `depths`.

    The noise is moved that many deviations away from P′, along the shifts of the steered trace:
    in all, or if `evenly` in each entry.
    `log_weights` gains the log of each trace's density under P over the one that it was drawn from.
    """
    planned = {(shifts.iteration, shifts.place): shifts for shifts in found.ledger.shifts}
    length = math.sqrt(sum(float(s.ratios @ s.ratios) for s in found.ledger.shifts)) or 1.0
    draw = noisy_channel(stream(seed, "noise"))

    def deliver(message: Outgoing) -> Array:
        values, noise, leader = draw(message), message.noise, lockstep.leader
        place = len(leader.sent)
        shifts = planned.get((leader.iteration, place))
        if noise is None or shifts is None or shifts.form != message.form:
            return values
        at = np.s_[:, shifts.where[1], shifts.where[2]]
        scale = np.broadcast_to(noise.scale, values.shape)[at]
        unit = (values[at] - message.mean[at]) / np.where(scale > 0, scale, np.inf)
        along = np.sign(shifts.ratios) if evenly else shifts.ratios / length
        move = -depths[:, None] * along * (scale > 0)
        values[at] += move * scale
        log_weights[:] += (noise.unit_log_density(unit + move) - noise.unit_log_density(unit)).sum(
            1
        )
        return values

    batch = replayer.batch([found.pair], len(depths))
    lockstep = replayer.lockstep(batch, (seed, deliver))
    return lockstep.compare(replayer.iterations)


def loss_far_out(replayer: Replayer, found: Replayed) -> float:
    """The exact loss of a trace whose every draw lies far from P′. No pure ε can be lower."""
    depths = np.array([3.0, 10.0, 30.0])
    traces = tilted_comparisons(replayer, found, depths, replayer.seed, np.zeros(3), evenly=True)
    try:
        return max(float(losses_of(traces, len(depths)).max()), 0.0)
    except DivergedError:
        return 0.0


def sampled_epsilon(replayer: Replayer, found: Replayed, dp_delta: float) -> float:
    """A lower bound on ε at `dp_delta`, for shifts that vary. It is wrong once in a million."""
    pair, iterations = found.pair, replayer.iterations
    if replayer.diagnostics.mixes_trials or found.ledger.forked:  # only lone trials are independent
        first = min((b.iteration for b in found.ledger.mismatches[0].values()), default=iterations)
        chosen, iterations = (
            batches(replayer, _LONE_TRACES, "losses", 1),
            min(first + 30, iterations),
        )
    else:
        chosen = batches(replayer, _PLAIN_TRACES, "losses")
    bound = epsilon_from_losses(sampled_losses(replayer, pair, chosen, iterations, False), dp_delta)
    if bound > 1e99:
        return math.inf
    if chosen[0][0] == 1 or not found.ledger.signal.any():
        return bound
    entries = replayer.setting.network.size * replayer.setting.problem.dimension * iterations
    traces = min(max(_WORK // entries, _FEWEST_TRACES), _MOST_TRACES)
    losses, log_weights = [], []
    for size, seed in batches(replayer, traces, "tilted"):
        log_weights.append(np.zeros(size))
        depths = np.full(size, depth_of(dp_delta))
        comparisons = tilted_comparisons(replayer, found, depths, seed, log_weights[-1])
        losses.append(losses_of(comparisons, size))
    both = np.concatenate(losses), np.concatenate(log_weights)
    return max(bound, epsilon_from_weighted_losses(*both, dp_delta))
