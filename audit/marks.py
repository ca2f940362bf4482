"""The marks that tell an audit who draws what, and who sends what to whom, in a plain script.

Outside an audit they do nothing.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from mechanisms.draws.site import STACK, Rest, Site

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Actor:
    """Who makes the draws: some `agents` together, or for each row of a draw, that row's."""

    agents: object
    rows: Iterable[object] | None


class Address(NamedTuple):
    """The keywords of one `send`, as they were given."""

    sender: object
    to: object
    along: Any
    secure: bool
    name: str | None


class Marks(ABC):
    """A handler of draws that is shown the marks too."""

    def __call__(self, site: Site, rest: Rest) -> Any:
        return rest(site)

    @abstractmethod
    def sent(self, value: Any, address: Address) -> Any:
        """What `send` is to return."""

    def acts(self, actor: Actor) -> None:  # noqa: B027
        """A block of `acting_as` begins."""

    def round_ended(self) -> None:  # noqa: B027
        """`end_round` was called."""


class _Acting(threading.local):
    actor: Actor | None = None


ACTING = _Acting()


def _marks() -> Marks | None:
    return next((handler for handler in STACK.handlers if isinstance(handler, Marks)), None)


def send(
    value: _Value,
    *,
    sender: object = None,
    to: object = None,
    along: Any = None,
    secure: bool = False,
    name: str | None = None,
) -> _Value:
    """Mark a message, and return its value. Let its receivers use what is returned.

    Args:
        value: Numbers, arrays or tensors, in any nest of lists, tuples and dictionaries.
        sender: An agent, by the script's own label. By default it is the one of `acting_as`.
        to: An agent, or several.
        along: In place of those two, a gossip matrix W. Row j of the value is then agent j's, and
            goes to each agent i for which W[i, j] is not zero.
        secure: Only the two ends can read it. An eavesdropper sees that it is sent.
        name: What reports call it. By default that is its line.

    Examples:
        >>> import audit
        >>> audit.send(0.5, sender="north", to=["east", "south"])
        0.5
    """
    if (marks := _marks()) is None:
        return value
    arrived: _Value = marks.sent(value, Address(sender, to, along, secure, name))
    return arrived


@contextmanager
def acting_as(agent: object = None, *, rows: Iterable[object] | None = None) -> Iterator[None]:
    """The draws in this block are an agent's own. A coalition knows those of its members.

    Args:
        agent: An agent, or a list of agents who all know the draws, as by a shared secret seed.
        rows: In its place, the agent or the list of agents for each row of every draw.

    Examples:
        >>> import audit, numpy as np
        >>> with audit.acting_as(rows=range(3)):
        ...     noise = np.random.default_rng().normal(size=(3, 2))
    """
    outer = ACTING.actor
    if marks := _marks():
        ACTING.actor = Actor(agent, None if rows is None else list(rows))
    try:
        if marks and ACTING.actor:
            marks.acts(ACTING.actor)
        yield
    finally:
        ACTING.actor = outer


def end_round() -> None:
    """Mark the end of a round. Without it, a round ends when an agent sends from a line again.

    Examples:
        >>> import audit
        >>> audit.end_round()
    """
    if marks := _marks():
        marks.round_ended()
