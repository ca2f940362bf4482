"""Tests a model against real runs: on other costs, on both sides, and at the furthest draws."""

from collections.abc import Sequence

import numpy as np

from audit.replay.modelling.scripted_run import ScriptedRun, following, trial_draws
from audit.replay.noise.script import Draw, OffScript
from audit.replay.replayer import Replayer
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array, Mask
from mechanisms.errors import DivergedError, InputError

_MOST_ROUNDS = 25


def fits(replayer: Replayer, pairs: Sequence[Pair]) -> list[bool]:
    """For each pair, whether real runs of P and of P′ have view = mean + Bξ."""
    try:
        both = _fits(replayer, pairs, False) & _fits(replayer, pairs, True)
    except (OffScript, InputError, DivergedError):
        return [fits(replayer, [pair])[0] for pair in pairs] if len(pairs) > 1 else [False]
    return list(both.tolist())


def _fits(replayer: Replayer, pairs: Sequence[Pair], adjacent: bool) -> Mask:
    model = replayer.noise
    assert model is not None
    draws = trial_draws(model.script, replayer.seed + 1)
    batch, trials = replayer.batch(pairs, len(draws)), len(pairs) * len(draws)
    predicted, extent = (model.response @ draws.T).T, abs(model.response) @ np.abs(draws[1])
    real = ScriptedRun(
        replayer,
        model.script,
        batch,
        adjacent,
        lambda d: np.tile(draws[:, d.columns], (len(pairs), 1)),
    )
    if replayer.has_empty_view:  # there is only to see that the view stays empty
        if any(real.advance() for _ in range(model.iterations)):
            raise OffScript
        return ~real.lost[:: len(draws)]
    silent = ScriptedRun(
        replayer,
        model.script,
        batch,
        adjacent,
        lambda d: np.zeros((trials, d.size)),
        following(real),
    )
    good, states = np.ones(trials, dtype=bool), np.zeros(trials)
    roundoff = max(model.roundoff, replayer.roundoff)
    for k in range(1, model.iterations + 1):
        seen, means = real.advance(), silent.advance()
        states = np.maximum(states, np.maximum(real.state_sizes(), silent.state_sizes()))
        if len(seen) != len(means) or model.block_at(k, len(seen)):
            raise OffScript
        for place, (ours, mean) in enumerate(zip(seen, means, strict=True)):
            if (block := model.block_at(k, place)) is None or block.form != ours.message.form:
                raise OffScript
            error = (
                ours.values - mean.values - np.tile(predicted[:, block.entries], (len(pairs), 1))
            )
            sizes = np.abs(ours.values) + np.abs(mean.values) + states[:, None]
            allowed = 64 * k * roundoff * sizes + max(1e-8, 64 * roundoff) * extent[block.entries]
            good &= (np.abs(error) <= allowed).all(axis=1)
    # The furthest draws can carry a run out of range, which says nothing of the model.
    lost = (real.lost | silent.lost).reshape(len(pairs), -1)
    return np.asarray((good.reshape(lost.shape) | lost).all(axis=1) & ~lost[:, 0])


def aligned_draws(replayer: Replayer, pair: Pair) -> Array | None:
    """By how much P′'s draws must differ to give P's view, with a column for each of four traces.

    This is for costs on which the view is not affine. The model's B corrects the draws until the
    views agree, and the result is None if they never do.
    """
    model = replayer.noise
    assert model is not None
    draws = np.pad(trial_draws(model.script, replayer.seed + 1), ((1, 0), (0, 0)))
    draws[2:] /= 3
    batch, change = replayer.batch([pair], len(draws)), np.zeros_like(draws)

    def changed(draw: Draw) -> Array:
        return np.asarray(draws[:, draw.columns] + change[:, draw.columns])

    for _ in range(_MOST_ROUNDS):
        real = ScriptedRun(replayer, model.script, batch, False, lambda d: draws[:, d.columns])
        other = ScriptedRun(
            replayer,
            model.script,
            batch,
            True,
            changed,
            following(real),
        )
        try:
            views = [
                both
                for _ in range(model.iterations)
                for both in zip(real.advance(), other.advance(), strict=True)
            ]
        except (OffScript, ValueError, DivergedError):
            return None
        ours, theirs = (np.hstack([both[side].values for both in views]) for side in (0, 1))
        if ours.shape[1] != model.matrix.shape[0] or real.lost.any() or other.lost.any():
            return None
        left = np.abs(ours - theirs) - 64 * model.iterations * model.roundoff * np.abs(ours).max()
        if (left <= 1e-6 * np.abs(change).max() * model.innovations.scales).all():
            return change.T
        change += model.least_draws((ours - theirs).T).T
    return None
