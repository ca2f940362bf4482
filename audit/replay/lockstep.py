"""Two runs that are handed the same observed messages."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from audit.loss.tolerances import DOUBLE
from audit.replay.batches import ProblemPairs
from audit.replay.gaps import Comparison, Gap
from audit.replay.noise.declaring import DeclaredRun
from audit.replay.observer import Observer
from audit.replay.rounding import Rounding, as_slice
from mechanisms.arrays import Array, Mask
from mechanisms.errors import EndedError
from mechanisms.noise import Noise
from mechanisms.run import Channel
from mechanisms.simulation import Interruption, Process
from mechanisms.trace import Form, Message, Outgoing, Step

Running: TypeAlias = Process | DeclaredRun
_ONE_STOPS = "one problem stops where the other goes on"


class Fork(Interruption):
    """The two runs send different sequences of messages."""


class _Follower:
    """A channel that hands over the messages of another run, in order.

    With `hidden`, the rows that the observer does not read go through that channel instead.
    """

    def __init__(self, observer: Observer, trials: slice, hidden: Channel | None) -> None:
        self.waiting: list[Message] = []
        self._trials = trials
        self._deliver = self._theirs if hidden is None else observer.channel(self._theirs, hidden)

    def __call__(self, message: Outgoing) -> Array:
        if not self.waiting:
            raise Fork(f"only one of the two problems sends {message.name!r}")
        self._expected = expected = self.waiting.pop(0)
        if expected.form != message.form:
            raise Fork(f"one problem sends {expected.name!r} where the other sends something else")
        if not _same_links(expected.links, message.links):
            raise Fork(f"the two problems send {message.name!r} on different links")
        return self._deliver(message)

    def _theirs(self, message: Outgoing) -> Array:
        return self._expected.values[self._trials]


def _same_links(ours: Mask | None, theirs: Mask | None) -> bool:
    if ours is theirs:
        return True
    if ours is None or theirs is None:
        return all(links is None or bool(links.all()) for links in (ours, theirs))
    return bool((ours == theirs).all())


class Lockstep:
    """The leader runs an iteration through its channel; the follower gets the same messages."""

    def __init__(
        self,
        leader: Running,
        make_follower: Callable[[Channel], Running],
        problems: ProblemPairs,
        observer: Observer,
        *,
        hidden: Channel | None = None,
        trials: slice = slice(None),
        roundoff: float = DOUBLE,
        copies: int = 1,
    ) -> None:
        self.leader, self.problems, self._observer = leader, problems, observer
        self._channel, self._trials = _Follower(observer, trials, hidden), trials
        self.follower = make_follower(self._channel)
        base_size = None if problems.base_size is None else problems.base_size[trials]
        self._rounding = Rounding.at_start(problems.start[trials], roundoff, base_size, copies)
        self._peaks: dict[Form, Array] = {}

    def tolerate_losses(self) -> Mask:
        """Go on if a trial's values go out of range. The mask comes to mark those trials."""
        lost = np.zeros(len(self.problems.start), dtype=bool)
        self.leader.log.lost = self.follower.log.lost = lost
        return lost

    def compare(self, iterations: int, extra: int = 0) -> Iterator[Comparison]:
        """Each iteration in turn, and up to `extra` more if the mechanism goes on that long."""
        for k in range(1, iterations + extra + 1):
            try:
                comparison = self.follow(self._lead(optional=k > iterations))
            except Fork as fork:
                if k <= iterations:
                    yield Comparison(k, [], self._rounding, fork=str(fork))
                return
            yield comparison

    def follow(self, led: Step) -> Comparison:
        """Take the follower through an iteration that the leader has just run.

        Raises:
            Fork: The two do not send the same sequence of messages.
        """
        messages, log = sent_in(led), self.leader.log
        if (followed := self._run_follower(messages)) is None:
            raise Fork(_ONE_STOPS)
        if self._channel.waiting:
            raise Fork(f"only one of the two problems sends {self._channel.waiting[0].name!r}")
        self._rounding = self._rounding.after(led.state[self._trials], followed.state, log.roundoff)
        gaps, observed = [], False
        for place, (sent, other) in enumerate(zip(messages, sent_in(followed), strict=True)):
            rows = self._observer.rows(sent)
            observed = observed or rows is not False
            if gap := self._gap(place, sent, other, rows is not False):
                gaps += [gap] if isinstance(rows, bool) else _split(gap, rows[gap.rows])
        lost = None if log.lost is None else log.lost.copy()
        return Comparison(
            led.iteration, gaps, self._rounding, (led, followed), None, observed, lost
        )

    def _gap(self, place: int, sent: Message, other: Message, observed: bool) -> Gap | None:
        mean, form = sent.mean[self._trials], sent.form
        peak, shift = np.abs(mean), other.mean - mean
        self._peaks[form] = np.maximum(peak, self._peaks.get(form, 0.0), out=peak)
        scale, change = _scales(sent.noise, other.noise, self._trials)
        differs = shift != 0 if change is None else (shift != 0) | (change > 0)
        rows = np.logical_or.reduce(differs, axis=(0, 2)).nonzero()[0]
        if not len(rows):
            return None
        at = slice(None), (slice(None) if len(rows) == shift.shape[1] else as_slice(rows))
        senders = self.problems.setting.network.senders[rows] if sent.per_link else rows
        arrays = shift[at], other.mean[at], peak[at], scale[at] if scale.ndim else scale
        gap = Gap(sent, other, place, observed, rows, senders, *arrays, self._rounding)
        if change is not None:
            gap.rescaled = change = np.broadcast_to(change, mean.shape)[at]
            if type(sent.noise) is type(other.noise):
                # A scale that is computed from the state carries the state's rounding.
                gap.rescaled = change * (change > np.maximum(1e-9 * gap.scale, gap.allowance))
        return gap

    def _lead(self, optional: bool) -> Step:
        try:
            return self.leader.advance()
        except EndedError:
            if self._run_follower(self.leader.sent) is None and not optional:
                raise
        raise Fork(_ONE_STOPS)

    def _run_follower(self, messages: list[Message]) -> Step | None:
        """None if its generator has ended."""
        self._channel.waiting = list(messages)
        try:
            return self.follower.advance()
        except EndedError:
            return None


def _scales(ours: Noise | None, theirs: Noise | None, trials: slice) -> tuple[Array, Array | None]:
    """The leader's scale in these trials, and how far the other's is from it, if it is at all."""
    own, other = (0.0 if ours is None else ours.scale), (0.0 if theirs is None else theirs.scale)
    same_kind, scale = type(ours) is type(theirs), np.asarray(own)
    if same_kind and type(own) is type(other) is float and own == other:
        return scale, None
    scale = scale[trials] if scale.ndim else scale
    change = np.abs(scale - other) if same_kind else np.maximum(scale, other)
    return scale, change if change.any() else None


def _split(gap: Gap, read: Mask) -> list[Gap]:
    """The rows that the observer reads, and the rest."""
    return [
        replace(gap.take(read == seen), observed=seen) for seen in (True, False) if seen in read
    ]


def sent_in(step: Step) -> list[Message]:
    """The messages that travelled, without the values that agents only kept."""
    return [message for message in step.messages if message.entry_bytes]
