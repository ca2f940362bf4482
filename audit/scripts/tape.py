"""Records the messages and the draws of one call of a script."""

import copy
from collections import Counter
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from audit.marks import Actor, Address, Marks
from audit.programs.inputs import Movable
from audit.programs.outputs import output_of
from audit.programs.state import is_plain, snapshot
from audit.scripts.addresses import Agents, actors_of, marked_line, owners_of, routes_of
from mechanisms.arrays import Array
from mechanisms.draws.from_numpy import SEEDING
from mechanisms.draws.references import is_installed
from mechanisms.draws.site import Rest, Site
from mechanisms.errors import InputError


class Sent(NamedTuple):
    """One message, with a copy of its value. Rounds count from 1. It may be one `row` of a send."""

    sender: str
    receivers: tuple[str, ...]
    secure: bool
    name: str
    line: str
    round: int
    value: Any
    row: int | None = None

    @property
    def form(self) -> str:
        """What can be told of it without reading it."""
        return f"{self.name}: {self.sender} to {', '.join(self.receivers)}"

    @property
    def words(self) -> str:
        """For a report."""
        named = "" if self.name == self.line else f" {self.name!r}"
        return f"agent {self.sender}'s message{named} at {self.line}, in round {self.round}"


class Drawn(NamedTuple):
    """One draw, with a copy of its value.

    Attributes:
        owners: Those who know all of it, or each of its rows. None if no mark says.
    """

    owners: list[Agents] | None
    line: str
    round: int
    value: Any


class Tape(Marks):
    """A subclass can change what arrives, and what is drawn.

    Attributes:
        actors: The agents that `acting_as` has named.
    """

    def __init__(self) -> None:
        self.messages: list[Sent] = []
        self.draws: list[Drawn] = []
        self.actors: dict[str, None] = {}
        self._ended, self._repeats, self._round = 0, Counter[tuple[str, ...]](), 1

    def __call__(self, site: Site, rest: Rest) -> Any:
        if site.sampler in SEEDING or (site.sampler == "urandom" and is_installed(site.caller[0])):
            return rest(site)
        line, value = site.line, rest(site)
        known = site.args[0] if value is None and site.args else value  # a shuffle works in place
        owners = owners_of(tuple(getattr(known, "shape", ())))
        self.draws.append(Drawn(owners, line, self._round, kept(known)))
        return self.drawn(site, value, owners)

    def drawn(self, site: Site, value: Any, owners: list[Agents] | None) -> Any:
        """What the script gets for a draw."""
        return value

    def sent(self, value: Any, address: Address) -> Any:
        routes, line, whole = routes_of(value, address), marked_line(), kept(value)
        name = line if address.name is None else str(address.name)
        for sender, receivers, row in routes:
            self._repeats[key := (name, sender, *receivers)] += 1
            self._round = self._ended + 1 if self._ended else max(self._round, self._repeats[key])
            own = whole if row is None else whole[row]
            self.messages.append(
                Sent(sender, receivers, bool(address.secure), name, line, self._round, own, row)
            )
        return self.arrives(value, whole)

    def arrives(self, value: Any, copied: Any) -> Any:
        """What `send` returns."""
        return value

    def acts(self, actor: Actor) -> None:
        self.actors |= dict.fromkeys(agent for group in actors_of(actor) for agent in sorted(group))

    def round_ended(self) -> None:
        if not self._ended:  # all that was sent so far is of the first round, whatever it repeated
            self.messages = [message._replace(round=1) for message in self.messages]
            self.draws = [draw._replace(round=1) for draw in self.draws]
        self._ended += 1
        self._round = self._ended + 1


def kept(value: Any) -> Any:
    """A copy that the script cannot change later. A module is kept as its state."""
    if hasattr(value, "state_dict"):
        return kept(value.state_dict())
    if hasattr(value, "detach"):
        return value.detach().clone()
    if isinstance(value, Mapping):
        return {key: kept(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [kept(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.copy()
    return value if isinstance(value, np.generic | float | int) else copy.deepcopy(value)


def numbers_of(value: Any) -> Array:
    """Those of a message or a draw, in one row."""
    if isinstance(value, float) or (type(value) is np.ndarray and value.dtype == np.float64):
        return np.ravel(value)
    return output_of(value).values


def fingerprint(value: Any) -> str:
    """The same for equal values. A negative zero is a zero."""
    with suppress(InputError):  # it has no numbers
        value = Movable(value).replaced(lambda leaf: leaf + leaf.dtype.type(0))
    return repr([state for _, state in snapshot(value)])


def key_of(argument: Any) -> Hashable:
    """The same only for equal inputs, for as long as this one lives."""
    return fingerprint(argument) if is_plain(argument) else id(argument)
