"""Encrypted integers on links, and the arithmetic that their receiver can do on them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mechanisms.arrays import Array, Integers
from mechanisms.encryption.integers import Objects, Packing
from mechanisms.encryption.integers import to_fixed_point as to_fixed_point
from mechanisms.networks.network import Network
from mechanisms.randomness import derive_seed

if TYPE_CHECKING:
    from mechanisms.encryption.paillier import KeyPair


@dataclass(frozen=True)
class Encryption:
    """Asks for real Paillier ciphertexts.

    Attributes:
        key_bits: Overrides the size that the mechanism names.
        every_cipher: Run those of secure links and of aggregation too, to measure their cost.
        quick: Reach the same ciphertexts and plaintexts by shortcuts that real agents lack.
    """

    seed: int
    key_bits: int | None = None
    every_cipher: bool = False
    quick: bool = False


class Keyring:
    """One key pair for each agent, or none when only the plaintext arithmetic is wanted."""

    def __init__(self, network: Network, key_bits: int, encryption: Encryption | None) -> None:
        self.link_keys: Objects | None = None
        self.decrypts = encryption is not None and not encryption.quick
        if encryption is not None:
            from mechanisms.encryption.paillier import KeyPair, QuickKeyPair

            kind = QuickKeyPair if encryption.quick else KeyPair
            key_bits = encryption.key_bits or key_bits
            seeds = (derive_seed(encryption.seed, "key", agent) for agent in range(network.size))
            keys = np.array([kind(key_bits, seed) for seed in seeds], dtype=object)
            self.link_keys = keys[network.senders][:, None]
        self.key_bits = key_bits

    def seal(self, plain: Integers, slot_bits: int | None = None) -> Sealed:
        """Encrypt each link's row under the key of that link's sender."""
        packing = Packing.within(self.key_bits, slot_bits)
        packing.require_fit(plain)
        ciphertexts = None if self.link_keys is None else self.apply("encrypt", packing.pack(plain))
        return Sealed(self, packing, plain, ciphertexts)

    def apply(self, operation: str, *operands: object) -> Objects | None:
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
    packing: Packing
    plain: Integers
    ciphertexts: Objects | None

    @property
    def row_bytes(self) -> int:
        """The size of one link's ciphertexts, each of which is a residue modulo n²."""
        count: int = math.ceil(self.plain.shape[2] / self.packing.slots)
        return count * math.ceil(self.keyring.key_bits / 4)

    def __add__(self, integers: Integers) -> Sealed:
        self.packing.require_fit(self.plain, plus=integers)
        plain, sums = self.plain + integers, None
        if self.ciphertexts is not None:
            packed = self.packing.pack(np.broadcast_to(integers, plain.shape))
            sums = self.keyring.apply("add", self.ciphertexts, packed)
        return Sealed(self.keyring, self.packing, plain, sums)

    def __mul__(self, integers: Integers) -> Sealed:
        factors = self.packing.factors(integers)
        self.packing.require_fit(self.plain, times=factors)
        products = self.keyring.apply("multiply", self.ciphertexts, factors)
        return Sealed(self.keyring, self.packing, self.plain * factors, products)

    def rerandomized(self) -> Sealed:
        """The same values under fresh randomness, which hides how they were computed."""
        if self.ciphertexts is None:
            return self
        return replace(self, ciphertexts=self.keyring.apply("rerandomize", self.ciphertexts))

    def decrypt(self) -> Integers:
        """What the keys' owners read."""
        opened = self.keyring.apply("decrypt", self.ciphertexts) if self.keyring.decrypts else None
        return self.plain if opened is None else self.packing.unpack(opened, self.plain.shape[2])

    def fractions(self) -> Array | None:
        """Each ciphertext as a fraction of its modulus."""
        fractions = self.keyring.apply("fraction", self.ciphertexts)
        return None if fractions is None else fractions.astype(np.float64)
