"""Finds the agent and the coordinate whose noise covers least."""

from dataclasses import dataclass

import numpy as np

from audit.replay.batches import Probe
from audit.replay.gaps import spans
from audit.replay.replayer import Replayer
from mechanisms.arrays import Array
from mechanisms.draws.laws import law_of

_MOST_ENTRIES, _MOST_WORK = 400_000, 200_000_000
"""Every axis gets a trial if one iteration, and the whole run, stay within these."""


@dataclass(frozen=True)
class Weakest:
    """The result of the survey.

    Attributes:
        lines: Agents, each with a direction of its change, from the largest loss down.
        turning: By what factor the loss would grow if the change could move to the weakest
            coordinate of each iteration. `turning_agent` is where it would then be largest.
    """

    lines: list[tuple[int, Array]]
    turning: float
    turning_agent: int


def survey(replayer: Replayer, squared: bool, count: int) -> Weakest:
    """Try each axis of each agent. The adjacency says whether another direction can cost more.

    Where each agent's change shows in its own messages alone, all agents are changed at once. If
    there are too many axes, one change covers them all and is read entry by entry.
    """
    setting, targets = replayer.setting, np.flatnonzero(replayer.targets)
    agents, dimension = setting.network.size, setting.problem.dimension

    def fits(trials: int) -> bool:
        entries = trials * agents * dimension
        return entries <= _MOST_ENTRIES and entries * replayer.iterations <= _MOST_WORK

    by_axis = fits(dimension)
    apart = not replayer.shows_own_loss and fits(len(targets) * dimension)
    change = np.eye(dimension) if by_axis else np.full((1, dimension), 1 / dimension)
    changed = np.arange(agents) == targets[:, None] if apart else replayer.targets[None]
    change = setting.delta * (changed[:, None, :, None] * change[:, None]).reshape(
        -1, agents, dimension
    )
    totals, peaks = np.zeros((agents, dimension)), np.zeros(agents)

    def by_coordinate(spent: Array) -> Array:
        """From iterations, trials, rows and width, to iterations, agents and coordinates."""
        if apart:
            return np.asarray(spent.sum(axis=(2, 3)).reshape(len(spent), -1, dimension))
        if by_axis:
            return np.asarray(spent.sum(axis=3).swapaxes(1, 2))
        padded = np.pad(spent[:, 0], ((0, 0), (0, 0), (0, -spent.shape[3] % dimension)))
        return np.asarray(padded.reshape(*padded.shape[:2], -1, dimension).sum(axis=2))

    lockstep, hidden = replayer.lockstep(Probe(setting, -change / 2, change)), False
    lockstep.tolerate_losses()
    for span in spans(lockstep.compare(0 if replayer.has_empty_view else replayer.iterations)):
        now = np.zeros((len(span.comparisons), agents, dimension))
        for gap in span.gaps:
            if gap.observed:
                spent = np.abs(gap.ratios()) ** (1 + squared)
                if law := law_of(gap.sent.noise):  # a shift that has no pure ε outweighs the rest
                    spent *= law.information if squared else 1.0 if law.pure else 1e30
                spent = by_coordinate(span.by_iteration(spent))
                np.add.at(
                    now.swapaxes(0, 1), targets if apart else gap.senders, spent.swapaxes(0, 1)
                )
            else:
                hidden = True
        now[:, ~replayer.targets] = 0
        totals += now.sum(axis=0)
        peaks += now.max(axis=2).sum(axis=0)
    flat = np.where(replayer.targets[:, None], totals / (totals.max() or 1.0), -1).ravel()
    best = np.argsort(-flat.round(6), kind="stable")[: min(count, len(targets) * dimension)]
    turning = 1.0
    if totals.any() and (apart or not hidden):  # over hidden links, agents move each other
        turning = float(peaks.max() / totals.max()) ** (0.5 if squared else 1)
    places = [divmod(int(n), dimension) for n in best]
    lines = [(agent, (np.arange(dimension) == axis).astype(np.float64)) for agent, axis in places]
    for agent in dict(places):
        lines += [(agent, line) for line in replayer.adjacency.beyond_axes(totals[agent])]
    return Weakest(lines, turning, int(targets[np.argmax(peaks[targets])]))
