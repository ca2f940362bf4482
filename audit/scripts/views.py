"""What one observer has of a call, as a function that can be audited like any other program."""

from collections.abc import Callable
from typing import Any, NamedTuple

from attacks.adversary import Adversary
from audit.scripts.addresses import Agents
from audit.scripts.tape import Drawn, Sent, Tape
from mechanisms.draws.site import Handling
from mechanisms.networks.network import Network


class Observer(NamedTuple):
    """An adversary, by the script's labels.

    Attributes:
        taps: The links on which it listens, or None for all of them.
        knows_unowned: Whether it knows the draws that no mark gives an owner.
    """

    label: str
    members: Agents
    taps: frozenset[Agents] | None
    knows_unowned: bool = False

    @classmethod
    def of(cls, adversary: Adversary, label: str, network: Network) -> "Observer":
        """From one by the agents' places."""
        names = network.labels
        members = frozenset(names[agent] for agent in adversary.members)
        if adversary.taps == "all":
            return cls(label, members, None)
        return cls(
            label, members, frozenset(Agents((names[a], names[b])) for a, b in adversary.taps)
        )

    def notices(self, message: Sent) -> bool:
        """Whether it sees that this is sent."""
        if self.taps is None or self._is_an_end(message):
            return True
        return any(Agents((message.sender, agent)) in self.taps for agent in message.receivers)

    def reads(self, message: Sent) -> bool:
        """Whether it has the value."""
        return self._is_an_end(message) if message.secure else self.notices(message)

    def _is_an_end(self, message: Sent) -> bool:
        return message.sender in self.members or not self.members.isdisjoint(message.receivers)

    def knows(self, owners: Agents | None) -> bool:
        """Whether it knows a draw with these owners."""
        return self.knows_unowned if owners is None else not self.members.isdisjoint(owners)

    def known_part(self, draw: Drawn) -> Any:
        """The draw, the rows of it that it knows, or None."""
        known = [*map(self.knows, draw.owners)] if draw.owners else [self.knows(None)]
        if all(known) or not any(known):
            return draw.value if known[0] else None
        return draw.value[[row for row, own in enumerate(known) if own]]


def played(script: Callable[[Any], object], argument: Any, tape: Tape) -> Tape:
    """Call the script. What it returns is seen by nobody."""
    with Handling(tape):
        script(argument)
    return tape


def view_of(script: Callable[[Any], object], observer: Observer, argument: Any) -> object:
    """Its draws stand first, so that a message is a function of what is before it."""
    tape = played(script, argument, Tape())
    known = (observer.known_part(draw) for draw in tape.draws)
    return {
        "draws": [value for value in known if value is not None],
        "messages": [message.value for message in tape.messages if observer.reads(message)],
        "traffic": "; ".join(each.form for each in tape.messages if observer.notices(each)),
    }


def all_messages(script: Callable[[Any], object], argument: Any) -> object:
    """Every message, whoever can read it."""
    messages = played(script, argument, Tape()).messages
    return "; ".join(message.form for message in messages), [each.value for each in messages]
