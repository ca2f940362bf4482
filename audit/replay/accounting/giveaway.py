"""Words for the combination of messages that gives a secret away."""

import numpy as np

from audit.replay.ledger import Ledger
from audit.replay.noise.model import STATES, Block
from audit.replay.replayer import Replayer

_MOST_TERMS, _SMALLEST_WEIGHT = 4, 1e-6


def combination(replayer: Replayer, iteration: int, entry: tuple[int, int, int]) -> str | None:
    """An innovation as a sum of observed values, unless it is a single one.

    `entry` is the place of a message in its iteration, a row and a column.
    """
    model, (place, row, column) = replayer.noise, entry
    if model is None or model.block_at(iteration, place) is None:
        return None
    own = int(model.entry(iteration, place, np.array([row]), np.array([column]))[0])
    weights = model.whitened((np.arange(model.matrix.shape[0]) == own) * 1.0, transposed=True)
    sizes = np.abs(weights) * model.innovations.norms
    sizes[own] = 0.0
    others = np.flatnonzero(sizes > _SMALLEST_WEIGHT * sizes.max())
    if not len(others):
        return None
    firsts = [block.first for block in model.blocks]

    def located(number: int) -> tuple[Block, str, int]:
        block = model.blocks[int(np.searchsorted(firsts, number, "right")) - 1]
        at, coordinate = divmod(number - block.first, block.width)
        return block, _named(replayer, block, at), coordinate

    _, name, coordinate = located(own)
    words = f"{name} at iteration {iteration}"
    for number in others[np.argsort(-sizes[others].round(12), kind="stable")][:_MOST_TERMS]:
        (block, other, axis), size = located(int(number)), f"{abs(weights[number]):.3g}"
        words += ", plus " if weights[number] > 0 else ", minus "
        if size != "1":
            words += f"{size} times "
        if axis != coordinate:
            words += f"entry {axis + 1} of "
        words += f"{'that' if other == name else other} at iteration {block.iteration}"
    if (more := len(others) - _MOST_TERMS) > 0:
        words += f", and {more:,} smaller {'terms' if more > 1 else 'term'}"
    return words


def most_telling(replayer: Replayer, ledger: Ledger) -> str | None:
    """The combination with the largest shift of a confirmed pair, in units of its noise."""
    moved = [shifts for shifts in ledger.shifts if len(shifts.certain)]
    if replayer.noise is None or not moved:
        return None
    top = max(moved, key=lambda shifts: float(f"{shifts.certain.max():.6g}"))
    at = int(np.argmax(top.certain))
    entry = top.place, int(top.where[1][at]), int(top.where[2][at])
    return combination(replayer, top.iteration, entry)


def _named(replayer: Replayer, block: Block, at: int) -> str:
    network, (name, *_) = replayer.setting.network, block.form
    agent = f"agent {network.labels[block.senders[at]]}'s"
    if name == STATES and block.senders[at] in replayer.real_observer.states(block.iteration):
        return f"{agent} own state"
    if not block.form[2]:
        return f"{agent} message {name!r}"
    receiver = network.labels[network.receivers[block.rows[at]]]
    if block.form[3] == "aggregator":
        return f"agent {receiver}'s aggregated sum {name!r}"
    return f"{agent} message {name!r} to agent {receiver}"
