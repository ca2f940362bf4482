"""Random orders, and the rows that are put in them. That covers shufflers, epochs and batches."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from audit.proof.rules import entries
from audit.proof.rules.context import current
from audit.proof.rules.mapping import Cells, as_cells
from audit.proof.values.origins import Continuous, Formula, Permutation, Picked, Place
from audit.proof.values.ranges import ANY, Range, hull
from audit.proof.values.scalars import Cell, Scalar, range_of, scalars_among
from audit.proof.values.steps import joint_atom
from mechanisms.arrays import Integers


def places_of(order: Permutation, uses: int = 0) -> list[Cell]:
    """Its entries, as numbers."""
    places = [Scalar(Range(0.0, order.size - 1.0)) for _ in range(order.size)]
    for position, place in enumerate(places):
        place.origin, place.draws, place.uses = Place(order, position), order.draws, uses
    current().spend(order.size)
    return list(places)


def _place(cell: Cell) -> Place | None:
    return cell.origin if type(cell) is Scalar and isinstance(cell.origin, Place) else None


def are_places(index: Cells, size: int) -> bool:
    """Whether every entry of an index comes from a permutation of this size."""
    return all((place := _place(cell)) and place.order.size == size for cell in index.flat)


def random_orders(cells: Cells, axis: int) -> Cells | None:
    """What `argsort` gives, if each vector holds independent draws of one law, or a permutation."""
    moved = np.moveaxis(cells, axis, -1)
    rows, results = moved.reshape(-1, moved.shape[-1]).tolist(), []
    for row in rows:
        found = [own for cell in row if (own := _exchangeable(cell))]
        if len({draw for draw, _ in found}) < len(row) or len({law for _, law in found}) != 1:
            return None
    for row in rows:
        current().settle([cell for cell in row if cell.noise])
        keys = Scalar(ANY, row)
        results += places_of(Permutation(len(row), keys.draws), keys.uses)
    return np.moveaxis(as_cells(results, moved.shape), -1, axis)


def _exchangeable(cell: Cell) -> tuple[Hashable, Hashable] | None:
    """The draw that a number is a multiple of, plus a constant; and what decides its law."""
    steps = []
    while type(cell) is Scalar and not cell.refresh().shift and isinstance(cell.origin, Formula):
        formula, varying = cell.origin, scalars_among(cell.origin.arguments)
        if formula.kind not in (entries.add, entries.multiply) or len(varying) != 1:
            return None
        steps.append((formula.kind, *(each for each in formula.arguments if each not in varying)))
        cell = varying[0]
    if place := _place(cell):
        return place, (place.order, *steps)
    if type(cell) is Scalar and isinstance(cell.origin, Continuous) and not cell.refresh().shift:
        return cell.origin, (cell.origin.law, *steps)
    return None


def gathered(flat: Cells, first: Integers, stride: int, index: Cells) -> Cells:
    """The entries flat[first + stride · index], where the index `are_places`."""
    wanted = list(zip(first.ravel().tolist(), index.flat, strict=True))
    columns: dict[Permutation, dict[int, int]] = defaultdict(dict)
    for start, cell in wanted:
        own = columns[cell.origin.order]
        own.setdefault(start, len(own))
    results = {
        order: in_order(order, [[flat[s + stride * r] for s in own] for r in range(order.size)])
        for order, own in columns.items()
    }
    picked = []
    for start, cell in wanted:
        order, position = cell.origin
        picked.append(result := results[order][position][columns[order][start]])
        if type(result) is Scalar:
            result.uses |= cell.uses
    return as_cells(picked, first.shape)


def shuffled_along(cells: Cells, axis: int, *, only_for_credit: bool = False) -> Cells:
    """Each vector along an axis, in an order of its own that nobody knows."""
    context, moved = current(), np.moveaxis(cells, axis, -1)
    results: list[Cell] = []
    for vector in moved.reshape(-1, moved.shape[-1]).tolist():
        rows = [[cell] for cell in vector]
        if not only_for_credit or (context.keeps_all and Scalar(ANY, scalars_among(vector)).draws):
            rows = in_order(Permutation(len(rows), context.new_draw(None, trusted=True)), rows)
        results += [cell for (cell,) in rows]
    return np.moveaxis(as_cells(results, moved.shape), -1, axis)


def in_order(order: Permutation, rows: list[list[Cell]]) -> list[list[Cell]]:
    """The row at each position. To an observer who knows the order, no norm changes."""
    if all(row == [number] for number, row in enumerate(rows)):
        return [[place] for place in places_of(order)]
    context = current()
    context.spend(len(rows) * len(rows[0]))
    if (found := context.permuted(order, rows)) is not None:
        return found
    cells = scalars_among([cell for row in rows for cell in row])
    context.settle([cell for cell in cells if cell.noise])
    results, columns = unordered(rows), list(zip(*rows, strict=True))
    for position, row in enumerate(results):
        for result, candidates in zip(row, columns, strict=True):
            result.draws |= order.draws
            result.origin = Picked(Place(order, position), candidates)
    joint_atom([each for row in results for each in row], [cell.shift for cell in cells])
    return [list(row) for row in results]


def unordered(rows: Sequence[Sequence[Cell]]) -> list[list[Scalar]]:
    """New rows, in which each entry may be any of its column. They have no shift yet."""
    columns = zip(*rows, strict=True)
    models = [Scalar(hull([*map(range_of, column)]), scalars_among(column)) for column in columns]
    return [[Scalar(model.range, [model]) for model in models] for _ in rows]
