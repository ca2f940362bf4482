"""Runs units of work in this process, or in others on this machine."""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from audit.io.reads import READ, note_reads
from audit.runtime.collecting import collect_less_often
from audit.runtime.exits import without_exit
from audit.runtime.own_code import unpacked, with_own_code
from audit.runtime.packing import Pieces, pack
from mechanisms.draws import from_numpy
from mechanisms.draws.patching import Patch
from mechanisms.errors import DivergedError, InputError, WorkerError

Call: TypeAlias = tuple[int, Callable[..., object], Sequence[object]]
"""A task's place, the work, and its inputs."""

_ONE_AT_A_TIME = threading.RLock()
"""Limits on threads, and any global state of a user's code, belong to the whole process."""
_MALLOC = {
    "mmap_threshold": 2**25,
    "trim_threshold": 2**27,
    "top_pad": 2**24,
    "tcache_count": 256,
    "hugetlb": 1,
}
"""So that glibc keeps arrays for their next use, in large pages where the system offers them."""
_GLIBC_TUNABLES = ":".join(f"glibc.malloc.{name}={value}" for name, value in _MALLOC.items())


class Workers:
    """This process alone. Subclasses send the work elsewhere."""

    def __init__(self, tasks: Sequence[object]) -> None:
        self._tasks = tasks

    def slots(self) -> int:
        """How many units to hand out at once. It is asked at least every second."""
        return 1

    def submit(self, call: Call) -> Future[list[bytes]]:
        """Start a unit. Its result is the packed outcome."""
        future: Future[list[bytes]] = Future()
        future.set_result(perform(self._tasks, call))
        return future

    def result(self, future: Future[list[bytes]]) -> list[bytes]:
        """The result of a unit that is done."""
        return future.result()

    def close(self) -> None:
        """Stop whatever is still running."""


class LocalWorkers(Workers):
    """Processes on this machine, which are started when the first unit needs them.

    A `pool` that is given is its owner's to stop.
    """

    def __init__(self, tasks: Sequence[object], count: int, pool: Any = None) -> None:
        with sendable():
            self._packed = with_own_code(tasks, files_are_there=True)
        self._count, self._lent = count, pool is not None
        self._pool = pool or process_pool(count)

    def slots(self) -> int:
        return self._count

    def submit(self, call: Call) -> Future[list[bytes]]:
        future: Future[list[bytes]] = self._pool.submit(perform_packed, self._packed, call)
        return future

    def result(self, future: Future[list[bytes]]) -> list[bytes]:
        from loky import BrokenProcessPool

        try:
            return future.result()
        except BrokenProcessPool as error:
            raise WorkerError(
                "a worker process was killed, perhaps for lack of memory, or by os._exit in the "
                "audited code. Fewer --jobs need less memory"
            ) from error

    def close(self) -> None:
        if not self._lent:
            stop_pool(self._pool)


@contextmanager
def sendable() -> Iterator[None]:
    """Says what is wrong when a user's code holds something that cannot be copied."""
    try:
        yield
    except Exception as error:
        raise InputError(
            f"your code holds something that cannot be sent to another process ({error}). Create "
            "it inside the method that uses it, or run with --jobs 1"
        ) from error


def process_pool(count: int) -> Any:
    """Processes of one thread each, which end when this one does."""
    import loky

    tunables = filter(None, [_GLIBC_TUNABLES, os.environ.get("GLIBC_TUNABLES")])
    return loky.ProcessPoolExecutor(
        count,
        initializer=partial(_serve, os.getpid()),
        env={
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
            "GLIBC_TUNABLES": ":".join(tunables),  # the last stands, so the user's own do
            "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # it takes late imports for a leak
        },
    )


def stop_pool(pool: Any) -> None:
    """Kill its processes, and wait for the thread that feeds them, which loky does not.

    That thread frees the pool's locks. If this process ends meanwhile, loky warns of a leak.
    """
    feeder = getattr(getattr(pool, "_call_queue", None), "_thread", None)
    pool.shutdown(kill_workers=True)
    if feeder is not None:
        feeder.join(0.5)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_less_often()
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def perform_packed(packed: bytes, call: Call) -> list[bytes]:
    """`perform` on tasks that `with_own_code` has packed."""
    with _ONE_AT_A_TIME:
        note_reads()
        return perform(unpacked(packed), call)


@contextmanager
def _torch_on_one_thread() -> Iterator[None]:
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@without_exit()
def perform(tasks: Sequence[object], call: Call) -> list[bytes]:
    """One thread for each unit, so that sums are taken in one order however many cores run.

    NumPy is patched once for the unit, which spares each iteration of each run from doing that.
    The last piece names the files that users' code has read.
    """
    note_reads()
    place, work, inputs = call
    try:
        with Patch(from_numpy.SAMPLERS, ()), threadpool_limits(1), _torch_on_one_thread():
            outcome = work(tasks[place], *inputs)
    except DivergedError as error:
        outcome = error
    pieces = outcome if isinstance(outcome, Pieces) else [outcome]
    return [*map(pack, pieces), json.dumps(READ).encode()]
