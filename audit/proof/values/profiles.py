"""Recognizes numbers that are functions of one and the same number, and bounds those functions.

That number may be a norm. A vector times a function of its norm is how every clipping is built.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise

from audit.proof.values.forms import (
    Blame,
    Form,
    Norms,
    Radii,
    Unit,
    scaled,
    unit_product,
    unit_range,
)
from audit.proof.values.norms import norms_of
from audit.proof.values.piecewise import Function, NoFormulaError, apply, behaviour, monomial
from audit.proof.values.ranges import ANY, Range, around, times, total
from audit.proof.values.scalars import (
    Cell,
    Powers,
    Profile,
    Scalar,
    common_vanishing,
    scalars_among,
)
from audit.proof.values.steps import ONE, Step, derived_atom

IDENTITY, ZERO = monomial(1, 1), monomial(0)
_LINKS = 4
"""How many scalings and offsets are looked through. A number further back is taken as it is."""
_PLACES = {1.0: 0, 2.0: 1, math.inf: 2}


def _lineage(value: Scalar) -> list[Scalar]:
    chain = [value]
    while len(chain) <= _LINKS and (link := chain[-1].link) and link.parent:
        chain.append(link.parent)
    return chain


def has_profile(cell: Cell) -> bool:
    """Whether it came out of a function that was followed piece by piece."""
    return isinstance(cell, Scalar) and any(each.profile for each in _lineage(cell))


def _bases(cells: Sequence[Cell]) -> Iterator[Scalar]:
    chains = [_lineage(value) for value in scalars_among(cells) if value.differs]
    yield from (each.profile.base for chain in chains for each in chain if each.profile)
    yield from (each for chain in chains for each in reversed(chain) if not each.undefined)


def _express(cell: Cell, base: Scalar, depth: int = _LINKS) -> Profile:
    if not isinstance(cell, Scalar):
        return Profile(base, monomial(cell))
    if cell is base:
        return Profile(base, IDENTITY)
    if base.norm and cell in base.norm.entries:
        return Profile(base, monomial(1), core=cell)
    if not cell.differs:
        factor, unit = cell.as_product()
        return Profile(base, monomial(factor), unit)
    if cell.profile and cell.profile.base is base:
        return cell.profile
    if not (depth and (link := cell.link) and link.parent):
        raise NoFormulaError
    parent = _express(link.parent, base, depth - 1)
    if link.offset:
        return plus(parent, Profile(base, monomial(link.offset)))
    return product(parent, Profile(base, monomial(link.factor), link.unit))


def follow(rule: Callable[..., Profile], cells: Sequence[Cell]) -> Profile | None:
    """What a rule gives, if all these are functions of one number and it keeps them in pieces."""
    for base in dict.fromkeys(_bases(cells)):
        try:
            return rule(*(_express(cell, base) for cell in cells))
        except NoFormulaError:
            continue
    return None


def _in_units_of(profile: Profile, per: Unit) -> Profile:
    if profile.per == per:
        return profile
    if (degree := profile.function.degree) is None or not unit_range(per).is_positive:
        raise NoFormulaError
    change = unit_product(per, profile.per, -1)
    return profile._replace(unit=unit_product(profile.unit, change, degree), per=per)


def _on_one_scale(*profiles: Profile) -> list[Profile]:
    per = next((p.per for p in profiles if p.function.degree is None), profiles[0].per)
    return [_in_units_of(profile, per) for profile in profiles]


def _alike(first: Profile, second: Profile) -> tuple[Profile, Profile]:
    """With the same unit and core. Where t meets a public b, both become functions of t/b."""
    if first.function == ZERO or second.function == ZERO:
        model = second if first.function == ZERO else first
        return model._replace(function=first.function), model._replace(function=second.function)
    first, second = _on_one_scale(first, second)
    j, k = first.function.degree, second.function.degree
    if first.unit != second.unit and j is not None and k is not None and j != k:
        ratio = unit_product(second.unit, first.unit, -1)
        per = unit_product(first.per, tuple((v, power // (j - k)) for v, power in ratio))
        first, second = _in_units_of(first, per), _in_units_of(second, per)
    if first.unit != second.unit or first.core is not second.core:
        raise NoFormulaError
    return first, second


def _ordered(profile: Profile) -> Function:
    """Its function, which must then have the sign of the number itself."""
    if profile.core or not unit_range(profile.unit).is_positive:
        raise NoFormulaError
    return profile.function


def plus(first: Profile, second: Profile) -> Profile:
    """Their sum."""
    first, second = _alike(first, second)
    return first._replace(function=apply("add", first.function, second.function))


def minus(first: Profile, second: Profile) -> Profile:
    """Their difference."""
    return plus(first, second._replace(function=apply("multiply", second.function, monomial(-1))))


def product(first: Profile, second: Profile) -> Profile:
    """Their product."""
    if first.core and second.core:
        raise NoFormulaError
    first, second = _on_one_scale(first, second)
    function = apply("multiply", first.function, second.function)
    unit = unit_product(first.unit, second.unit)
    return Profile(first.base, function, unit, first.per, first.core or second.core)


def reciprocal(profile: Profile) -> Profile:
    """One over it."""
    if profile.core or unit_range(profile.unit).has_zero:
        raise NoFormulaError
    unit = unit_product((), profile.unit, -1)
    return profile._replace(function=apply("reciprocal", profile.function), unit=unit)


def root(profile: Profile) -> Profile:
    """Its square root."""
    if profile.unit:
        raise NoFormulaError
    return profile._replace(function=apply("sqrt", _ordered(profile)))


def tested(test: str, first: Profile, second: Profile) -> Profile:
    """The sign of their difference, or whether that is positive, nonnegative or zero."""
    gap = minus(first, second)
    return gap._replace(function=apply(test, _ordered(gap)), unit=())


def larger(first: Profile, second: Profile) -> Profile:
    """Their maximum."""
    first, second = _alike(first, second)
    gap = _ordered(minus(first, second))
    return first._replace(function=apply("larger", gap, first.function, second.function))


def chosen(condition: Profile, first: Profile, second: Profile) -> Profile:
    """The first where the condition is not zero, and else the second."""
    condition, first, second = _on_one_scale(condition, first, second)
    first, second = _alike(first, second)
    test = _ordered(_in_units_of(condition, first.per))
    return first._replace(function=apply("where", test, first.function, second.function))


def norm_of(powers: Powers, span: Range) -> Scalar:
    """A norm moves by no more than the norm of the difference."""
    result, forms = Scalar(span, powers.entries), [e.refresh().shift for e in powers.entries]
    result.norm, place = powers, _PLACES[powers.order]
    result.vanishes = None if powers.extras else common_vanishing(powers.entries)

    def bound() -> Radii:
        return {t: Norms.of([min(n[place], span.width)]) for t, n in norms_of(forms).items()}

    if any(forms):
        result.shift = {(derived_atom(forms, bound, None), 0, ()): ONE}
    return result


def realize(profile: Profile, inputs: Sequence[Cell], line: Callable[[], str]) -> Scalar | Step:
    """The number that has this profile. It is defined if its function is, even if no input is."""
    base, function, unit, per, core = profile
    over_per = unit_product((), per, -1)
    domain = base.range.times(unit_range(over_per)) if per else base.range
    found, result = behaviour(function, domain), Scalar(ANY, scalars_among(inputs))
    result.profile, result.undefined = profile, base.undefined or not found.defined
    if result.undefined:
        return Step(result, [(math.inf, base.refresh().shift)], ANY)
    if core:
        return _radial(result, profile, domain, line)
    result.range = found.range.times(unit_range(unit)) if unit else found.range
    result.vanishes = None if function.at(0 * ONE) else base.vanishes
    jump = partial(_crossed, found.jumps) if found.jumps else None
    moves = [(found.slope, scaled(base.refresh().shift, 1, over_per))]
    return Step(result, moves, found.range, unit, jump, _is_abrupt(found.jumps))


def _crossed(jumps: Sequence[tuple[float, float]], reach: float) -> float:
    """A move that is shorter than the way between any two jumps crosses one at most."""
    ways = (around(b - a, b - a).low - 2.0**-50 * max(-a, b) for (a, _), (b, _) in pairwise(jumps))
    sizes = [size for _, size in jumps]
    return max(sizes) if reach < min(ways, default=0.0) else total(sizes)


def _is_abrupt(jumps: Sequence[tuple[float, float]]) -> bool:
    """Where two pieces meet at a place that was rounded, they miss each other by a rounding."""
    return any(1e-12 * max(abs(place), 1) < size < math.inf for place, size in jumps)


def _radial(result: Scalar, profile: Profile, domain: Range, line: Callable[[], str]) -> Scalar:
    """An entry of x·f(‖x‖). Its difference is f(t)·Δx + (f(t) − f(t′))·x′, with t′ ≤ t.

    In L2, the Jacobian's eigenvalues are f and (t·f)′, which gives a smaller constant.
    """
    base, function, unit, per, core = profile
    assert base.norm is not None
    assert core is not None
    entries, order, _ = base.norm
    factor, radius = (
        behaviour(f, domain) for f in (function, apply("multiply", IDENTITY, function))
    )
    stretch = max(factor.range.size, radius.slope)
    if order != 2 or any(place for place, _ in factor.jumps):
        turn = behaviour(apply("multiply", IDENTITY, function.slope), domain)
        stretch = total((factor.range.size, turn.range.size))
    reach, leap = radius.range.size, total(size for _, size in radius.jumps)
    if (function, per) not in base.radial_atoms:
        forms = [scaled(entry.refresh().shift, 1, unit_product((), per, -1)) for entry in entries]
        bound = partial(_radial_radii, forms, base.norm, stretch, leap, reach)
        own = Blame("jump", "a threshold on a norm", line()) if _is_abrupt(radius.jumps) else None
        if reach == stretch == math.inf:
            own = Blame("loose", "a product with a norm", line())
        base.radial_atoms[function, per] = derived_atom(forms, bound, own)
    atom, unit = base.radial_atoms[function, per], unit_product(unit, per)
    result.range, result.vanishes = Range(-reach, reach).times(unit_range(unit)), core.vanishes
    if atom.targets:
        result.shift = {(atom, entries.index(core), unit): ONE}
    return result


def _radial_radii(
    forms: list[Form], vector: Powers, stretch: float, leap: float, reach: float
) -> Radii:
    radii, place, removed = {}, _PLACES[vector.order], common_vanishing(vector.entries)
    for target, norms in norms_of(forms).items():
        moved = total((times(stretch, norms[place]), leap))
        bounds = [math.inf] * 3
        bounds[place] = min(moved, times(1 if target == removed else 2, reach))
        radii[target] = Norms(*bounds).tightened(len(forms))
    return radii
