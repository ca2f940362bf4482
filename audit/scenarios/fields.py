"""Building blocks of the scenario format."""

import re
from typing import Annotated, Any, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from mechanisms.errors import unknown


def _label(value: object) -> object:
    return str(value) if type(value) is int else value


Label: TypeAlias = Annotated[str, BeforeValidator(_label)]
"""An agent's name. Generated agents are numbered, so a whole number will do."""


class Strict(BaseModel):
    """Refuses NaN, booleans for numbers, and unknown keys, for which it suggests a known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key, value in data.items() if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown("key", str(key), cls.model_fields))
            if isinstance(value, bool) and "bool" not in str(cls.model_fields[key].annotation):
                raise ValueError(f"{key} cannot be {str(value).lower()}")
        return data


def explain(error: ValidationError) -> str:
    """Each fault with its place, the value received and, for a misspelling, a suggestion."""
    lines = []
    for fault in error.errors():
        place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])
        message, value = fault["msg"].removeprefix("Value error, "), fault["input"]
        choices = re.findall(r"'([^']*)'", str(fault.get("ctx", {}).get("expected", "")))
        if fault["type"] == "literal_error" and choices and isinstance(value, str):
            message = unknown("value", value, choices)
        elif fault["type"] == "missing":
            message = "is required"
        elif fault["type"] != "value_error":
            message = f"{message.removeprefix('Input ')}, got {repr(value)[:80]}"
        lines.append(f"{place.lstrip('.')}: {message}" if place else message)
    return "\n".join(lines)
