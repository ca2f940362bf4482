"""Tells agents from the words that software writes for a broadcast."""

from dataclasses import dataclass

import numpy as np

from audit.io.tables.columns import Names
from audit.io.tables.spellings import natural

_EVERYONE = frozenset(
    [
        "na",
        "n/a",
        "#n/a",
        "<na>",
        "nan",
        "null",
        "nil",
        "none",
        "missing",
        "\\n",
        "-",
        "-1",
        "-1.0",
        "*",
        "all",
        "any",
        "everyone",
        "everybody",
        "broadcast",
        "bcast",
        "multicast",
        "neighbors",
        "neighbours",
        "peers",
        "255.255.255.255",
        "ff:ff:ff:ff:ff:ff",
        "65535",
        "4294967295",
    ]
)


@dataclass(frozen=True)
class Receivers:
    """How to read a receiver that never sends.

    Attributes:
        agents: Names that are known to be agents.
        doubtful_are_broadcasts: Also take any other such receiver for a broadcast, if every agent
            sends to it. That is set where an adversary would otherwise miss those messages.
    """

    agents: frozenset[str] = frozenset()
    doubtful_are_broadcasts: bool = False

    def read(self, senders: Names, receivers: Names) -> tuple[Names, list[str]]:
        """The receivers, with an empty name for each broadcast, and notes on what was changed."""
        sending, names, notes = set(senders.labels), list(receivers.labels), []
        for code, name in enumerate(receivers.labels):
            if not name or name in sending or name in self.agents:
                continue
            if name.endswith(".0") and name[:-2] in sending:  # empty cells make a column floats
                names[code] = name[:-2]
                notes.append("receivers such as 1.0 were read as the agents 1, and so on.")
            elif name.casefold() in _EVERYONE or self._from_everyone(senders, receivers, code):
                names[code] = ""
                notes.append(
                    f"the receiver {name!r} never sends, so its messages were read as broadcasts. "
                    "If it is an agent, name it in a network file, and give that with --network."
                )
        if not notes:
            return receivers, []
        labels = sorted(set(names), key=natural)
        places = {label: place for place, label in enumerate(labels)}
        codes = np.array([places[name] for name in names], dtype=np.int32)[receivers.codes]
        return Names(labels, codes), list(dict.fromkeys(notes))

    def _from_everyone(self, senders: Names, receivers: Names, code: int) -> bool:
        if not self.doubtful_are_broadcasts or len(senders.labels) < 2:
            return False
        return len(np.unique(senders.codes[receivers.codes == code])) == len(senders.labels)
