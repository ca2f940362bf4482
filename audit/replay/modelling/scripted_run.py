"""A run whose noise is chosen, and whose observed messages can be held at other values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from audit.replay.batches import ProblemPairs, start_on
from audit.replay.noise.model import STATES
from audit.replay.noise.script import Chosen, OffScript, Prompter, Script
from audit.replay.replayer import Replayer
from mechanisms.arrays import Array, Integers
from mechanisms.draws.declared import noisy_channel
from mechanisms.randomness import stream
from mechanisms.trace import Outgoing
from mechanisms.values import Values


class Seen(NamedTuple):
    """The observed rows of a message, as the run itself made them, shaped (trials, entries)."""

    message: Outgoing
    rows: Integers
    values: Array


class ScriptedRun:
    """`hold` takes an observed message's place and values, and gives the values that arrive."""

    def __init__(
        self,
        replayer: Replayer,
        script: Script,
        problems: ProblemPairs,
        adjacent: bool,
        units: Chosen,
        hold: Callable[[int, Array], Array] = lambda place, values: values,
        values: Values | None = None,
    ) -> None:
        trials, rng = len(problems.start), stream(0, "scripted")
        self._observer, self._hold, self._noisy = replayer.real_observer, hold, noisy_channel(rng)
        handlers = Prompter(script, trials, units).handlers
        self.process = start_on(
            replayer.mechanism,
            problems,
            adjacent,
            self._deliver,
            rng,
            handlers,
            write_back=True,
            values=values,
        )
        self.lost = self.process.log.lost = np.zeros(trials, dtype=bool)
        self.seen: list[Seen] = []
        self._everything: list[Array] = []

    def advance(self) -> list[Seen]:
        """Run one iteration. Return what the observer has of it."""
        self.seen, self._everything = [], []
        state = self.process.advance().state
        members = self._observer.states(self.process.iteration)
        self._everything.append(state)
        if len(members):
            own = state[:, members].reshape(len(state), -1)
            self.seen.append(Seen(Outgoing(STATES, state), members, own))
        return self.seen

    def spread(self) -> float:
        """How far any value of the last iteration was from that of the first trial."""
        return max(float(np.abs(values - values[0]).max()) for values in self._everything)

    def state_sizes(self) -> Array:
        """For each trial, the largest entry of the last state."""
        return np.asarray(np.abs(self._everything[-1]).max(axis=(1, 2)))

    def _deliver(self, message: Outgoing) -> Array:
        self._everything.append(values := self._noisy(message))
        if (read := self._observer.rows(message)) is False:
            return values
        rows = np.flatnonzero(np.broadcast_to(read, values.shape[1]))
        own = values[:, rows].reshape(len(values), -1)
        held = self._hold(len(self.seen), own)
        self.seen.append(Seen(message, rows, own))
        if held is own:
            return values
        values = values.copy(order="K")
        values[:, rows] = held.reshape(len(held), len(rows), -1)
        return values


def following(leader: ScriptedRun) -> Callable[[int, Array], Array]:
    """Holds a run's view at that of another, which has been through the iteration already."""

    def hold(place: int, values: Array) -> Array:
        if place >= len(leader.seen) or leader.seen[place].values.shape != values.shape:
            raise OffScript
        return leader.seen[place].values

    return hold


def trial_draws(script: Script, seed: int) -> Array:
    """Rows of unit draws: ordinary ones, the furthest with random signs, and their opposites."""
    rng = stream(seed, "test draws")
    furthest = script.per_column(lambda draw: draw.furthest)
    far = furthest * rng.choice([-1.0, 1.0], script.size)
    return np.array([np.minimum(furthest, 2) * rng.uniform(-1, 1, script.size), far, -far])
