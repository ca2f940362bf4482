"""Calls the user's function within a budget, on copies of its input, and shows the progress."""

import copy
import math
import random
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from audit.marks import Address, Marks
from audit.programs.concurrency import Concurrency
from audit.programs.outputs import Output, failure, output_of
from audit.programs.silence import silenced
from audit.programs.work import tallying
from audit.runtime.watchdog import watching
from mechanisms.draws import from_numpy, from_standard_library
from mechanisms.draws.bystanders import set_aside
from mechanisms.draws.patching import Patch
from mechanisms.draws.references import references
from mechanisms.draws.site import Handler, Handling, Rest, Site
from mechanisms.errors import InputError

_SECONDS_BETWEEN_LINES = 5.0
_CONTROLS = 20
"""Calls that are kept back for the controls, which must be run whatever has been spent."""
_STEPS_IN_A_FORK = 500_000
GLOBAL_GENERATORS: tuple[Any, ...] = np.random.mtrand._rand, vars(random)["_inst"]
_GENERATORS = ("Generator", "RandomState", "Random", "SystemRandom")


class BudgetSpentError(Exception):
    """The audit has made as many calls, or taken as long, as it may."""


class _MarkedError(BaseException):
    """A function that is judged by what it returns has sent a message, which nobody would see."""


class _UnexpectedMarks(Marks):
    def sent(self, value: Any, address: Address) -> Any:
        raise _MarkedError


class Dealer:
    """Decides what becomes of the draws of one call."""

    @property
    def handlers(self) -> list[Handler]:
        """Those of the call."""
        raise NotImplementedError

    def end(self) -> None:
        """The function has returned, and what it returned is about to be read."""


class Caller:
    """Use it inside `session`.

    Attributes:
        stage: What the calls are for, as the progress lines say it.
        work: About how many steps the largest call takes. It sets how many calls a stage makes, as
            a clock would, but it is the same on every machine.
        timed_out: Whether the seconds ran out. They decide nothing else.
        secret_seed: Whether a constant seed counts as a secret.
        foreign: The libraries that it calls and that may have samplers of their own.
        unhandled: In words, a draw that the audit failed to choose, and so left as it was.
    """

    def __init__(
        self, function: Callable[[Any], object], calls: int, seconds: float, secret_seed: bool
    ) -> None:
        self.secret_seed, self.concurrency, self.foreign = secret_seed, Concurrency(), set[str]()
        self.unhandled: str | None = None
        self.function, self.most_calls, self.most_seconds = function, calls, seconds
        self.calls, self.work, self.timed_out, self.stage = 0, 1, False, "measuring the noise"
        self._started = self._shown = time.monotonic()
        self._screen, self._undo, self._has_torch = sys.stderr, ExitStack(), False

    @contextmanager
    def session(self) -> Iterator[None]:
        """Intercepts draws, and silences what thousands of calls would print or log.

        The global generators of NumPy, `random` and torch are left as other threads leave them.
        Sessions of two threads take turns, and the time spent waiting does not count.
        """
        with self._undo as stack:
            asked, samplers = time.monotonic(), self.concurrency.samplers
            samplers += [*from_numpy.SAMPLERS, *from_standard_library.SAMPLERS]
            stack.enter_context(Patch(samplers, references(self.function)))
            self._started += time.monotonic() - asked
            self._screen, self._has_torch = sys.stderr, False
            stack.enter_context(watching(self.seconds_left))
            stack.enter_context(set_aside(GLOBAL_GENERATORS))
            self.loaded_torch()
            stack.enter_context(silenced())
            stack.enter_context(np.errstate(all="ignore"))
            yield

    @property
    def spent(self) -> float:
        """The share of its calls that is used."""
        return (self.calls + _CONTROLS) / self.most_calls

    @property
    def budget(self) -> str:
        """In words."""
        return f"{self.most_calls:,} calls or {self.most_seconds:,g} s"

    @property
    def seconds_left(self) -> float:
        """It is negative once they have run out."""
        return self.most_seconds - (time.monotonic() - self._started)

    def require_time(self) -> None:
        """Raise `BudgetSpentError` if no time is left."""
        self.timed_out = self.seconds_left < 0
        if self.timed_out:
            raise BudgetSpentError

    def require_budget(self) -> None:
        """Raise `BudgetSpentError` if no call is left, or no time."""
        self.require_time()
        if self.spent >= 1:
            raise BudgetSpentError

    def rounds(self, least: int, most: int, steps: float = math.inf) -> Iterator[int]:
        """Counts to `most`, but stops after `least` if that many calls would take these steps."""
        for count in range(max(least, most)):
            if count >= least and (count * self.work >= steps or self.spent > 0.8):
                return
            yield count

    @contextmanager
    def counting(self, argument: object, values: int) -> Iterator[None]:
        """Measure the `work` of a call on this input, which draws and returns so many values."""
        with tallying(self.function, argument, values) as tally:
            yield
        self.foreign |= tally.foreign
        steps = tally.steps + _STEPS_IN_A_FORK * self.concurrency.forks
        self.work = max(self.work, 1 << steps.bit_length())  # a cache can add a few steps

    def recount(self, argument: object, values: int) -> None:
        """Measure the `work` anew, for a call in which nothing is intercepted."""
        self.work = 1
        self.count(1)
        with self.counting(argument, values), suppress(Exception, SystemExit, GeneratorExit):
            self.function(argument)

    def loaded_torch(self) -> bool:
        """Whether the last call was the first to load torch, whose draws it then made unseen."""
        if self._has_torch or not (torch := sys.modules.get("torch")):
            return False
        from mechanisms.draws import from_torch

        self._has_torch = True
        self._undo.enter_context(Patch(from_torch.SAMPLERS, references(self.function)))
        self._undo.enter_context(set_aside([torch.default_generator]))
        return True

    def count(self, calls: int) -> None:
        """Take these calls from the budget, and show the progress if that is due."""
        self.calls, now = self.calls + calls, time.monotonic()
        if now - self._shown > _SECONDS_BETWEEN_LINES:
            self._shown, taken = now, now - self._started
            line = f"{self.stage}: {self.calls:,} calls in {taken:.0f} s, of at most {self.budget}"
            left = min(self.seconds_left, taken * (self.most_calls / self.calls - 1))
            line += f". Up to {max(left, 0):.0f} s are left"
            print(line, file=self._screen, flush=True)

    def __call__(self, argument: object, dealer: Dealer, *, beyond_budget: bool = False) -> Output:
        """The function may change `argument`, which should be a copy.

        Raises:
            BudgetSpentError: No call was made.
        """
        if not beyond_budget:
            self.require_budget()
        self.count(1)
        return self.call(argument, dealer)

    def _guarded(self, site: Site, rest: Rest) -> Any:
        """An error of the audit's own must not pass for an outcome of the function."""
        try:
            return rest(site)
        except MemoryError:
            raise
        except Exception:
            drawn = site.draw()  # this raises too if the call is at fault
            self.unhandled = self.unhandled or f"{site.line} calls `{site.sampler}` in such a way"
            return drawn

    def call(self, argument: object, dealer: Dealer) -> Output:
        """One call, which is not counted."""
        try:
            with Handling(self._guarded, *dealer.handlers, _UnexpectedMarks()):
                returned = self.function(argument)
        except MemoryError:
            raise
        except _MarkedError:
            raise InputError(
                "the function calls audit.send on some inputs or draws alone, or through an "
                "installed package. Name its observers with adversaries=, or --coalition, and let "
                "the first input be one on which it sends"
            ) from None
        except (Exception, SystemExit, GeneratorExit) as error:
            return failure(error)
        dealer.end()
        return output_of(returned)


def copier(argument: object) -> Callable[[], Any]:
    """Makes a copy for each call. Generators are shared, or each call would repeat its noise."""
    held = (reference.value for reference in references(argument))
    shared = {id(value): value for value in held if type(value).__name__ in _GENERATORS}

    def copied() -> Any:
        try:
            return copy.deepcopy(argument, dict(shared))
        except Exception as error:
            raise InputError(
                f"an input of type {type(argument).__name__} cannot be copied ({error}), and each "
                "call needs its own. Pass plain data, and build the rest inside the function"
            ) from None

    return copied
