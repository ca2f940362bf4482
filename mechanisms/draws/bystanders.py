"""Threads that have no part in an audit keep their own random numbers while it runs.

The audit seeds the generators that all threads share. Meanwhile the others draw from copies, and
at the end each generator goes on from where its copy stands.
"""

import copy
import random
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


class _Part(threading.local):
    is_audited = False


THREAD = _Part()
COPIES: dict[int, Any] = {}
"""By the identity of the generator that each stands in for."""


@contextmanager
def audited() -> Iterator[None]:
    """This thread is the audit's, or one that the audited code has started."""
    before, THREAD.is_audited = THREAD.is_audited, True
    try:
        yield
    finally:
        THREAD.is_audited = before


@contextmanager
def set_aside(generators: Iterable[Any]) -> Iterator[None]:
    """Use it inside a patch of their samplers. On leaving, the audit has not moved them."""
    own = {id(each): each for each in generators}
    copies = {key: _copy_of(each) for key, each in own.items()}
    outermost = own.keys() - COPIES.keys()
    COPIES.update({key: copies[key] for key in outermost})
    try:
        with audited():
            yield
    finally:
        for key, generator in own.items():
            set_state(generator, state_of(copies[key]))
        for key in outermost:
            del COPIES[key]


def state_of(value: Any) -> Any:
    """None for anything but a generator that has one."""
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, np.random.RandomState):
        return value.get_state(legacy=False)
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        return value.getstate()
    torch = sys.modules.get("torch")
    return value.get_state() if torch and isinstance(value, torch.Generator) else None


def set_state(generator: Any, state: Any) -> None:
    """For a generator of any library."""
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)


def _copy_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator | np.random.RandomState):
        return copy.deepcopy(generator)
    own = random.Random() if isinstance(generator, random.Random) else type(generator)()
    set_state(own, state_of(generator))
    return own
