"""Mironov's attack: x + noise, in floating point, takes some values for one x and not for another.

Near zero, a sum of two larger numbers is a multiple of their last bit, and so lies on a grid that
depends on x. Values that were rounded to one grid have the same last bits on both sides.
"""

from collections.abc import Callable, Sequence

import numpy as np

from audit.estimators.epsilon_bounds import epsilon_lower_bound
from mechanisms.arrays import Array
from reports.results import LowBits

_FEWEST, _MOST_VALUES, _NEVER = 16, 2000, 10_000


def attack_low_bits(
    logs: Sequence[Array], confidence: float, dp_delta: float, name_of: Callable[[int, int], str]
) -> LowBits | None:
    """A quarter of the trials choose the value and the grid, and the rest are counted.

    Each sample is shaped (slots, trials, values), and `name_of` takes a slot and a place in it.
    """
    trials = min(log.shape[1] for log in logs)
    fitted, tests = trials // 4, []
    for slot, place in list(np.ndindex(logs[0].shape[::2]))[:_MOST_VALUES]:
        both = [log[slot, :fitted, place] for log in logs]
        both = [side[np.isfinite(side)] for side in both]
        if all(len(np.unique(side)) > max(0.98 * len(side), _FEWEST) for side in both):
            tests += [(*_test(both[n], both[1 - n]), slot, place, n) for n in (0, 1)]
    if not tests or not (best := max(tests))[0]:
        return None
    _, exponent, slot, place, side = best
    ours, theirs = (logs[n][slot, fitted:trials, place] for n in (side, 1 - side))
    hits, alarms = (int((_last_bits(values) < exponent).sum()) for values in (ours, theirs))
    if _expected(ours, theirs, exponent) < _FEWEST * (1 + alarms):
        return None
    return LowBits(
        bound=float(epsilon_lower_bound(hits, alarms, trials - fitted, confidence, dp_delta)),
        value=name_of(slot, place),
        exponent=exponent,
        trials=trials - fitted,
        counts=(hits, alarms),
    )


def _last_bits(values: Array) -> np.ndarray:
    """The exponent of each value's lowest bit that is set."""
    fractions, exponents = np.frexp(np.nan_to_num(values, posinf=0, neginf=0))
    whole = np.ldexp(np.abs(fractions), 53).astype(np.int64)
    return np.where(whole > 0, exponents - 54 + np.frexp(whole & -whole)[1], _NEVER)


def _test(ours: Array, theirs: Array) -> tuple[float, int]:
    """The evidence for the finest grid that holds all their values, and that grid's exponent."""
    exponent = int(_last_bits(theirs).min())
    return _expected(ours, theirs, exponent), exponent


def _expected(ours: Array, theirs: Array, exponent: int) -> float:
    """How many of their values would be off the grid, if they were rounded as ours are.

    Small values have fine bits in any case, so only values of the same size are compared.
    """
    if not (off := _last_bits(ours) < exponent).any():
        return 0.0
    reach = np.quantile(np.abs(ours[off]), 0.9)
    return float(off[np.abs(ours) <= reach].mean() * (np.abs(theirs) <= reach).sum())
