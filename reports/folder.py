"""A report's folder: one writer at a time, and all of its files replaced in one step."""

import ctypes
import errno
import os
import shutil
import sys
import tempfile
import threading
import uuid
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path

_LOCK, _STAGING = ".privaudit-lock", ".staging-"
_NO_LOCKS = {errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS}
_MOST_OTHER_FILES = 2000
_HERE, _EXCHANGE = -100, 2
"""AT_FDCWD, and both Linux's RENAME_EXCHANGE and macOS's RENAME_SWAP."""
_held: set[tuple[int, Path]] = set()


class ReportError(ValueError):
    """A report cannot be read from, or written to, the place that was given."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other audits out of it. The lock ends with its process."""
    if (key := (threading.get_ident(), folder.resolve())) in _held:
        yield
        return
    made = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        if not _lock(stack, folder / _LOCK):
            with ExitStack() as probe:
                probe.callback((own := folder / f"{_LOCK}-{uuid.uuid4().hex}").unlink, True)
                if _lock(probe, own):
                    raise ReportError(
                        f"another audit is writing to {folder}, and has locked it. Wait for it to "
                        "end, or choose another --out"
                    )
            warnings.warn(
                f"{str(folder)!r} cannot be locked on its file system. The audit goes on. Let no "
                "other audit write there meanwhile.",
                stacklevel=1,
            )
        _held.add(key)
        stack.callback(_held.discard, key)
        try:
            yield
        finally:
            if made and [file.name for file in folder.iterdir()] == [_LOCK]:
                shutil.rmtree(folder, ignore_errors=True)


def _lock(stack: ExitStack, file: Path) -> bool:
    """Where there are no locks, filelock raises any of three errors, depending on its release."""
    from filelock import FileLock, Timeout  # it is slow to load

    try:
        stack.enter_context(FileLock(file, timeout=0))
    except (Timeout, NotImplementedError):
        return False
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return False
    return True


def replace_files(folder: Path, files: Mapping[str, bytes], stale: Collection[str]) -> None:
    """Write these files and remove those. The folder must be locked.

    A whole copy of the new state takes the folder's place while the folder itself is changed, so a
    kill leaves the old report or the new one. Where two folders cannot be exchanged, each file is
    still replaced in one step.
    """
    folder = folder.resolve()
    copy = folder.parent / f".{folder.name}.privaudit-swap"
    for left in (copy, *folder.glob(f"{_STAGING}*")):
        shutil.rmtree(left, ignore_errors=True)
    staging, swapped = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder)), False
    try:
        for name, content in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_bytes(content)
        swapped = _copied(folder, staging, copy, {*files, *stale}) and _exchange(folder, copy)
        real = copy if swapped else folder
        for name in files:
            (real / name).parent.mkdir(exist_ok=True)
            (real / staging.name / name).replace(real / name)
        for name in stale:
            (real / name).unlink(missing_ok=True)
        if swapped:  # a shell or a viewer may be in the folder, so it gets its place back
            _exchange(folder, copy)
    finally:
        for left in (staging, copy):
            shutil.rmtree(left, ignore_errors=True)


def _copied(folder: Path, staging: Path, copy: Path, replaced: Collection[str]) -> bool:
    """Link the user's own files and the new ones into `copy`, unless that cannot be done."""

    def ignored(inside: str, names: list[str]) -> list[str]:
        own = {name: Path(inside, name).relative_to(folder).as_posix() for name in names}
        return [name for name in names if own[name] in replaced or name == staging.name]

    if next(islice(folder.rglob("*"), _MOST_OTHER_FILES + 2 * len(replaced), None), None):
        return False
    try:
        shutil.copytree(folder, copy, symlinks=True, ignore=ignored, copy_function=os.link)
        if any((copy / own.name).is_symlink() for own in staging.iterdir()):
            return False
        shutil.copytree(staging, copy, copy_function=os.link, dirs_exist_ok=True)
        shutil.copymode(folder, copy)
    except OSError:
        return False
    return True


def _exchange(first: Path, second: Path) -> bool:
    """Python has no call that exchanges two folders, and Windows has none at all."""
    if sys.platform == "win32":
        return False
    system, names = ctypes.CDLL(None), (os.fsencode(first), os.fsencode(second))
    if hasattr(system, "renameat2"):
        return bool(system.renameat2(_HERE, names[0], _HERE, names[1], _EXCHANGE) == 0)
    return hasattr(system, "renamex_np") and bool(system.renamex_np(*names, _EXCHANGE) == 0)
