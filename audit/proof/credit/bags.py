"""Credit for a shuffler: randomized reports, which the observer gets in a secret order."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from audit.loss.families import Family, Randomizer, Shuffled, ShuffledBit
from audit.loss.profiles import SLACK
from audit.proof.accounting import Part
from audit.proof.cases.conditions import UnfollowedError
from audit.proof.credit.frontier import Enumerating, ToFrontier, span_of, unknowns
from audit.proof.credit.grids import Grids
from audit.proof.credit.outcomes import Envelope, envelope_of
from audit.proof.credit.secrecy import Secrecy
from audit.proof.values.forms import atoms_in, targets_of
from audit.proof.values.origins import Continuous, Truncated
from audit.proof.values.ranges import total
from audit.proof.values.scalars import Cell, Scalar, scalars_among

Kind: TypeAlias = tuple[tuple[tuple[int, ...], Envelope], ...]
"""The independent parts of a report: the columns of each, and their envelope."""


class Report(NamedTuple):
    """One row that goes into a shuffle, with the draws that it rests on and who can move it."""

    kind: Kind
    draws: int
    targets: frozenset[int]


class Bag(NamedTuple):
    """`order` has the draws of the permutation."""

    reports: Sequence[Report]
    order: int

    def parts(self, target: int, secrecy: Secrecy) -> list[Part] | None:
        """None if the draws of the target's own report are not secret."""
        own = [report for report in self.reports if target in report.targets]
        if not all(secrecy.holds(report.draws) for report in own):
            return None
        others: Counter[Kind] = Counter()
        if len(own) == 1 and secrecy.holds(self.order):
            hiding = (r for r in self.reports if r is not own[0] and secrecy.holds(r.draws))
            others.update(report.kind for report in hiding)
        return [_among(report.kind, others) for report in own]


def _among(kind: Kind, others: Counter[Kind]) -> Part:
    envelopes = [envelope for _, envelope in kind]
    epsilon, first = _over(kind, kind), envelopes[0]
    is_bit = len(kind) == 1 and len(first.outcomes) == 2
    clones: Counter[float] = Counter()
    for other, count in others.items() if epsilon < math.inf else ():
        if is_bit:  # a clone need only be as likely as the blanket, and not as the target
            blanket = tuple(least / sum(first.least) for least in first.least)
            ratio = _over(((kind[0][0], first._replace(most=blanket)),), other)
        else:
            ratio = _over(kind, other)
        if ratio < math.inf:
            clones[min(math.exp(-ratio) / SLACK, 1.0)] += count
    family: Family = Randomizer(epsilon)
    if clones:
        ordered = tuple(sorted(clones.items()))
        least = first.least[0], first.least[-1]
        family = ShuffledBit(least, ordered) if is_bit else Shuffled(epsilon, ordered)
    return Part(False, min(total(own.variation for own in envelopes), 1.0), family=family)


def _over(ours: Kind, theirs: Kind) -> float:
    if [columns for columns, _ in ours] != [columns for columns, _ in theirs]:
        return math.inf
    return SLACK * sum(a.over(b) for (_, a), (_, b) in zip(ours, theirs, strict=True))


def report_of(row: Sequence[Cell], secrecy: Secrecy, grids: Grids, noise: int) -> Report:
    """`noise` has the draws of added noise that are still hidden.

    Raises:
        UnfollowedError: Some entry has no envelope.
    """
    numbers, parts, draws = scalars_among(row), [], 0
    for group in secrecy.sharing_draws(list(dict.fromkeys(numbers))):
        if len(group) == 1 and (found := _with_density(group[0], secrecy.told | ~noise)):
            envelope, private = found
        else:
            group.sort(key=list(row).index)
            envelope, private = envelope_of(group, Enumerating(secrecy.told, grids), offsets=False)
        where = tuple(group.index(cell) if cell in group else -1 for cell in row)
        parts.append((where, envelope))
        draws |= private
    if constants := tuple(cell for cell in row if not isinstance(cell, Scalar)):
        parts.append(((), Envelope((constants,), (1.0,), (1.0,), 0.0)))
    targets = targets_of(atoms_in(number.refresh().shift for number in numbers))
    return Report(tuple(sorted(parts, key=lambda part: part[0])), draws, targets)


def _with_density(number: Scalar, told: int) -> tuple[Envelope, int] | None:
    """Laplace noise about a bounded value. The envelope has one outcome, which names its law."""
    source = number
    while (link := source.link) and link.parent and (link.factor, *link[2:]) == (1, (), 0):
        source = link.parent
    if isinstance(cut := source.origin, Truncated):
        width = (cut.high - cut.low) / cut.scale
        most = SLACK / (cut.scale * -math.expm1(-width))
        least, variation = most * math.exp(-width) / SLACK**2, math.tanh(width / 2)
        return Envelope(((cut.low, cut.high),), (least,), (most,), SLACK * variation), cut.draws
    if not number.refresh().noise:
        return None
    (given, value), *others = ToFrontier(told).cases(number)
    draws = [key for key in value if isinstance(key, Continuous) and key.law.pure]
    if given or others or len(draws) != 1 or any(key.noise for key in unknowns(value)):
        raise UnfollowedError
    if value.keys() - {None, draws[0], *unknowns(value)}:
        raise UnfollowedError
    span, scale = span_of(value), abs(value[draws[0]])
    width = SLACK * span.width / float(scale)
    law = draws[0].law, scale, span.low, span.high
    variation = -SLACK * math.expm1(-width / 2)
    return Envelope((law,), (math.exp(-width),), (1.0,), variation), draws[0].draws
