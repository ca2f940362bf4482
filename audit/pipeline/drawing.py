"""Draws a finished report's figures in other processes."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from audit.runtime.workers import process_pool, stop_pool


@contextmanager
def drawing_pool(count: int) -> Iterator[Any]:
    """`count` processes, or None if that is 0."""
    pool = process_pool(count) if count else None
    try:
        yield pool
    finally:
        if pool:
            stop_pool(pool)


def map_on(pool: Any, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """The pool starts at once, and this process is free until it asks for the results."""
    from loky import BrokenProcessPool

    def result(item: Any, future: Future[Any]) -> Any:
        try:
            return future.result()
        except BrokenProcessPool:  # the audit is finished, and must not be lost with a helper
            return function(item)

    try:
        return map(result, items, [pool.submit(function, item) for item in items])
    except BrokenProcessPool:
        return map(function, items)
