"""The mechanism's own code, run on guesses with the heard messages in place of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from attacks.fit.costs import GuessedCosts, parameters
from attacks.fit.draws import GuessedDraws
from attacks.shadow.run import Followed, ShadowRun
from attacks.view import Observation, View
from mechanisms.arrays import Array, Integers
from mechanisms.errors import InputError

_ENTRIES_AT_ONCE = 60_000
"""States of this size stay in the processor's cache."""
_LOST = 1e30
"""The residual of a guess under which the run diverges."""


class Layout(NamedTuple):
    """What a run on guesses holds.

    Attributes:
        unknowns, equations: How many there are by the end of each iteration.
        variances: Of the noise that is declared on each heard value, shaped (trials, equations).
        sizes: The root mean square of the message that each equation is from.
        roundoff: That of the coarsest numbers that the mechanism sends.
    """

    unknowns: list[int]
    equations: list[int]
    variances: Array
    sizes: Array
    roundoff: float


class Rerun:
    """A row of unknowns holds the honest agents' starts and costs, and then everyone's draws.

    Each heard value gives one equation, whose residual is that value less the run's own.
    """

    def __init__(self, view: View, costs: GuessedCosts, heard: Sequence[Observation]) -> None:
        self._view, self.costs, self.heard = view, costs, heard
        self._own = parameters(view.own_costs, view.own_start)[:, list(view.adversary.members)]

    def until(self, iteration: int) -> "Rerun":
        """The same over fewer iterations."""
        return Rerun(self._view, self.costs, self.heard[:iteration])

    def data(self, unknowns: Array) -> Array:
        """Every agent's gradient at zero, given a row of unknowns for each trial."""
        start, gradient = self.costs.at(unknowns, self._own)
        return gradient(np.zeros_like(start))

    def follow(self, unknowns: Array, trials: Integers) -> Iterator[Followed]:
        """Each iteration, for rows of unknowns and the trial that each is a guess at."""
        shadow = self._started(unknowns, trials)[0]
        return (shadow.follow_whole(_taken(seen, trials)) for seen in self.heard)

    def residuals(self, unknowns: Array, trials: Integers, equations: Integers) -> Array:
        """Those of these equations, shaped (rows, equations)."""
        size = max(_ENTRIES_AT_ONCE // self._view.own_start[0].size, 1)
        parts = (slice(first, first + size) for first in range(0, len(trials), size))
        return np.vstack([self._residuals(unknowns[p], trials[p], equations) for p in parts])

    def layout(self, trials: Integers) -> Layout:
        """From a run with every unknown at zero."""
        known = self.costs.samples.shape[1]
        shadow, draws = self._started(np.zeros((len(trials), known)), trials)
        unknowns, equations, sizes = [], [], list[float]()
        variances = [np.zeros((len(trials), 0))]
        for seen in self.heard:
            for heard, own in shadow.follow_whole(_taken(seen, trials))[1]:
                variance = own.noise.unit_variance * own.noise.scale**2 if own.noise else 0.0
                variance = np.broadcast_to(variance, own.mean.shape)[:, heard.known]
                variances.append(variance.reshape(len(trials), -1))
                if count := variances[-1].shape[1]:
                    sizes += [float(np.sqrt(np.mean(heard.values[:, heard.known] ** 2)))] * count
            unknowns.append(known + draws.used)
            equations.append(len(sizes))
        roundoff = shadow.process.log.roundoff
        return Layout(unknowns, equations, np.hstack(variances), np.array(sizes), roundoff)

    def _started(self, unknowns: Array, trials: Integers) -> tuple[ShadowRun, GuessedDraws]:
        view, draws = self._view, GuessedDraws(unknowns[:, self.costs.samples.shape[1] :])
        start, gradient = self.costs.at(unknowns, self._own[trials])
        rng = np.random.Generator(np.random.PCG64(0))
        shadow = ShadowRun(view.mechanism, view.setting, start, gradient, rng, guessed=draws)
        shadow.process.log.lost = np.zeros(len(trials), dtype=bool)
        return shadow, draws

    def _residuals(self, unknowns: Array, trials: Integers, equations: Integers) -> Array:
        shadow, gaps = self._started(unknowns, trials)[0], [np.zeros((0, len(trials)))]
        for seen in self.heard:
            for heard, own in shadow.follow_whole(_taken(seen, trials))[1]:
                theirs, ours = (v.transpose(1, 2, 0)[heard.known] for v in (heard.values, own.mean))
                gaps.append((theirs - ours).reshape(-1, len(trials)))
        if len(found := np.concatenate(gaps)) <= equations.max():
            raise InputError("the messages that are sent vary from run to run")
        found = found[equations].clip(-_LOST, _LOST)
        found[:, shadow.process.log.lost] = _LOST
        return found.T


def _taken(seen: Observation, trials: Integers) -> Observation:
    """The messages of these trials, which stay innermost."""
    messages = tuple(
        replace(m, values=m.values.transpose(1, 2, 0).take(trials, axis=2).transpose(2, 0, 1))
        for m in seen.messages
    )
    return Observation(seen.iteration, messages, seen.states[:0])
