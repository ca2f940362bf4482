"""Runs units of work on a Dask cluster."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import cloudpickle

from audit.runtime.fingerprint import source_digest, versions
from audit.runtime.own_code import with_own_code
from audit.runtime.workers import Call, Workers, sendable
from mechanisms.errors import InputError, WorkerError

_CONNECT_SECONDS = 4
PATIENCE_SECONDS = 30.0
"""How long a cluster may be without a worker."""


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler. TLS files come from Dask's own configuration."""
    try:
        from distributed import Client
        from distributed.comm.addressing import resolve_address
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install privaudit with its extra: pip install '.[dask]' in "
            "its folder, or pip install 'dask[distributed]'"
        ) from None
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://host:8786")
    with _without_logging("distributed"), _without_logging("distributed.client"):
        try:
            resolve_address(address)  # a client with a malformed address is slow to close
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address}: {error or type(error).__name__}"
            ) from None
        try:
            yield client
        finally:
            client.close(timeout=_CONNECT_SECONDS)


@contextmanager
def _without_logging(logger: str) -> Iterator[None]:
    """Dask logs tracebacks for what we report in a line."""
    log = logging.getLogger(logger)
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)


class ClusterWorkers(Workers):
    """Dask runs a lost worker's unit again on another."""

    def __init__(self, tasks: Sequence[object], client: Any) -> None:
        self._client, self._address = client, client.scheduler.address
        self._executor = client.get_executor(pure=False)
        with sendable():
            shipped = with_own_code(tasks, files_are_there=False)
        self._entry = _entry_point(with_torch=b"torch" in shipped)
        self._slots, self._asked, self._staffed = 1, 0.0, time.monotonic()
        with _large():
            # A task and not scattered data, so that it too outlives any worker.
            self._shipped = client.submit(bytes, shipped, pure=False)

    def slots(self) -> int:
        if (now := time.monotonic()) - self._asked > 1:
            with self._watched():
                if self._client.status != "running":
                    raise CancelledError
                workers = len(self._client.nthreads())
            self._slots, self._asked = max(workers, 1), now
            if workers:
                self._staffed = now
            elif now - self._staffed > PATIENCE_SECONDS:
                raise WorkerError(
                    f"the scheduler at {self._address} has had no worker for "
                    f"{PATIENCE_SECONDS:g} s. Start one with: dask worker {self._address}"
                )
        return self._slots

    def submit(self, call: Call) -> Future[list[bytes]]:
        with self._watched(), _large():
            future: Future[list[bytes]] = self._executor.submit(
                self._entry, self._shipped, cloudpickle.dumps(call)
            )
        return future

    def result(self, future: Future[list[bytes]]) -> list[bytes]:
        with self._watched():
            result: list[bytes] | str = future.result()
        if isinstance(result, str):
            raise InputError(f"a worker of the cluster {result}")
        return result

    def close(self) -> None:
        self._shipped.release()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise WorkerError(
                "one unit killed every worker that ran it, perhaps for lack of memory"
            ) from error
        except (CancelledError, OSError) as error:
            raise WorkerError(f"lost the scheduler at {self._address}") from error
        except Exception as error:
            if self._client.status != "running":
                raise WorkerError(f"lost the scheduler at {self._address}") from error
            raise


@contextmanager
def _large() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def software() -> dict[str, str]:
    """What a worker must share with us for its figures to be ours."""
    found = versions() | {"privaudit's source": source_digest()}
    try:
        found["torch"] = version("torch").partition("+")[0]  # without the name of its build
    except PackageNotFoundError:
        found["torch"] = "not installed"
    return found | {"python": found["python"].rpartition(".")[0]}


def _entry_point(with_torch: bool) -> Callable[[bytes, bytes], list[bytes] | str]:
    """A closure travels whole, so the scheduler needs no privaudit. Text says what is wrong."""
    ours = dict(software())

    def privaudit_unit(tasks: bytes, call: bytes) -> list[bytes] | str:
        try:
            from audit.runtime import cluster, workers  # as the worker has them
        except ImportError as error:
            return f"cannot import privaudit ({error}). Install the same version there"
        for name, theirs in cluster.software().items():
            if theirs != ours.get(name) and (with_torch or name != "torch"):
                return (
                    f"has {name} {theirs}, and this machine has {ours.get(name)}. They must match"
                )
        return workers.perform_packed(tasks, cloudpickle.loads(call))

    return privaudit_unit
