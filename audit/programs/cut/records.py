"""Which record differs between two inputs, for each count of records that they hold."""

from typing import Any, NamedTuple

import numpy as np

from audit.programs.cut.tags import as_numpy, is_tensor
from audit.programs.state import snapshot
from mechanisms.draws.references import package_of, references


class Record(NamedTuple):
    """How many records each input has, and the place of the one that is replaced or added."""

    counts: tuple[int, int]
    place: int


def differing_records(first: object, second: object) -> list[Record]:
    """Any list, array or table in the inputs may be the records. Those of one length must agree."""
    theirs = {held.name: held.value for held in reversed([*references(second, "input")])}
    found: dict[tuple[int, int], set[int]] = {}
    for held in references(first, "input"):
        ours, other = _rows(held.value), _rows(theirs.get(held.name))
        if ours is None or other is None or abs(len(ours) - len(other)) > 1:
            continue
        if places := _places(ours, other):
            counts = len(ours), len(other)
            found[counts] = found[counts] & places if counts in found else places
    records = [Record(counts, max(places)) for counts, places in found.items() if places - {-1}]
    return sorted(records, reverse=True)


def _rows(value: Any) -> list[Any] | None:
    if package_of(value) == "pandas" and hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if is_tensor(value) and not value.is_sparse and str(value.dtype) != "torch.bfloat16":
        value = as_numpy(value)
    if isinstance(value, np.ndarray) and value.ndim:
        return [repr(row) if value.dtype.hasobject else row.tobytes() for row in value]
    return [snapshot(row) for row in value] if isinstance(value, list | tuple) else None


def _places(ours: list[Any], theirs: list[Any]) -> set[int]:
    """Where the one record may be. It is empty if none differs, and {−1} if several do."""
    if len(ours) == len(theirs):
        unlike = {n for n, both in enumerate(zip(ours, theirs, strict=True)) if both[0] != both[1]}
        return unlike if len(unlike) <= 1 else {-1}
    fewer, more = sorted((ours, theirs), key=len)
    front, back = (
        next((n for n, both in enumerate(zip(a, b, strict=False)) if both[0] != both[1]), len(a))
        for a, b in ((fewer, more), (fewer[::-1], more[::-1]))
    )
    return set(range(len(fewer) - back, front + 1)) or {-1}
