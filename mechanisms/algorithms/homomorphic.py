"""Privacy from Paillier encryption and secret weights."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from mechanisms.algorithms.dgd import HarmonicSchedule
from mechanisms.algorithms.exchange import Exchange
from mechanisms.arrays import Array
from mechanisms.errors import InputError, require_between
from mechanisms.mechanism import Remark
from mechanisms.networks.network import Network
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class Homomorphic(HarmonicSchedule):
    """Descent on encrypted differences, after Zhang and Wang (reconstructed).

    x_i⁺ = x_i + Σ_j b_(i→j) b_(j→i) (x_j − x_i) − α_k g_i(x_i)

    The sum comes from an `Exchange`, which describes `bits`, `radius` and `pack`. Each b is secret,
    and redrawn for every iteration from [√η, √((1 − η)/d_max)]. Each coordinate has a b of its own
    unless they are packed.
    """

    eta: float = 0.01
    key_bits: int = 2048
    bits: int | None = None
    radius: float = 4.0
    pack: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("eta", self.eta, 0, 0.5)
        self.exchange()  # which checks the other parameters

    def exchange(self) -> Exchange:
        """How the differences travel."""
        return Exchange(self.key_bits, self.bits, self.radius, self.pack)

    def weight_range(self, network: Network) -> tuple[float, float]:
        """The interval from which each b is drawn."""
        degree = int(network.degrees.max())
        if self.eta >= 1 / (1 + degree):
            raise InputError(
                f"eta must be below 1/(1 + largest degree) = {1 / (1 + degree):.3g} on this "
                f"network, got {self.eta:g}"
            )
        return math.sqrt(self.eta), math.sqrt((1 - self.eta) / degree)

    def caveats(self, network: Network, iterations: int) -> Sequence[str]:
        shared = (
            "Packed coordinates share one secret weight. With two or more of them, their greatest "
            "common divisor usually is that weight, so one neighbour alone reads the agent's state."
        )
        rounded = Remark(
            f"States are sent in steps of {1 / self.exchange().scale:.3g}, and clipped to "
            f"±{self.radius:g}. Agents agree to about a step, and only on an optimum in that range."
        )
        return ([shared] if self.pack else []) + ([rounded] if self.bits is not None else [])

    def iterate(self, run: Run) -> Iterator[Array]:
        x, exchange = run.start, self.exchange()
        low, high = self.weight_range(run.network)
        shape = len(x), len(run.network.senders), 1 if self.pack else x.shape[2]
        for k in count(1):
            b = run.rng.uniform(low, high, shape)
            x = x + exchange.pull(run, x, b) - self.step_size(k) * run.gradient(x)
            yield x
