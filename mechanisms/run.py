"""`Run`: all that a mechanism can touch."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from mechanisms.arrays import Array, Integers, Mask
from mechanisms.encryption import functional
from mechanisms.encryption.aes import OVERHEAD, LinkKeys
from mechanisms.encryption.sealed import Encryption, Keyring, Sealed
from mechanisms.errors import InputError
from mechanisms.networks.network import Network
from mechanisms.noise import Noise
from mechanisms.problems.records import Records, capacity, supposed_records
from mechanisms.trace import Evaluation, Message, Outgoing, Readers
from mechanisms.values import Values

Channel: TypeAlias = Callable[[Outgoing], Array]
"""Decides what arrives: the mean plus fresh noise, or a value that a replay has fixed."""

_MOST_RECORD_ENTRIES = 400_000_000


@dataclass
class Journal:
    """What a run has done since its last yield.

    Attributes:
        roundoff: The coarsest rounding that it has sent or yielded since the start.
        gradients: How many gradients it has taken since the start.
        minimized: Whether one of those was a call of `minimize`.
        rates: The sampling rate of each of those that was taken record by record.
        lost: If set, a trial whose values go out of range is marked here, and the others go on.
    """

    messages: list[Message] = field(default_factory=list)
    evaluations: list[Evaluation] = field(default_factory=list)
    roundoff: float = 2.0**-53
    gradients: int = 0
    minimized: bool = False
    rates: dict[int, float] = field(default_factory=dict)
    lost: Mask | None = None

    def note_precision(self, values: object) -> None:
        """Remember if these are floats of less than double precision."""
        if isinstance(values, np.ndarray) and values.itemsize < 8 and values.dtype.kind == "f":
            self.roundoff = max(self.roundoff, float(np.finfo(values.dtype).eps) / 2)


class Run:
    """The agents' starting point, costs and only means of talking, for all trials at once.

    Attributes:
        start: x(0), shaped (trials, agents, dimension).
        delta: The bound on the distance between the gradients, or the starts, of adjacent problems.
        records: The most records that an agent has. It is public.
        network: Who can talk to whom, and with what weights.
        rng: The mechanism's own randomness, which adversaries do not know.
    """

    def __init__(
        self,
        *,
        start: Array,
        delta: float,
        noise_factor: float,
        network: Network,
        rng: np.random.Generator,
        gradient: Callable[[Array], Array],
        channel: Channel,
        log: Journal,
        encryption: Encryption | None,
        write_back: bool = False,
        records: int = 1,
        batches: Records | None = None,
        values: Values | None = None,
    ) -> None:
        self._values = values or Values()
        self.records = records
        self._batches = batches or supposed_records(gradient)
        self.start = self._values.start(start)
        self.delta = delta
        self.network = network
        self.rng = rng
        self._noise_factor = noise_factor
        self._shape = start.shape
        self._gradient = gradient
        self._channel = channel
        self._log = log
        self._encryption = encryption
        self._write_back = write_back
        self._keyrings: dict[int, Keyring] = {}
        self._link_keys: LinkKeys | None = None
        self._aggregators = functional.Aggregators(network)

    def gradient(self, x: Array) -> Array:
        """Each agent's gradient of its own cost, at its own row of `x`."""
        point = self._agents_values("the point of the gradient", x)
        gradient = self._gradient(point)
        self._log.evaluations.append(Evaluation(point, gradient))
        self._log.gradients += 1
        return gradient.copy(order="K")

    def record_gradients(self, x: Array, rate: float = 1.0, *, packed: bool = False) -> Array:
        """The gradient of each record, shaped (trials, agents, records, dimension).

        Each record is in the batch with probability `rate`, and is zero otherwise. `packed` leaves
        out most of those zeros: axis 2 then has a public length that holds the whole batch.
        """
        if np.ndim(rate) or not 0 < rate <= 1:
            raise InputError(f"rate must be one number in (0, 1], got {rate!r}")
        point = self._agents_values("the point of the gradient", x)
        slots = capacity(self.records, rate) if packed else self.records
        if point.size * slots > _MOST_RECORD_ENTRIES:
            advice = "a lower rate" if packed else "packed=True"
            raise InputError(
                f"the gradients of these records need {8e-9 * point.size * slots:.1f} GB. Use "
                f"{advice}, or fewer trials"
            )
        gradients = self._batches(point, float(rate), slots)
        self._log.evaluations.append(Evaluation(point, np.einsum("tasp->tap", gradients)))
        self._log.rates[self._log.gradients] = float(rate)
        self._log.gradients += 1
        return gradients

    def minimize(self, linear: Array, weight: ArrayLike) -> Array:
        """Each agent's argmin of f_i(x) + ⟨linear_i, x⟩ + weight_i‖x‖²/2.

        `weight` is a number, or shaped (agents, 1). It counts as one gradient, taken at the answer.
        """
        pull = self._agents_values("the linear term", linear)
        x = self._values.minimize(self._gradient, pull, np.asarray(weight))
        self.gradient(x)
        self._log.minimized = True
        return x

    def mix(self, z: Array) -> Array:
        """W z: each agent's weighted average of a value that was broadcast."""
        if np.ndim(z) != 3 or np.shape(z)[1] != self.network.size:
            raise InputError(f"mix got shape {np.shape(z)}, but needs (trials, agents, width)")
        return self.network.mix(z)

    def broadcast(
        self, name: str, values: Array, noise: Noise | None = None, *, links: Mask | None = None
    ) -> Array:
        """Send each agent's row of `values` to its neighbours, and return what they got.

        On a directed or changing network, `links` says for each link whether it carries this.
        """
        outgoing = self._outgoing(name, values, noise)
        if links is None:
            return self._transmit(outgoing, values)
        network, up = self.network, np.array(links, dtype=bool)
        if up.shape != network.senders.shape or len(set(network.senders[up])) < network.size:
            raise InputError(
                "links needs True or False for each link, and one link out of each agent"
            )
        return self._transmit(replace(outgoing, links=up), values)

    def send(
        self,
        name: str,
        values: Array,
        noise: Noise | None = None,
        *,
        secure: bool = False,
        links: Mask | None = None,
    ) -> Array:
        """Send one row of `values` along each link, and return what arrived.

        Link l goes from `network.senders[l]` to `network.receivers[l]`. Only those two can read
        a `secure` message, which costs what AES-GCM does. Zero arrives on a link that `links`
        marks as down.
        """
        outgoing = self._outgoing(name, values, noise, "ends" if secure else "anyone")
        if links is not None:
            outgoing = _where_up(outgoing, np.array(links, dtype=bool))
        arrived = self._transmit(outgoing, values if links is None else None)
        return self._through_aes(arrived) if secure else arrived

    def aggregate(self, name: str, values: Array) -> Array:
        """W times `values`, where each agent learns only the weighted sum of its neighbours' rows.

        That is what inner-product functional encryption gives. An eavesdropper learns nothing.
        """
        network, own = self.network, self._outgoing(name, values, None).mean
        outgoing = self._outgoing(f"{name}, encrypted", own[:, network.senders], None, "sender")
        terms = outgoing.arrived(self._channel(outgoing), cipher="ideal")
        if self._is_timed and (size := self._aggregators.run(own)):
            terms = replace(terms, cipher="functional encryption", key_bits=functional.KEY_BITS)
            terms = replace(terms, entry_bytes=size / own.shape[2])
        self._log.messages.append(terms)
        sums = network.sum_received(network.link_weights[:, None] * terms.values)
        outgoing = self._outgoing(name, sums[:, network.receivers], None, "aggregator")
        arrived = self._transmit(outgoing, None)
        inward = network.reverse[np.searchsorted(network.senders, np.arange(network.size))]
        return network.self_weighted(own) + arrived[:, inward]

    def shuffle(
        self, name: str, values: Array, noise: Noise | None = None, *, apart: bool = False
    ) -> Array:
        """Hand each agent's row to a trusted shuffler, and return the rows in a secret order.

        Every agent and every eavesdropper reads the result. `noise` is added before the shuffler
        gets a row. With `apart`, each column is shuffled on its own.
        """
        network, own = self.network, self._outgoing(name, values, noise)
        if own.noise is not None:
            scale = np.broadcast_to(own.noise.scale, own.mean.shape)[:, network.senders]
            own = replace(own, noise=replace(own.noise, scale=scale))
        first = np.searchsorted(network.senders, np.arange(network.size))
        reports = Outgoing(
            f"{name}, to the shuffler", own.mean[:, network.senders], own.noise, True, "sender"
        )
        up = np.isin(np.arange(len(network.senders)), first)
        arrived = self._transmit(_where_up(reports, up), None)[:, first]
        bag = self._outgoing(name, self._values.shuffled(arrived, self.rng, apart), None)
        return self._transmit(replace(bag, shuffled=True), None)

    def keep(self, name: str, values: Array) -> None:
        """Record a value for each link that its sender knows and does not send.

        A coalition sees what its own members keep.
        """
        kept = self._outgoing(name, values, None, "sender")
        self._log.messages.append(kept.arrived(kept.mean, entry_bytes=0))

    def send_encrypted(
        self, name: str, integers: Integers, *, key_bits: int = 2048, slot_bits: int | None = None
    ) -> Sealed:
        """Send integers along each link under its sender's Paillier key.

        With `slot_bits`, a row is packed into as few ciphertexts as hold it. Every result must
        then fit in that many bits, sign included, and a row can be multiplied only as a whole.
        """
        outgoing = self._outgoing(name, integers, None, "sender")
        if key_bits not in self._keyrings:
            self._keyrings[key_bits] = Keyring(self.network, key_bits, self._encryption)
        plain = self._values.cast(self._channel(outgoing), np.int64)
        sealed = self._keyrings[key_bits].seal(plain, slot_bits)
        self._log_sealed(outgoing, sealed.plain, sealed, slice(None))
        return sealed

    def reply_encrypted(self, name: str, sealed: Sealed) -> Integers:
        """Re-randomize a result and send it back to the key's owner, who decrypts it.

        Row l of the returned array is what the sender of link l learns.
        """
        fresh = sealed.rerandomized()
        back = self.network.reverse
        outgoing = self._outgoing(name, fresh.decrypt()[:, back], None, "receiver")
        arrived: Integers = self._values.cast(self._channel(outgoing), np.int64)
        self._log_sealed(outgoing, arrived, fresh, back)
        return arrived[:, back]

    @property
    def _is_timed(self) -> bool:
        return self._encryption is not None and self._encryption.every_cipher

    def _through_aes(self, arrived: Array) -> Array:
        """Mark the last message as encrypted. In a run that is timed, it really is."""
        message = self._log.messages[-1]
        size = 8 + OVERHEAD / arrived.shape[2]
        self._log.messages[-1] = replace(message, cipher="AES-GCM", entry_bytes=size)
        if self._encryption is None or not self._is_timed:
            return arrived
        self._link_keys = self._link_keys or LinkKeys(arrived.shape[1], self._encryption.seed)
        return self._link_keys.carry(message.name, arrived, message.links)

    def _agents_values(self, what: str, values: ArrayLike) -> Array:
        return self._values.checked(
            what, values, self._shape, "trials, agents, dimension", self._log.lost
        )

    def _log_sealed(
        self, outgoing: Outgoing, plain: Integers, sealed: Sealed, order: slice | Integers
    ) -> None:
        fractions = sealed.fractions()
        message = outgoing.arrived(
            self._values.cast(plain, np.float64),
            entry_bytes=sealed.row_bytes / plain.shape[2],
            cipher="Paillier",
            key_bits=sealed.keyring.key_bits,
            ciphertexts=None if fractions is None else fractions[:, order],
        )
        self._log.messages.append(message)

    def _outgoing(
        self, name: str, values: ArrayLike, noise: Noise | None, link_readers: Readers | None = None
    ) -> Outgoing:
        if not isinstance(name, str):
            raise InputError('a message needs a name first, as in run.broadcast("z", x)')
        self._log.note_precision(values)
        per_link = link_readers is not None
        rows = len(self.network.senders) if per_link else self.network.size
        axes = f"trials, {'links' if per_link else 'agents'}, width"
        shape, lost = (self._shape[0], rows, None), self._log.lost
        mean = self._values.checked(f"message {name!r}", values, shape, axes, lost)
        declared = None if noise is None else self._values.noise(name, noise, mean.shape, lost)
        if declared is not None and self._noise_factor != 1:
            declared = replace(declared, scale=self._noise_factor * declared.scale)
        return Outgoing(name, mean, declared, per_link, link_readers or "anyone")

    def _transmit(self, outgoing: Outgoing, given: object) -> Array:
        values = self._channel(outgoing)
        if self._write_back and outgoing.noise is None and _is_writable(given):
            # In a real run this changes nothing. Where a replay holds the message at another value,
            # it keeps the sender's own copy equal to that.
            given[...] = values
        self._log.messages.append(outgoing.arrived(values))
        return values.copy(order="K")


def _where_up(outgoing: Outgoing, up: Mask) -> Outgoing:
    if up.shape != outgoing.mean.shape[1:2]:
        raise InputError("links needs True or False for each link")
    noise = outgoing.noise
    if noise is not None:
        scale = np.broadcast_to(noise.scale * up[:, None], outgoing.mean.shape)
        noise = replace(noise, scale=scale)
    return replace(outgoing, mean=outgoing.mean * up[:, None], noise=noise, links=up)


def _is_writable(values: object) -> TypeGuard[Array]:
    return isinstance(values, np.ndarray) and values.flags.writeable and values.dtype.kind == "f"
