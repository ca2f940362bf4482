"""What a value that is seen costs, if the draws that it rests on stay secret."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from audit.loss.families import Clipped, Family, Lattice, Pure, Randomizer
from audit.proof.accounting import Part
from audit.proof.values.forms import Form, Norms, Radii
from audit.proof.values.norms import norms_of
from audit.proof.values.ranges import times, total

_NOTHING = Norms(0.0, 0.0, 0.0)


class Credit:
    """A step of a family. Its size is the L2 norm of some `forms`, and is at most `most`.

    Attributes:
        forms: None if only `most` is known.
        draws: Those that must stay secret.
    """

    def __init__(
        self, family: Family, forms: list[Form] | None, draws: int, most: float = math.inf
    ) -> None:
        self.family, self.forms, self.draws, self.most = family, forms, draws, most

    @cached_property
    def _norms(self) -> Radii:
        return norms_of(self.forms or [])

    def size(self, target: int, factor: float) -> float:
        """For a change `factor` times as large as the run's."""
        if self.forms is None:
            return self.most
        return min(self.most, times(factor, self._norms.get(target, _NOTHING).l2))


def by_entry(credits: Sequence[Credit], target: int, factor: float) -> list[Part]:
    """As if each entry could be at its worst."""
    sizes = ((credit.family, credit.size(target, factor)) for credit in credits)
    return [Part(False, size, family=family) for family, size in sizes if size]


def by_norm(credits: Sequence[Credit], target: int, factor: float) -> list[Part]:
    """The entries of one message share a bound on the norm of their change."""
    kinds, parts = defaultdict(list), []
    for credit in credits:
        kinds[credit.family].append(credit)
    for family, own in kinds.items():
        found = None
        if len(own) > 1 and all(credit.forms for credit in own):
            norms = norms_of([form for credit in own for form in credit.forms or ()])
            found = _together(
                family, own, Norms(*(times(factor, n) for n in norms.get(target, _NOTHING)))
            )
        parts += by_entry(own, target, factor) if found is None else found
    return [part for part in parts if part.size]


def _together(family: Family, credits: Sequence[Credit], norms: Norms) -> list[Part] | None:
    count = len(credits)
    if isinstance(family, Randomizer):
        variation = min(norms.l1, total(credit.most for credit in credits))
        own = times(variation, 1 / family.least) if family.least else math.inf
        return [Part(False, variation, family=Randomizer(min(own, times(count, family.epsilon))))]
    if isinstance(family, Clipped):
        size = norms.l1 if family.law.pure else norms.l2
        return [Part(False, size, family=replace(family, entries=count))]
    if isinstance(family, Lattice) and family.slope < math.inf:
        return [Part(False, times(family.slope, norms.l1), family=Pure())]
    if isinstance(family, Lattice) and (found := family.as_gaussian(norms.largest)):
        mu, outside = found
        failure = Part(False, times(count, outside), family=Randomizer())
        return [Part(True, times(mu, norms.l2)), failure]
    return None
