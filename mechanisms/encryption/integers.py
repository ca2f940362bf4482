"""Real values as integers, and several integers in one plaintext."""

from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mechanisms.arrays import Array, Integers, is_short
from mechanisms.errors import DivergedError, InputError

Objects: TypeAlias = NDArray[np.object_]
WIDEST_SLOT = 63
_RANGE = 2.0 ** (WIDEST_SLOT - 1)


def to_fixed_point(values: Array, bits: int, largest: int | None = None) -> Integers:
    """Round to integers at the public scale 2**bits, and clip them to ±`largest` if it is given."""
    scaled: Any = values * 2.0**bits
    if scaled.dtype == object:  # the rank test's unknowns, which have no digits to round
        return np.asarray(scaled)
    scaled = np.rint(scaled) if largest is None else np.rint(scaled).clip(-largest, largest)
    if not is_short(scaled, _RANGE / 2):
        _largest(scaled)
    return np.asarray(scaled.astype(np.int64))


def _largest(values: Array) -> float:
    if not (largest := float(np.abs(values).max())) < _RANGE:
        raise DivergedError("a value left the range of the fixed-point integers")
    return largest


@dataclass(frozen=True)
class Packing:
    """Signed integers v_0, v_1, ... as the one integer Σ v_s 2^(s · slot_bits).

    A sum of two such integers, or a multiple of one, acts on each slot. A result that outgrew its
    slot would change the next one unseen, so every result is checked.
    """

    slot_bits: int
    slots: int
    is_packed: bool

    @classmethod
    def within(cls, key_bits: int, slot_bits: int | None) -> Self:
        """As many slots as stay under half the modulus; or one, if `slot_bits` is None."""
        if slot_bits is None:
            return cls(WIDEST_SLOT, 1, False)
        widest = min(WIDEST_SLOT, key_bits - 2)
        if not isinstance(slot_bits, int | np.integer) or not 2 <= slot_bits <= widest:
            raise InputError(
                f"slot_bits must be a whole number in [2, {widest}], got {slot_bits!r}"
            )
        return cls(int(slot_bits), (key_bits - 2) // int(slot_bits), True)

    def require_fit(self, plain: Integers, times: Any = 1, plus: Any = 0) -> None:
        """Refuse a result that would overflow. The rank test's unknowns have no size."""
        if plain.dtype == object:
            return
        values = plain.astype(np.float64) * times + plus
        if is_short(values, 2.0 ** (self.slot_bits - 3)):
            return
        if (needed := int(_largest(values)).bit_length() + 1) > self.slot_bits:
            raise InputError(
                f"a packed value needs {needed} bits with its sign, and would overflow into the "
                f"next slot, since slot_bits is {self.slot_bits}"
            )

    def factors(self, integers: Integers) -> Integers:
        """What each ciphertext is multiplied by."""
        if not self.is_packed or not np.ndim(integers) or np.asarray(integers).dtype == object:
            return integers
        factors = np.asarray(integers)
        if (factors != factors[..., :1]).any():
            raise InputError(
                "a packed row can only be multiplied as a whole: give one factor for each link, "
                "shaped (trials, links, 1)"
            )
        return factors[..., :1]

    def pack(self, integers: Integers) -> Objects:
        """The last axis, in plaintexts of `slots` values each."""
        places = np.arange(integers.shape[-1])
        shifts = (places % self.slots * self.slot_bits).astype(object)
        return np.add.reduceat(integers.astype(object) << shifts, places[:: self.slots], axis=-1)

    def unpack(self, plaintexts: Objects, width: int) -> Integers:
        """The `width` integers that `pack` was given."""
        rest: Any = plaintexts
        half, slots = 2 ** (self.slot_bits - 1), []
        for _ in range(min(self.slots, width)):
            slots.append(value := (rest + half) % (2 * half) - half)
            rest = (rest - value) >> self.slot_bits
        rows = np.stack(slots, axis=-1).reshape(*plaintexts.shape[:-1], -1)
        return rows[..., :width].astype(np.int64)
