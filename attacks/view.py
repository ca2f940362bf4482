"""What an adversary knows. This is the only way from a trace to an attack."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from attacks.adversary import Adversary
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.errors import InputError, unknown
from mechanisms.mechanism import Mechanism
from mechanisms.networks.network import Network
from mechanisms.problems.problem import Costs
from mechanisms.simulation import Setting
from mechanisms.trace import Message, Outgoing, Step


@dataclass(frozen=True)
class ObservedMessage:
    """A message as the adversary has it.

    Attributes:
        values: Shaped (trials, agents or links, width), with NaN in the rows it cannot read.
        known: Which rows it can read.
        senders: The agent that each row comes from.
        ciphertexts: If it was really encrypted, the ciphertexts on the links that are heard.
        open: Whether anyone on its link can read it.
        shuffled: Whether its rows are in a secret order, so that `senders` says nothing of them.
    """

    name: str
    values: Array
    known: Mask
    senders: Integers
    per_link: bool
    ciphertexts: Array | None = None
    open: bool = True
    shuffled: bool = False

    def rows_from(self, agent: int) -> Integers:
        """The readable rows that `agent` sent."""
        return np.flatnonzero(self.known & (self.senders == agent))


@dataclass(frozen=True)
class Observation:
    """One iteration as the adversary has it. `states` is NaN outside the coalition."""

    iteration: int
    messages: tuple[ObservedMessage, ...]
    states: Array
    shadows: dict[int, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """By target, the shadow run that the built-in attacks share."""

    def message(self, name: str) -> ObservedMessage:
        """The first message of this name."""
        for message in self.messages:
            if message.name == name:
                return message
        raise InputError(unknown("message", name, (message.name for message in self.messages)))

    def __getitem__(self, name: str) -> Array:
        """The values of the first message of this name."""
        return self.message(name).values


class Listener:
    """Cuts each step of a trace down to what one adversary can know."""

    def __init__(self, adversary: Adversary, network: Network) -> None:
        self._network = network
        self._members = members = adversary.member_mask(network)
        self._links = adversary.link_mask(network)
        self._broadcasters = np.bincount(network.senders, self._links, network.size) > 0
        self._readable = {
            "anyone": self._links,
            "ends": members[network.senders] | members[network.receivers],
            "sender": members[network.senders],
            "receiver": members[network.receivers],
            "aggregator": members[network.receivers],
        }

    def observe(self, step: Step) -> Observation:
        """The part of `step` that reaches the adversary."""
        messages = tuple(map(self._hear, step.messages))
        return Observation(step.iteration, messages, _only(step.state, self._members))

    def readable(self, message: Outgoing) -> Mask:
        """The rows of a message that the adversary can read."""
        if message.per_link:
            return self._readable[message.readers]
        if message.shuffled:
            return np.full(self._network.size, self._links.any())
        if message.links is None:
            return self._broadcasters
        carried = self._network.senders[self._links & message.links]
        return self._members | np.isin(np.arange(self._network.size), carried)

    def _hear(self, message: Message) -> ObservedMessage:
        known = self.readable(message)
        senders = self._network.senders if message.per_link else np.arange(self._network.size)
        sealed = None if message.ciphertexts is None else _only(message.ciphertexts, self._links)
        values = _only(message.values, known)
        return ObservedMessage(
            message.name,
            values,
            known,
            senders,
            message.per_link,
            sealed,
            message.readers == "anyone",
            message.shuffled,
        )


def _only(values: Array, rows: Mask) -> Array:
    kept = values.copy(order="K")
    if not rows.all():
        kept[:, ~rows] = np.nan
    kept.flags.writeable = False  # all of an adversary's attacks share it
    return kept


@dataclass(frozen=True)
class View:
    """An adversary's knowledge. Iterate over it, once, for an `Observation` of each iteration.

    Attributes:
        mechanism, setting: The algorithm, its parameters, the network and the distribution of
            costs, all of which are public.
        target: The index of the agent under attack.
        own_costs, own_start: The members' costs and x(0). Other agents' are zero.
        seed: For the adversary's own randomness. It tells nothing of the run's.
    """

    mechanism: Mechanism
    setting: Setting
    adversary: Adversary
    target: int
    iterations: int
    own_costs: Costs
    own_start: Array
    seed: int
    observations: Iterator[Observation]

    @property
    def network(self) -> Network:
        """The public network."""
        return self.setting.network

    def __iter__(self) -> Iterator[Observation]:
        return self.observations


def own_data(
    adversary: Adversary, network: Network, costs: Costs, start: Array
) -> tuple[Costs, Array]:
    """The members' costs and starts, with every other agent's removed."""
    members = adversary.member_mask(network)
    return costs.only(members), np.where(members[:, None], start, 0.0)
