"""A shadow run: the public algorithm, run by the adversary on the messages that it heard."""

from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import TypeAlias

import numpy as np

from attacks.shadow.noiseless import noiseless
from attacks.view import Observation, ObservedMessage
from mechanisms.arrays import Array
from mechanisms.draws.declared import noisy_channel
from mechanisms.draws.site import Handler
from mechanisms.mechanism import Mechanism
from mechanisms.problems.records import Records
from mechanisms.run import Channel, Journal
from mechanisms.simulation import Process, Setting
from mechanisms.trace import Message, Outgoing, Step

Followed: TypeAlias = tuple[Step, list[tuple[ObservedMessage, Message]]]


class ShadowRun:
    """Runs a mechanism on supposed costs. What was heard replaces what it would have sent.

    With no `rng` it is noiseless: unheard messages arrive at their means, and the mechanism's own
    draws are central. With one, both are random, unless they are `guessed`. A run on guesses also
    sets a sender's own copy of a value to what was heard.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        setting: Setting,
        start: Array,
        gradient: Callable[[Array], Array],
        rng: np.random.Generator | None = None,
        guessed: Handler | None = None,
        batches: Records | None = None,
    ) -> None:
        self._channel = _Substitution(noisy_channel(rng) if rng else attrgetter("mean"))
        self.process = Process(
            mechanism,
            setting,
            start=start,
            gradient=gradient,
            channel=self._channel,
            rng=rng or np.random.Generator(np.random.PCG64(0)),
            handlers=[guessed] if guessed else () if rng else [noiseless],
            batches=batches,
            write_back=guessed is not None,
        )
        self._channel.log = self.process.log

    def follow(self, observation: Observation) -> Followed:
        """`follow_whole`, with a message that packs a few variables cut into one for each."""
        step, pairs = self.follow_whole(observation)
        return step, [part for pair in pairs for part in _unpacked(*pair, step.state.shape[2])]

    def follow_whole(self, observation: Observation) -> Followed:
        """`follow_all`, with only the messages of real numbers."""
        step, pairs = self.follow_all(observation)
        return step, [(a, b) for a, b in pairs if b.readers != "sender" and b.cipher != "Paillier"]

    def follow_all(self, observation: Observation) -> Followed:
        """Run one iteration. Return it, and each message heard beside our own."""
        self._channel.unread, self._channel.pairs = list(observation.messages), []
        step = self.process.advance()
        return step, [(heard, step.messages[position]) for position, heard in self._channel.pairs]


class _Substitution:
    """A shadow's channel. It does not refer to its run, so a finished run is freed at once.

    Attributes:
        pairs: Each message that was heard, with the place of the shadow's own in `log`.
    """

    def __init__(self, unheard: Channel) -> None:
        self._unheard, self.log = unheard, Journal()
        self.unread: list[ObservedMessage] = []
        self.pairs: list[tuple[int, ObservedMessage]] = []

    def __call__(self, message: Outgoing) -> Array:
        shape = message.mean.shape
        for position, heard in enumerate(self.unread):
            if heard.name == message.name and heard.values.shape[1:] == shape[1:]:
                del self.unread[position]
                self.pairs.append((len(self.log.messages), heard))
                values = heard.values
                if len(values) != shape[0]:
                    values = np.broadcast_to(values, shape)
                if heard.known.all():
                    return values
                return np.where(heard.known[:, None], values, self._unheard(message))
        return self._unheard(message)


def _unpacked(
    heard: ObservedMessage, own: Message, dimension: int
) -> list[tuple[ObservedMessage, Message]]:
    count, left_over = divmod(own.mean.shape[2], dimension)
    if left_over or not 1 < count <= 8:
        return [(heard, own)]
    parts = []
    for place in range(count):
        columns, noise = np.s_[..., place * dimension : (place + 1) * dimension], own.noise
        if noise is not None and isinstance(noise.scale, np.ndarray):
            noise = replace(noise, scale=noise.scale[columns])
        theirs = replace(heard, name=f"{heard.name}[{place}]", values=heard.values[columns])
        parts.append(
            (theirs, replace(own, mean=own.mean[columns], values=own.values[columns], noise=noise))
        )
    return parts


def silenced(observation: Observation) -> Observation:
    """The same messages with every value zero, for probing how a mechanism responds."""
    messages = tuple(
        ObservedMessage(m.name, np.zeros((1, *m.values.shape[1:])), m.known, m.senders, m.per_link)
        for m in observation.messages
    )
    return Observation(observation.iteration, messages, observation.states[:0])
