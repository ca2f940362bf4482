"""Puts the logs of two adjacent problems side by side."""

from collections.abc import Callable

import numpy as np

from audit.io.tables.spellings import natural
from audit.sources.logs.reading import Log
from mechanisms.arrays import Array
from mechanisms.errors import InputError


def aligned(original: Log, adjacent: Log) -> tuple[list[Array], Callable[[int, int], str]]:
    """Both logs over the same slots, and the name of a value in a slot.

    If some messages are missing, whether each was sent is its first value.
    """
    logs = original, adjacent
    keys = [
        list(zip(*(np.array(n.labels)[n.codes].tolist() for n in log.keys.values()), strict=True))
        for log in logs
    ]
    every = sorted({*keys[0], *keys[1]}, key=lambda key: (int(key[0]), *map(natural, key[1:])))
    places = {key: place for place, key in enumerate(every)}
    if len({key[1] for key in keys[0]} & {key[1] for key in keys[1]}) == 0:
        raise InputError(f"{original.name} and {adjacent.name} have no name of a message in common")
    width, tables = max(log.numbers.shape[1] for log in logs), []
    for log, own in zip(logs, keys, strict=True):
        table = log.values()
        if table.shape[::2] != (len(every), width):
            wider = np.full((len(every), len(log.trials), width), np.nan)
            wider[[places[key] for key in own], :, : table.shape[2]] = table
            table = wider
        tables.append(table)
    if gaps := any(np.isnan(table[..., 0]).any() for table in tables):
        tables = [np.concatenate([~np.isnan(table[..., :1]), table], axis=2) for table in tables]

    def name_of(slot: int, place: int) -> str:
        key = dict(zip(original.keys, every[slot], strict=True))
        return (
            f"value {place + 1 - gaps} of agent {key['sender']}'s message {key['message']!r} in "
            f"iteration {key['iteration']}"
        )

    return tables, name_of
