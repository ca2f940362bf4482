"""A pair of problems that differ in one agent's cost, as data that can be saved and run again."""

from typing import Literal, Self

from pydantic import Field, model_validator

from audit.scenarios.fields import Label, Strict


class Pair(Strict):
    """P and P′.

    Attributes:
        change: `offset` adds δu to the agent's gradient, and `wave` adds δu·cos(ω⟨u, x⟩ + φ),
            where u is `direction` scaled to L1 length 1. The others add `by` to every entry of
            its v, M or ω, which need not give an adjacent problem.
        instance: Which draw of the costs and the start.
        centred: Move every optimum and the start to zero, and give each problem half the change,
            with opposite signs. Clipping hides a change from gradients that are large.
        wander: Push the other agents' noisy messages about, which costs no privacy.
    """

    agent: Label
    change: Literal["offset", "wave", "measurement", "sensor", "regularization"] = "offset"
    direction: list[float] = [1.0]
    by: float = 0.0
    frequency: float = 0.0
    phase: float = 0.0
    instance: int = Field(default=0, ge=0)
    centred: bool = False
    wander: bool = False

    @property
    def changes_data(self) -> bool:
        """Whether the change is to the agent's data, and so may not be adjacent."""
        return self.change not in ("offset", "wave")

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.by if self.changes_data else any(self.direction)):
            raise ValueError(f"{'by' if self.changes_data else 'direction'} must not be zero")
        return self

    def describe(self) -> str:
        """The pair in words."""
        if self.changes_data:
            return f"agent {self.agent}'s {self.change} changed by {self.by:g}"
        length = sum(map(abs, self.direction))
        shown = [f"{entry / length:.2g}" for entry in self.direction[:4]]
        offset = f"δ·({', '.join(shown)}{', …' if len(self.direction) > 4 else ''})"
        if self.change == "wave":
            offset += f"·cos({self.frequency:.3g}⟨u, x⟩ + {self.phase:.2g})"
        base = "costs centred on zero" if self.centred else "random costs"
        return f"agent {self.agent}'s gradient offset by {offset}, on {base}"
