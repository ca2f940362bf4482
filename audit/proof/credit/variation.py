"""How fast the distribution of a value with few outcomes moves with the secret."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import reduce
from itertools import islice

import numpy as np
from gmpy2 import mpq

from audit.loss.profiles import SLACK
from audit.proof.cases.conditions import Linear, Side, UnfollowedError, chance_of, constant_of
from audit.proof.cases.expansion import Joint
from audit.proof.credit.frontier import Applied, Symbolic, shift_of
from audit.proof.rules import entries
from audit.proof.values.forms import Form, Rational, scaled
from audit.proof.values.origins import Formula
from audit.proof.values.piecewise import Function, NoFormulaError, apply, behaviour, monomial
from audit.proof.values.profiles import IDENTITY, ZERO
from audit.proof.values.scalars import Scalar, scalars_among

_MOST_NUMBERS, _MOST_LEVELS = 48, 64
_ONE, _MINUS, _HALF = monomial(1), monomial(-1), monomial(mpq(1, 2))


def variation_of(value: Scalar, expansion: Symbolic, private: int) -> Form | None:
    """A form whose size bounds the total variation, if there is one."""
    try:
        joint = expansion.spelt_out(expansion.joint([value]))
        if expansion.private([value], joint) != private:
            return None
    except UnfollowedError:
        return None
    coins = [own for given, _ in joint for own in given.values() if isinstance(own, Side)]
    if not coins:
        return None
    first, is_fixed = coins[0], all(constant_of(form) is not None for _, (form,) in joint)
    plain = all(key is None or isinstance(key, Scalar) for key in first.margin)
    if (
        is_fixed
        and plain
        and all(own.margin == first.margin and own.test is first.test for own in coins)
    ):
        return shift_of(first.margin, SLACK * math.exp(first.law.unit_log_density(np.zeros(1))[0]))
    forms = [*(own.margin for own in coins), *(form for _, (form,) in joint)]
    numbers = islice(_numbers([key for form in forms for key in form]), _MOST_NUMBERS)
    for base in sorted(numbers, key=lambda number: -number.serial):
        with suppress(NoFormulaError):
            if not (base.refresh().noise or base.undefined):
                slope = _FunctionsOf(base).steepest(joint)
                return scaled(base.shift, mpq(slope)) if slope else {}
    return None


def _numbers(keys: list[Hashable]) -> Iterator[Scalar]:
    """Those that these are made from, the nearest first."""
    known = set()
    for key in keys:
        if isinstance(key, Applied):
            keys += [inner for form in key.values for inner in form]
        elif isinstance(key, Scalar) and key not in known:
            known.add(key)
            yield key
            keys += scalars_among(key.origin.arguments) if isinstance(key.origin, Formula) else []


class _FunctionsOf:
    """Writes numbers as functions of one number, in exact pieces."""

    def __init__(self, base: Scalar) -> None:
        self._base, self._known = base, dict[Hashable, Function]({base: IDENTITY, None: _ONE})

    def steepest(self, joint: Joint) -> float:
        """The most that half the sum of the slopes of the outcomes' probabilities can be."""
        masses: dict[object, Function] = {}
        for given, (form,) in joint:
            coins = [self._chance(own) for own in given.values() if isinstance(own, Side)]
            chance, value = _product(monomial(mpq(chance_of(given))), *coins), self._linear(form)
            for outcome in self._levels(value):
                there = _product(chance, apply("zero", _sum(value, monomial(-outcome))))
                masses[outcome] = _sum(masses.get(outcome, ZERO), there)
        found = [behaviour(mass, self._base.range) for mass in masses.values()]
        if any(own.jumps or not own.defined for own in found):
            raise NoFormulaError
        slopes = _sum(*(_larger(m.slope, _product(_MINUS, m.slope)) for m in masses.values()))
        if (most := behaviour(slopes, self._base.range).range.high) == math.inf:
            raise NoFormulaError
        return SLACK * most / 2

    def _levels(self, value: Function) -> set[Rational]:
        if behaviour(value, self._base.range).slope or not all(map(math.isfinite, value.values)):
            raise NoFormulaError
        pieces = [piece for piece in value.pieces if not piece.slope.terms]
        return {*value.values, *(piece.at(mpq(0)) for piece in pieces)}

    def _chance(self, coin: Side) -> Function:
        if not coin.law.bounded:
            raise NoFormulaError
        margin = _product(_ONE if coin.under else _MINUS, self._linear(coin.margin))
        above = _larger(_product(_HALF, _sum(margin, _ONE)), ZERO)
        return _product(_MINUS, _larger(_product(_MINUS, above), _MINUS))

    def _linear(self, form: Linear) -> Function:
        return _sum(ZERO, *(_product(monomial(c), self._of(key)) for key, c in form.items()))

    def _of(self, key: Hashable) -> Function:
        if key not in self._known:
            if isinstance(key, Applied):
                found = self._step(key.formula, [*map(self._linear, key.values)])
            elif isinstance(key, Scalar) and isinstance(formula := key.origin, Formula):
                if key.serial < self._base.serial:
                    raise NoFormulaError
                found = self._step(formula, [*map(self._argument, formula.arguments)])
            else:
                raise NoFormulaError
            self._known[key] = found
        return self._known[key]

    def _argument(self, cell: Scalar | float) -> Function:
        if not isinstance(cell, Scalar) and not math.isfinite(cell):
            raise NoFormulaError
        return self._of(cell) if isinstance(cell, Scalar) else monomial(mpq(cell))

    def _step(self, formula: Formula, parts: Sequence[Function]) -> Function:
        kind = formula.kind
        if kind in _JOINING:
            return _JOINING[kind](*parts)
        if kind is entries.test:
            return apply(formula.variant, _sum(parts[0], _product(_MINUS, parts[1])))
        if kind is entries.rounded and formula.variant in (np.floor, np.ceil):
            span = behaviour(parts[0], self._base.range).range
            if span.width < _MOST_LEVELS:
                low, up = math.floor(span.low), formula.variant is np.ceil
                test = "positive" if up else "nonnegative"
                levels = range(low + (not up), math.ceil(span.high) + 1)
                steps = (apply(test, _sum(parts[0], monomial(-level))) for level in levels)
                return _sum(monomial(low), *steps)
        raise NoFormulaError


def _sum(*parts: Function) -> Function:
    return reduce(lambda a, b: apply("add", a, b), parts)


def _product(*parts: Function) -> Function:
    return reduce(lambda a, b: apply("multiply", a, b), parts)


def _larger(*parts: Function) -> Function:
    return reduce(lambda a, b: apply("larger", _sum(a, _product(_MINUS, b)), a, b), parts)


_JOINING: dict[object, Callable[..., Function]] = {
    entries.add: _sum,
    entries.multiply: _product,
    entries.maximum: _larger,
    entries.absolute: lambda part: _larger(part, _product(_MINUS, part)),
    entries.where: lambda *parts: apply("where", *parts),
}
