"""Finished units on disk, so that an audit that was cut off can go on."""

import hashlib
import json
import os
import re
import shutil
import time
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from audit.io.reads import is_current
from audit.runtime.packing import unpack

WORK_FOLDER = ".privaudit-work"
_KEPT_SECONDS = 7 * 24 * 3600
_Kind = TypeVar("_Kind")


@dataclass(frozen=True)
class UnitStore:
    """The units of one task. Each is a zip file, which is there whole or not at all."""

    folder: Path
    place: int

    def has(self, name: str) -> bool:
        """Whether a unit is finished. One that fails its checksums is not."""
        try:
            with zipfile.ZipFile(self._file(name)) as archive:
                names = archive.namelist()
                in_order = names == [str(piece) for piece in range(len(names))]
                return bool(names) and in_order and archive.testzip() is None
        except Exception:  # a damaged archive can fail in many ways
            return False

    def save(self, name: str, pieces: Sequence[bytes], read: Mapping[str, str] = {}) -> None:
        """Keep a unit's outcome, with the files that it has `read`.

        Only its owner can read it, since it can hold secrets.
        """
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        self.folder.mkdir(mode=0o700, exist_ok=True)
        partial = self._file(name).with_suffix(".partial")
        try:
            with partial.open("wb") as file:
                with zipfile.ZipFile(file, "w") as archive:
                    listed = json.dumps(read).encode()
                    archive.comment = listed if len(listed) <= zipfile.ZIP_MAX_COMMENT else b""
                    for piece, content in enumerate(pieces):
                        archive.writestr(str(piece), content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._file(name))
        finally:
            partial.unlink(missing_ok=True)

    def raw(self, name: str, piece: int = 0) -> bytes:
        """One piece, still packed. A unit that diverged has one piece, which stands for all."""
        with zipfile.ZipFile(self._file(name)) as archive:
            return archive.read(str(min(piece, len(archive.filelist) - 1)))

    def read(self, name: str, kind: type[_Kind]) -> _Kind:
        """A unit's outcome. Raises `DivergedError` if it ended in that way."""
        return unpack(self.raw(name), kind)

    def drop(self, name: str) -> None:
        """Free the space of a unit that nothing needs any more."""
        self._file(name).unlink(missing_ok=True)

    def _file(self, name: str) -> Path:
        return (
            self.folder / f"{self.place + 1}-{hashlib.sha256(name.encode()).hexdigest()[:16]}.zip"
        )


def finished_units(folder: Path) -> int:
    """How many units of one audit are kept."""
    return len(list(folder.glob("*.zip")))


def discard_if_stale(folder: Path) -> None:
    """Later units are made from earlier ones, so all go if a file that one has read has changed."""
    lists = set()
    for file in folder.glob("*.zip"):
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
            lists.add(archive.comment)
    with suppress(ValueError):
        if all(is_current(json.loads(listed)) for listed in lists):
            return
    shutil.rmtree(folder, ignore_errors=True)


def clear(folder: Path) -> None:
    """Remove one audit's units, and those of any other that was abandoned a week ago."""
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        for other in folder.parent.iterdir():
            ours = re.fullmatch("[0-9a-f]{32}", other.name)
            if ours and time.time() - other.stat().st_mtime > _KEPT_SECONDS:
                shutil.rmtree(other, ignore_errors=True)
        folder.parent.rmdir()
