"""Encrypted integers on links, and the arithmetic that their receiver can do on them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mechanisms.arrays import Array, Integers
from mechanisms.errors import DivergedError
from mechanisms.networks.network import Network
from mechanisms.randomness import derive_seed

if TYPE_CHECKING:
    from mechanisms.encryption.paillier import KeyPair

_RANGE = 2.0**62


@dataclass(frozen=True)
class Encryption:
    """Asks for real ciphertexts. `key_bits` overrides the size that the mechanism names."""

    seed: int
    key_bits: int | None = None


class Keyring:
    """One key pair for each agent, or none when only the plaintext arithmetic is wanted."""

    def __init__(self, network: Network, key_bits: int, encryption: Encryption | None) -> None:
        self.link_keys: NDArray[np.object_] | None = None
        if encryption is not None:
            from mechanisms.encryption.paillier import KeyPair

            key_bits = encryption.key_bits or key_bits
            seeds = (derive_seed(encryption.seed, "key", agent) for agent in range(network.size))
            keys = np.array([KeyPair(key_bits, seed) for seed in seeds], dtype=object)
            self.link_keys = keys[network.senders][:, None]
        self.ciphertext_bytes = (2 * key_bits + 7) // 8  # a ciphertext is a residue modulo n²

    def seal(self, plain: Integers) -> Sealed:
        """Encrypt each link's row under the key of that link's sender."""
        _require_range(plain.astype(np.float64))
        return Sealed(self, plain, self.apply("encrypt", plain))

    def apply(self, operation: str, *operands: object) -> NDArray[np.object_] | None:
        """Apply a `KeyPair` method to every entry, with the key of its link."""
        if self.link_keys is None:
            return None

        def call(key: KeyPair, *entries: int) -> object:
            return getattr(key, operation)(*map(int, entries))

        each: Any = np.frompyfunc(call, 1 + len(operands), 1)
        return np.asarray(each(self.link_keys, *operands), dtype=object)


@dataclass(frozen=True)
class Sealed:
    """Integers shaped (trials, links, width) that support `+ integers` and `* integers`.

    `plain` follows the same arithmetic in the clear. It stands in for decryption in bulk trials,
    where `ciphertexts` is None.
    """

    keyring: Keyring
    plain: Integers
    ciphertexts: NDArray[np.object_] | None

    def __add__(self, integers: Integers) -> Sealed:
        _require_range(self.plain.astype(np.float64) + integers)
        sums = self.keyring.apply("add", self.ciphertexts, integers)
        return Sealed(self.keyring, self.plain + integers, sums)

    def __mul__(self, integers: Integers) -> Sealed:
        _require_range(self.plain.astype(np.float64) * integers)
        products = self.keyring.apply("multiply", self.ciphertexts, integers)
        return Sealed(self.keyring, self.plain * integers, products)

    def rerandomized(self) -> Sealed:
        """The same values under fresh randomness, which hides how they were computed."""
        return Sealed(self.keyring, self.plain, self.keyring.apply("rerandomize", self.ciphertexts))

    def decrypt(self) -> Integers:
        """What the keys' owners read."""
        opened = self.keyring.apply("decrypt", self.ciphertexts)
        return self.plain if opened is None else opened.astype(np.int64)

    def fractions(self) -> Array | None:
        """Each ciphertext as a fraction of its modulus."""
        fractions = self.keyring.apply("fraction", self.ciphertexts)
        return None if fractions is None else fractions.astype(np.float64)


def to_fixed_point(values: Array, bits: int) -> Integers:
    """Round to integers at the public scale 2**bits."""
    scaled = np.rint(values * 2.0**bits)
    _require_range(scaled)
    integers: Integers = scaled.astype(np.int64)
    return integers


def _require_range(values: Array) -> None:
    if not np.abs(values).max() < _RANGE:
        raise DivergedError("a value left the range of the fixed-point integers")
