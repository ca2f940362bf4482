"""What a privacy loss means to an attacker: the share of hits at each rate of false positives."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from audit.loss.evaluating import CLOSED_FORM, curve_of
from audit.loss.events import Event, Shifts
from reports.results import Series

DP_DELTAS = [10.0**-power for power in range(10, 0, -1)]
"""Those at which the curve of ε is drawn."""
_RATES = np.unique(np.append(np.geomspace(1e-4, 0.1, 31), np.linspace(0, 1, 41)).round(8))


def _from_epsilons(dp_deltas: Sequence[float], epsilons: Sequence[float]) -> Series:
    """Each (ε, dp_delta) allows the region under two lines, and the curve lies under all."""
    delta, factor = np.array(dp_deltas)[:, None], np.exp(np.minimum(epsilons, 500))[:, None]
    lines = np.minimum(factor * _RATES + delta, 1 - (1 - delta - _RATES) / factor)
    return Series(x=_RATES.tolist(), y=np.minimum(lines.min(axis=0), 1).tolist())


def curves_of(events: Sequence[Event]) -> tuple[Series, Series]:
    """The largest ε of some pairs at each dp_delta, and their trade-off curve."""

    def largest(dp_deltas: Sequence[float]) -> list[float]:
        return list(np.max([curve_of(event, dp_deltas) for event in events], axis=0).tolist())

    curve = Series(x=DP_DELTAS, y=[*(epsilons := largest(DP_DELTAS))])
    closed = [each for each in events if isinstance(each, Shifts) and each.are_all(*CLOSED_FORM)]
    more = np.geomspace(1e-8, 0.99, 120).tolist()
    if len(closed) == len(events):  # each point then costs a transform, so there are only a few
        spread = max(each.norm for each in closed)
        if all(each.are_all("gaussian") for each in closed):
            return curve, Series(x=_RATES.tolist(), y=ndtr(ndtri(_RATES) + spread).tolist())
        more = (min(0.45 * spread, 0.98) * np.geomspace(0.01, 1, 12)).tolist()
    return curve, _from_epsilons([*DP_DELTAS, *more], [*epsilons, *largest(more)])
