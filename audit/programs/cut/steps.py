"""Which step of sampling each unit draw hides."""

import numpy as np

from audit.loss.tolerances import STEADY
from audit.programs.cut.runs import Run
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.draws.site import Place


def steps_of(run: Run, count: int, moved: Mask) -> Integers | None:
    """A guess that each line whose draws are `moved` makes as many in each step.

    A run has to confirm it.
    """
    lines: dict[Place, list[Integers]] = {}
    for draw in run.ledger.draws:
        if draw.used:
            lines.setdefault(draw.place, []).append(
                np.arange(draw.columns.start, draw.columns.stop)
            )
    steps = np.zeros(run.ledger.size, np.int64)
    for parts in lines.values():
        if not moved[columns := np.concatenate(parts)].any():
            continue
        if len(columns) % count:
            return None
        steps[columns] = np.arange(len(columns)) // (len(columns) // count)
    return steps


def alike(change: Array, expected: Array, *others: Array) -> bool:
    """Whether two changes of the draws are the same, beside the size of these others too."""
    if change.shape != expected.shape:
        return False
    size = max(float(np.linalg.norm(each)) for each in (expected, *others))
    return float(np.linalg.norm(change - expected)) <= STEADY * size
