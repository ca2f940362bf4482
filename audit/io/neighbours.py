"""Keeps the modules of one user's folder apart from another's, though they have the same names.

Python has one table of modules. It holds those of the folder whose code imported last.
"""

import builtins
import importlib
import pkgutil
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from types import ModuleType
from typing import Any

from audit.hiding import PACKAGES
from mechanisms.draws.references import is_installed

_TURN = threading.RLock()


@dataclass(eq=False)
class Folder:
    """What the files of one folder have imported, from the `paths` that only they search.

    Attributes:
        rivals: The names of its modules that the calling program has a module of too.
        added: Those of its paths that the calling program does not search by itself.
    """

    paths: list[str]
    modules: dict[str, ModuleType] = field(default_factory=dict)
    rivals: set[str] = field(default_factory=set)
    added: set[str] = field(default_factory=set)

    def holds(self, file: object) -> bool:
        """Whether this is the file of a user's module on its paths."""
        if not isinstance(file, str) or is_installed(file):
            return False
        return not {*map(Path, self.paths)}.isdisjoint(Path(file).absolute().parents)


FOLDERS: dict[str, Folder] = {}
_active: list[Folder] = []


@contextmanager
def importing_in(name: str) -> Iterator[Folder]:
    """Imports find this folder's modules, and no other's. Those that are made become its own."""
    with _TURN:
        folder = FOLDERS.setdefault(name, Folder([name]))
        _activate(folder)
        with _before_the_callers(folder):
            modules, paths = set(sys.modules), set(sys.path)
            try:
                yield folder
            finally:
                folder.added |= {*sys.path} - paths
                folder.paths += [each for each in sys.path if each not in {*paths, *folder.paths}]
                new = {key: sys.modules[key] for key in sys.modules.keys() - modules}
                folder.modules |= {k: own for k, own in new.items() if folder.holds(file_of(own))}


@contextmanager
def _before_the_callers(folder: Folder) -> Iterator[None]:
    """The program that calls us may have modules with those names too. They step aside."""

    def taken_out() -> dict[str, ModuleType]:
        keys = [key for key in list(sys.modules) if key.split(".")[0] in folder.rivals]
        return {key: sys.modules.pop(key) for key in keys}

    if not folder.rivals:
        yield
        return
    theirs, paths = taken_out(), [path for path in sys.path if _is_callers(path, folder)]
    sys.modules.update(folder.modules)
    places = [(sys.path.index(path), path) for path in paths]
    sys.path[:] = [*(path for path in sys.path if path not in paths), *paths]
    try:
        yield
    finally:
        taken_out()
        sys.modules.update(theirs)
        sys.path[:] = [path for path in sys.path if path not in paths]
        for place, path in places:
            sys.path.insert(place, path)


def _is_callers(path: str, folder: Folder) -> bool:
    return (
        not (is_installed(path) or path in folder.added)
        and str(Path(path).resolve()) != folder.paths[0]
    )


def _rivals(folder: Folder) -> set[str]:
    own = {module.name for module in pkgutil.iter_modules(folder.paths[:1])} - {*PACKAGES}
    paths = [path or "." for path in sys.path if _is_callers(path, folder)]
    files = {name: file_of(sys.modules.get(name)) for name in own - {"__main__"}}
    loaded = {
        n for n, file in files.items() if file and not (is_installed(file) or folder.holds(file))
    }
    return loaded | own & {module.name for module in pkgutil.iter_modules(paths)}


def file_of(module: object) -> str | None:
    """A package without a file has one in name."""
    names = vars(module) if type(module) is ModuleType else {}
    folder = next(iter(getattr(names.get("__path__"), "_path", None) or ()), None)
    file: str | None = names.get("__file__") or (folder and str(Path(folder, "__init__.py")))
    return file


def _activate(folder: Folder) -> None:
    if _active != [folder]:
        _leave()
        _active.append(folder)
        importlib.invalidate_caches()
        folder.rivals |= _rivals(folder)
    for key, module in folder.modules.items():
        if key.split(".")[0] not in folder.rivals:
            sys.modules.setdefault(key, module)
    # Last on the path, so that a neighbour hides no installed package.
    sys.path += (missing := [path for path in folder.paths if path not in sys.path])
    folder.added.update(missing)
    if (len(FOLDERS) > 1 or folder.rivals) and not hasattr(builtins.__import__, "by_folder"):
        builtins.__import__ = _by_folder(builtins.__import__)
        importlib.import_module = _by_folder(importlib.import_module)


def _leave() -> None:
    """What was imported in a way that went unseen belongs to the folder too."""
    while _active:
        folder = _active.pop()
        for key, module in list(sys.modules.items()):
            if folder.modules.get(key) is module or _is_found_in(folder, key, file_of(module)):
                folder.modules[key] = sys.modules.pop(key)
        sys.path[:] = [path for path in sys.path if path not in folder.added]
        folder.added = set()


def _is_found_in(folder: Folder, key: str, file: str | None) -> bool:
    tops = [str(Path(path, key.split(".")[0])) for path in folder.added]
    return file is not None and any(
        file == f"{top}.py" or file.startswith(f"{top}/") for top in tops
    )


def _by_folder(original: Callable[..., Any]) -> Any:
    """An import that a user's function makes when it is called gets its own folder's modules."""

    @wraps(original)
    def imported(*args: Any, **kwargs: Any) -> Any:
        file = sys._getframe(1).f_globals.get("__file__")
        if not isinstance(file, str) or is_installed(file) or not (name := _owner(file)):
            return original(*args, **kwargs)
        with importing_in(name):
            return original(*args, **kwargs)

    imported.by_folder = True  # type: ignore[attr-defined]
    return imported


def _owner(file: str) -> str | None:
    """The folder that has loaded this file, and else the one that it lies in."""
    by_turn = sorted(FOLDERS, key=lambda name: FOLDERS[name] not in _active)
    loaded = (name for name in by_turn if file in map(file_of, FOLDERS[name].modules.values()))
    parent = str(Path(file).resolve().parent)
    return next(loaded, parent if parent in FOLDERS else None)


def forget(name: str) -> None:
    """Its modules will be run again when they are next imported."""
    with _TURN:
        if name in FOLDERS:
            _activate(FOLDERS[name])
            _leave()
            del FOLDERS[name]


def adopt(folders: Mapping[str, Folder]) -> None:
    """In a worker: take over the folders of the process that sent the work."""
    with _TURN:
        _leave()
        FOLDERS.clear()
        FOLDERS.update(folders)
        for folder in folders.values():
            _activate(folder)


def contested(folders: Iterable[Folder]) -> set[str]:
    """The names of modules that two of these folders have, or one and the caller."""
    owned = [(name, folder) for folder in folders for name in folder.modules]
    names = [name for name, _ in owned]
    return {n for n, folder in owned if names.count(n) > 1 or n.split(".")[0] in folder.rivals}
