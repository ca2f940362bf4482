"""The draws of a traced run that are not loc + scale · ξ. The observer is told each outcome.

Where the law is known, a number keeps it as its origin, so that a later step can give credit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, Protocol, TypeAlias

import numpy as np

from audit.proof.rules import entries
from audit.proof.rules.array import FLOAT, Traced, cells_of, replaced, traced_in
from audit.proof.rules.context import current, give_up, users_line
from audit.proof.rules.functions import astype, traced
from audit.proof.rules.mapping import Cells, as_cells
from audit.proof.rules.permuting import places_of
from audit.proof.rules.public import on_public
from audit.proof.values.origins import Counted, Permutation, Radius, Truncated
from audit.proof.values.ranges import ANY, Range
from audit.proof.values.scalars import Cell, scalars_among
from audit.proof.values.steps import close_row
from mechanisms.arrays import Integers
from mechanisms.draws.discrete import Discrete, Masses
from mechanisms.draws.laws import DISCRETE
from mechanisms.draws.laws.uniform import Uniform
from mechanisms.draws.site import Site
from mechanisms.draws.truncated import TRUNCATED
from mechanisms.noise import Law
from mechanisms.randomness import stream

Owners: TypeAlias = Sequence[int | None]
"""The agent who makes each entry of a draw, in order. None where that is not known."""
_WHOLE = np.dtype(np.int64)


class Drawing(Protocol):
    """The run that draws."""

    def owners_of(self, shape: tuple[int, ...]) -> Owners:
        """Those of a draw that is being made."""

    def unit_draws(self, law: type[Law], shape: tuple[int, ...], owners: Owners) -> Cells:
        """New draws of a law of noise."""


def each_owner(owners: Integers | None, shape: tuple[int, ...]) -> Owners:
    """From the agent who makes each row of axis 1, where that is known."""
    if owners is None:
        return [None] * math.prod(shape)
    return list(np.repeat(owners, math.prod(shape[2:])).tolist())


def other_draw(site: Site, run: Drawing) -> Any:
    """By its law if that is known, and else as a public number."""
    args, kwargs = replaced([site.args, site.kwargs], _plain_if_constant)
    rule = _RULES.get(site.sampler) or partial(_counted, DISCRETE.get(site.sampler))
    try:
        found = rule(run, site.sampler, *args, **kwargs)
    except TypeError:  # from an argument that the rule lacks
        found = None
    return _as_public(site) if found is None else found


def _plain_if_constant(value: Any) -> Any:
    return value.plain("") if type(value) is Traced and value.is_constant else value


def _as_public(site: Site) -> Any:
    arrays = traced_in([site.args, site.kwargs])
    current().settle([c for a in arrays for c in scalars_among(list(a.cells.flat)) if c.noise])
    if not all(array.is_public for array in arrays):
        give_up(f"draws by {site.sampler} with a parameter that depends on the secret")

    def draw(*args: Any, **kwargs: Any) -> Any:
        return replace(site, stream=stream(0, "shapes"), args=args, kwargs=kwargs).draw()

    draw.__name__ = site.sampler
    drawn = on_public(draw, site.args, site.kwargs)
    current().drew_unknown([c for a in traced_in(drawn) for c in scalars_among(list(a.cells.flat))])
    return drawn


def _shape(size: Any, parameters: Sequence[Any]) -> tuple[int, ...]:
    if size is None:
        return np.broadcast_shapes(*map(np.shape, parameters))
    return tuple(size) if np.iterable(size) else (int(size),)


def _drawn(
    run: Drawing,
    size: Any,
    parameters: Sequence[Any],
    describe: Callable[[Sequence[Cell], int], tuple[object, Range]],
    dtype: np.dtype[Any] = FLOAT,
) -> Traced:
    """One draw for each entry. A parameter that differs can move it anywhere in its range."""
    context, shape = current(), _shape(size, parameters)
    given = [np.broadcast_to(cells_of(each), shape).ravel().tolist() for each in parameters]
    context.settle([cell for own in given for cell in scalars_among(own) if cell.noise])
    steps = []
    for owner, *own in zip(run.owners_of(shape), *given, strict=True):
        origin, span = describe(own, bit := context.new_draw(owner))
        steps.append(step := entries.lipschitz(span, [math.inf] * len(own), own))
        step.result.origin = origin
        step.result.draws |= bit
    for first in range(0, len(steps), width := (shape[-1] if shape else 1) or 1):
        close_row(steps[first : first + width], "a draw", users_line())
    context.spend(len(steps))
    return Traced(as_cells([step.result for step in steps], shape), dtype).as_number()


@lru_cache(maxsize=64)
def _masses(law: type[Discrete], shared: tuple[Any, ...]) -> Callable[..., Masses | None]:
    return lru_cache(maxsize=256)(lambda *parameters: law.masses(*parameters, *shared))


def _counted(law: type[Discrete] | None, run: Drawing, sampler: str, *args: Any, **kw: Any) -> Any:
    if law is None or (call := law.samplers[sampler](*args, **kw)) is None:
        return None
    masses, values = _masses(law, call.shared), call.shared[0] if call.shared else ()
    span = Range(float(min(values)), float(max(values))) if values else ANY

    def describe(parameters: Sequence[Any], bit: int) -> tuple[object, Range]:
        ends = {"binomial": [0.0, *parameters[:1]], "integers": list(parameters)}.get(sampler)
        own = span if ends is None or scalars_among(ends) else Range(ends[0], ends[1])
        return Counted(masses, parameters, bit), own

    types = [each for each in (*args, kw.get("dtype")) if isinstance(each, type | np.dtype | str)]
    dtype = np.dtype(types[0]) if types else np.asarray(values or 0).dtype
    return _drawn(run, call.size, call.parameters, describe, dtype)


def _binomial(run: Drawing, sampler: str, n: Any, p: Any, size: Any = None) -> Any:
    """One coin whose probability varies is a uniform draw under a threshold."""
    if type(p) is not Traced or type(n) is Traced or np.any(np.not_equal(n, 1)):
        return _counted(DISCRETE[sampler], run, sampler, n, p, size)
    shape = _shape(size, [n, p])
    units = Traced(run.unit_draws(Uniform, shape, run.owners_of(shape)))
    return astype(units < 2 * p - 1, _WHOLE)


def _gamma(run: Drawing, _: str, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
    if type(shape) is Traced:
        return None

    def describe(parameters: Sequence[Any], bit: int) -> tuple[object, Range]:
        return Radius(parameters[0], bit), Range(0.0, math.inf)

    return scale * _drawn(run, _shape(size, [shape, scale]), [shape], describe)


def _truncated(run: Drawing, _: str, *parameters: Any) -> Any:
    if traced_in(parameters[1:]):
        return None

    def describe(own: Sequence[Any], bit: int) -> tuple[object, Range]:
        return Truncated(own[0], own[1], own[2], own[3], bit), Range(own[2], own[3])

    return _drawn(run, None, parameters, describe)


def _orders(run: Drawing, shape: tuple[int, ...], axis: int) -> Any:
    """An independent permutation along this axis, for each place on the others."""
    axis, owners = axis % len(shape), np.array(run.owners_of(shape), dtype=object).reshape(shape)
    vectors = map(set, np.moveaxis(owners, axis, -1).reshape(-1, shape[axis]).tolist())
    others = shape[:axis] + shape[axis + 1 :]
    places = [
        place
        for owner in (own.pop() if len(own) == 1 else None for own in vectors)
        for place in places_of(Permutation(shape[axis], current().new_draw(owner)))
    ]
    return Traced(np.moveaxis(as_cells(places, (*others, shape[axis])), -1, axis), _WHOLE)


def _permutation(run: Drawing, _: str, x: Any, axis: int = 0) -> Any:
    values = traced(x if np.ndim(x) else np.arange(x))
    return values[(slice(None),) * (axis % values.ndim) + (_orders(run, (values.shape[axis],), 0),)]


def _permuted(run: Drawing, _: str, x: Any, *, axis: int | None = None) -> Any:
    if axis is None:
        return None
    return np.take_along_axis(traced(x), _orders(run, np.shape(x), axis), axis)


def _choice(
    run: Drawing, sampler: str, a: Any, size: Any = None, replace: bool = True, p: Any = None
) -> Any:
    if traced_in([a, p]):
        return None
    if replace or p is not None or size is None or np.ndim(a) > 1:
        return _counted(DISCRETE[sampler], run, sampler, a, size, replace, p)
    shape = _shape(size, [])
    return _permutation(run, sampler, a)[: math.prod(shape)].reshape(shape)


_RULES: dict[str, Callable[..., Any]] = {
    "binomial": _binomial,
    "gamma": _gamma,
    "standard_gamma": lambda run, name, shape, size=None: _gamma(run, name, shape, 1.0, size),
    "permutation": _permutation,
    "permuted": _permuted,
    "choice": _choice,
    TRUNCATED: _truncated,
}
