"""Puts wrappers in the places of a library's samplers, and takes them out again.

Methods are replaced on the generators' classes, so every generator is covered, whenever it was made
and whoever holds it. A wrapper makes a site only in a thread that has handlers.
"""

import ctypes
import gc
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import wraps
from types import BuiltinFunctionType, MethodType
from typing import Any, NamedTuple

from mechanisms.draws.bystanders import COPIES, THREAD
from mechanisms.draws.references import Reference, module_globals
from mechanisms.draws.site import STACK, Site, sample

_ONE_THREAD = threading.RLock()


class Sampler(NamedTuple):
    """A function that draws, by the class or module that has it, and what stands in for it."""

    holder: Any
    name: str
    original: Any
    wrapper: Callable[..., Any]


def routed(holder: Any, name: str, site_of: Callable[..., Site | None]) -> Sampler:
    """`site_of` takes the name and the arguments of a call. It gives None if that is no draw."""
    original = getattr(holder, name)

    @wraps(original)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if STACK.handlers and (site := site_of(name, args, kwargs)):
            return sample(site)
        is_bystander = COPIES and not THREAD.is_audited
        if is_bystander and (site := site_of(name, args, kwargs)) and id(site.stream) in COPIES:
            return replace(site, stream=COPIES[id(site.stream)]).draw()
        return original(*args, **kwargs)

    return Sampler(holder, name, original, wrapper)


class Patch:
    """While it is entered, calls of these samplers are sites. It can be entered many times.

    A sampler that was bound to a name beforehand, as by `from numpy.random import normal`, is found
    among the globals of all modules, and among the references `held`. A patch that is made inside
    another does only what that one has left, so it is quick to enter, and must not outlive it.

    Attributes:
        variables: The values of those globals and named references that could draw.
    """

    def __init__(self, samplers: Sequence[Sampler], held: Iterable[Reference]) -> None:
        self._by_name = {(sampler.holder, sampler.name): sampler for sampler in samplers}
        self._by_identity = {id(sampler.original): sampler.wrapper for sampler in samplers}
        with _ONE_THREAD:
            missing = [
                each for each in samplers if getattr(each.holder, each.name) is not each.wrapper
            ]
            holders = dict.fromkeys(sampler.holder for sampler in missing)
            self._classes = [ctypes.py_object(each) for each in holders if isinstance(each, type)]
            swaps = [
                (_namespace(holder), {s.name: s.wrapper for s in missing if s.holder is holder})
                for holder in holders
            ]
            held, self.variables = list(held), list[Any]()
            for namespace, values in module_globals():
                self.variables += values.values()
                if new := {n: own for n, value in values.items() if (own := self._stand_in(value))}:
                    swaps.append((namespace, new))
            self.variables += [each.value for each in held if each.name.isidentifier()]
            self._swaps = [
                (names, new, {n: names[n] for n in new if n in names}, new.keys() - names.keys())
                for names, new in swaps
            ]
            self._held = [
                (each.assign, own, each.value)
                for each in held
                if each.assign and (own := self._stand_in(each.value))
            ]

    def _stand_in(self, value: object) -> Any:
        """None unless it is one of the samplers, or one of them bound to a generator."""
        if isinstance(value, MethodType):
            wrapper = self._by_identity.get(id(value.__func__))
            return MethodType(wrapper, value.__self__) if wrapper else None
        if id(value) in self._by_identity or not isinstance(value, BuiltinFunctionType):
            return self._by_identity.get(id(value))
        bases = type(value.__self__).__mro__
        found = next(filter(None, (self._by_name.get((b, value.__name__)) for b in bases)), None)
        return MethodType(found.wrapper, value.__self__) if found else None

    def __enter__(self) -> None:
        _ONE_THREAD.acquire()
        for namespace, new, _, _ in self._swaps:
            namespace.update(new)
        for assign, own, _ in self._held:
            assign(own)
        self._announce()

    def __exit__(self, *_: object) -> None:
        for namespace, _new, old, inherited in self._swaps:
            namespace.update(old)
            for name in inherited:
                del namespace[name]
        for assign, _own, value in self._held:
            assign(value)
        self._announce()
        _ONE_THREAD.release()

    def _announce(self) -> None:
        """CPython remembers a class's methods, until it is told that they have changed."""
        for each in self._classes:
            ctypes.pythonapi.PyType_Modified(each)


def _namespace(holder: object) -> dict[str, Any]:
    """A compiled class refuses `setattr`, so this is the dictionary behind a class's `vars`."""
    names: dict[str, Any] = vars(holder)
    return gc.get_referents(names)[0] if isinstance(holder, type) else names
