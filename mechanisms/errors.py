"""Errors that name their cause."""

import inspect
import math
import traceback
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says what, and why."""


class DivergedError(ArithmeticError):
    """A run's values grew out of the range in which it can be computed."""


class WorkerError(RuntimeError):
    """A process or a machine that was running an audit was lost."""


class EndedError(InputError):
    """A mechanism's generator returned before the last iteration."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not known, with the closest name or else the choices."""
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(name.lower(), by_lower, n=1)
    if close:
        return f"unknown {kind} {name!r}. Did you mean {by_lower[close[0]]!r}?"
    listed = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    return f"unknown {kind} {name!r}. " + (
        f"Choose from: {listed}." if listed else "There are none."
    )


def require_between(name: str, value: float, low: float = 0, high: float = math.inf) -> None:
    """Refuse a value outside the open interval (low, high), NaN included."""
    if not low < value < high:
        wanted = f"finite and above {low:g}" if high == math.inf else f"in ({low:g}, {high:g})"
        raise InputError(f"{name} must be {wanted}, got {value!r}")


def require_within(name: str, value: float, high: float = math.inf) -> None:
    """Refuse a value that is negative, above `high`, or not finite."""
    if not (0 <= value <= high and math.isfinite(value)):
        wanted = "finite and 0 or more" if high == math.inf else f"in [0, {high:g}]"
        raise InputError(f"{name} must be {wanted}, got {value!r}")


def blame(error: BaseException, owner: object) -> InputError:
    """Restate an exception so that it points at the last line run in the file of `owner`.

    `owner` is a path, or an object whose class, or one of its bases, is written in that file.
    """
    frames = traceback.extract_tb(error.__traceback__)
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    for file in [owner] if isinstance(owner, str) else _files(type(owner)):
        if own := [frame for frame in frames if frame.filename == file]:
            source = f"\n    {own[-1].line}" if own[-1].line else ""
            return InputError(f"{file}, line {own[-1].lineno}: {cause}{source}")
    return InputError(f"{owner if isinstance(owner, str) else type(owner).__name__}: {cause}")


def _files(cls: type) -> list[str]:
    methods = [value for base in cls.__mro__ for value in vars(base).values()]
    files = [method.__code__.co_filename for method in methods if inspect.isfunction(method)]
    return [file for file in dict.fromkeys(files) if file != "<string>"]
