"""Finds a value that travels between agents by a way that no mark shows.

With every message held as it was, an agent's messages depend on its own data and draws alone.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from audit.programs.calling import copier
from audit.programs.dealing import ScriptedDealer
from audit.programs.inputs import Movable
from audit.programs.scripted import Scripted
from audit.scripts.addresses import Agents
from audit.scripts.discovery import Script
from audit.scripts.losses import noise_of
from audit.scripts.response import Response
from audit.scripts.tape import Sent, Tape, kept, key_of, numbers_of
from audit.scripts.views import played
from mechanisms.arrays import Array
from mechanisms.draws.site import Handling, Site
from mechanisms.errors import InputError
from reports.results import Doubt

_MOST_AGENTS = 64
"""Each of so many gets a call of its own. More are tried together, by the bits of their places."""
_UNEXPLAINED = 1e-4
"""The share of a message that received ones may fail to explain, where their noise is faint."""
_Shift: TypeAlias = tuple[Sequence[str], Array]
"""The agents whose data differs, and how all the messages then do."""


class _Held(Tape):
    """It keeps each `send`'s value, or hands over that of the call `before`.

    With some agents `spared`, it changes the messages that they do not get, and if `draws` is set,
    the draws that they do not know.
    """

    def __init__(
        self, before: "_Held | None" = None, spared: Agents | None = None, draws: bool = False
    ) -> None:
        super().__init__()
        self.values: list[Any] = []
        self._before, self._spared, self._draws, self._seen = before, spared, draws, 0
        self._theirs = {
            numbers_of(each.value).tobytes()
            for each in (before.messages if before and spared else ())
            if spared and not spared.isdisjoint((each.sender, *each.receivers))
        }

    def arrives(self, value: Any, copied: Any) -> Any:
        places, self._seen = slice(self._seen, len(self.messages)), len(self.messages)
        self.values.append(copied)
        held = self._before.values[len(self.values) - 1 :][:1] if self._before else []
        if not (self._before and held and len(numbers_of(held[0])) == len(numbers_of(copied))):
            return value
        value = _overwritten(value, kept(held[0]))
        for sent in self._before.messages[places] if self._spared else ():
            if numbers_of(sent.value).tobytes() not in self._theirs:
                value = _garbled(value, sent.row)
        return value

    def drawn(self, site: Site, value: Any, owners: list[Agents] | None) -> Any:
        if not (self._spared and self._draws) or owners is None or site.law is None:
            return value
        factors = [0.5 if self._spared.isdisjoint(own) else 1.0 for own in owners]
        if not getattr(value, "ndim", 0):
            return value * factors[0]
        numbers = value.data if hasattr(value, "detach") else value
        for row, factor in enumerate(factors):
            numbers[row if len(factors) > 1 else ...] *= factor
        return value


def _garbled(value: Any, row: int | None) -> Any:
    """A copy, in which the numbers of a row, or of all of it, are others."""
    if row is None:
        with suppress(InputError):  # it has no numbers
            return Movable(value).replaced(lambda leaf: (leaf / 2 + 0.1).astype(leaf.dtype))
    if row is None or isinstance(value, tuple):
        return value
    value = kept(value)
    value[row] = _garbled(value[row], None)
    return value


def _overwritten(value: Any, held: Any) -> Any:
    """In place where that can be, for a script that does not use what `send` returns."""
    if hasattr(value, "load_state_dict"):
        value.load_state_dict(held)
    elif hasattr(value, "detach"):
        value.data.copy_(held)
    elif isinstance(value, np.ndarray) and value.flags.writeable:
        value[...] = held
    elif isinstance(value, dict | list):
        for key in list(value) if isinstance(value, Mapping) else range(len(value)):
            value[key] = _overwritten(value[key], held[key])
    elif isinstance(value, tuple):
        return getattr(value, "_make", tuple)([*map(_overwritten, value, held)])
    else:
        return held
    return value


class Flows:
    """Calls of a script, all on the same draws."""

    def __init__(self, script: Script, first: Scripted, response: Response | None) -> None:
        self._script, self._first, self._response = script, first, response
        self._bases: dict[Hashable, tuple[_Held, Any]] = {}
        self._shifts: list[_Shift] = []

    def _call(self, argument: Any, tape: _Held) -> _Held:
        first = self._first
        first.caller.count(1)
        try:
            with Handling(*ScriptedDealer(first.watched, None, first.seed).handlers):
                played(self._script.function, copier(argument)(), tape)
        except (Exception, SystemExit):  # what it has sent until then still counts
            return tape
        return tape

    def _moved(
        self, base: Any, other: Any, spared: Agents | None = None, draws: bool = False
    ) -> Iterator[Sent]:
        if (key := key_of(base)) not in self._bases:
            self._bases[key] = self._call(base, _Held()), base
        before = self._bases[key][0]
        after = self._call(other, _Held(before, spared, draws))
        for ours, theirs in zip(before.messages, after.messages, strict=False):
            if ours.form != theirs.form:
                yield ours
                return
            if not np.array_equal(numbers_of(ours.value), numbers_of(theirs.value), equal_nan=True):
                yield ours

    def of_data(self, first: Any, second: Any) -> tuple[list[str], Doubt | None]:
        """The agents whose data differs, and any doubt. With no entries, the first to show it."""
        moved = list(self._moved(first, second))
        holders = self._script.holders(first, second) or [each.sender for each in moved[:1]]
        strays = [message for message in moved if message.sender not in holders]
        shift = self._response.shift_of(first, second) if self._response else None
        shifts = None if shift is None else [(holders, shift)]
        self._shifts += shifts or []
        source = f"the data of agent {holders[0]}" if holders else ""
        return holders, self._doubt(strays, source, shifts)

    def of_others(self, argument: Any, draws: bool) -> Doubt | None:
        """An agent that uses a message or a draw knows it, whomever the marks give it to."""
        labels = self._script.network.labels
        groups = [Agents([label]) for label in labels]
        if len(labels) > _MOST_AGENTS:
            bits = [(bit, side) for bit in range(len(labels).bit_length()) for side in (0, 1)]
            groups = [Agents(a for n, a in enumerate(labels) if n >> b & 1 == s) for b, s in bits]
        source = f"a message that it does not get{', or on a draw of others' if draws else ''}"
        for group in groups:
            strays = [m for m in self._moved(argument, argument, group, draws) if m.sender in group]
            if doubt := self._doubt(strays, source, self._shifts):
                return doubt
        return None

    def _doubt(
        self, strays: Sequence[Sent], source: str, shifts: Sequence[_Shift] | None
    ) -> Doubt | None:
        if shifts is not None and self._response:
            senders = dict.fromkeys(message.sender for message in strays)
            found = (_unexplained(self._response, agent, shifts) for agent in senders)
            strays = [*islice(filter(None, found), 1)]
        if not strays:
            return None
        return Doubt(cause="unmarked", detail=f"{strays[0].words}, depends on {source}")


def _unexplained(response: Response, agent: str, shifts: Sequence[_Shift]) -> Sent | None:
    """The first message of an agent that is no linear function of what it has received and drawn.

    That needs no message to be held, so it serves where `send`'s value is not used.
    """
    kinds = [each.sender == agent or -(agent in each.receivers) for each in response.messages]
    rows = np.flatnonzero(kind := np.array(kinds)[response.rows])
    foreign = [owners is not None and agent not in owners for owners in response.owners]
    size = np.abs(response.matrix).max(initial=0) or 1.0
    others = [shift[rows] for holders, shift in shifts if agent not in holders]
    moved = [shift * (np.abs(shift) > 2 * response.errors[rows]) for shift in others]
    columns = [size * own / (np.abs(own).max() or 1) for own in moved]
    matrix = np.column_stack([response.matrix[rows][:, foreign], *columns])
    matrix[np.abs(matrix) <= 256 * response.roundoff * size] = 0
    found = noise_of(matrix, np.full(matrix.shape[1], "gaussian"), response.roundoff).innovations
    new = (kind[rows] > 0) & (found.scales > _UNEXPLAINED * found.norms)
    return response.messages[response.rows[rows[np.argmax(new)]]] if new.any() else None
