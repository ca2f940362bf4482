"""A pair of problems that differ in one agent's cost, as data that can be saved and run again."""

from collections.abc import Sequence
from typing import Any, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from audit.scenarios.changes import CHANGES, Bumps, Change, DataChange, Offset, Wave
from audit.scenarios.fields import Label, Strict
from mechanisms.errors import unknown

_OWN_KEYS = ("agent", "change", "direction", "wander", "swing")
_WRITTEN_FOR_ALL = ("by", "frequency", "phase")
"""Stored pairs of every kind may have these keys, which only one kind reads."""


class Base(Strict):
    """The costs that a pair starts from.

    Attributes:
        instance: Which draw of the costs and the start.
        centred: Move every optimum and the start to zero, and give each problem half the change,
            with opposite signs. Clipping hides a change from gradients that are large.
        gradient: Start at zero, and give every cost of P this gradient there. Its curvature is
            then `curvature` times the problem's, and by default none: the costs are linear.
        split: With a `gradient`, give each problem half the change, with opposite signs.
        gradients: With a `gradient`, each agent's own in its place, but for the agent that changes.
        curvatures, hessian: With a `gradient`, each agent's curvature; or the Hessian of the agent
            that changes, in its first coordinates.
    """

    instance: int = Field(default=0, ge=0)
    centred: bool = False
    # These are None where they are not used, so that a file without them suits any release.
    gradient: list[float] | None = Field(default=None, min_length=1)
    curvature: float | None = Field(default=None, ge=0, le=1)
    split: bool | None = None
    gradients: list[list[float]] | None = Field(default=None, min_length=2)
    hessian: list[list[float]] | None = Field(default=None, min_length=1)
    curvatures: list[float] | None = Field(default=None, min_length=2)

    @property
    def has_hessians(self) -> bool:
        """Whether it chooses how its costs are curved."""
        return self.hessian is not None or self.curvatures is not None

    def describe(self, bent: bool) -> str:
        """In words. They are `bent` by a change that depends on the point."""
        if self.gradient is None:
            return "costs centred on zero" if self.centred else "random costs"
        if self.curvature:
            shape = "flattened " if self.curvature < 1 else ""
        else:
            shape = "nearly linear, and not convex, " if bent else "linear "
        words = f"costs whose gradient at zero is {vector_text(self.gradient, 4)}"
        if self.hessian:
            rows = ", ".join(vector_text(row, 3) for row in self.hessian[:3])
            words += f", with a Hessian whose rows are {rows}"
        if self.curvatures:
            shown = ", ".join(f"{curvature:.4g}" for curvature in self.curvatures[:8])
            words += f", with the curvatures {shown}{', …' if len(self.curvatures) > 8 else ''}"
        return f"quadratic {words}" if self.has_hessians else shape + words


class Replacement(Strict):
    """For an adjacency of records or agents: what is replaced, by a gradient of any size.

    Attributes:
        size: The length of the change, in place of δ.
        own: The gradient under P of the record or agent that changes, in place of the base's.
        others: This many of the agent's other records have the base's, and no other agent has.
        slot, records: The place of the record that changes, and how many an agent has.
    """

    size: float | None = Field(default=None, gt=0, le=1e60)
    own: list[float] | None = Field(default=None, min_length=1)
    others: int | None = Field(default=None, ge=1, le=100_000)
    slot: int | None = Field(default=None, ge=0)
    records: int | None = Field(default=None, ge=1, le=1_000_000)


class Pair(Strict):
    """P and P′. In a file, the keys of all its parts stand in one table.

    Attributes:
        perturbed: Move the other agents' noisy messages, which costs no privacy, by an amount that
            `perturbation_scale` multiplies. In a file these two keys are `wander` and `swing`.
    """

    agent: Label
    change: Change = Offset()
    direction: list[float] = [1.0]
    base: Base = Base()
    replaced: Replacement = Replacement()
    perturbed: bool = Field(default=False, alias="wander")
    perturbation_scale: float | None = Field(default=None, gt=0, le=1e30, alias="swing")

    @model_validator(mode="before")
    @classmethod
    def _from_one_table(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        keys = {key: value for key, value in data.items() if value is not None}
        parts: dict[str, type[Strict]] = {"base": Base, "replaced": Replacement}
        if "kind" in keys:
            raise ValueError("unknown key 'kind'. Did you mean 'change'?")
        if not isinstance(kind := keys.get("change", "offset"), dict | Strict):
            if str(kind) not in CHANGES:
                raise ValueError(unknown("change", str(kind), CHANGES))
            parts["change"], keys["kind"] = CHANGES[kind], kind
        for name, part in parts.items():
            if own := {key: keys.pop(key) for key in part.model_fields if key in keys}:
                keys[name] = part.model_validate(own)
        for key in _WRITTEN_FOR_ALL:
            keys.pop(key, None)
        if strays := [key for key in keys if key not in (*cls.model_fields, *_OWN_KEYS)]:
            known = [k for part in parts.values() for k in part.model_fields if k != "kind"]
            raise ValueError(
                unknown("key", str(strays[0]), [*_OWN_KEYS, *known, *_WRITTEN_FOR_ALL])
            )
        return keys

    @model_serializer(mode="wrap")
    def _as_one_table(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        keys: dict[str, Any] = dump(self)
        change, keys["change"] = keys["change"], self.change.kind
        change.pop("kind", None)
        parts = change | keys.pop("base") | keys.pop("replaced")
        return dict(keys | parts)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        base = self.base
        if not (self.changes_data or any(self.direction)):
            raise ValueError("direction must not be zero")
        if base.gradient is None and (base.curvature is not None or base.split):
            raise ValueError("curvature and split need a gradient")
        if (base.gradient is None or base.curvature) and (base.gradients or base.has_hessians):
            raise ValueError("gradients, curvatures and hessian need a gradient, and no curvature")
        if base.hessian and base.hessian != [list(row) for row in zip(*base.hessian, strict=False)]:
            raise ValueError("a hessian must be a square matrix, and symmetric")
        if base.gradient is None and self.is_unbounded:
            raise ValueError("size, own, others, slot and records need a gradient")
        if base.gradient is not None and (base.centred or self.changes_data):
            raise ValueError("a gradient cannot go with centred, or with a change to the data")
        if isinstance(self.change, Bumps):
            self.change.require_along(self.direction)
        return self

    @property
    def changes_data(self) -> bool:
        """Whether the change is to the agent's data, and so may not be adjacent."""
        return isinstance(self.change, DataChange)

    @property
    def is_unbounded(self) -> bool:
        """Whether it has a key that only an adjacency of records or agents allows."""
        return any(vars(self.replaced).values())

    @property
    def is_linear(self) -> bool:
        """Whether its gradients are the same at every point."""
        flat = self.base.gradient is not None and not (
            self.base.curvature or self.base.has_hessians
        )
        return flat and self.change.kind == "offset"

    def rebased(self, **keys: object) -> "Pair":
        """With other fields of its base."""
        return self.model_copy(update={"base": self.base.model_copy(update=keys)})

    def describe(self, length: float) -> str:
        """The pair in words, given the length of its direction."""
        change = self.change
        if isinstance(change, DataChange):
            return f"agent {self.agent}'s {change.kind} changed by {change.by:g}"
        offset = f"δ·{vector_text([entry / length for entry in self.direction], 2)}"
        if isinstance(change, Wave):
            offset += f"·cos({change.frequency:.3g}⟨u, x⟩ + {change.phase:.2g})"
        elif change.kind == "ridge":
            offset += ", with a sign that depends on the point"
        elif change.kind == "bumps":
            offset = "δ, in a direction that depends on the point"
        base = self.base.describe(change.kind != "offset")
        return f"agent {self.agent}'s gradient offset by {offset}, on {base}{self.beside}"

    @property
    def beside(self) -> str:
        """The other agents' gradients in words, if each has its own."""
        if not self.base.gradients:
            return ""
        shown = ", ".join(vector_text(gradient, 3) for gradient in self.base.gradients[:8])
        more = ", …" if len(self.base.gradients) > 8 else ""
        return f", beside other agents whose gradients, in order, are {shown}{more}"


def vector_text(entries: Sequence[float], digits: int) -> str:
    """The first few entries, or those that are not zero if they are few and come later."""
    used = [place for place, entry in enumerate(entries) if entry]
    if not used:
        return "0"
    if used[-1] >= 4 and len(used) <= 3:
        return f"({', '.join(f'{entries[j]:.{digits}g} in coordinate {j + 1}' for j in used)})"
    shown = ", ".join(f"{entry + 0.0:.{digits}g}" for entry in entries[:4])
    return f"({shown}{', …' if len(entries) > 4 else ''})"
