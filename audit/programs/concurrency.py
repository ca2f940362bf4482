"""Follows a function's draws into its threads, and notes the child processes that it starts."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from multiprocessing.process import BaseProcess
from typing import Any

from mechanisms.draws.bystanders import THREAD, audited
from mechanisms.draws.patching import Sampler
from mechanisms.draws.references import is_installed
from mechanisms.draws.site import STACK, Handling, in_words, place_of

_PATIENCE = 10.0
"""Seconds after which a thread is taken to be waiting for one that has not yet been started."""


class Concurrency:
    """Each thread runs to its end before the next starts, so the draws have one order.

    Attributes:
        unfollowed: In words, a thread or a process whose draws are not seen.
        forks: Whether the function starts processes.
    """

    def __init__(self) -> None:
        self.unfollowed: str | None = None
        self.forks = False

    @property
    def samplers(self) -> list[Sampler]:
        """For a `Patch`."""
        found = [
            self._wrapped(ThreadPoolExecutor, "submit", self._submit),
            self._wrapped(threading.Thread, "start", self._start),
            self._wrapped(BaseProcess, "start", self._fork),
        ]
        return [*found, self._wrapped(os, "fork", self._fork)] if hasattr(os, "fork") else found

    def _wrapped(self, holder: object, name: str, instead: Callable[..., Any]) -> Sampler:
        original = getattr(holder, name)

        def wrapper(*args: Any, **kwargs: Any) -> Any:
            if STACK.handlers:
                return instead(original, *args, **kwargs)
            if THREAD.is_audited and holder is threading.Thread:
                args[0].run = audited()(args[0].run)
            elif THREAD.is_audited and holder is ThreadPoolExecutor:
                args = args[0], audited()(args[1]), *args[2:]
            return original(*args, **kwargs)

        return Sampler(holder, name, original, wrapper)

    def _submit(self, submit: Any, pool: Any, task: Any, /, *args: Any, **kwargs: Any) -> Any:
        if self.unfollowed:
            return submit(pool, task, *args, **kwargs)
        future = submit(pool, _with_our_handlers(task), *args, **kwargs)
        if not wait([future], _PATIENCE).done:
            self._note("a thread that waits for another")
        return future

    def _start(self, start: Any, thread: Any) -> None:
        """A library's own threads, such as a pool's workers, serve for longer than one task."""
        task = getattr(thread, "_target", None) or thread.run
        code = getattr(getattr(task, "func", task), "__code__", None)
        if self.unfollowed or code is None or is_installed(code.co_filename):
            start(thread)
            return
        thread.run = _with_our_handlers(thread.run)
        start(thread)
        thread.join(_PATIENCE)
        if thread.is_alive():
            self._note("a thread that waits for another")

    def _fork(self, start: Any, *args: Any) -> Any:
        """The child must not inherit the handlers, which would give every child the same draws."""
        self._note("a child process")
        self.forks, handlers, parent = True, STACK.handlers, os.getpid()
        STACK.handlers = ()
        try:
            return start(*args)
        finally:
            if os.getpid() == parent:
                STACK.handlers = handlers

    def _note(self, what: str) -> None:
        self.unfollowed = self.unfollowed or f"{in_words(place_of(sys._getframe()))} starts {what}"


def _with_our_handlers(task: Callable[..., Any]) -> Callable[..., Any]:
    handlers = STACK.handlers

    def followed(*args: Any, **kwargs: Any) -> Any:
        with Handling(*handlers), audited():
            return task(*args, **kwargs)

    return followed
