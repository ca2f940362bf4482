"""Breaks off a call of a user's function that is still running when its time is long past."""

import ctypes
import faulthandler
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from audit.hiding import is_ours
from mechanisms.draws.references import is_installed
from mechanisms.draws.site import in_words

MAY_END_PROCESS = threading.Event()
"""Set where a supervisor will explain that. It is the last resort, for a call that ignores all."""
_TICK, _GRACE, _LAST_RESORT = 0.25, 2.0, 10.0
_WAKE = getattr(signal, "SIGURG", None)
"""It ends a sleep or a wait of the main thread, and is ignored by default."""


class OverdueError(BaseException):
    """The user's code cannot catch it as an `Exception`."""

    @property
    def line(self) -> str:
        """Where the call stood."""
        frames, trace = [], self.__traceback__
        while trace:
            frames.append((trace.tb_frame, trace.tb_lineno))
            trace = trace.tb_next
        frame, line = next((each for each in frames[::-1] if _is_users(each[0])), frames[-1])
        return in_words((frame.f_code.co_filename, line, 0))


def _is_users(frame: FrameType) -> bool:
    return not (is_ours(frame) or is_installed(frame.f_code.co_filename))


def _stack(thread: int) -> list[FrameType]:
    frames, frame = [], sys._current_frames().get(thread)
    while frame:
        frames.append(frame)
        frame = frame.f_back
    return frames[::-1]


def _raise(*_: object) -> None:
    raise OverdueError


@contextmanager
def watching(seconds: float) -> Iterator[None]:
    """After so many seconds, a call by this thread that then takes a few more is broken off."""
    if seconds == math.inf:
        yield
        return
    seconds = max(seconds, 0)
    thread, deadline, done = threading.get_ident(), time.monotonic() + seconds, threading.Event()
    callers = set(_stack(thread))
    wake = _WAKE if threading.current_thread() is threading.main_thread() else None

    def watch() -> None:
        call, since = None, deadline
        while not done.wait(_TICK):
            now = time.monotonic()
            users = (each for each in _stack(thread) if each not in callers and _is_users(each))
            if (running := next(users, None)) is not call or running is None:
                call, since = running, max(now, deadline)
            if now < since + _GRACE:
                if MAY_END_PROCESS.is_set():  # compiled code can keep this thread from running
                    faulthandler.dump_traceback_later(since - now + _LAST_RESORT, file=2, exit=True)
            elif wake:
                signal.pthread_kill(thread, wake)
            else:
                set_error = ctypes.pythonapi.PyThreadState_SetAsyncExc
                set_error(ctypes.c_ulong(thread), ctypes.py_object(OverdueError))

    with ExitStack() as stack:
        if wake:
            stack.callback(signal.signal, wake, signal.signal(wake, _raise) or signal.SIG_DFL)
        if MAY_END_PROCESS.is_set():
            faulthandler.dump_traceback_later(seconds + _LAST_RESORT, file=2, exit=True)
            stack.callback(faulthandler.cancel_dump_traceback_later)
        (watcher := threading.Thread(target=watch, daemon=True)).start()
        stack.callback(watcher.join)
        stack.callback(done.set)
        yield
