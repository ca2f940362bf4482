"""All that a function or an object holds, and the globals that could be samplers."""

import inspect
import itertools
import os
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from importlib.machinery import SourceFileLoader
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator, RandomState, default_rng

SCALARS = (bool, int, float, complex, str, bytes, np.generic, type(None))
_INSTALLED = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<frozen")
_OURS = ("attacks", "audit", "mechanisms", "reports")
_MOST_REFERENCES, MOST_ITEMS = 20_000, 256
_FUNCTIONS = {id(default_rng), id(os.urandom)}
_barren: set[str] = set()
_bound_in: dict[str, list[str]] = {}
"""The installed modules that have no global which could draw, and those globals of the rest."""


class Reference(NamedTuple):
    """A value, its name, and a way to put another in its place if there is one."""

    name: str
    value: Any
    assign: Callable[[Any], None] | None = None


def references(root: object, name: str = "") -> Iterator[Reference]:
    """The root, its items and attributes, and the variables that the user's own code reads."""
    waiting, seen = deque([Reference(name, root)]), dict[int, object]()
    for _ in range(_MOST_REFERENCES):
        if not waiting:
            return
        yield (held := waiting.popleft())
        if not isinstance(held.value, SCALARS) and id(held.value) not in seen:
            seen[id(held.value)] = held.value
            waiting.extend(_parts(held.name, held.value))


def names_used(root: object) -> set[str]:
    """The globals and attributes that the user's own code names, in all that the root reaches."""
    functions = [held.value for held in references(root) if isinstance(held.value, FunctionType)]
    return set().union(*(_names(each.__code__) for each in functions if _is_own(each)))


def names_installed_with(kind: type) -> set[str]:
    """The names in the installed packages that define a class and its bases, other than ours.

    `names_used` does not look into those, because it cannot tell them from libraries.
    """
    packages = {base.__module__.split(".")[0] for base in kind.__mro__}.difference(_OURS)
    specs = [
        getattr(module, "__spec__", None)
        for title, module in list(sys.modules.items())
        if title.split(".")[0] in packages
    ]
    codes = [
        spec.loader.get_code(spec.name)
        for spec in specs
        if spec and isinstance(spec.loader, SourceFileLoader) and is_third_party(spec.origin)
    ]
    return set().union(*map(_names, filter(None, codes)))


def module_globals() -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each loaded module's namespace, with those of its values that are generators or samplers."""
    for title in sys.modules.keys() - _barren:
        module, names = sys.modules.get(title), _bound_in.get(title)
        if type(module) is not ModuleType or title.split(".")[0] in ("torch", *_OURS):
            _barren.add(title)
            continue
        namespace = vars(module)
        if names is None:
            names = [name for name, value in list(namespace.items()) if _may_draw(value)]
            if title != "__main__" and is_installed(str(namespace.get("__file__") or "<frozen")):
                _bound_in[title] = names
                if not names:
                    _barren.add(title)
        yield namespace, {name: namespace.get(name) for name in names}


def _may_draw(value: Any) -> bool:
    if type(value) not in (MethodType, BuiltinFunctionType) or id(value) in _FUNCTIONS:
        return type(value) is Generator or id(value) in _FUNCTIONS
    generators = Generator, RandomState, random.Random
    return isinstance(value.__self__, generators) or value.__module__ == "torch"


def is_installed(file: str) -> bool:
    """Whether this is a library's file, and not one of the user's own."""
    return file.startswith(_INSTALLED) or "site-packages" in file


def is_third_party(file: str) -> bool:
    """Whether this is a library's file, and not one of Python's own."""
    return file.startswith(_INSTALLED[1:3]) or "site-packages" in file


def _parts(name: str, value: Any) -> Iterator[Reference]:
    if isinstance(value, FunctionType):
        yield from _variables(value)
    elif isinstance(value, MethodType):
        yield from (Reference(name or "self", part) for part in (value.__self__, value.__func__))
    elif isinstance(value, staticmethod | classmethod):
        yield Reference(name, value.__func__)
    elif isinstance(value, partial):
        yield from (Reference(name, part) for part in (value.func, value.args, value.keywords))
    elif isinstance(value, dict):
        for key, item in itertools.islice(value.items(), MOST_ITEMS):
            yield Reference(f"{name}[{key!r}]", item, partial(value.__setitem__, key))
    elif isinstance(value, list | tuple | deque):
        for place, item in enumerate(itertools.islice(value, MOST_ITEMS)):
            assign = None if isinstance(value, tuple) else partial(value.__setitem__, place)
            yield Reference(f"{name}[{place}]", item, assign)
    elif isinstance(value, type):
        for base in filter(_is_own_class, value.__mro__):
            members = [item for item in vars(base).items() if not item[0].startswith("_abc")]
            yield from (Reference(f"{base.__name__}.{key}", item) for key, item in members)
    elif _has_attributes(value):
        yield Reference(name, type(value))
        for key, item in list(vars(value).items()):
            yield Reference(f"{name or 'self'}.{key}", item, partial(vars(value).__setitem__, key))


def _has_attributes(value: object) -> bool:
    """Generators change with every draw, and loggers and tables keep caches."""
    skipped = package_of(value) in ("logging", "pandas", "scipy", "_io", "audit")
    plain = not (skipped or isinstance(value, ModuleType | random.Random))
    return plain and isinstance(getattr(value, "__dict__", None), dict)


def package_of(value: object) -> str:
    """The top-level package that defines its class."""
    return str(type(value).__module__).split(".")[0]


def _variables(function: FunctionType) -> Iterator[Reference]:
    code = function.__code__
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield Reference(name, cell.cell_contents, partial(setattr, cell, "cell_contents"))
        except ValueError:  # it has no value yet
            continue
    if not _is_own(function):
        return
    defaults = function.__defaults__ or ()
    for place, name in enumerate(code.co_varnames[: code.co_argcount][::-1][: len(defaults)]):
        at = len(defaults) - 1 - place
        yield Reference(name, defaults[at], partial(_set_default, function, at))
    yield Reference(function.__name__, function.__kwdefaults__)
    yield Reference(f"{function.__name__}.__dict__", vars(function))
    names, spaces = sorted(_names(code)), [function.__globals__]
    modules = [m for m in map(function.__globals__.get, names) if type(m) is ModuleType]
    for space in spaces + [vars(module) for module in modules if _is_own(module)]:
        for name in filter(space.__contains__, names):
            yield Reference(name, space[name], partial(space.__setitem__, name))


def _set_default(function: FunctionType, place: int, value: object) -> None:
    defaults = list(function.__defaults__ or ())
    defaults[place] = value
    function.__defaults__ = tuple(defaults)


def _names(code: CodeType) -> set[str]:
    inner = (_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)


def _is_own_class(kind: type) -> bool:
    """One that `type` or `make_dataclass` has made names one of Python's modules as its own."""
    home = sys.modules.get(kind.__module__)
    is_made = kind.__module__ in ("abc", "types") and getattr(home, kind.__name__, None) is not kind
    return is_made or _is_own(kind)


def _is_own(value: Any) -> bool:
    module = str(getattr(value, "__module__", None) or getattr(value, "__name__", ""))
    try:
        return module.split(".")[0] not in _OURS and not is_installed(inspect.getfile(value))
    except (TypeError, OSError):
        return module == "__main__"
