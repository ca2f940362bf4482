"""The schedule that Algorithm 1 and DP-DGD share."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from mechanisms.errors import InputError, require_between, unknown
from mechanisms.mechanism import Claim, Mechanism, Ranges


@dataclass(frozen=True, kw_only=True)
class GeometricSchedule(Mechanism):
    """Steps α_k = γ q₁^(k−1), and Laplace scales ν_k = γδq₂/(ε(q₂ − q₁)) · q₂^(k−1).

    That ν_k is the `paper` calibration. The state x(k) travels in message k + 1, so the budget
    it spends is Σ δα_k/ν_(k+1) = ε/q₂. The `exact` calibration divides ν_k by q₂, and spends ε.
    """

    tunable: ClassVar[Ranges] = {"gamma": (1e-4, 0.5), "q1": (0.3, 0.9999), "q2": (0.3, 0.9999)}

    epsilon: float = 1.0
    gamma: float = 0.05
    q1: float = 0.97
    q2: float = 0.99
    calibration: Literal["exact", "paper"] = "exact"

    def __post_init__(self) -> None:
        require_between("epsilon", self.epsilon)
        require_between("gamma", self.gamma)
        require_between("q1", self.q1, 0, 1)
        require_between("q2", self.q2, 0, 1)
        if self.q1 >= self.q2:
            raise InputError(
                f"q1 must be below q2, or the budget has no finite sum; got q1 = {self.q1:g} and "
                f"q2 = {self.q2:g}"
            )
        if self.calibration not in ("exact", "paper"):
            raise InputError(unknown("calibration", self.calibration, ("exact", "paper")))

    def step_size(self, k: int) -> float:
        """α_k."""
        return self.gamma * self.q1 ** (k - 1)

    def noise_scale(self, k: int, delta: float) -> float:
        """ν_k."""
        printed = self.gamma * delta * self.q2**k / (self.epsilon * (self.q2 - self.q1))
        return printed if self.calibration == "paper" else printed / self.q2

    def claim(self, delta: float) -> Claim:
        return Claim(epsilon=self.epsilon, sensitivity=lambda k: delta * self.step_size(k))
