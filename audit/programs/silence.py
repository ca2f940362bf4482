"""Silences what thousands of calls would print, warn of or log, in the audited threads alone."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from io import BytesIO
from typing import Any, TextIO, cast

from mechanisms.draws.bystanders import THREAD
from mechanisms.draws.patching import Patch, Sampler


class _Muffled:
    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return BytesIO() if name == "buffer" and THREAD.is_audited else getattr(self._stream, name)

    def write(self, text: str) -> int:
        return len(text) if THREAD.is_audited or not self._stream else self._stream.write(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))


class _InAuditedThread:
    """It stands for the pattern in a filter of warnings. A library that copies it gets none."""

    pattern = "(?!)"

    def match(self, _: str) -> bool:
        return THREAD.is_audited


@contextmanager
def silenced() -> Iterator[None]:
    """Other threads keep their output."""
    enabled = logging.Logger.isEnabledFor

    def is_enabled(logger: logging.Logger, level: int) -> bool:
        return not THREAD.is_audited and enabled(logger, level)

    filters, ignoring = cast(list[Any], warnings.filters), _InAuditedThread()
    filters.insert(0, own := ("ignore", ignoring, Warning, None, 0))
    try:
        with (
            redirect_stdout(cast(TextIO, _Muffled(sys.stdout))),
            redirect_stderr(cast(TextIO, _Muffled(sys.stderr))),
            Patch([Sampler(logging.Logger, "isEnabledFor", enabled, is_enabled)], ()),
        ):
            yield
    finally:
        with suppress(ValueError):
            filters.remove(own)
