"""Lasting noise, whose effect fades as the coupling weakens."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar, Literal

from mechanisms.arrays import Array
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.errors import InputError, require_between, require_within, unknown
from mechanisms.mechanism import Mechanism, Ranges
from mechanisms.run import Run


@dataclass(frozen=True, kw_only=True)
class WeakeningFactors(Mechanism):
    """Growing noise on ever weaker coupling, after Wang and Nedić (reconstructed).

    With D(v) = Σ_(j≠i) W_ij (v_j + noise − v_i), the `descent` form is

    x_i⁺ = x_i + γ_k D(x) − λ_k g_i(x_i)

    and the `tracking` form, with R = C = W − I and y(0) = g(x(0)), is

    x_i⁺ = x_i + γ_k D(x) − λ_k y_i
    y_i⁺ = (1 − λ_k) y_i + γ′_k D(y) + g_i(x_i⁺) − (1 − λ_k) g_i(x_i)

    λ_k = `step`/(1 + 0.1k), γ_k = 1/(1 + 0.1k^0.9) and γ′_k = 1/(1 + 0.1k^0.7). The Laplace scale
    is `noise`·(1 + 0.1k^0.3).
    """

    tunable: ClassVar[Ranges] = {"step": (1e-4, 0.9)}

    form: Literal["descent", "tracking"] = "tracking"
    step: float = 0.03
    noise: float = 1.0

    def __post_init__(self) -> None:
        require_between("step", self.step)
        require_within("noise", self.noise)
        if self.form not in ("descent", "tracking"):
            raise InputError(unknown("form", self.form, ("descent", "tracking")))

    def iterate(self, run: Run) -> Iterator[Array]:
        x, own = run.start, run.network.self_weights[:, None]

        def pull(name: str, values: Array, k: int) -> Array:
            sent = run.broadcast(name, values, Laplace(self.noise * (1 + 0.1 * k**0.3)))
            return run.mix(sent) - own * sent - (1 - own) * values

        y = g = run.gradient(x)
        for k in count(1):
            step = self.step / (1 + 0.1 * k)
            if self.form == "descent" and k > 1:
                y = run.gradient(x)
            x = x + pull("x", x, k) / (1 + 0.1 * k**0.9) - step * y
            if self.form == "tracking":
                y = (1 - step) * (y - g) + pull("y", y, k) / (1 + 0.1 * k**0.7)
                g = run.gradient(x)
                y = y + g
            yield x
