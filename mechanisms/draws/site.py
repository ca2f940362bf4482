"""One draw, and the stack of handlers that decides what it returns, as in Pyro's minipyro."""

import sys
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import PurePath
from types import FrameType
from typing import Any, TypeAlias

import numpy as np

from mechanisms.arrays import Integers
from mechanisms.noise import Law, Parameters

Units: TypeAlias = Callable[[tuple[int, ...]], Any]
"""Gives the unit draws ξ in a shape."""
Place: TypeAlias = tuple[str, int, int]
"""A file, a line, and the instruction that tells the calls on that line apart."""
_PASSING_ON = (
    *("audit.", "mechanisms.draws.", "numpy.", "scipy.", "pandas.", "random.", "secrets."),
    *("mechanisms.run.", "mechanisms.values."),
    *("torch._tensor.", "torch.overrides.", "torch.distributions.", "multiprocessing."),
)


@dataclass
class Site:
    """One call of a sampler. Each library has a subclass, which knows how to make that call.

    Attributes:
        sampler: Its name, such as "normal".
        law: None for a draw that is not loc + scale · ξ for any law, such as a permutation.
        stream: The generator that it is to come from, or None for the operating system.
        owners: The agent who draws each row of axis 1, where that is known.
    """

    sampler: str
    law: type[Law] | None
    stream: Any
    args: Sequence[Any]
    kwargs: Mapping[str, Any]
    owners: Integers | None = None

    def draw(self) -> Any:
        """A real draw from its stream."""
        raise NotImplementedError

    @property
    def state(self) -> Hashable:
        """That of its stream. Two streams in one state give the same draws."""
        raise NotImplementedError

    @property
    def seeded(self) -> Callable[[Any], Any]:
        """Makes another stream that it could come from, given a seed."""
        raise NotImplementedError

    def advance(self) -> None:
        """Move its stream on by one step, as if it had drawn."""
        self.stream.random()

    @cached_property
    def parameters(self) -> Parameters:
        """Those of its law."""
        assert self.law is not None
        return self.law.samplers[self.sampler](*self.args, **self.kwargs)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its unit draws, if it has a law."""
        loc, scale, size = self.parameters
        if size is None:
            return np.broadcast_shapes(np.shape(loc), np.shape(scale))
        return tuple(size) if np.iterable(size) else (int(size),)

    def at(self, units: Units) -> Any:
        """What the call would return if these were its unit draws."""
        loc, scale, _ = self.parameters
        return loc + scale * units(self.shape)

    @property
    def caller(self) -> Place:
        """The file and line that asked for it. This holds only while it is being handled."""
        frame = sys._getframe(1)
        while frame.f_back and frame.f_code is not sample.__code__:
            frame = frame.f_back
        return place_of(frame)

    @property
    def line(self) -> str:
        """`caller` in words."""
        return in_words(self.caller)


def place_of(frame: FrameType) -> Place:
    """That of the first frame, from this one outwards, which does more than pass a call on."""
    while frame.f_back and f"{frame.f_globals.get('__name__')}.".startswith(_PASSING_ON):
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno, frame.f_lasti


def in_words(place: Place) -> str:
    """Without the file's folder."""
    return f"line {place[1]} of {PurePath(place[0]).name}"


Rest: TypeAlias = Callable[[Site], Any]
Handler: TypeAlias = Callable[[Site, Rest], Any]
"""Returns a site's value. It may ask the rest of the stack for that, or for another site's."""


class _Stack(threading.local):
    handlers: tuple[Handler, ...] = ()


STACK = _Stack()


class Handling:
    """While it is entered, this thread's draws pass through these handlers, from the first on."""

    def __init__(self, *handlers: Handler) -> None:
        self._handlers = handlers

    def __enter__(self) -> None:
        self._outer = STACK.handlers
        STACK.handlers = self._handlers + self._outer

    def __exit__(self, *_: object) -> None:
        STACK.handlers = self._outer


def sample(site: Site) -> Any:
    """The site's value. What its sampler or a handler draws meanwhile is no site of its own."""
    handlers, STACK.handlers = STACK.handlers, ()
    try:
        return _through(handlers, site)
    finally:
        STACK.handlers = handlers


def _through(handlers: tuple[Handler, ...], site: Site) -> Any:
    return handlers[0](site, partial(_through, handlers[1:])) if handlers else site.draw()
