"""Finds the class that a name refers to: built in, from an entry point, or in a user's file."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import cloudpickle

from audit.hiding import clashing_names
from audit.io.neighbours import file_of, forget, importing_in
from audit.io.reads import digest_of, is_current, reads_during
from audit.io.text import read_text
from mechanisms.errors import InputError, blame, unknown

USER_MODULE = "privaudit_user_"
NO_FILE = "<no file>"
"""Stands for the file of a class that was defined in a notebook or inside a function."""
_Base = TypeVar("_Base")
_LOADED: dict[str, set[str]] = {}
_READ_BY: dict[str, dict[str, str]] = {}
"""For each folder, the files of it that were run, and all that they imported or read meanwhile."""


def split_reference(name: str) -> tuple[str, str] | None:
    """The file and the class of `path/to/file.py:Class`; None for a plain name."""
    if name.endswith(".py"):
        return name, ""
    file, colon, member = name.rpartition(":")
    return (file, member) if colon else None


def installed(kind: str) -> list[str]:
    """The names that other packages offer in the entry point group `privaudit.<kind>s`."""
    return sorted(entry_points(group=f"privaudit.{kind}s").names)


def find_class(
    name: str, base: type[_Base], built_in: Mapping[str, object], folder: Path
) -> type[_Base]:
    """The subclass of `base` that `name` refers to. A user's file is run, as any module is."""
    kind = base.__name__.lower()
    if name.startswith(f"{NO_FILE}:"):
        own = name.rpartition(":")[2]
        raise InputError(
            f"{own} was defined in a notebook or inside a function, so it cannot be loaded. Put it "
            f'at the top level of a file, and write name = "file.py:{own}" in the scenario'
        )
    if reference := split_reference(name):
        found = _member(_run_file(folder / reference[0]), reference[1], base)
    elif name in built_in:
        found = built_in[name]
    elif name in installed(kind):
        try:
            found = entry_points(group=f"privaudit.{kind}s")[name].load()
        except Exception as error:
            raise InputError(f"the installed {kind} {name!r} does not load: {error}") from error
    else:
        raise InputError(unknown(kind, name, [*built_in, *installed(kind)]))
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{name} must be a subclass of {base.__name__}")
    if inspect.isabstract(found):
        missing = ", ".join(sorted(vars(found)["__abstractmethods__"]))
        raise InputError(f"{name} must define the method {missing}")
    return found


def find_function(name: str, built_in: Mapping[str, object], folder: Path) -> Callable[..., Any]:
    """The function that `path/to/file.py:function` refers to."""
    if (reference := split_reference(name)) is None:
        raise InputError(unknown("model", name, [*built_in, "file.py:function"]))
    members = vars(_run_file(folder / reference[0]))
    functions = {key: value for key, value in members.items() if inspect.isfunction(value)}
    if reference[1] not in functions:
        raise InputError(f"{reference[0]}: {unknown('function', reference[1], functions)}")
    return functions[reference[1]]


def find_maker(name: str, folder: Path) -> Callable[[], Any]:
    """The class or function that `path/to/file.py:Name` refers to."""
    if (reference := split_reference(name)) is None:
        raise InputError(unknown("model for images", name, ["cnn", "file.py:Class"]))
    module = _run_file(folder / reference[0])
    makers: dict[str, Callable[[], Any]] = {
        key: value
        for key, value in vars(module).items()
        if callable(value) and getattr(value, "__module__", None) == module.__name__
    }
    found = getattr(module, reference[1], None)
    if not callable(found):
        raise InputError(f"{reference[0]}: {unknown('class or function', reference[1], makers)}")
    return cast(Callable[[], Any], found)


def find_value(name: str, kind: str, folder: Path) -> Any:
    """Whatever `path/to/file.py:name` refers to. `kind` says what it is, for an error."""
    if (reference := split_reference(name)) is None or not reference[1]:
        raise InputError(f"name the {kind} as path/to/file.py:name, got {name!r}")
    members = vars(_run_file(folder / reference[0]))
    if reference[1] not in members:
        known = [key for key, value in members.items() if not inspect.ismodule(value)]
        known = [key for key in known if not key.startswith("__")]
        raise InputError(f"{reference[0]}: {unknown(kind, reference[1], known)}")
    return members[reference[1]]


def home_of(value: Any) -> tuple[Path, str] | None:
    """The file whose top level defines a function or a class, and its name there."""
    name, module = getattr(value, "__name__", ""), getattr(value, "__module__", "")
    scope = (
        vars(sys.modules[module]) if module in sys.modules else getattr(value, "__globals__", {})
    )
    file = Path(scope.get("__file__") or "")
    return (file.resolve(), name) if scope.get(name) is value and file.is_file() else None


def _member(module: ModuleType, name: str, base: type) -> object:
    own = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type)
        and value.__module__ == module.__name__
        and issubclass(value, base)
    }
    if not name and len(own) == 1:
        return next(iter(own.values()))
    if not name:
        raise InputError(f"name the class, as in {module.__file__}:{next(iter(own), 'Class')}")
    if not hasattr(module, name):
        raise InputError(f"{module.__file__}: {unknown('class', name, own)}")
    return getattr(module, name)


def _run_file(path: Path) -> ModuleType:
    """Run a file under a name of its own, so that `mechanisms.py` cannot hide our package.

    It is run once, and again whenever something that it imported or read has changed.
    """
    source, _ = read_text(path)
    name = USER_MODULE + hashlib.sha256(f"{path.resolve()}\n{source}".encode()).hexdigest()[:16]
    folder = str(path.resolve().parent)
    if not is_current(_READ_BY.get(folder, {})):
        forget(folder)
        _LOADED.pop(folder, None)
        del _READ_BY[folder]
    if name in _LOADED.setdefault(folder, set()):
        return sys.modules[name]
    try:
        code = compile(source, str(path), "exec")
    except (SyntaxError, ValueError) as error:
        line, message = getattr(error, "lineno", 1), getattr(error, "msg", error)
        raise InputError(f"{path}, line {line}: SyntaxError: {message}") from None
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        with importing_in(folder) as neighbours, reads_during() as read:
            exec(code, vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        blamed = blame(error, str(path))
        if isinstance(error, ImportError | AttributeError):
            for own in clashing_names(path.resolve().parent):
                blamed.add_note(
                    f"Your {own} has the name of one of privaudit's packages. Rename it."
                )
        raise blamed from error
    sources = {file: digest_of(file) for file in map(file_of, neighbours.modules.values()) if file}
    _READ_BY[folder] = sources | read | _READ_BY.get(folder, {})
    _LOADED[folder].add(name)
    cloudpickle.register_pickle_by_value(module)  # workers cannot import it by that name
    return module
