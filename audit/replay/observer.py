"""The adversary that a claim is judged against, as the rows of each message that it reads."""

import numpy as np

from attacks.adversary import Adversary
from attacks.view import Listener
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.networks.network import Network
from mechanisms.run import Channel
from mechanisms.trace import Outgoing


class Observer:
    """Replay holds equal what this adversary reads, and nothing else."""

    def __init__(self, adversary: Adversary, network: Network) -> None:
        self._listener, self._everywhere = Listener(adversary, network), adversary.taps == "all"
        self.members = adversary.member_mask(network)
        self._coalition, self._output_at = np.flatnonzero(self.members), adversary.output_at
        self._known: dict[object, Mask | bool] = {}

    def states(self, iteration: int) -> Integers:
        """The agents whose states it reads at the end of this iteration."""
        return np.arange(len(self.members)) if iteration == self._output_at else self._coalition

    def rows(self, message: Outgoing) -> Mask | bool:
        """True if it reads every row, False if it reads none, and otherwise which."""
        key = message.per_link, message.readers, message.shuffled
        if message.links is not None and not self._everywhere:
            return self._rows(message)
        if key not in self._known:
            self._known[key] = self._rows(message)
        return self._known[key]

    def channel(self, observed: Channel, hidden: Channel) -> Channel:
        """The first channel for the rows that it reads, and the second for the rest."""

        def deliver(message: Outgoing) -> Array:
            if isinstance(rows := self.rows(message), bool):
                return (observed if rows else hidden)(message)
            return np.where(rows[:, None], observed(message), hidden(message))

        return deliver

    def _rows(self, message: Outgoing) -> Mask | bool:
        if not message.per_link and message.readers != "anyone":
            return False
        rows = self._listener.readable(message)
        return rows if rows.any() and not rows.all() else bool(rows.all())
