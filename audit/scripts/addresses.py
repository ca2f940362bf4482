"""Reads the agents that a mark names, and refuses a wrong mark with its line."""

import sys
from collections.abc import Iterable, Mapping
from functools import lru_cache
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from audit.marks import ACTING, Actor, Address
from mechanisms.draws.site import in_words, place_of
from mechanisms.errors import InputError

Agents: TypeAlias = frozenset[str]


class MarkError(InputError):
    """A mark is wrong. The message has its line."""


class Route(NamedTuple):
    """One message of a `send`, which is a `row` of its value, or else all of it."""

    sender: str
    receivers: tuple[str, ...]
    row: int | None = None


def marked_line() -> str:
    """That of the mark which is being read."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("audit.", "contextlib")):
        frame = frame.f_back
    return in_words(place_of(frame))


def _wrong(what: str) -> MarkError:
    return MarkError(f"{marked_line()}: {what}")


def label_of(agent: Any) -> str:
    """An agent is known by the text of its label."""
    if type(agent) is int:
        return str(agent)
    agent = agent.item() if getattr(agent, "shape", None) == () else agent
    if isinstance(agent, tuple) and agent:
        return f"({', '.join(map(label_of, agent))})"
    if isinstance(agent, bool) or not isinstance(agent, str | Integral) or agent == "":
        raise _wrong(f"an agent's label must be a whole number or a name, got {repr(agent)[:60]}")
    return str(agent)


def labels_of(agents: Any) -> tuple[str, ...]:
    """Of one agent or several. A label that is a tuple must stand in a list."""
    is_one = isinstance(agents, str) or getattr(agents, "shape", None) == ()
    if is_one or not isinstance(agents, Iterable):
        return (label_of(agents),)
    return tuple(dict.fromkeys(map(label_of, agents)))


@lru_cache(maxsize=1)
def actors_of(actor: Actor) -> list[Agents]:
    """Those who know a whole draw; or, if it has `rows`, each row."""
    if (actor.agents is None) == (actor.rows is None):
        raise _wrong("acting_as needs an agent, or rows=, and not both")
    groups = [frozenset(labels_of(own)) for own in actor.rows or [actor.agents] if own is not None]
    if not groups or not all(groups):
        raise _wrong("acting_as names nobody")
    return groups


def owners_of(shape: tuple[int, ...]) -> list[Agents] | None:
    """Of a draw that is being made: one set for all of it, or one for each row. None if unknown."""
    if (actor := ACTING.actor) is None:
        return None
    groups = actors_of(actor)
    if actor.rows is not None and shape[:1] != (len(groups),):
        raise _wrong(f"acting_as names {len(groups)} rows, and this draw has the shape {shape}")
    return groups


def routes_of(value: Any, address: Address) -> list[Route]:
    """The messages of one `send`."""
    if address.along is not None:
        if address.sender is not None or address.to is not None:
            raise _wrong("send takes along=, or a sender and to=, and not both")
        return _along(value, address.along)
    sender, actor = address.sender, ACTING.actor
    if sender is None and actor and actor.rows is None and len(own := actors_of(actor)[0]) == 1:
        (sender,) = own
    if sender is None:
        raise _wrong("send needs a sender, or must stand in acting_as of one agent")
    sender = label_of(sender)
    named = () if address.to is None else labels_of(address.to)
    if not (receivers := tuple(agent for agent in named if agent != sender)):
        raise _wrong(f"agent {sender} sends to nobody{' but itself' if named else ''}")
    return [Route(sender, receivers)]


def _along(value: Any, matrix: Any) -> list[Route]:
    matrix = matrix.detach().cpu() if hasattr(matrix, "detach") else matrix
    links = np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix) != 0
    if links.ndim != 2 or len(links) != links.shape[1]:
        raise _wrong(f"along= needs a square matrix, got the shape {links.shape}")
    rows = len(value) if getattr(value, "ndim", isinstance(value, list | tuple)) else 0
    if isinstance(value, Mapping) or rows != len(links):
        raise _wrong(f"the matrix is for {len(links)} agents, and the value has {rows} rows")
    np.fill_diagonal(links, False)
    if not links.any():
        raise _wrong("the matrix has no entry off its diagonal, so the value is sent to nobody")
    return [
        Route(str(sender), tuple(map(str, np.flatnonzero(column).tolist())), sender)
        for sender, column in enumerate(links.T)
        if column.any()
    ]
