"""Follows a number's formula back to its draws.

Sums and multiples stay linear. Any other step splits a draw into the outcomes, or the intervals, on
which that step is linear. A number that cannot be split so stands for itself, and is `opaque`.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from gmpy2 import mpq

from audit.proof.cases.conditions import (
    Among,
    Between,
    Given,
    Linear,
    UnfollowedError,
    both,
    combined,
    constant_of,
)
from audit.proof.rules import entries
from audit.proof.values.origins import Continuous, Counted, Formula, Picked, Place
from audit.proof.values.piecewise import inside
from audit.proof.values.scalars import Cell, Scalar, scalars_among
from mechanisms.draws.discrete import Masses

MOST_CASES = 2048
_FAR = 90.0
"""Noise that is rounded is followed until its tail is under e⁻⁹⁰. The rest is left out."""


class Case(NamedTuple):
    """A number is `value` where its draws are as `given`."""

    given: Given
    value: Linear


Joint: TypeAlias = list[tuple[Given, list[Linear]]]
"""The cases of several numbers together."""


class Table(NamedTuple):
    """A draw with few outcomes, as the key of a linear form. `draws` has its bits."""

    name: Hashable
    draws: int


class Expansion:
    """A subclass says where to stop, and what becomes of steps on numbers that are unknown.

    Attributes:
        masses: Those of each table.
        supports: Where each continuous draw can lie.
        opaque: The numbers with draws that could not be followed.
        work: The cases that have been made.
    """

    def __init__(self) -> None:
        self.masses: dict[Hashable, Masses] = {}
        self.supports: dict[Hashable, Between] = {}
        self.opaque: set[Scalar] = set()
        self.work = 0
        self._known: dict[Scalar, list[Case]] = {}

    def leaf(self, number: Scalar) -> list[Case] | None:
        """Its cases, if its formula is not to be followed."""
        raise NotImplementedError

    def unknown(self, number: Scalar, values: Sequence[Linear]) -> Linear:
        """A step that is not linear, on arguments without draws that are not all constants."""
        raise UnfollowedError

    def threshold(self, number: Scalar, draw: Continuous, gap: Linear) -> list[Case]:
        """A test of `gap`, which is a draw plus something unknown."""
        raise UnfollowedError

    def other(self, number: Scalar) -> list[Case]:
        """A number whose origin is none of those below."""
        raise UnfollowedError

    def needs(self, number: Scalar) -> Sequence[Cell]:
        """The numbers that it is made from."""
        origin = number.origin
        if isinstance(origin, Formula):
            return origin.arguments
        return origin.parameters if isinstance(origin, Counted) else ()

    def cases(self, cell: Cell) -> list[Case]:
        """They exclude each other, and cover all but a negligible mass."""
        if not isinstance(cell, Scalar):
            return [Case({}, exactly(cell))]
        waiting = [cell]  # a formula can be deeper than Python's stack
        while waiting:
            if (number := waiting.pop()) in self._known:
                continue
            if (found := self.leaf(number)) is None:
                needed = scalars_among(self.needs(number))
                if missing := [each for each in needed if each not in self._known]:
                    waiting += [number, *missing]
                    continue
                found = self._or_opaque(number)
            self._known[number] = found
            self.work += len(found)
        return self._known[cell]

    def joint(self, cells: Sequence[Cell]) -> Joint:
        """The cases of several numbers."""
        return joined([self.cases(cell) for cell in cells])

    def spelt_out(self, joint: Joint, *, all_tables: bool = True) -> Joint:
        """With a case for each outcome of each table, or only of those that a case is about."""
        done: Joint = []
        waiting = joint[::-1]
        while waiting:
            given, values = waiting.pop()
            keys = (key for value in values for key in value if isinstance(key, Table))
            if (table := next((key for key in keys if all_tables or key in given), None)) is None:
                done.append((given, values))
                continue
            masses, known = self.masses[table], given.get(table)
            outcomes = known.outcomes if isinstance(known, Among) else range(len(masses.values))
            tables = {key for value in values for key in value if isinstance(key, Table)}
            rest = (len(self.masses[key].values) for key in tables - {table, *given} if all_tables)
            if len(done) + len(waiting) + len(outcomes) * math.prod(rest) > MOST_CASES:
                raise UnfollowedError
            for outcome in outcomes:
                change = combined((1, exactly(masses.values[outcome])), (-1, {table: mpq(1)}))
                own = [combined((1, value), (value.get(table, 0), change)) for value in values]
                waiting.append(({**given, table: Among(frozenset([outcome]), masses)}, own))
        self.work += len(done)
        return done

    def has_draws(self, value: Linear) -> bool:
        """Whether any of its terms is a draw, or hides one."""
        return any(
            key in self.masses or key in self.supports or key in self.opaque for key in value
        )

    def table(self, name: Hashable, draws: int, masses: Masses | None) -> Table:
        """A key for a draw with these masses."""
        if masses is None or not np.isfinite(masses.chances).all() or not len(masses.values):
            raise UnfollowedError
        self.masses[key := Table(name, draws)] = masses
        return key

    def _or_opaque(self, number: Scalar) -> list[Case]:
        try:
            found = self._expanded(number)
        except UnfollowedError:
            self.opaque.add(number)
            return [Case({}, {number: mpq(1)})]
        is_fixed = all(case.value == found[0].value for case in found[1:]) and len(found) > 1
        return [Case({}, found[0].value)] if is_fixed else found

    def _expanded(self, number: Scalar) -> list[Case]:
        origin = number.origin
        if isinstance(origin, Formula):
            return [
                case
                for given, values in self.joint(origin.arguments)
                for case in self._step(number, origin, given, values)
            ]
        if isinstance(origin, Continuous):
            reach = 1.0 if origin.law.bounded else math.inf
            self.supports[origin] = Between(origin.law, -reach, reach)
            return [Case({}, {origin: mpq(1)})]
        if isinstance(origin, Counted):
            (_, values), *others = self.joint(origin.parameters)
            if others or None in (parameters := [constant_of(value) for value in values]):
                raise UnfollowedError
            masses = origin.masses(*(float(each or 0) for each in parameters))
            return [Case({}, {self.table(origin, origin.draws, masses): mpq(1)})]
        if isinstance(origin, Place):
            return [Case({}, {self.place(origin): mpq(1)})]
        if isinstance(origin, Picked) and not scalars_among(origin.candidates):
            masses = self.masses[key := self.place(origin.place)]
            outcomes: dict[Cell, set[int]] = {}
            for outcome, value in enumerate(origin.candidates):
                outcomes.setdefault(value, set()).add(outcome)
            return [
                Case({key: Among(frozenset(own), masses)}, exactly(value))
                for value, own in outcomes.items()
            ]
        return self.other(number)

    def place(self, place: Place, name: Hashable = None) -> Table:
        """One entry of a permutation is uniform. Two of them depend on each other."""
        return self.table(name or place, place.order.draws, _uniform(place.order.size))

    def _step(self, number: Scalar, formula: Formula, given: Given, values: list[Linear]) -> Any:
        if (linear := _linear(formula.kind, values)) is not None:
            return [Case(given, linear)]
        cases = []
        for own, spelt in self.spelt_out([(given, values)]):
            if (linear := _linear(formula.kind, spelt)) is not None:
                cases.append(Case(own, linear))
            elif any(map(self.has_draws, spelt)):
                cases += self._split(number, formula, own, spelt)
            elif None in (constants := [constant_of(value) for value in spelt]):
                cases.append(Case(own, self.unknown(number, spelt)))
            else:
                cases.append(Case(own, exactly(formula.plain(*(float(c or 0) for c in constants)))))
        return cases

    def _split(
        self, number: Scalar, formula: Formula, given: Given, values: list[Linear]
    ) -> Iterator[Case]:
        """A step that is linear between the places where one continuous draw changes its form."""
        kind = formula.kind
        if kind not in _PIECEWISE or len(values) > 2:
            raise UnfollowedError
        gap = combined(*zip((1, -1), values, strict=False))
        draws = [key for key in gap if self.has_draws({key: 1})]
        if len(draws) != 1 or (draw := draws[0]) not in self.supports:
            raise UnfollowedError
        if gap.keys() - {draw, None}:
            if kind is not entries.test or not isinstance(draw, Continuous):
                raise UnfollowedError
            coins = ((both(given, own), value) for own, value in self.threshold(number, draw, gap))
            yield from (Case(own, value) for own, value in coins if own is not None)
            return
        support = given.get(draw, self.supports[draw])
        if not isinstance(support, Between):
            raise UnfollowedError
        offset, slope = gap.get(None, mpq(0)), gap[draw]
        for low, high in pairwise(_cuts(formula, support, offset, slope)):
            at = offset + slope * inside(*(e if math.isinf(e) else mpq(e) for e in (low, high)))
            if kind is entries.maximum:
                value = values[0 if at > 0 else 1]
            elif kind is entries.absolute:
                value = combined((1 if at > 0 else -1, gap))
            else:
                value = exactly(formula.plain(float(at), *[0.0] * (len(values) - 1)))
            yield Case({**given, draw: support._replace(low=low, high=high)}, value)


_PIECEWISE = (entries.test, entries.maximum, entries.absolute, entries.rounded)


def _cuts(formula: Formula, support: Between, offset: Any, slope: Any) -> list[float]:
    """The ends of the intervals of a draw on which a step of offset + slope · draw is linear."""
    low, high, places = support.low, support.high, [mpq(0)]
    if formula.kind is entries.rounded:
        far = _FAR if support.law.pure else math.sqrt(2 * _FAR)
        low, high = max(low, -far), min(high, far)
        least, most = sorted(float(offset + slope * mpq(end)) for end in (low, high))
        if most - least > MOST_CASES or low >= high:
            raise UnfollowedError
        half = mpq(formula.variant is np.rint, 2)
        places = [half + whole for whole in range(math.floor(least) - 1, math.ceil(most) + 1)]
    inner = (float((place - offset) / slope) for place in places)
    return sorted({low, high, *(cut for cut in inner if low < cut < high)})


def _linear(kind: object, values: Sequence[Linear]) -> Linear | None:
    if kind is entries.add:
        return combined(*((1, value) for value in values))
    if kind is entries.multiply:
        for factor, value in (values, values[::-1]):
            if (constant := constant_of(factor)) is not None:
                return combined((constant, value))
    if kind is entries.where and (condition := constant_of(values[0])) is not None:
        return values[1 if condition else 2]
    return None


def exactly(value: Any) -> Linear:
    """A constant, as a form."""
    if not math.isfinite(value):
        raise UnfollowedError
    return {None: mpq(float(value) if isinstance(value, np.generic) else value)} if value else {}


def joined(lists: Sequence[Sequence[Case]]) -> Joint:
    """Every way to take one case from each list."""
    joint: Joint = [({}, [])]
    for cases in lists:
        if len(cases) == 1 and not cases[0].given:
            for _, values in joint:
                values.append(cases[0].value)
            continue
        if len(joint) * len(cases) > 64 * MOST_CASES:
            raise UnfollowedError
        pairs = (
            (both(given, case.given), values, case) for given, values in joint for case in cases
        )
        joint = [(met, [*values, case.value]) for met, values, case in pairs if met is not None]
        if len(joint) > MOST_CASES:
            raise UnfollowedError
    return joint


def require_independent(joint: Joint) -> None:
    """Two keys that share a bit, as the entries of a permutation do, are not independent."""
    keys = {key for given, values in joint for form in (given, *values) for key in form}
    seen = 0
    for key in keys:
        if not isinstance(key, Scalar) and (draws := getattr(key, "draws", 0)):
            if draws & seen:
                raise UnfollowedError
            seen |= draws


@lru_cache(maxsize=16)
def _uniform(size: int) -> Masses:
    return Masses(np.arange(float(size)), np.full(size, 1 / size))
