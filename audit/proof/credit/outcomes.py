"""Credit for values with few outcomes, whose probabilities the secret moves.

That covers randomized response, noisy signs and random quantizers, however they are spelt.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from audit.loss.families import Randomizer
from audit.loss.profiles import SLACK
from audit.proof.cases.conditions import (
    Among,
    Condition,
    Equal,
    Given,
    Side,
    UnfollowedError,
    chance_of,
)
from audit.proof.cases.expansion import MOST_CASES, Joint, require_independent
from audit.proof.credit.credits import Credit
from audit.proof.credit.frontier import Enumerating, Symbolic, span_of
from audit.proof.credit.variation import variation_of
from audit.proof.values.scalars import Scalar
from mechanisms.draws.discrete import LOST

_NEVER = np.zeros(2)


class Envelope(NamedTuple):
    """Whatever the secret is, each outcome's probability, or density, lies between two bounds.

    Attributes:
        variation: The most total variation that there can be between two secrets.
    """

    outcomes: tuple[Hashable, ...]
    least: tuple[float, ...]
    most: tuple[float, ...]
    variation: float

    def over(self, other: "Envelope") -> float:
        """The log of the most times that an outcome is as likely here as there."""
        theirs = dict(zip(other.outcomes, other.least, strict=True))
        lows = [theirs.get(outcome, 0.0) for outcome in self.outcomes]
        if not all(lows):
            return math.inf
        return math.log(max(most / low for most, low in zip(self.most, lows, strict=True)))


def envelope_of(
    values: Sequence[Scalar], expansion: Enumerating, *, offsets: bool
) -> tuple[Envelope, int]:
    """With the draws that it rests on. With `offsets`, public numbers may be added to the values.

    Raises:
        UnfollowedError: They have too many outcomes.
    """
    joint = expansion.spelt_out(expansion.joint(values))
    require_independent(joint)
    private = expansion.private(values, joint)
    rests = [[{k: c for k, c in form.items() if k} for form in forms] for _, forms in joint]
    added = [key for rest in rests[0] for key in rest]
    if any(rest != rests[0] for rest in rests) or (added and not offsets):
        raise UnfollowedError
    if not all(isinstance(key, Scalar) and not key.differs for key in added):
        raise UnfollowedError
    rows = [_bounds(cases) for cases in _by_input(joint)]
    outcomes = tuple(sorted({outcome for row in rows for outcome in row}))
    least = tuple(min(row[outcome][0] for row in rows) / SLACK for outcome in outcomes)
    most = tuple(max(row[outcome][1] for row in rows) * SLACK for outcome in outcomes)
    if max(least) >= 1 / SLACK**2 or not all(own > LOST or not own for own in least):
        raise UnfollowedError  # no draw matters, or a tail that was cut off does
    return Envelope(outcomes, least, most, min(1 - math.fsum(least), 1.0)), private


def _by_input(joint: Joint) -> list[Joint]:
    """The cases that apply, for each value of the unknown numbers that were enumerated."""
    inputs = defaultdict(set)
    for given, _ in joint:
        for key, own in given.items():
            if isinstance(own, Equal):
                inputs[key].add(own)
    if math.prod(map(len, inputs.values())) * len(joint) > 64 * MOST_CASES:
        raise UnfollowedError
    return [
        [
            case
            for case in joint
            if all(case[0].get(k, own) == own for k, own in zip(inputs, chosen, strict=True))
        ]
        for chosen in product(*inputs.values())
    ]


def _bounds(cases: Joint) -> dict[tuple[object, ...], np.ndarray]:
    outcomes = defaultdict(list)
    for given, values in cases:
        outcomes[tuple(value.get(None, 0) for value in values)].append(given)
    bounds = {
        outcome: sum(map(_chances, _merged(own)), _NEVER) for outcome, own in outcomes.items()
    }
    return defaultdict(lambda: _NEVER, bounds)


def _merged(cases: list[Given]) -> list[Given]:
    """Two cases that differ only in the side of one coin are one, whatever its probability is."""
    coins = {draw for given in cases for draw, own in given.items() if isinstance(own, Side)}
    for coin in coins:
        alike = defaultdict(list)
        for given in cases:
            alike[frozenset((k, _named(own, k is coin)) for k, own in given.items())].append(given)
        cases = [
            {k: c for k, c in first.items() if not (others and k is coin)}
            for first, *others in alike.values()
        ]
    return cases


def _named(own: Condition, either_side: bool) -> Hashable:
    if isinstance(own, Side):
        return own.test, frozenset(own.margin.items()), either_side or own.under
    return own.outcomes if isinstance(own, Among) else own


def _chances(given: Given) -> np.ndarray:
    chances = np.full(2, chance_of(given))
    for own in given.values():
        if isinstance(own, Side):
            if not all(key is None or isinstance(key, Scalar) for key in own.margin):
                raise UnfollowedError
            span = span_of(own.margin)
            ends = np.array((span if own.under else span.negated())[:2])
            tails = np.exp(own.law.unit_log_tail(np.abs(ends)))
            chances *= np.where(ends < 0, tails, 1 - tails)
    return chances


def few_outcomes(values: Sequence[Scalar], enumerating: Enumerating, told: int) -> Credit:
    """A change that is small moves the probabilities only a little, where that can be shown."""
    envelope, private = envelope_of(values, enumerating, offsets=True)
    family = Randomizer(envelope.over(envelope), min(envelope.least))
    moved = variation_of(values[0], Symbolic(told), private) if len(values) == 1 else None
    return Credit(family, None if moved is None else [moved], private, envelope.variation)
