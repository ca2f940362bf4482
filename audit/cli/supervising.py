"""Runs a command in a child process, whose exit status counts only if the command gave it.

So `os._exit`, a crash, or a library that ends the process can never stand for a verdict.
"""

import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from types import FrameType

from audit.runtime import watchdog

_FAILED, _ECHO_SECONDS, _LAST_WORDS_SECONDS = 3, 0.5, 10


def supervised(command: Callable[[], int]) -> int:
    """Where a process cannot fork, or its caller has taken the output, it is simply called."""
    if not hasattr(os, "fork") or sys.stdout is not sys.__stdout__ or threading.active_count() > 1:
        return command()
    (status_out, status_in), (alive_out, alive_in) = os.pipe(), os.pipe()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    if (child := os.fork()) == 0:
        os.close(alive_in)
        _serve(command, status_in, alive_out)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda sent, _: os.kill(child, sent))
    ended = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    os.set_blocking(status_out, False)
    with suppress(BlockingIOError):
        return os.read(status_out, 1)[0]
    if -ended in (signal.SIGTERM, signal.SIGHUP):
        return 128 - ended
    cause = f"with status {ended}, as by os._exit in the audited code or a call that never returned"
    if ended < 0:
        cause = f"by {signal.strsignal(-ended)!r}, as from a crash or a lack of memory"
    with suppress(OSError):
        os.write(2, f"privaudit: error: the audit was ended {cause}. It has no verdict.\n".encode())
    return _FAILED


def _serve(command: Callable[[], int], status_in: int, alive_out: int) -> None:
    """It never returns, since what follows the call is the parent's to run."""
    process, status, last = os.getpid(), _FAILED, [-_ECHO_SECONDS]

    def interrupt(_: int, __: FrameType | None) -> None:
        """Ctrl-C comes both from the terminal and from the parent."""
        if time.monotonic() - last[0] > _ECHO_SECONDS:
            last[0] = time.monotonic()
            raise KeyboardInterrupt

    def follow_parent() -> None:
        os.read(alive_out, 1)
        os._exit(_FAILED)

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    threading.Thread(target=follow_parent, daemon=True).start()
    watchdog.MAY_END_PROCESS.set()
    try:
        status = command()
    finally:
        with suppress(BaseException):
            if os.getpid() == process:  # and not a copy that a user's code has forked
                os.write(status_in, bytes([status]))
            signal.alarm(_LAST_WORDS_SECONDS)  # a user's thread may never end
            threading._shutdown()  # type: ignore[attr-defined]
            atexit._run_exitfuncs()
            sys.stdout.flush()
        os._exit(status)
