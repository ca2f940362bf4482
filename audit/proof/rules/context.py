"""What a rule can ask of the run that is being traced."""

import dis
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from pathlib import PurePath
from types import CodeType
from typing import Any, NoReturn

from audit.proof.values.origins import Formula, Permutation
from audit.proof.values.scalars import Cell, Powers, Scalar
from mechanisms.draws.references import is_installed
from mechanisms.simulation import Interruption

_SIMULATION = "mechanisms.simulation."
_DRIVING = (_SIMULATION, "audit.proof.proving.", "audit.distributions.recording.")
_MACHINERY, _BUILT_IN = ("audit.", "mechanisms."), "mechanisms.algorithms."


class Untraceable(Interruption):
    """The run does something that no rule covers. The message says what, and where."""


class Context:
    """A traced run, as far as the rules need it.

    Attributes:
        stopped: Why it was given up. That stands even if the mechanism swallows the exception.
        work: A count of the terms that have been computed, which does not depend on the machine.
        memory: From how many iterations a difference keeps its atoms apart.
        norms: Those of this iteration, so that a norm which is taken twice is one number.
        frozen: The buffers of which plain copies have been made in place of views.
        bends: Whether a step that is not linear has met a difference.
        thresholds: The places at which such steps change their formula.
    """

    keeps_all = False
    """Whether every draw has a bit, and every number its formula."""

    def __init__(self, most_work: float, memory: int) -> None:
        self.stopped: str | None = None
        self.work, self.most_work, self.memory = 0, most_work, memory
        self.norms: dict[Powers, Scalar] = {}
        self.frozen: dict[int, object] = {}
        self.bends, self.thresholds = False, set[float]()
        self._bits = 0

    def settle(self, values: Sequence[Scalar]) -> None:
        """Rid these of hidden noise, before a step that is not linear."""
        raise NotImplementedError

    def rule_for(self, rule: Callable[..., Any]) -> Callable[..., Any]:
        """What to apply to single entries, in place of this rule."""
        return rule

    def made(self, result: Scalar, formula: Formula) -> None:
        """A rule has made this number. It is told only of those with `draws`, or `keeps_all`."""
        result.origin = formula

    def permuted(self, order: Permutation, rows: list[list[Cell]]) -> list[list[Cell]] | None:
        """The rows in a random order, if the run makes something of that order's secrecy."""
        return None

    def drew_unknown(self, numbers: Sequence[Scalar]) -> None:
        """These are draws of a law that has no rule. An upper bound may take them to be public."""

    def new_draw(self, owner: int | None, *, trusted: bool = False) -> int:
        """The bit of one more draw. A `trusted` party makes it, or else its owner, or anyone."""
        self._bits += 1
        return 1 << self._bits - 1

    @property
    def has_draws(self) -> bool:
        """Whether any draw has been given a bit."""
        return self._bits > 0

    def spend(self, work: int) -> None:
        """Count some work, and give up if there has been too much."""
        self.work += work
        if self.work > self.most_work:
            self.stopped = self.stopped or TOO_LARGE
            raise Untraceable(self.stopped)

    def project(self, done: int, iterations: int) -> None:
        """Give up now if the whole run would be too much at the pace so far."""
        if done >= _SETTLED and self.work * iterations > self.most_work * done:
            raise Untraceable(TOO_LARGE)


_SETTLED = 3
"""The first iterations may do work that the others do not."""
TOO_LARGE = "the run is too large to trace within the work allowed, which --require-proof raises"


class _Current(threading.local):
    context: Context | None = None


CURRENT = _Current()
_RUNNING: list[Context] = []
"""Those of all threads."""


@contextmanager
def as_current(context: Context) -> Iterator[None]:
    """While it is entered, this thread's traced values belong to this run."""
    outer, CURRENT.context = CURRENT.context, context
    _RUNNING.append(context)
    try:
        yield
    finally:
        _RUNNING.remove(context)
        CURRENT.context = outer


def current() -> Context:
    """That of this thread. An error in another may go unheard, so it stops the runs itself."""
    if CURRENT.context is None:
        for run in list(_RUNNING):
            run.stopped = run.stopped or "it computes in another thread"
        raise RuntimeError("it uses a value of a traced run in a later run, or in another thread")
    return CURRENT.context


def users_line() -> str:
    """The line of the mechanism that is running, which is not one in a library that it calls."""
    frame, fallback = sys._getframe(1), None
    while frame.f_back:
        module = f"{frame.f_globals.get('__name__')}."
        if module in _DRIVING:
            break
        if _is_mechanisms(module):
            fallback = frame  # the outermost is the mechanism, if that is installed too
            if not is_installed(frame.f_code.co_filename):
                break
        frame = frame.f_back
    if fallback is None:
        return "its yield"
    return f"line {fallback.f_lineno} of {PurePath(fallback.f_code.co_filename).name}"


def errors_are_caught() -> bool:
    """Whether the mechanism would go on if the present operation raised an error."""
    frame, caught = sys._getframe(1), False
    while frame.f_back:
        module = f"{frame.f_globals.get('__name__')}."
        if module == _SIMULATION:
            return caught
        caught = caught or (_is_mechanisms(module) and _catches(frame.f_code))
        frame = frame.f_back
    return False  # no mechanism is running


def _is_mechanisms(module: str) -> bool:
    return module.startswith(_BUILT_IN) or not module.startswith(_MACHINERY)


@lru_cache
def _catches(code: CodeType) -> bool:
    """Whether a function has a `try` or a `suppress`. Every `with` has a handler too."""
    steps = pairwise(instruction.opname for instruction in dis.get_instructions(code))
    handlers = {second for first, second in steps if first == "PUSH_EXC_INFO"}
    return bool(handlers - {"WITH_EXCEPT_START"}) or "suppress" in code.co_names


def give_up(what: str) -> NoReturn:
    """End the trace, because of what the mechanism's present line does."""
    context = current()
    context.stopped = context.stopped or f"{users_line()} {what}"
    raise Untraceable(context.stopped)
