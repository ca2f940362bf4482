"""Paillier through phe. phe is under the GPLv3, and this is the only module that imports it."""

import random

import gmpy2
from phe import paillier, util


class KeyPair:
    """A key pair, and operations on signed integers under it.

    Primes and blinding factors come from a seeded generator so that an audit can be repeated.
    That makes these keys unfit to protect anything.
    """

    def __init__(self, bits: int, seed: int) -> None:
        self._random = random.Random(seed)
        p, q = self._prime(bits // 2), self._prime(bits - bits // 2)
        self._public = paillier.PaillierPublicKey(p * q)
        self._private = paillier.PaillierPrivateKey(self._public, p, q)
        self._primes, self._n = (p, q), p * q
        self._n_squared = self._n**2

    def _prime(self, bits: int) -> int:
        # With the two top bits set, the product of two primes has the full length.
        return int(gmpy2.next_prime(self._random.getrandbits(bits) | 3 << (bits - 2)))

    def blinding_factor(self) -> int:
        """The r of E(m) = (1 + n)^m r^n mod n²."""
        return self._random.randrange(1, self._n)

    def encrypt(self, value: int) -> int:
        return int(self._public.raw_encrypt(value % self._n, r_value=self.blinding_factor()))

    def add(self, ciphertext: int, value: int) -> int:
        unblinded = self._public.raw_encrypt(value % self._n, r_value=1)
        return int(util.mulmod(ciphertext, unblinded, self._n_squared))

    def multiply(self, ciphertext: int, value: int) -> int:
        return int(util.powmod(ciphertext, value, self._n_squared))

    def rerandomize(self, ciphertext: int) -> int:
        return int(util.mulmod(ciphertext, self.encrypt(0), self._n_squared))

    def decrypt(self, ciphertext: int) -> int:
        value = int(self._private.raw_decrypt(ciphertext))
        return value - self._n if value > self._n // 2 else value

    def fraction(self, ciphertext: int) -> float:
        return ciphertext / self._n_squared


class QuickKeyPair(KeyPair):
    """Gives the same ciphertexts in two thirds of the time, for runs that are not timed.

    It uses the primes to blind, which only the key's owner could really do.
    """

    def __init__(self, bits: int, seed: int) -> None:
        super().__init__(bits, seed)
        self._p, self._q = p, q = [gmpy2.mpz(prime) for prime in self._primes]
        self._p_squared, self._q_squared = p * p, q * q
        self._inverse = gmpy2.invert(p * p, q * q)

    def encrypt(self, value: int) -> int:
        # r^(pq) mod p² depends only on r^q mod p. The Chinese remainder theorem joins the halves.
        r, p, q = gmpy2.mpz(self.blinding_factor()), self._p, self._q
        by_p, by_q = pow(pow(r, q, p), p, self._p_squared), pow(pow(r, p, q), q, self._q_squared)
        blind = by_p + (by_q - by_p) * self._inverse % self._q_squared * self._p_squared
        return int((1 + self._n * value) * blind % self._n_squared)
