"""What a case supposes of each draw, and how two suppositions about one draw combine."""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from audit.proof.values.forms import Rational
from mechanisms.draws.discrete import Masses
from mechanisms.noise import Law

Linear: TypeAlias = dict[Hashable, Rational]
"""The coefficient of each draw and each unknown number. That of None is the constant."""


class UnfollowedError(Exception):
    """A number has no short list of cases."""


class Among(NamedTuple):
    """A draw from a table has one of these outcomes, by their places in it."""

    outcomes: frozenset[int]
    masses: Masses

    @property
    def chance(self) -> float:
        """Its probability."""
        return math.fsum(self.masses.chances[list(self.outcomes)])


class Between(NamedTuple):
    """A unit draw lies in an interval. Its law was renormalized from a mass of `whole`."""

    law: type[Law]
    low: float = -math.inf
    high: float = math.inf
    whole: float = 1.0

    @property
    def chance(self) -> float:
        """Its probability, which is precise in either tail."""
        near, far = np.exp(self.law.unit_log_tail(np.sort(np.abs([self.low, self.high])))).tolist()
        return float(1 - near - far if self.low < 0 < self.high else near - far) / self.whole


class Side(NamedTuple):
    """A unit draw lies under an unknown `margin`, or over it. The `test` asked which."""

    test: object
    under: bool
    law: type[Law]
    margin: Linear


class Equal(NamedTuple):
    """An unknown number, which is no draw, has this value."""

    value: Rational


Condition: TypeAlias = Among | Between | Side | Equal
Given: TypeAlias = Mapping[Hashable, Condition]


def both(first: Given, second: Given) -> Given | None:
    """None if they cannot hold together."""
    if not (first and second):
        return first or second
    joined = dict(first)
    for draw, own in second.items():
        if (other := joined.get(draw, own)) is own:
            joined[draw] = own
        elif (met := _met(own, other)) is None:
            return None
        else:
            joined[draw] = met
    return joined


def _met(first: Condition, second: Condition) -> Condition | None:
    if isinstance(first, Among) and isinstance(second, Among):
        outcomes = first.outcomes & second.outcomes
        return first._replace(outcomes=outcomes) if outcomes else None
    if isinstance(first, Between) and isinstance(second, Between):
        low, high = max(first.low, second.low), min(first.high, second.high)
        return first._replace(low=low, high=high) if low < high else None
    if isinstance(first, Side) and isinstance(second, Side) and first.test is second.test:
        return first if first.under == second.under else None
    if isinstance(first, Equal) and isinstance(second, Equal):
        return first if first == second else None
    raise UnfollowedError


def chance_of(given: Given) -> float:
    """The probability of the conditions that have a known one. Different draws are independent."""
    known = (own.chance for own in given.values() if isinstance(own, Among | Between))
    return math.prod(known, start=1.0)


def combined(*terms: tuple[Rational, Linear]) -> Linear:
    """A sum of multiples."""
    total: Linear = {}
    for factor, form in terms:
        for key, coefficient in form.items():
            total[key] = total.get(key, 0) + factor * coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient}


def constant_of(form: Linear) -> Rational | None:
    """Its value, if it has no other term."""
    return form.get(None, 0) if form.keys() <= {None} else None
