"""Standard output and error: on a console that lacks Greek, into a closed pipe, and as JSON."""

import codecs
import errno
import io
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

_SPELT = {
    "ε": "epsilon",
    "δ": "delta",
    "Δ": "Delta",
    "α": "alpha",
    "μ": "mu",
    "ρ": "rho",
    "σ": "sigma",
    "∞": "inf",
    "≥": ">=",
    "≤": "<=",
    "‖": "||",
    "−": "-",
    "–": "-",
    "×": "x",
    "′": "'",
    "²": "^2",
}


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_SPELT.get(char) or ascii(char)[1:-1] for char in lacking), error.end


class _Tolerant:
    """A stream whose reader may leave, as `head` does. What follows is then dropped.

    Any other failure is raised once if the stream is `needed`, and else never.
    """

    def __init__(self, stream: TextIO, needed: bool = True) -> None:
        self._stream, self._needed = stream, needed
        self._unsafe = [w for w in sys.argv[1:] if not (needed or w.isprintable() or w.isspace())]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        shown = text
        for word in self._unsafe:  # older releases of Typer repeat an argument as it is
            shown = shown.replace(word, repr(word)[1:-1])
        self._try(self._stream.write, shown)
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, action: Callable[..., object], *args: str) -> None:
        try:
            action(*args)
        except OSError as error:
            with suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if self._needed and error.errno not in (errno.EPIPE, errno.EINVAL):  # or on Windows
                raise


@contextmanager
def tolerant_streams() -> Iterator[None]:
    """A sign that a stream cannot encode is spelt out, and a closed pipe changes no exit status."""
    codecs.register_error("privaudit", _spell)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="privaudit")
    out = cast(TextIO, _Tolerant(sys.stdout or io.StringIO()))
    errors = cast(TextIO, _Tolerant(sys.stderr or io.StringIO(), needed=False))
    with redirect_stdout(out), redirect_stderr(errors):
        try:
            yield
        finally:
            out.flush()
            errors.flush()


@contextmanager
def json_output(wanted: bool) -> Iterator[Callable[[Callable[[], str]], None]]:
    """If it is wanted, all else goes to standard error, even what a user's code or a worker prints.

    Yields a function that prints a document in ASCII, which any console and parser can take.
    """
    if not wanted:
        yield lambda document: None
        return
    with ExitStack() as stack:
        real = sys.stdout
        real.flush()
        with suppress(OSError, ValueError):
            if real.fileno() == 1:
                real = cast(TextIO, _Tolerant(stack.enter_context(os.fdopen(os.dup(1), "w"))))
                stack.callback(os.dup2, real.fileno(), 1)
                os.dup2(2, 1)
        stack.enter_context(redirect_stdout(sys.stderr))
        stack.callback(real.flush)
        yield lambda document: print(json.dumps(json.loads(document())), file=real, flush=True)
