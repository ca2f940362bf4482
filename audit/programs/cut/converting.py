"""Keeps a value's tag where the user's code only turns it into an array or a tensor."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from audit.programs.cut.following import CONVERTING, Call, follow, tags_among
from audit.programs.cut.stand_ins import tagged
from mechanisms.draws.patching import Sampler
from mechanisms.draws.references import is_installed
from mechanisms.draws.site import STACK


def conversions() -> list[Sampler]:
    """For a `Patch`. These functions do not ask a stand-in first, and so would release it."""
    holders = [np, *filter(None, [sys.modules.get("torch")])]
    return [
        Sampler(holder, name, original, _converting(name, original))
        for holder in holders
        for name in CONVERTING
        if (original := vars(holder).get(name))
    ]


def _converting(name: str, original: Any) -> Callable[..., Any]:
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if not STACK.handlers or not tags_among(args[:1]):
            return original(*args, **kwargs)
        if name in ("array", "asarray") and is_installed(sys._getframe(1).f_code.co_filename):
            return original(*args, **kwargs)  # a library may go on to compiled code
        return follow(Call(name, original, args, kwargs), tagged)

    return wrapper
