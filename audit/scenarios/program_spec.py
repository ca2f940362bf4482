"""The settings of an audit of a program, which are also the table [program] of a scenario."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, TypeVar

from pydantic import Field, ValidationError

from audit.scenarios.fields import Label, Strict, explain
from audit.scenarios.scenario import DEFAULT_ADVERSARIES, FEWEST_TRIALS, AdversarySpec
from mechanisms.errors import InputError

Norm: TypeAlias = Literal["l1", "l2", "linf"]
USUAL_CALLS = 100_000
"""For replay and the cut, unless `calls` is set. The attack on samples then has its own."""


class ProgramSpec(Strict):
    """All but the function and its inputs. See docs/programs.md."""

    epsilon: float | None = Field(default=None, gt=0)
    dp_delta: float = Field(default=0.0, ge=0, lt=1)
    mu: float | None = Field(default=None, gt=0)
    rho: float | None = Field(default=None, gt=0)
    bound: float | None = Field(default=None, gt=0)
    norm: Norm = "l2"
    floating_point: bool = False
    trials: int | None = Field(default=None, ge=80, le=10_000_000)
    secret_seed: bool = False
    calls: int | None = Field(default=None, ge=50)
    seconds: float = Field(default=300.0, gt=0)
    seed: int = Field(default=0, ge=0, lt=2**63)
    confidence: float = Field(default=0.95, ge=0.5, lt=1)
    adversaries: list[AdversarySpec] | None = Field(default=None, min_length=1)
    target: Label | None = None
    epsilon_map: bool = False
    require_proof: bool = False


class ComparisonSpec(Strict):
    """Those of `compare_program`, but for the functions and the mechanisms."""

    target: Label | None = None
    adversaries: list[AdversarySpec] = Field(default=DEFAULT_ADVERSARIES, min_length=1)
    trials: int = Field(default=2000, ge=FEWEST_TRIALS, le=1_000_000)
    secret_seed: bool = False
    seed: int = Field(default=0, ge=0, lt=2**63)
    confidence: float = Field(default=0.95, ge=0.5, lt=1)


_Spec = TypeVar("_Spec", bound=Strict)


def parse_program_spec(settings: Mapping[str, Any]) -> ProgramSpec:
    """Check the keys and values."""
    return _parsed(ProgramSpec, settings)


def parse_comparison_spec(settings: Mapping[str, Any]) -> ComparisonSpec:
    """Check the keys and values."""
    return _parsed(ComparisonSpec, settings)


def _parsed(kind: type[_Spec], settings: Mapping[str, Any]) -> _Spec:
    """A NumPy number or a tensor of one is a number."""
    plain = {
        key: value.item() if getattr(value, "shape", None) == () else value
        for key, value in settings.items()
    }
    try:
        return kind.model_validate(plain)
    except ValidationError as error:
        raise InputError(explain(error)) from None
