"""An attack that needs nothing but the messages, and so also runs on a log."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from attacks.attack import Attack, Guess, checkpoints
from attacks.learned import arranged, nearest_rows
from attacks.view import Observation, View
from mechanisms.arrays import Array
from mechanisms.networks.network import Network

_ROWS = 16
_EARLY = 32


@dataclass(frozen=True)
class Messages(Attack):
    """A regressor on the open messages near the target, and on their running sums."""

    name: ClassVar[str] = "messages"

    def guess(self, view: View) -> Iterator[Guess | None]:
        dimension = view.setting.problem.dimension
        return from_messages(view, view.network, view.target, view.iterations, dimension)


def from_messages(
    observations: Iterable[Observation],
    network: Network,
    target: int,
    iterations: int,
    dimension: int,
) -> Iterator[Guess | None]:
    """The features of iterations k and k + 1.

    k is each early iteration, each checkpoint, and each iteration before a new kind of message.
    """
    hops, wanted = network.hops_from(target), {*range(1, _EARLY), *checkpoints(iterations)}
    recent: deque[list[Array]] = deque(maxlen=2)
    sums: dict[object, Array] = {}
    for seen in observations:
        blocks = []
        for heard in sorted(seen.messages, key=lambda message: message.name):
            if heard.open and heard.known.any():
                rows = nearest_rows(network, hops, heard.known, heard.per_link, _ROWS)
                values = np.ascontiguousarray(heard.values[:, rows])
                key = (heard.name, values.shape)
                if key not in sums and seen.iteration > 1 and len(sums) < _EARLY:
                    wanted.add(seen.iteration - 1)
                sums[key] = sums.get(key, 0.0) + values
                blocks += [values, sums[key]]
        recent.append(blocks)
        k = seen.iteration - 1
        if (k in wanted or iterations == 1) and any(recent):
            features = arranged([block for kept in recent for block in kept], dimension)
            yield Guess(max(k, 1), features, learn=True)
            yield Guess(seen.iteration, features, secret="data", learn=True)
        yield None
