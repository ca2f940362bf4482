"""The schedule that the two noise-robust trackers share."""

from dataclasses import dataclass
from typing import ClassVar

from mechanisms.arrays import Array
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import require_between, require_within
from mechanisms.mechanism import Mechanism, Ranges
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class WeakenedSchedule(Mechanism):
    """From k = 0: γ_k = 1/(1 + 0.1k^0.8), and λ_k = `step`/(1 + 0.1k)^`step_power`.

    The Laplace scale is ν_k = `noise`·(1 + 0.1k)^`noise_power`.
    """

    tunable: ClassVar[Ranges] = {"step": (1e-4, 0.5)}

    step: float = 0.1
    step_power: float = 1.0
    noise: float = 0.1
    noise_power: float = 0.0

    def __post_init__(self) -> None:
        require_between("step", self.step)
        for name in ("step_power", "noise", "noise_power"):
            require_within(name, getattr(self, name))

    def schedule(self, k: int) -> tuple[float, float]:
        """γ_k and λ_k."""
        return 1 / (1 + 0.1 * k**0.8), self.step / (1 + 0.1 * k) ** self.step_power

    def average(self, run: Run, name: str, values: Array, k: int) -> Array:
        """W(values + noise), in which an agent's own term has no noise."""
        sent = run.broadcast(name, values, Laplace(self.noise * (1 + 0.1 * k) ** self.noise_power))
        return run.mix(sent) + run.network.self_weights[:, None] * (values - sent)
