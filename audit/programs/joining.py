"""One loss for a pair, from replay of its output and from the cut at its noise."""

import math
from dataclasses import replace

from audit.loss.bound import Bound
from audit.loss.measured import Loss, measured, unknown
from audit.loss.tolerances import NEARLY, STEADY
from audit.loss.verdict import Budget
from audit.programs.cut.cutting import AtNoise
from audit.programs.watching import Watched
from reports.findings.programs import SYMBOLS
from reports.results import Doubt
from reports.wording import against, listed

_OF_THE_MODEL = (
    *("not-affine", "hidden-state", "branches", "own-draws", "random-start"),
    *("too-large", "faint-noise", "mixed-noise"),
)
"""Replay cannot model the output. Its other doubts are about what it has seen there."""
_FOR_REPLAY_TOO = ("raw-noise", "shared-stream")
_SHOWN = "the function returns its noisy values, so their loss is that of its output"


def joined(loss: Loss, cut: AtNoise, claim: Budget, inputs: tuple[Watched, Watched]) -> Loss:
    """The cut bounds the loss from above, so it settles what replay could not model."""
    loss = replace(_unless_unseen(loss, inputs), within=cut.final and cut.meets(claim))
    level = claim.epsilon or cut.epsilon or loss.epsilon or 0.0
    if cut.lower > loss.bound.lower * (1 + NEARLY) and loss.bound.open_above(level):
        exact = measured(Bound(cut.lower), _SHOWN, 2 * STEADY)
        loss = replace(exact, bound=exact.bound | loss.bound)
    if not (left := loss.bound.open_above(level)):
        return loss.doubted(*(doubt for doubt in cut.doubts if doubt.cause in _FOR_REPLAY_TOO))
    if not cut.final:  # replay has refuted the claim, or has had to take that back
        return loss
    if cut.epsilon is None or cut.doubts or loss.bound.lower > cut.epsilon * (1 + NEARLY):
        return replace(loss, bound=Bound(doubts=tuple(cut.doubts)) | loss.bound)
    unfollowed = inputs[0].caller.concurrency.unfollowed
    left = [d for d in left if d.cause not in _OF_THE_MODEL and d.detail != unfollowed]
    if not cut.epsilon:
        left.append(Doubt(cause="nothing-sent"))
    elif not cut.meets(claim) and (
        claim.epsilon or cut.epsilon > (loss.epsilon or 0) * (1 + NEARLY)
    ):
        left.insert(0, Doubt(cause="at-noise", detail=_excess(cut, claim)))
    return replace(loss, bound=Bound(loss.bound.lower, loss.bound.lower, tuple(left)))


def _excess(cut: AtNoise, claim: Budget) -> str:
    symbol = SYMBOLS[claim.currency.name] if claim.currency else "ε"
    return f"{symbol} = {against(cut.own, claim.level if claim.epsilon else None)}"


def _unless_unseen(loss: Loss, inputs: tuple[Watched, Watched]) -> Loss:
    """An output that seems to have no noise may have a rare outcome from an unseen sampler."""
    seeded = any(line for watched in inputs for line in watched.constant.values())
    if loss.bound.lower < math.inf or loss.shifts or seeded:
        return loss
    sources = sorted(inputs[0].caller.foreign)
    sources += [line for watched in inputs if (line := watched.seen.streams.library_bytes)][:1]
    if not sources:
        return loss
    detail = (
        f"in every call that was made, {loss.details.explanation}, but a rare outcome could come "
        f"from {listed(sources, 3)}"
    )
    return unknown(Doubt(cause="unseeded", detail=detail))
