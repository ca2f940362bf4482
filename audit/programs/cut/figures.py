"""From the traces that were tried to the loss at the noise, and the sites that make it up."""

from collections.abc import Hashable
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from audit.loss.bound import Bound
from audit.loss.evaluating import loss_of
from audit.loss.events import Sampled, Shifts
from audit.loss.tolerances import NEARLY
from audit.loss.verdict import Budget
from audit.programs.cut.crediting import Tried
from audit.programs.cut.ledger import Draw
from mechanisms.draws.references import is_installed
from reports.results import NoiseSite


class Figure(NamedTuple):
    """The ε of one trace, and its loss in the claim's own currency."""

    epsilon: float
    own: float
    sampled: bool


class Figures:
    """The largest of the traces so far. One that is like an earlier one is not composed again.

    Attributes:
        sites: Those of the worst trace.
    """

    def __init__(self, claim: Budget) -> None:
        self._claim, self._known = claim, set[Hashable]()
        self.worst, self.sites, self.traces = Figure(0.0, 0.0, False), list[NoiseSite](), 0

    def add(self, tried: Tried) -> None:
        """Take one more trace into account."""
        self.traces += 1
        shifts = tried.reference.shifts(tried.change)
        if (key := _key(shifts, tried.sampled)) in self._known:
            return
        self._known.add(key)
        epsilon = own = told = _figure(loss_of(shifts, self._claim.dp_delta))
        if tried.sampled and len(tried.sampled.rates):
            epsilon = own = min(told, _figure(loss_of(tried.sampled, self._claim.dp_delta)))
        if currency := self._claim.currency:
            own = _figure(loss_of(shifts, currency=currency.name))
        largest = max(epsilon, self.worst.epsilon)
        if own > self.worst.own or self.traces == 1:
            self.worst, self.sites = Figure(largest, own, epsilon < told), _sites(tried)
        self.worst = self.worst._replace(epsilon=largest)


def _figure(bound: Bound) -> float:
    """The upper end, unless the two ends are so near that the lower one is the figure."""
    return bound.lower if bound.upper <= bound.lower * (1 + NEARLY) else bound.upper


def _key(shifts: Shifts, sampled: Sampled | None) -> Hashable:
    arrays = [
        *shifts.sizes.values(),
        *(() if sampled is None else (sampled.ours.data, sampled.theirs.data)),
    ]
    return *shifts.sizes, *(np.sort(each).astype(np.float32).tobytes() for each in arrays)


def _sites(tried: Tried) -> list[NoiseSite]:
    lines: dict[tuple[str, int, str], list[Draw]] = {}
    for draw in tried.reference.ledger.draws:
        if draw.used:
            lines.setdefault((*draw.place[:2], draw.law), []).append(draw)
    sites = []
    for (file, line, law), draws in lines.items():
        power = 2 if law == "gaussian" else 1
        costs = np.array([np.linalg.norm(tried.change[draw.columns], power) for draw in draws])
        top = draws[int(np.argmax(costs))]
        sites.append(
            NoiseSite(
                file=_short(file),
                line=line,
                law=law,
                calls=len(draws),
                values=sum(draw.columns.stop - draw.columns.start for draw in draws),
                shift=float(costs.max() * top.scale) if costs.any() else 0.0,
                scale=top.scale,
                cost=float(np.linalg.norm(costs, power)),
            )
        )
    return sites


def _short(file: str) -> str:
    """A report may be passed on, so it has no folders but a library's own."""
    parts = PurePath(file).parts
    if is_installed(file) and "site-packages" in parts:
        return "/".join(parts[parts.index("site-packages") + 1 :])
    return PurePath(file).name
