"""Shows how far an audit has come, and for long work, about how long the rest will take."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console

from reports.wording import printable

_FIRST_LINES, _SECONDS_BETWEEN_LINES = 6, 20
_FIRST_ESTIMATE, _LONG = 10, 30
"""In seconds: when the pace is first known, and the length of work that gets an estimate."""


def time_left(seconds: float, done: int, total: int) -> str | None:
    """At the pace so far, with the present unit half done. None for short work."""
    left = seconds * max(total - done - 0.5, 0) / (done + 0.5)
    if seconds < _FIRST_ESTIMATE or seconds + left <= _LONG or done >= total:
        return None
    return f"roughly {left / 60:.0f} min left" if left >= 90 else f"roughly {left:.0f} s left"


@contextmanager
def _every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    stop = threading.Event()

    def repeat() -> None:
        while not stop.wait(seconds):
            action()

    (thread := threading.Thread(target=repeat, daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def progress_display() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal, and otherwise a line for some finished units. Both go to stderr."""
    errors, stream, counts = Console(stderr=True), sys.stderr, [0, 0]
    began = shown = time.monotonic()

    def estimate() -> str | None:
        return time_left(time.monotonic() - began, *counts)

    if not errors.is_terminal:

        def log(title: str, done: int, total: int) -> None:
            nonlocal shown
            counts[:] = done, total
            early = done <= _FIRST_LINES or total <= 2 * _FIRST_LINES or title.endswith("(reused)")
            if title and (early or time.monotonic() - shown > _SECONDS_BETWEEN_LINES):
                shown = time.monotonic()
                print(f"[{done}/{total}] {printable(title)}", file=stream, flush=True)

        def log_estimate() -> None:
            if left := estimate():
                print(f"[{counts[0]}/{counts[1]}] {left}", file=stream, flush=True)

        with _every(_SECONDS_BETWEEN_LINES * 0.75, log_estimate):
            yield log
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    text, left = (
        TextColumn(f"{{task.{f}}}", markup=False) for f in ("description", "fields[left]")
    )
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), left, text
    with Progress(*columns, console=errors, transient=True) as bar:
        task = bar.add_task("starting", total=None, left="")

        def update(title: str, done: int, total: int) -> None:
            counts[:] = done, total
            status = f"done: {printable(title)}" if title else "running"
            bar.update(task, completed=done, total=total, description=status)

        with _every(1, lambda: bar.update(task, left=estimate() or "")):
            yield update
