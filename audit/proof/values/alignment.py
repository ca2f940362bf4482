"""The solver: by how much the hidden draws must shift for P′ to give the observer P's view.

Each number that the observer sees is one equation, and is solved at once. Given all that was seen
before, it is a draw of one law, moved by a form in atoms. So the run is an adaptive composition of
shifted draws, whose loss follows from bounds on those shifts.

Gaussian draws that stand in one equation act as one, and are projected as in a Kalman filter. Other
draws cannot be combined like that. The strongest absorbs the shift, and the observer is told the
rest, which can only raise the loss.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import gmpy2
from gmpy2 import mpq

from audit.proof.values.forms import SERIALS, Form, Rational, Unit, scaled, unit_product, unit_range
from audit.proof.values.ranges import size_of
from audit.proof.values.scalars import Equation, NoiseForm, Scalar


class Absorbed(NamedTuple):
    """The shift of one entry, in scales of its noise. It has no `law` if no noise is left.

    Attributes:
        scale, varies: That of its noise, and whether a public number multiplies that.
        wasteful: Whether the observer was told other noise that stood beside it.
    """

    shift: Form
    law: str | None
    scale: float = 0.0
    varies: bool = False
    wasteful: bool = False


def observe(value: Scalar) -> Absorbed:
    """The observer sees this number. From now on it is public."""
    parts = _parts(value.refresh().noise)
    if len(parts) > 1:
        parts.remove(max(reversed(parts), key=lambda part: _strength(part, value.shift)))
        for part in parts:
            _disclose_part(part)
        return observe(value)._replace(wasteful=True)
    shift, value.shift, value.noise = value.shift, {}, {}
    if not parts:
        return Absorbed(shift, None)
    draw, _, unit = next(iter(parts[0]))
    over_unit = unit_product((), unit, -1)
    shift = scaled(shift, 1, over_unit)
    deviation = _root_from_below(_record(scaled(parts[0], 1, over_unit), shift))
    return Absorbed(scaled(shift, 1 / deviation), draw.law, size_of(deviation), bool(unit))


def disclose(value: Scalar) -> None:
    """Tell the observer what is left of this number's noise, and not the number. That is free."""
    for part in _parts(value.refresh().noise):
        _disclose_part(part)
    value.refresh()


def _parts(noise: NoiseForm) -> list[NoiseForm]:
    """Each is one law times one unit: all the Gaussian draws, or one draw of another law."""
    parts: dict[tuple[object, Unit], NoiseForm] = defaultdict(dict)
    for key, coefficient in noise.items():
        draw, _, unit = key
        parts[None if draw.law == "gaussian" else draw, unit][key] = coefficient
    return list(parts.values())


def _strength(part: NoiseForm, shift: Form) -> float:
    unit = next(iter(part))[2]
    units = {key[2] for key in shift} or {()}
    exposure = max(unit_range(unit_product(own, unit, -1)).size for own in units)
    return size_of(_root_from_below(_squared_length(part))) / exposure


def _disclose_part(part: NoiseForm) -> None:
    left = Scalar()
    left.noise = {(draw, 0, ()): coefficient for (draw, _, _), coefficient in part.items()}
    if left.refresh().noise:
        _record(left.noise, {})


def _record(noise: NoiseForm, shift: Form) -> Rational:
    equation = Equation(next(SERIALS), noise, shift, _squared_length(noise))
    for draw, _, _ in noise:
        draw.equations.append(equation)
    return equation.squared_length


def _squared_length(noise: NoiseForm) -> Rational:
    return sum((coefficient * coefficient for coefficient in noise.values()), mpq(0))


def _root_from_below(square: Rational) -> Rational:
    return mpq(gmpy2.sqrt(square)) * _BELOW


_BELOW = 1 - mpq(1, 2**50)


def by_law(entries: Sequence[Absorbed]) -> dict[str | None, list[Absorbed]]:
    """Those that moved."""
    groups = defaultdict(list)
    for entry in entries:
        if entry.shift:
            groups[entry.law].append(entry)
    return groups
