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
from mechanisms.mechanism import Mechanism
from mechanisms.run import Channel
from mechanisms.simulation import Process, Setting
from mechanisms.trace import Message, Outgoing, Step

Followed: TypeAlias = tuple[Step, list[tuple[ObservedMessage, Message]]]


class ShadowRun:
    """Runs a mechanism on supposed costs. What was heard replaces what it would have sent.

    With no `rng` it is noiseless: unheard messages arrive at their means, and the mechanism's own
    draws are central. With one, both are random.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        setting: Setting,
        start: Array,
        gradient: Callable[[Array], Array],
        rng: np.random.Generator | None = None,
    ) -> None:
        self._unread: list[ObservedMessage] = []
        self._pairs: list[tuple[int, ObservedMessage]] = []
        self._unheard: Channel = noisy_channel(rng) if rng else attrgetter("mean")
        self.process = Process(
            mechanism,
            setting,
            start=start,
            gradient=gradient,
            channel=self._deliver,
            rng=rng or np.random.Generator(np.random.PCG64(0)),
            handlers=() if rng else [noiseless],
        )

    def follow(self, observation: Observation) -> Followed:
        """`follow_whole`, with a message that packs a few variables cut into one for each."""
        step, pairs = self.follow_whole(observation)
        return step, [part for pair in pairs for part in _unpacked(*pair, step.state.shape[2])]

    def follow_whole(self, observation: Observation) -> Followed:
        """Run one iteration. Return it, and each real-valued message heard beside our own."""
        self._unread, self._pairs = list(observation.messages), []
        step = self.process.advance()
        pairs = [(heard, step.messages[position]) for position, heard in self._pairs]
        return step, [(a, b) for a, b in pairs if b.readers != "sender" and b.cipher != "Paillier"]

    def _deliver(self, message: Outgoing) -> Array:
        shape = message.mean.shape
        for position, heard in enumerate(self._unread):
            if heard.name == message.name and heard.values.shape[1:] == shape[1:]:
                del self._unread[position]
                self._pairs.append((len(self.process.log.messages), heard))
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
