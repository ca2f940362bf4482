"""Finds adjacent costs under which different messages are sent, or different links are up.

Such a choice holds for all trials of a batch, so these replays have one trial each.
"""

from collections.abc import Sequence

import numpy as np

from audit.replay.batches import Probe
from audit.replay.ledger import Mismatch
from audit.replay.replayer import Replayer
from audit.replay.search.pairs import linear_pair
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from mechanisms.errors import DivergedError, InputError
from mechanisms.randomness import stream


def find_fork(replayer: Replayer, largest: float) -> tuple[Mismatch | None, Pair | None]:
    """A fork between two very different problems, and then an adjacent pair that has one."""
    setting = replayer.setting
    line = stream(replayer.seed, "forks").uniform(0.5, 1, setting.problem.dimension)
    near = -1e-3 * setting.delta * line
    turned = line * (-1.0) ** np.arange(len(line))
    ends = [largest * line, -largest * line] + ([largest * turned] if len(line) > 1 else [])
    if _always_alike(replayer, [near, *ends]):
        return None, None
    for far in ends:
        if fork := _fork(replayer, near, far - near, replayer.iterations):
            return fork, _adjacent(replayer, near, far, fork.iteration)
    return None, None


def _always_alike(replayer: Replayer, gradients: Sequence[Array]) -> bool:
    """Whether free runs on these problems send the same forms on the same links, as most do."""
    first = None
    for gradient in gradients:
        probe = Probe(replayer.setting, gradient, np.zeros((1, 1, 1)))
        process = replayer.process(probe, False, replayer.seed, lambda sent: sent.mean)
        try:
            forms = [
                [(m.form, m.links is None or m.links.tobytes()) for m in process.advance().messages]
                for _ in range(replayer.iterations)
            ]
        except (InputError, DivergedError):
            return False
        if forms != (first := first or forms):
            return False
    return True


def _fork(replayer: Replayer, gradient: Array, change: Array, length: int) -> Mismatch | None:
    """`change` is for all targets, or has a row for each agent."""
    change = change.reshape(1, -1, len(gradient)) * replayer.targets[:, None]
    probe = Probe(replayer.setting, gradient, change)
    return replayer.explore(probe, length).mismatches[0].get("fork")


def _adjacent(replayer: Replayer, near: Array, far: Array, length: int) -> Pair | None:
    """Halve the way between the two problems, and then find an agent that crosses it alone."""
    setting, low, high = replayer.setting, near, far
    agents, norm = setting.network.size, replayer.adjacency.length
    for _ in range(80):
        if norm(high - low) <= setting.delta / (4 * agents):  # it may test their mean
            break
        middle = (low + high) / 2
        low, high = (
            (low, middle) if _fork(replayer, near, middle - near, length) else (middle, high)
        )
    for gradient, direction in ((low, far - near), (high, near - far)):
        change = setting.delta * direction / norm(direction)
        suspects = np.flatnonzero(replayer.targets)
        while len(suspects) > 1:
            first, second = np.array_split(suspects, 2)
            rows = np.isin(np.arange(agents), first)[:, None] * change
            suspects = first if _fork(replayer, gradient, rows, length) else second
        pair = linear_pair(setting, int(suspects[0]), gradient, change)
        if replayer.explore(replayer.batch([pair]), length).forked:
            return pair
    return None
