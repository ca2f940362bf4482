"""Samplers that put things in a random order, or take the first few of such an order."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mechanisms.arrays import Integers
from mechanisms.draws.site import Site


class Ordering(NamedTuple):
    """Of `size` things it takes the first `taken`. `value` is what it returns for an order."""

    size: int
    taken: int
    value: Callable[[Integers], Any]


def ordering_of(site: Site) -> Ordering | None:
    """None for any other sampler, and for arguments that are not followed or are at fault."""
    try:
        return _SAMPLERS[site.sampler](site, *site.args, **site.kwargs)
    except (KeyError, TypeError, ValueError):
        return None


def _pool(things: Any) -> np.ndarray:
    return np.arange(things) if isinstance(things, int | np.integer) else np.asarray(things)


def _permutation(_: Site, x: Any) -> Ordering:
    return Ordering(len(pool := _pool(x)), len(pool), pool.__getitem__)


def _shuffle(_: Site, x: Any) -> Ordering:
    def value(order: Integers) -> None:
        x[:] = [x[place] for place in order] if isinstance(x, list) else x[order]

    if not isinstance(x, list | np.ndarray):
        raise TypeError
    return Ordering(len(x), len(x), value)


def _choice(_: Site, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Ordering:
    pool, taken = _pool(a), int(np.prod(1 if size is None else size))
    if p is not None or (replace and taken > 1) or taken > len(pool):
        raise ValueError
    shape = () if size is None else size
    return Ordering(len(pool), taken, lambda order: pool[order[:taken].reshape(shape)[()]])


def _sample(_: Site, population: Any, k: int) -> Ordering:
    if not 0 <= k <= len(population) or isinstance(population, set | dict):
        raise ValueError
    return Ordering(len(population), k, lambda order: [population[n] for n in order[:k].tolist()])


def _randperm(site: Site, n: int, **_: Any) -> Ordering:
    return Ordering(int(n), int(n), partial(_as_tensor, site))


def _as_tensor(site: Site, order: Integers) -> Any:
    return (drawn := site.draw()).copy_(drawn.new_tensor(order))


_SAMPLERS: dict[str, Callable[..., Ordering]] = {
    "permutation": _permutation,
    "shuffle": _shuffle,
    "choice": _choice,
    "sample": _sample,
    "randperm": _randperm,
}
