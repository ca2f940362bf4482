"""Runs units of work in this process, or in others on this machine."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import cloudpickle
from threadpoolctl import threadpool_limits

from audit.execution.packing import Pieces, pack
from audit.scenarios.plan import Plan
from mechanisms.errors import DivergedError, InputError, WorkerError

Call: TypeAlias = tuple[int, Callable[..., object], Sequence[object]]
"""A row's place, the work, and its inputs."""

_ONE_AT_A_TIME = threading.RLock()
"""Limits on threads, and any global state of a user's code, belong to the whole process."""


class Workers:
    """This process alone. Subclasses send the work elsewhere."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def slots(self) -> int:
        """How many units to hand out at once. It is asked at least every second."""
        return 1

    def submit(self, call: Call) -> Future[list[bytes]]:
        """Start a unit. Its result is the packed outcome."""
        future: Future[list[bytes]] = Future()
        future.set_result(perform(self._plan, call))
        return future

    def result(self, future: Future[list[bytes]]) -> list[bytes]:
        """The result of a unit that is done."""
        return future.result()

    def close(self) -> None:
        """Stop whatever is still running."""


class LocalWorkers(Workers):
    """Processes on this machine, which are started when the first unit needs them."""

    def __init__(self, plan: Plan, count: int) -> None:
        with sendable():
            self._packed = cloudpickle.dumps(plan)
        self._count = count
        self._pool = _pool(count)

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
                "a worker process was killed, perhaps for lack of memory. Fewer --jobs need less"
            ) from error

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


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


@contextmanager
def drawing_helpers(count: int) -> Iterator[Callable[..., Iterable[Any]]]:
    """A `map` that this process shares with `count` others, which start loading at once."""
    if count < 1:
        yield map
        return
    pool = _pool(count)

    def shared(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        sent = {n: pool.submit(function, item) for n, item in enumerate(items) if n % (count + 1)}
        own = {n: function(item) for n, item in enumerate(items) if n not in sent}
        return [sent[n].result() if n in sent else own[n] for n in range(len(items))]

    try:
        for _ in range(count):
            pool.submit(_load_figures)
        yield shared
    finally:
        pool.shutdown(kill_workers=True)


def _load_figures() -> None:
    import reports.figures.gallery  # noqa: F401


def _pool(count: int) -> Any:
    import loky

    return loky.ProcessPoolExecutor(
        count,
        initializer=partial(_serve, os.getpid()),
        env={
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
            "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # it takes late imports for a leak
        },
    )


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def perform_packed(packed: bytes, call: Call, with_modules: bool = False) -> list[bytes]:
    """`perform` on a pickled plan. It may come with modules, which are importable meanwhile."""
    with _ONE_AT_A_TIME:
        loaded = cloudpickle.loads(packed)
        plan, modules = loaded if with_modules else (loaded, {})
        added = {name: module for name, module in modules.items() if name not in sys.modules}
        sys.modules.update(added)
        try:
            return perform(plan, call)
        finally:
            for name in added:
                del sys.modules[name]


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


def perform(plan: Plan, call: Call) -> list[bytes]:
    """One thread for each unit, so that sums are taken in one order however many cores run."""
    if os.environ.get("OMP_NUM_THREADS") != "1":
        import sklearn  # noqa: F401 (its thread pool must be loaded before it can be limited)
    place, work, inputs = call
    try:
        with threadpool_limits(1), _torch_on_one_thread():
            outcome = work(plan, plan.rows[place], *inputs)
    except DivergedError as error:
        outcome = error
    return [pack(piece) for piece in (outcome if isinstance(outcome, Pieces) else [outcome])]
