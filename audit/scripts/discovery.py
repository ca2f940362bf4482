"""One real call, which shows a script's agents and links, and whose data each entry of it is."""

import inspect
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from audit import marks
from audit.io.tables.spellings import natural, plainest
from audit.programs.calling import Caller, copier
from audit.runtime.watchdog import OverdueError
from audit.scripts.addresses import MarkError
from audit.scripts.tape import Tape, fingerprint
from audit.scripts.views import played
from mechanisms.draws.references import names_used, references
from mechanisms.errors import InputError, blame, unknown
from mechanisms.networks.network import Network

_APART = "Some agents have no marked link to the others. They are drawn as linked, to no effect."


@dataclass(frozen=True, eq=False)
class Script:
    """A function with marks.

    Attributes:
        entries: For each agent whose data is one entry of the input, that entry's index or key.
        unowned: The line of the first draw that no mark gives an owner.
    """

    function: Callable[[Any], object]
    network: Network
    entries: dict[str, Hashable]
    rounds: int
    unowned: str | None

    def holders(self, first: Any, second: Any) -> list[str]:
        """The agents whose entries differ between two inputs."""

        def digest(whole: Any, key: Hashable) -> object:
            try:
                return fingerprint(whole[key])
            except (LookupError, TypeError):
                return None

        return [a for a, key in self.entries.items() if digest(first, key) != digest(second, key)]


def may_be_marked(function: Callable[[Any], object]) -> bool:
    """Whether its own code names `send`."""
    held = [reference.value for reference in references(function)]
    is_ours = any(
        getattr(value, "__name__", None) == "audit" for value in held if inspect.ismodule(value)
    )
    return any(value is marks.send for value in held) or (
        is_ours and "send" in names_used(function)
    )


def discovered(
    function: Callable[[Any], object],
    argument: Any,
    named: Sequence[str] = (),
    seconds: float = math.inf,
) -> Script | None:
    """None if it sends nothing. The audit's own settings have `named` some agents.

    Raises:
        InputError: It fails, or a mark is wrong.
    """
    tape = Tape()
    with Caller(function, 1, seconds, False).session():
        try:
            played(function, copier(argument)(), tape)
        except (MarkError, MemoryError):
            raise
        except OverdueError as error:
            raise InputError(
                f"the first call was still running at {error.line}, after its {seconds:g} s"
            ) from None
        except (Exception, SystemExit) as error:
            inner = inspect.unwrap(getattr(function, "func", function))
            code = getattr(inner, "__code__", None)
            raise blame(error, code.co_filename if code else inner) from error
    if not tape.messages:
        return None
    active = {*tape.actors, *(message.sender for message in tape.messages)}
    _require_known_receivers(tape, active, argument, named)
    graph = nx.Graph((each.sender, agent) for each in tape.messages for agent in each.receivers)
    graph.add_nodes_from(active)
    labels = sorted(graph, key=natural)
    firsts = [min(part, key=natural) for part in nx.connected_components(graph)]
    edges = [*graph.edges, *((firsts[0], other) for other in firsts[1:])]
    places = {label: place for place, label in enumerate(labels)}
    network = Network(
        labels, [(places[a], places[b]) for a, b in edges], [_APART] if firsts[1:] else []
    )
    unowned = next((draw.line for draw in tape.draws if draw.owners is None), None)
    entries = _entries(labels, active, argument)
    return Script(function, network, entries, tape.messages[-1].round, unowned)


def _length(argument: Any) -> int:
    is_sequence = isinstance(argument, list | tuple) or bool(getattr(argument, "ndim", None))
    return len(argument) if is_sequence else 0


def _numbered(labels: Iterable[str]) -> list[int]:
    return sorted(int(label) for label in labels if label.removeprefix("-").isdecimal())


def _require_known_receivers(
    tape: Tape, active: set[str], argument: Any, named: Sequence[str]
) -> None:
    """One who never sends or draws may be a server, unless its label looks like a slip."""
    numbers, spellings = _numbered(active), set(map(plainest, active))
    last = max([*numbers, _length(argument) - 1]) + 1
    for message in tape.messages:
        for agent in set(message.receivers) - active - set(named):
            stray = bool(numbers) and any(not 0 <= number <= last for number in _numbered([agent]))
            if stray or plainest(agent) in spellings:
                raise InputError(
                    f"{message.line}: agent {message.sender} sends to an "
                    f"{unknown('agent', agent, sorted(active, key=natural))}. If it is real and "
                    "only listens, name it once in audit.acting_as"
                )


def _entries(labels: list[str], active: set[str], argument: Any) -> dict[str, Hashable]:
    """A mapping by label, or a sequence with an entry for each numbered agent, from 0 or 1."""
    if isinstance(argument, Mapping):
        keys = {str(key.item() if isinstance(key, np.generic) else key): key for key in argument}
        return {label: keys[label] for label in labels if label in keys}
    length = _length(argument)
    for numbers in (_numbered(labels), _numbered(active)):
        for first in (0, 1):
            if length and numbers == list(range(first, first + length)):
                return {str(number): number - first for number in numbers}
    return {}
