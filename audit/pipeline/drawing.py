"""Loads the drawing libraries in another process while an audit runs, and draws there."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from audit.runtime.workers import process_pool, stop_pool
from reports.results import Report


class Helpers:
    """Other processes, or with no `pool` this one."""

    def __init__(self, pool: Any = None) -> None:
        self.pool = pool

    @property
    def mapper(self) -> Callable[..., Iterable[Any]]:
        """A `map` on them."""
        return map if self.pool is None else self._shared

    def draw_ahead(self, partial: Report) -> None:
        """Start on the figures that are known so far. If that fails, they are drawn at the end."""
        from loky import BrokenProcessPool

        with suppress(BrokenProcessPool):
            self.pool.submit(_draw_ahead, partial)

    def _shared(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """They start at once, and this process is free until it asks for the results."""
        from loky import BrokenProcessPool

        def result(item: Any, future: Future[Any]) -> Any:
            try:
                return future.result()
            except BrokenProcessPool:  # the audit is finished, and must not be lost with a helper
                return function(item)

        try:
            return map(result, items, [self.pool.submit(function, item) for item in items])
        except BrokenProcessPool:
            return map(function, items)


@contextmanager
def drawing_helpers(count: int, preload: bool = True) -> Iterator[Helpers]:
    """`count` processes, which start loading at once: without `preload`, only the checks."""
    if count < 1:
        yield Helpers()
        return
    pool = process_pool(count)
    try:
        for _ in range(count):
            pool.submit(_load_figures if preload else _load_checks)
        yield Helpers(pool)
    finally:
        stop_pool(pool)


def _load_checks() -> None:
    import_module("audit.checks.registry")


def _load_figures() -> None:
    """The first figure also loads fonts and writers."""
    from reports.figures.ahead import picture_of
    from reports.figures.sketch import Sketch

    picture_of(Sketch("", "ε", "", lambda axes: None))


def _draw_ahead(partial: Report) -> None:
    from reports.figures.ahead import draw_ahead

    draw_ahead(partial)
