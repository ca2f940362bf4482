"""The rules for single entries. Each gives a constant, a number, or a step that needs an atom.

No argument of a rule that is not linear has hidden noise left, and not all are constants.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from gmpy2 import mpq
from scipy import special

from audit.proof.rules.context import current, users_line
from audit.proof.values import profiles, scalars
from audit.proof.values.forms import unit_product
from audit.proof.values.piecewise import monomial
from audit.proof.values.ranges import ANY, Range, around, hull, range_of_sum, up
from audit.proof.values.scalars import (
    Cell,
    Link,
    Powers,
    Profile,
    Scalar,
    common_vanishing,
    differs,
    range_of,
    scalars_among,
)
from audit.proof.values.steps import Step

Outcome: TypeAlias = Cell | Step
BIT = Range(0.0, 1.0)


def lipschitz(span: Range, slopes: Sequence[float], cells: Sequence[Cell]) -> Step:
    """A result in this range, which moves by at most each slope times its argument's move."""
    result = Scalar(span, scalars_among(cells))
    moves = [
        (s, c.shift if isinstance(c, Scalar) else {}) for s, c in zip(slopes, cells, strict=True)
    ]
    return Step(result, moves, span)


def result_of(outcome: Outcome) -> Cell:
    """The number itself."""
    return outcome.result if isinstance(outcome, Step) else outcome


def _followed(rule: Callable[..., Profile], *cells: Cell) -> Outcome | None:
    if (found := profiles.follow(rule, cells)) is None:
        return None
    current().thresholds.update(map(float, found.function.cuts))
    return profiles.realize(found, cells, users_line)


def add(*cells: Cell) -> Outcome:
    """A sum is linear. It may also be a norm, or a function of the number that its parts are of."""
    result = scalars.add(cells)
    if not isinstance(result, Scalar) or result in cells:
        return result
    parts = [cell for cell in cells if cell != 0]
    if _note_norm(result, parts) or result.link or result.noise:
        return result
    if len(parts) == 2 and result.differs and any(map(profiles.has_profile, parts)):
        if all(map(differs, parts)):
            return _followed(profiles.plus, *parts) or result
        result.profile = profiles.follow(profiles.plus, parts)
    return result


def _note_norm(result: Scalar, parts: Sequence[Cell]) -> bool:
    """Whether the sum of these is a power of a norm. A public part is one more entry under it."""
    own = [part.powers for part in parts if isinstance(part, Scalar) and part.powers]
    if not own or len(orders := {each.order for each in own}) > 1:
        return False
    extras = [part for part in parts if not (isinstance(part, Scalar) and part.powers)]
    if any(differs(part) or range_of(part).low < 0 for part in extras):
        return False
    if (order := orders.pop()) == 1 and len(own) == 1:
        return False
    entries = tuple(entry for each in own for entry in each.entries)
    result.powers = Powers(entries, order, (*extras, *(e for each in own for e in each.extras)))
    low, high = (max(end, 0.0) ** (1 / order) for end in result.range[:2])
    _note_base(result, result.powers, around(low, high, result.range.nonzero), int(order))
    return True


def _note_base(result: Scalar, powers: Powers, span: Range, power: int) -> None:
    if any(map(differs, powers.entries)):
        known = current().norms
        base = known.get(powers) or known.setdefault(powers, profiles.norm_of(powers, span))
        result.profile = Profile(base, monomial(1, power))


def multiply(first: Cell, second: Cell) -> Outcome:
    """It is linear unless both differ."""
    if not differs(first) and isinstance(second, Scalar):
        first, second = second, first
    assert isinstance(first, Scalar)
    outcome: Outcome | None
    if not differs(second):
        outcome = scalars.scale(first, second)
    elif (outcome := _followed(profiles.product, first, second)) is None:
        spans = first.range, range_of(second)
        outcome = lipschitz(
            spans[0].times(spans[1]), [s.size for s in spans[::-1]], [first, second]
        )
        known = [each.vanishes for each in scalars_among([first, second])]
        outcome.result.vanishes = next((target for target in known if target is not None), None)
    if first is second and isinstance(square := result_of(outcome), Scalar):
        square.range, square.powers = first.range.power(2), Powers((first,), 2.0)
    return outcome


def exact_reciprocal(constant: float) -> float:
    """As a rational, so that to divide by it is exact."""
    return 1 / mpq(constant) if constant else math.inf


def reciprocal(value: Scalar) -> Outcome:
    """One over a public number is a unit too."""
    if value.differs:
        return _followed(profiles.reciprocal, value) or lipschitz(ANY, [math.inf], [value])
    (factor, unit), result = value.as_product(), Scalar(value.range.inverse(), [value])
    result.link, result.vague = Link(None, 1 / mpq(factor), unit_product((), unit, -1)), True
    return result


def absolute(value: Scalar) -> Outcome:
    """It is the start of a norm."""
    outcome = _followed(lambda p: profiles.larger(p, profiles.minus(_zero(p), p)), value)
    outcome = outcome or lipschitz(value.range.absolute(), [1.0], [value])
    if isinstance(result := result_of(outcome), Scalar):
        result.powers = Powers((value,), 1.0)
    return outcome


def _zero(profile: Profile) -> Profile:
    return Profile(profile.base, profiles.ZERO)


def maximum(*cells: Cell) -> Outcome:
    """The largest of some absolute values is a norm."""
    floor = max((cell for cell in cells if not isinstance(cell, Scalar)), default=-math.inf)
    rivals = [c for c in scalars_among(cells) if c.undefined or c.range.high > floor]
    cells = (*rivals, floor) if floor > -math.inf else tuple(rivals)
    if len(cells) == 1:
        return cells[0]
    spans, parts = [range_of(cell) for cell in cells], scalars_among(cells)
    positive = any(span.is_positive for span in spans)
    span = Range(max(s.low for s in spans), max(s.high for s in spans), positive)
    step = lipschitz(span, [1.0] * len(cells), cells)
    step.result.vanishes = common_vanishing(cells)
    own = [p.powers for p in parts if p.powers and p.powers[1:] == (1, ())]
    if len(own) == len(cells) and all(len(each.entries) == 1 for each in own):
        _note_base(step.result, Powers(tuple(e.entries[0] for e in own), math.inf), span, 1)
        return step
    return (len(cells) == 2 and _followed(profiles.larger, *cells)) or step


def median(*cells: Cell) -> Outcome:
    """It moves by no more than the furthest of its arguments, however many they are."""
    step = lipschitz(hull([range_of(cell) for cell in cells]), [1.0] * len(cells), cells)
    return step._replace(abrupt=True)


def test(kind: str, first: Cell, second: Cell) -> Outcome:
    """The sign of their difference, or whether that is positive, nonnegative or zero."""
    if infinite := [c for c in (first, second) if not isinstance(c, Scalar) and math.isinf(c)]:
        gap = range_of(infinite[0] if infinite[0] is first else -infinite[0])
    else:
        gap = range_of_sum([range_of(first), range_of(second).negated()])
    parts = scalars_among([first, second])
    signs = {-1: gap.low < 0, 0: gap.has_zero, 1: gap.high > 0}
    outcomes = {_TESTS[kind](sign) for sign, possible in signs.items() if possible}
    if len(outcomes) == 1 and not any(part.undefined for part in parts):
        return float(outcomes.pop())
    span = Range(float(min(outcomes)), float(max(outcomes)))
    if found := _followed(partial(profiles.tested, kind), first, second):
        return found
    opposite = scalars.scale(second, -1.0) if isinstance(second, Scalar) else -second
    step = lipschitz(span, [0.0], [scalars.add([first, opposite])])
    step.result.compares = kind, first, second
    return step._replace(jump=lambda _: span.width, abrupt=True)


_TESTS: dict[str, Callable[[int], int]] = {
    "sign": lambda sign: sign,
    "positive": lambda sign: sign > 0,
    "nonnegative": lambda sign: sign >= 0,
    "zero": lambda sign: sign == 0,
}


def where(condition: Cell, first: Cell, second: Cell) -> Outcome:
    """The condition is 0 or 1. If it is public, this is linear."""
    if not isinstance(condition, Scalar) or first is second:
        return first if condition else second
    span = hull([range_of(first), range_of(second)])
    if condition.differs:
        moves = lipschitz(span, [span.width, 1.0, 1.0], [condition, first, second])
        return _followed(profiles.chosen, condition, first, second) or moves
    sides = zip((condition, Scalar(BIT, [condition])), (first, second), strict=True)
    result = scalars.add([result_of(multiply(side, cell)) for side, cell in sides])
    if isinstance(result, Scalar) and result is not condition:
        result.range, result.vague = span, True
    return result


class Smooth(NamedTuple):
    """A function that is defined from `least` on, and its steepest slope between two places."""

    function: Callable[[float], float]
    slope: Callable[[float, float], float]
    least: float = -math.inf
    bounds: Range | None = None
    """Its range, unless it is increasing."""


def _nearest_zero(low: float, high: float) -> float:
    return max(low, -high, 0.0)


SMOOTH = {
    "exp": Smooth(np.exp, lambda low, high: np.exp(high)),
    "exp2": Smooth(np.exp2, lambda low, high: np.exp2(high) * math.log(2)),
    "expm1": Smooth(np.expm1, lambda low, high: np.exp(high)),
    "log": Smooth(np.log, lambda low, high: 1 / low, 0.0),
    "log2": Smooth(np.log2, lambda low, high: 1 / (low * math.log(2)), 0.0),
    "log10": Smooth(np.log10, lambda low, high: 1 / (low * math.log(10)), 0.0),
    "log1p": Smooth(np.log1p, lambda low, high: 1 / (1 + low), -1.0),
    "sqrt": Smooth(np.sqrt, lambda low, high: 0.5 / np.sqrt(low), 0.0),
    "tanh": Smooth(np.tanh, lambda *ends: 1 / np.cosh(min(_nearest_zero(*ends), 300)) ** 2),
    "arctan": Smooth(np.arctan, lambda *ends: 1.0),
    "arcsinh": Smooth(np.arcsinh, lambda *ends: 1.0),
    "expit": Smooth(special.expit, lambda *ends: 0.25),
    "erf": Smooth(special.erf, lambda *ends: 2 / math.sqrt(math.pi)),
    "sin": Smooth(np.sin, lambda *ends: 1.0, bounds=Range(-1.0, 1.0)),
    "cos": Smooth(np.cos, lambda *ends: 1.0, bounds=Range(-1.0, 1.0)),
}


def fractional_power(exponent: float) -> Smooth:
    """For an exponent above 0."""
    return Smooth(
        lambda t: np.power(t, exponent),
        lambda low, high: exponent * np.power(low if exponent < 1 else high, exponent - 1),
        0.0,
    )


def smooth(rule: Smooth, value: Scalar) -> Outcome:
    """A public number is taken to be where the function is defined."""
    if rule is SMOOTH["sqrt"] and (found := _followed(profiles.root, value)):
        return found
    low, high = np.float64(max(value.range.low, rule.least)), np.float64(value.range.high)
    ends = float(rule.function(low)), float(rule.function(high))
    positive = ends[0] == 0 and (low < 0 or value.range.is_positive)  # exp only tends to 0
    span = rule.bounds or around(*ends, nonzero=bool(positive))
    step = lipschitz(span, [up(float(rule.slope(low, high)))], [value])
    at_edge = low == rule.least > -math.inf and math.isinf(ends[0])
    if value.differs and (value.range.low < rule.least or at_edge):
        step.result.undefined = True
    if rule.function(np.float64(0)) == 0:
        step.result.vanishes = value.vanishes
    return step


def rounded(function: Callable[[float], float], value: Scalar) -> Outcome:
    """To a whole number. A move of d crosses at most ⌊d⌋ + 1 steps."""
    low, high, _ = value.range
    step = lipschitz(Range(float(function(low)), float(function(high))), [0.0], [value])
    step.result.vanishes = value.vanishes
    rounds = function is not np.trunc  # which can err one way below zero, and the other way above
    return step._replace(jump=lambda reach: float(np.floor(reach)) + 1, abrupt=True, rounds=rounds)


def position(*cells: Cell) -> Outcome:
    """The place of one of these, such as the largest."""
    last = len(cells) - 1.0
    return lipschitz(Range(0.0, last), [math.inf] * len(cells), cells)._replace(abrupt=True)
