"""Privacy from Paillier encryption and secret weights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from mechanisms.algorithms.dgd import HarmonicSchedule
from mechanisms.arrays import Array, trials_innermost
from mechanisms.encryption.sealed import to_fixed_point
from mechanisms.errors import InputError, require_between
from mechanisms.networks.network import Network
from mechanisms.run import Run

STATE_BITS = 28
WEIGHT_BITS = 16
"""Public fixed-point scales. An exponent for each value would leak its size."""


@dataclass(frozen=True, kw_only=True)
class Homomorphic(HarmonicSchedule):
    """Descent on encrypted differences, after Zhang and Wang (reconstructed).

    x_i⁺ = x_i + Σ_j b_(i→j) b_(j→i) (x_j − x_i) − α_k g_i(x_i)

    i sends E_i(−x_i); j returns E_i(b_(j→i) (x_j − x_i)); i decrypts and applies b_(i→j). Each b is
    secret, and redrawn for every iteration and coordinate from [√η, √((1 − η)/d_max)]. One b for
    all coordinates would often be revealed by their greatest common divisor.
    """

    eta: float = 0.01
    key_bits: int = 2048

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("eta", self.eta, 0, 0.5)
        require_between("key_bits", self.key_bits, 127, 8193)

    def weight_range(self, network: Network) -> tuple[float, float]:
        """The interval from which each b is drawn."""
        degree = int(network.degrees.max())
        if self.eta >= 1 / (1 + degree):
            raise InputError(
                f"eta must be below 1/(1 + largest degree) = {1 / (1 + degree):.3g} on this "
                f"network, got {self.eta:g}"
            )
        return math.sqrt(self.eta), math.sqrt((1 - self.eta) / degree)

    def iterate(self, run: Run) -> Iterator[Array]:
        network = run.network
        low, high = self.weight_range(network)
        x = run.start
        for k in count(1):
            fixed = to_fixed_point(x, STATE_BITS)
            own, other = fixed[:, network.senders], fixed[:, network.receivers]
            b = to_fixed_point(trials_innermost(run.rng.uniform(low, high, own.shape)), WEIGHT_BITS)
            run.keep("b", b / 2**WEIGHT_BITS)
            query = run.send_encrypted("query", -own, key_bits=self.key_bits)
            reply = run.reply_encrypted("reply", (query + other) * b[:, network.reverse])
            pull = reply / 2 ** (STATE_BITS + 2 * WEIGHT_BITS) * b
            x = x + network.sum_sent(pull) - self.step_size(k) * run.gradient(x)
            yield x
