"""How much work one call is, and which libraries it reaches."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import FrameType, ModuleType
from typing import Any

from mechanisms.draws.references import is_third_party, names_used, package_of, references

_ENTRIES_IN_A_STEP, _MOST_STEPS = 20, 10**7
"""A step is a line of Python, or this many entries of an array. Past the most, none is counted."""
_NOT_COUNTED = ("audit.programs.cut.", "audit.programs.streams")
_FOLLOWED = ("numpy", "scipy", "torch", "pandas", "audit", "mechanisms", "reports")
_REACHING_OUT = ("ctypes", "multiprocessing", "socket", "ssl", "subprocess")
_RAW_BITS = {"random_raw", "getrandom"}


@dataclass
class Tally:
    """`foreign` names the libraries and the methods that may draw out of the audit's sight."""

    steps: int = 0
    foreign: set[str] = field(default_factory=set)


@contextmanager
def tallying(function: object, argument: object, values: int) -> Iterator[Tally]:
    """For a call on this input, which draws and returns so many values. It is filled in on exit."""
    held = [each.value for root in (function, argument) for each in references(root)]
    arrays = [each for each in held if package_of(each) in ("numpy", "pandas", "torch")]
    shapes = [getattr(each, "shape", None) for each in arrays]
    sizes = [math.prod(shape) for shape in shapes if isinstance(shape, tuple)]
    steps, tally = int(sum(sizes) + values) // _ENTRIES_IN_A_STEP, Tally()
    modules: set[object] = {str(getattr(each, "__module__", package_of(each))) for each in held}
    modules |= {each.__name__ for each in held if isinstance(each, ModuleType)}

    def count(*_: object) -> Any:
        nonlocal steps
        if (steps := steps + 1) > _MOST_STEPS:
            sys.settrace(None)
        return count

    def enter(frame: FrameType, *_: object) -> Any:
        modules.add(name := frame.f_globals.get("__name__"))
        return None if str(name).startswith(_NOT_COUNTED) else count()

    before = sys.gettrace()
    sys.settrace(enter)
    try:
        yield tally
    finally:
        sys.settrace(before)
    packages = {str(name).split(".")[0] for name in modules}
    tally.steps = steps
    tally.foreign = set(filter(_is_foreign, packages)) | (names_used(function) & _RAW_BITS)


def _is_foreign(package: str) -> bool:
    if package in sys.stdlib_module_names or package in _FOLLOWED:
        return package in _REACHING_OUT
    return is_third_party(str(getattr(sys.modules.get(package), "__file__", "")))
