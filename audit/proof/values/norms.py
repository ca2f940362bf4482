"""How large a vector of forms can be."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from audit.proof.values.forms import Atom, Form, Norms, Radii, unit_range
from audit.proof.values.ranges import length, size_of, times, total, up

Block: TypeAlias = dict[tuple[int, int], float]
"""The matrix that takes an atom to the vector, by row and column."""
_SINGULAR_VALUE = 1 + 2.0**-40
"""LAPACK's largest singular value errs by a few roundings for each row."""


def norms_of(forms: Sequence[Form], factors: Sequence[float] | None = None) -> Radii:
    """Bounds on the norms of the vector whose entries are these forms, each times its factor."""
    shares: dict[int, dict[frozenset[int], list[Norms]]] = defaultdict(lambda: defaultdict(list))
    for atom, block in blocks_of(forms, factors).items():
        gains, rows = gains_of(block), frozenset(row for row, _ in block)
        for target, radius in atom.radii.items():
            shares[target][rows].append(through(gains, radius))
    return {target: _joined(by_rows) for target, by_rows in shares.items()}


def blocks_of(forms: Sequence[Form], factors: Sequence[float] | None = None) -> dict[Atom, Block]:
    """Where a coefficient is not a constant, an atom's block holds bounds on absolute values."""
    blocks: dict[Atom, Block] = defaultdict(dict)
    varying: set[Atom] = set()
    for row, form in enumerate(forms):
        factor = 1.0 if factors is None else factors[row]
        for (atom, column, unit), coefficient in form.items() if factor else ():
            size, block = times(size_of(coefficient), factor), blocks[atom]
            if unit or factors:
                size = times(size, unit_range(unit).size) if unit else size
                varying.add(atom)
            if (row, column) in block:
                size = total((size, abs(block[row, column])))
            block[row, column] = size if coefficient > 0 else -size
    for atom in varying:
        blocks[atom] = {place: abs(size) for place, size in blocks[atom].items()}
    return blocks


def gains_of(block: Block) -> list[Norms]:
    """Bounds on its operator norms: to each norm of the result, from each norm of the atom."""
    rows, columns = defaultdict(list), defaultdict(list)
    for (row, column), value in block.items():
        rows[row].append(abs(value))
        columns[column].append(abs(value))
    if len(rows) == len(columns) == len(block):  # it scales each entry, as most do
        sizes = [size for (size,) in rows.values()]
        most, both = max(sizes), length(sizes)
        return [Norms(most, both, total(sizes)), Norms(most, most, both), Norms(most, most, most)]
    by_column, by_row = [*map(total, columns.values())], [*map(total, rows.values())]
    longest = max(map(length, columns.values()))
    spectral = longest if len(rows) == len(block) else _spectral(block)
    return [
        Norms(
            max(by_column),
            min(length(by_column), times(math.sqrt(len(rows)), spectral)),
            total(by_column),
        ),
        Norms(longest, spectral, length(by_row)),
        Norms(max(map(abs, block.values())), max(map(length, rows.values())), max(by_row)),
    ]


def through(gains: list[Norms], radius: Norms) -> Norms:
    """The norms of an atom's image. Each comes from whichever of its own norms gives least."""
    return Norms(*(min(map(times, gain, radius)) for gain in gains))


def dense(block: Block) -> np.ndarray:
    """Without its rows of zeros."""
    rows, columns = zip(*block, strict=True)
    places = np.unique(rows, return_inverse=True)[1]
    matrix = np.zeros((places.max() + 1, max(columns) + 1))
    matrix[places, columns] = list(block.values())
    return matrix


def _spectral(block: Block) -> float:
    if not all(map(math.isfinite, block.values())):
        return math.inf
    return up(float(np.linalg.norm(dense(block), 2)) * _SINGULAR_VALUE)


def _joined(by_rows: dict[frozenset[int], list[Norms]]) -> Norms:
    """By the triangle inequality, and by Pythagoras where the parts share no row."""
    parts = [Norms(*map(total, zip(*own, strict=True))) for own in by_rows.values()]
    if len(parts) == 1:
        return parts[0]
    l1, l2, largest = zip(*parts, strict=True)
    if sum(map(len, by_rows)) == len(frozenset().union(*by_rows)):
        return Norms(total(l1), length(l2), max(largest))
    return Norms(total(l1), total(l2), total(largest))
