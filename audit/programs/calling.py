"""Calls the user's function within a budget, on copies of its input, and shows the progress."""

import copy
import logging
import os
import random
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from audit.programs.dealing import Dealer
from audit.programs.views import View, failure, view_of
from mechanisms.draws import from_numpy, from_standard_library
from mechanisms.draws.patching import Patch
from mechanisms.draws.references import references
from mechanisms.draws.site import Handling
from mechanisms.errors import InputError

_SECONDS_BETWEEN_LINES = 5.0
_CONTROLS = 20
"""Calls that are kept back for the controls, which must be run whatever has been spent."""
_GENERATORS = ("Generator", "RandomState", "Random", "SystemRandom")


class BudgetSpentError(Exception):
    """The audit has made as many calls, or taken as long, as it may."""


class Caller:
    """Use it inside `session`.

    Attributes:
        stage: What the calls are for, as the progress lines say it.
        quickest: The shortest time that a call has taken, in seconds.
    """

    def __init__(self, function: Callable[[Any], object], calls: int, seconds: float) -> None:
        self.function, self.most_calls, self.most_seconds = function, calls, seconds
        self.calls, self.quickest, self.stage = 0, float("inf"), "measuring the noise"
        self._started = self._shown = time.monotonic()
        self._screen, self._undo, self._has_torch = sys.stderr, ExitStack(), False

    @contextmanager
    def session(self) -> Iterator[None]:
        """Intercepts draws, and silences what thousands of calls would print or log.

        On leaving, the global generators of NumPy, `random` and torch are as they were found.
        """
        with Path(os.devnull).open("w", encoding="utf-8") as nowhere, self._undo as stack:
            stack.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
            stack.callback(random.setstate, random.getstate())
            samplers = [*from_numpy.SAMPLERS, *from_standard_library.SAMPLERS]
            stack.enter_context(Patch(samplers, references(self.function)))
            self.loaded_torch()
            stack.enter_context(redirect_stdout(nowhere))
            stack.enter_context(redirect_stderr(nowhere))
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            stack.enter_context(np.errstate(all="ignore"))
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable()
            yield

    @property
    def spent(self) -> float:
        """The share of the budget that is used, by calls or by time."""
        seconds = time.monotonic() - self._started
        return max((self.calls + _CONTROLS) / self.most_calls, seconds / self.most_seconds)

    @property
    def budget(self) -> str:
        """In words."""
        return f"{self.most_calls:,} calls or {self.most_seconds:,g} s"

    def rounds(self, least: int, most: int, seconds: float) -> Iterator[int]:
        """Counts to `most`, but stops after `least` once that many seconds have passed."""
        end = time.monotonic() + seconds
        for count in range(max(least, most)):
            if count >= least and (time.monotonic() > end or self.spent > 0.8):
                return
            yield count

    def loaded_torch(self) -> bool:
        """Whether the last call was the first to load torch, whose draws it then made unseen."""
        if self._has_torch or not (torch := sys.modules.get("torch")):
            return False
        from mechanisms.draws import from_torch

        self._has_torch = True
        self._undo.callback(torch.set_rng_state, torch.get_rng_state())
        self._undo.enter_context(Patch(from_torch.SAMPLERS, references(self.function)))
        return True

    def __call__(self, argument: object, dealer: Dealer, *, beyond_budget: bool = False) -> View:
        """The function may change `argument`, which should be a copy.

        Raises:
            BudgetSpentError: No call was made.
        """
        if not beyond_budget and self.spent >= 1:
            raise BudgetSpentError
        self.calls, started = self.calls + 1, time.monotonic()
        if started - self._shown > _SECONDS_BETWEEN_LINES:
            self._shown, taken = started, started - self._started
            line = f"{self.stage}: {self.calls:,} calls in {taken:.0f} s, of at most {self.budget}"
            print(line, file=self._screen, flush=True)
        try:
            with Handling(*dealer.handlers):
                output = self.function(argument)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            return failure(error)
        self.quickest = min(self.quickest, time.monotonic() - started)
        return view_of(output)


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
