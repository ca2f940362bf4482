"""What a shuffle shows at least: how many of its reports fall in one set."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from audit.distributions.entries import Entry, Sides, entry_of, piece_of
from audit.distributions.pieces import Piece, Tabled
from audit.loss.clones import heads
from audit.proof.cases.conditions import UnfollowedError, chance_of
from audit.proof.cases.expansion import require_independent
from audit.proof.values.origins import Permutation, Picked
from audit.proof.values.scalars import Cell, Scalar, scalars_among
from mechanisms.draws.discrete import LOST

Rows: TypeAlias = list[tuple[Cell, ...]]
_Report: TypeAlias = list[tuple[float, list[Piece]]]
_LEFT_OUT = 1e-18
"""That of the table of a count among many reports."""


def shuffles_in(view: Sequence[Scalar]) -> Iterator[Rows]:
    """The reports of each shuffle, in the columns of which every position was seen."""
    seen: dict[Permutation, dict[Sequence[Cell], set[int]]] = defaultdict(lambda: defaultdict(set))
    for number in view:
        if isinstance(picked := number.origin, Picked) and scalars_among(picked.candidates):
            seen[picked.place.order][picked.candidates].add(picked.place.position)
    for order, columns in seen.items():
        if whole := [column for column, places in columns.items() if len(places) == order.size]:
            yield list(zip(*whole, strict=True))


def count_of(rows: Rows, sides: Sides) -> tuple[Tabled, int] | None:
    """The distributions of the count, and the draws that went into it."""
    with suppress(UnfollowedError):
        draws, reports = 0, []
        for row in rows:
            whole = Scalar(inputs=scalars_among(row))
            if not (whole.draws or whole.uses & sides[0].target):
                continue  # the observer knows this report, and can take it out
            own = _independent([entry_of(cell, sides, offset=False) for cell in row], draws)
            draws |= own
            reports.append([_report(row, sides, place) for place in (0, 1)])
        if moved := [both for both in reports if both[0] != both[1]]:
            chance = _telling_set(*moved[0])
            return _counts([[chance(both[place]) for both in reports] for place in (0, 1)]), draws
    return None


def _independent(row: Sequence[Entry | None], before: int) -> int:
    draws = 0
    for entry in row:
        if entry is None or entry.draws & before:
            raise UnfollowedError
        draws |= entry.draws
    return draws


def _report(row: Sequence[Cell], sides: Sides, place: int) -> _Report:
    side = sides[place]
    require_independent(joint := side.spelt_out(side.joint(row)))
    return [
        (chance_of(given), [piece_of(side, given, v) for v in values]) for given, values in joint
    ]


def _telling_set(ours: _Report, theirs: _Report) -> Callable[[_Report], float]:
    """The probability of a set that is likelier under the second problem."""
    both = [*ours, *theirs]
    if all(piece.within is None for _, pieces in both for piece in pieces):
        gains: dict[tuple[Piece, ...], float] = defaultdict(float)
        for sign, report in ((-1, ours), (1, theirs)):
            for chance, pieces in report:
                gains[tuple(pieces)] += sign * chance
        return lambda report: sum(c for c, pieces in report if gains.get(tuple(pieces), 0) > 1e-12)
    means = [
        np.array([[c * piece.mean for piece in pieces] for c, pieces in own]).sum(0)
        for own in (ours, theirs)
    ]
    column = int(np.argmax(np.abs(means[1] - means[0])))
    threshold = np.array([(means[0][column] + means[1][column]) / 2])
    return lambda report: sum(
        c * math.exp(pieces[column].log_below(threshold)[0]) for c, pieces in report
    )


@np.errstate(divide="ignore")
def _counts(chances: Sequence[Sequence[float]]) -> Tabled:
    tables = []
    for own in chances:
        counts, masses = heads(Counter(min(chance, 1.0) for chance in own).items())
        tables.append(np.bincount(counts, masses, len(own) + 1))
    lost = _LEFT_OUT * len(chances[0]) if len(chances[0]) > 32 else LOST
    return np.log(tables[0] + lost), np.log(tables[1] + lost)
