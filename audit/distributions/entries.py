"""From the numbers that an observer sees to independent pairs of distributions.

An entry counts only if it is the same function of what was seen before under both problems, plus a
part that depends on fresh draws alone. Those parts are then independent on every trace. Any other
entry is left out, which can only lower the loss.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from audit.distributions.one_problem import UnderProblem
from audit.distributions.pieces import Component, Piece, Tabled, statistics
from audit.proof.cases.conditions import Between, Given, Linear, UnfollowedError, chance_of
from audit.proof.cases.expansion import Joint, require_independent
from audit.proof.cases.lattices import common_step, on_lattice, steps_in
from audit.proof.values.scalars import Cell, Scalar
from mechanisms.arrays import Array, Integers
from mechanisms.draws.discrete import LOST
from mechanisms.draws.laws.gaussian import Gaussian

Sides: TypeAlias = tuple[UnderProblem, UnderProblem]
_SAME = 1e-9
"""Outcomes that differ by less than this share of their size are one, as rounding may part them."""


class Entry(NamedTuple):
    """A number that counts. It has these `draws`, of which those of `noise` are continuous."""

    number: Cell
    draws: int
    noise: int


def entry_of(number: Cell, sides: Sides, *, offset: bool = True) -> Entry | None:
    """None if it does not count. It may have an `offset` that was seen before."""
    known, draws, noise = [], 0, 0
    for side in sides:
        for given, value in side.cases(number):
            known.append({key: c for key, c in value.items() if isinstance(key, Scalar)})
            own = [key for key in value if key in side.supports]
            if side.opaque.intersection(known[-1]) or (
                len(own) > 1
                and any(side.supports[k] != Between(Gaussian) or k in given for k in own)
            ):
                return None
            draws |= _bits([*given, *value])
            noise |= _bits(own)
    counts = all(each == known[0] for each in known) and (offset or not known[0])
    return Entry(number, draws, noise) if counts else None


def _bits(keys: Sequence[Hashable]) -> int:
    bits = 0
    for key in keys:
        bits |= 0 if isinstance(key, Scalar) else getattr(key, "draws", 0)
    return bits


def independent_groups(entries: Sequence[Entry]) -> Iterator[list[Entry]]:
    """Of two entries that have the same continuous draw, the later is left out."""
    groups: dict[int, list[Entry]] = {}
    used = noise = 0
    for entry in entries:
        if not entry.draws:
            yield [entry]
        elif not entry.noise & noise:
            draws, members = entry.draws, list[Entry]()
            for other in [other for other in groups if other & draws] if draws & used else ():
                draws, members = draws | other, members + groups.pop(other)
            groups[draws], used, noise = [*members, entry], used | draws, noise | entry.noise
    yield from groups.values()


def tables_of(group: Sequence[Entry], sides: Sides) -> list[Tabled]:
    """The pair of distributions of some statistics of a group, or else of its first entries."""
    while group:
        with suppress(UnfollowedError):
            return _tables(group, sides)
        group = group[: len(group) // 2]
    return []


def _tables(group: Sequence[Entry], sides: Sides) -> list[Tabled]:
    joints = [side.joint([entry.number for entry in group]) for side in sides]
    is_alone = len(group) == 1 and not group[0].noise
    joints = [s.spelt_out(j, all_tables=not is_alone) for s, j in zip(sides, joints, strict=True)]
    for joint in joints:
        require_independent(joint)
    lost = max(_left_out(side, joint) for side, joint in zip(sides, joints, strict=True))
    if is_alone:
        ours, theirs = (_summed(side, joint) for side, joint in zip(sides, joints, strict=True))
        found = [_by_outcome(clustered(np.append(ours[0], theirs[0])), ours[1], theirs[1])]
    else:
        found = _mixed(group, sides, joints)
    floor = math.log(lost) if lost else -math.inf
    return [(np.logaddexp(ours, floor), np.logaddexp(theirs, floor)) for ours, theirs in found]


def _left_out(side: UnderProblem, joint: Joint) -> float:
    """The most mass that an outcome may lack, where the tail of a table or of a draw was cut."""
    keys = {key for given, values in joint for form in (given, *values) for key in form}
    cut = [k for k in keys if k in side.masses and side.masses[k].chances.min() < LOST**0.5]
    cut += [k for k in keys if k in side.supports and not side.supports[k].law.bounded]
    return 4 * LOST * len(cut)


def _summed(side: UnderProblem, joint: Joint) -> tuple[Array, Array]:
    """The outcomes of one entry that is a sum of tables, and their masses."""
    values, masses = [], []
    for given, (value,) in joint:
        step = common_step(steps_in(value, side.masses)) or 1
        first, chances, _, _ = on_lattice([(1.0, value)], side.masses, step)
        values.append(float(first) + float(step) * np.arange(len(chances)))
        masses.append(chance_of(given) * chances)
    return np.concatenate(values), np.concatenate(masses)


def clustered(values: Array) -> Integers:
    """A label for each, which is the same for values that are equal but for rounding."""
    ordered, places = np.unique(values, return_inverse=True)
    apart = np.diff(ordered) > _SAME * np.abs(ordered).max()
    return np.asarray(np.append(0, np.cumsum(apart))[places])


@np.errstate(divide="ignore")
def _by_outcome(labels: Integers, ours: Array, theirs: Array) -> Tabled:
    count = labels.max() + 1
    first, second = (
        np.bincount(labels[: len(ours)], ours, count),
        np.bincount(labels[len(ours) :], theirs, count),
    )
    return np.log(first), np.log(second)


def _mixed(group: Sequence[Entry], sides: Sides, joints: Sequence[Joint]) -> list[Tabled]:
    cases = [
        (chance, [piece_of(side, given, value) for value in values], side is sides[0])
        for side, joint in zip(sides, joints, strict=True)
        for given, values in joint
        if (chance := chance_of(given)) > 0
    ]
    is_noisy = np.array([[piece.within is not None for piece in own] for _, own, _ in cases]).any(0)
    means = np.array([[piece.mean for piece in own] for _, own, _ in cases])
    shown = np.column_stack([np.zeros(len(cases)), *map(clustered, means.T[~is_noisy])])
    labels, count = (
        np.unique(shown, axis=0, return_inverse=True)[1].ravel(),
        sum(c[2] for c in cases),
    )
    if not is_noisy.any():
        chances = np.array([chance for chance, _, _ in cases])
        return [_by_outcome(labels, chances[:count], chances[count:])]
    both = [
        Component(chance, label, [own[place] for place in np.flatnonzero(is_noisy)])
        for (chance, own, _), label in zip(cases, labels.tolist(), strict=True)
    ]
    return statistics(both[:count], both[count:])


def piece_of(side: UnderProblem, given: Given, value: Linear) -> Piece:
    """Its distribution in one case, less its offset. Only Gaussian draws are ever several."""
    draws, mean = [key for key in value if key in side.supports], float(value.get(None, 0))
    if len(draws) != 1:
        scale = math.hypot(*(float(value[key]) for key in draws))
        return Piece(mean, scale, Between(Gaussian) if draws else None)
    within = given.get(draws[0], side.supports[draws[0]])
    assert isinstance(within, Between)
    return Piece(0.0, 1.0, within).mapped(float(value[draws[0]]), mean)
