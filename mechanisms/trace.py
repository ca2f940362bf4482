"""What a run did, one iteration at a time. A trace holds the truth; attacks get a view of it."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from mechanisms.arrays import Array, Mask
from mechanisms.noise import Noise

Readers: TypeAlias = Literal["anyone", "ends", "sender", "receiver", "aggregator"]
"""An `aggregator` decrypts a sum over its links in. Each lists that sum, and none carries it."""
Cipher: TypeAlias = Literal["AES-GCM", "Paillier", "functional encryption", "ideal"]
"""`ideal` is a primitive that is assumed, and not run, so it has no cost."""
Form: TypeAlias = tuple[str, tuple[int, ...], bool, Readers]


@dataclass(frozen=True)
class Outgoing:
    """A message that is about to be sent.

    Attributes:
        mean: Its value before declared noise, shaped (trials, agents or links, width).
        per_link: Whether axis 1 runs over the network's links and not over its agents.
        readers: Who can read it: anyone on the link, or only one or both of the link's ends.
        links: The links that carry it, if not all do.
        shuffled: Whether a shuffler sends it to everyone, so that no row is one agent's.
    """

    name: str
    mean: Array
    noise: Noise | None = None
    per_link: bool = False
    readers: Readers = "anyone"
    links: Mask | None = None
    shuffled: bool = False

    @property
    def form(self) -> Form:
        """What can be told of a message without reading it."""
        return self.name, self.mean.shape[1:], self.per_link, self.readers

    def arrived(self, values: Array, **more: Any) -> "Message":
        """The `Message` with these fields."""
        return Message(**vars(self), values=values, **more)


@dataclass(frozen=True)
class Message(Outgoing):
    """A message that was sent.

    Attributes:
        values: What its readers got.
        entry_bytes: Its size on one link, over its width. Zero for values that an agent only kept.
        cipher, key_bits: What protects it, and the size of a public key.
        ciphertexts: Where Paillier really ran, each ciphertext as a fraction of its modulus.
    """

    values: Array = field(kw_only=True)
    entry_bytes: float = field(default=8, kw_only=True)
    cipher: Cipher | None = field(default=None, kw_only=True)
    key_bits: int | None = field(default=None, kw_only=True)
    ciphertexts: Array | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Evaluation:
    """One call of `Run.gradient`."""

    point: Array
    gradient: Array


@dataclass(frozen=True)
class Step:
    """Iteration k: the messages in the order sent, the gradients taken, and the state yielded."""

    iteration: int
    messages: tuple[Message, ...]
    evaluations: tuple[Evaluation, ...]
    state: Array
