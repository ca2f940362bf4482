"""A mechanism's dataclass fields, as parameters that a scenario can set."""

import dataclasses
import math
import typing
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic import JsonValue, PydanticUserError, TypeAdapter, ValidationError

from audit.scenarios.fields import explain
from mechanisms.errors import InputError, blame, unknown
from mechanisms.mechanism import Mechanism


def fields_of(cls: type) -> dict[str, dataclasses.Field[Any]]:
    """The fields that the constructor takes."""
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {field.name: field for field in fields if field.init}


def build(
    cls: type[Mechanism],
    name: str,
    parameters: Mapping[str, JsonValue],
    others: Mapping[str, object] | None = None,
) -> Mechanism:
    """Make a mechanism, converting each value to its field's type. `others` are taken as given."""
    fields, hints = fields_of(cls), {}
    with suppress(NameError, TypeError):
        hints = typing.get_type_hints(cls)
    values = dict(others or {})
    for key, value in parameters.items():
        if key not in fields:
            raise InputError(f"{name}: {unknown('parameter', key, fields)}")
        values[key] = _convert(f"{name}: {key}", value, hints.get(key, Any))
    try:
        return cls(**values)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:
        raise blame(error, cls.__new__(cls)) from error


def _convert(place: str, value: object, hint: Any) -> object:
    if isinstance(value, bool) and hint in (int, float):
        raise InputError(f"{place} must be a number, got {str(value).lower()}")
    if hint is str or (typing.get_origin(hint) is typing.Literal and isinstance(value, bool)):
        value = str(value).lower() if isinstance(value, bool) else str(value)
    try:
        value = TypeAdapter(hint).validate_python(value)
    except ValidationError as error:
        raise InputError(f"{place}: {explain(error)}") from None
    except PydanticUserError:
        pass  # a type that pydantic does not know gets the value as it was given
    if isinstance(value, float) and math.isnan(value):
        raise InputError(f"{place} must be a number, got NaN")
    return value


def parameters_of(mechanism: Mechanism) -> dict[str, JsonValue]:
    """Every parameter, as strict JSON."""
    return {key: plain(getattr(mechanism, key)) for key in fields_of(type(mechanism))}


def plain(value: object) -> JsonValue:
    """A value as strict JSON. What has no such form becomes its repr."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    return value if value is None or isinstance(value, str | int | float) else repr(value)
