"""The files that users' code has read in this process, so that a stale result can be told."""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from audit.hiding import is_ours
from mechanisms.draws.references import is_installed

READ: dict[str, str] = {}
"""For each file, a digest of what it held when it was last opened."""
_ELSEWHERE = "<another program>"
_UNSEEN = {"subprocess.Popen", "os.system", "os.posix_spawn", "socket.connect", "sqlite3.connect"}
_EVENTS = frozenset({"open", "os.listdir", "os.scandir", *_UNSEEN})


@cache
def note_reads() -> None:
    """From now on. Python cannot take such a hook away again."""
    sys.addaudithook(_note)


def begin_audit() -> None:
    """What an earlier audit read still counts, as a cache may hold it, unless it has changed."""
    note_reads()
    for path in [path for path, digest in list(READ.items()) if digest_of(path) != digest]:
        READ.pop(path, None)


@contextmanager
def reads_during() -> Iterator[dict[str, str]]:
    """Gives the files that were read in the block, once that has ended."""
    note_reads()
    before, own = dict(READ), dict[str, str]()
    READ.clear()
    try:
        yield own
    finally:
        own |= {path: digest for path, digest in READ.items() if path != _ELSEWHERE}
        READ.update(before | READ)


def _note(event: str, given: tuple[Any, ...]) -> None:
    if event not in _EVENTS or (event == "open" and given[2] & os.O_WRONLY) or not _is_users():
        return
    if event in _UNSEEN:
        READ[_ELSEWHERE] = "anything"
    elif isinstance(given[0], str | bytes | os.PathLike):
        path = os.path.abspath(os.fsdecode(given[0]))  # noqa: PTH100
        if not (is_installed(path) or path.startswith(("/proc/", "/sys/", "/dev/"))):
            READ[path] = digest_of(path)


def _is_users() -> bool:
    """Whether a user's code asks, and not ours, nor a library that is being imported."""
    frame = sys._getframe(2)
    while frame:
        file = frame.f_code.co_filename
        if is_ours(frame) or file.startswith("<frozen importlib"):
            return False
        if not is_installed(file):
            return frame.f_back is not None and _is_called_by_us(frame.f_back)
        frame = frame.f_back  # type: ignore[assignment]
    return False


def _is_called_by_us(frame: Any) -> bool:
    while frame and not is_ours(frame):
        frame = frame.f_back
    return frame is not None


def digest_of(path: str) -> str:
    """Of a file's bytes, or of the names in a folder."""
    try:
        if (own := Path(path)).is_dir():
            return hashlib.sha256(repr(sorted(own.iterdir())).encode()).hexdigest()[:16]
        if not own.is_file():  # to read a pipe would take its bytes from the user
            return "no file" if not own.exists() else os.urandom(8).hex()
        with own.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except (OSError, ValueError):
        return "unreadable"


def is_current(read: Mapping[str, str]) -> bool:
    """Whether each of these still holds what it did."""
    return all(digest_of(path) == digest for path, digest in read.items())
