"""The outputs of many real calls on two inputs, in batches, with no draw intercepted."""

import multiprocessing
import os
import random
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self

import loky
import numpy as np

from audit.programs.calling import BudgetSpentError
from audit.programs.columns import Columns
from audit.programs.dealing import ScriptedDealer
from audit.programs.generators import Generators
from audit.programs.outputs import failure
from audit.programs.state import is_plain, snapshot
from audit.programs.watching import Watched
from mechanisms.arrays import Array
from mechanisms.randomness import derive_seed

_PILOT, _MOST_IN_A_BATCH, _STEPS_IN_A_BATCH, _STEPS_WORTH_A_FORK = 20, 2000, 200_000, 500_000
_PATIENCE = 3.0
"""A worker that takes this many seconds, and this many times as long, has hung."""
Batch = tuple[Array, Array, bool]
"""The rows of both inputs, and whether they used up the same draws."""
_FORKED: list["Sampler"] = []
"""Where a worker finds the sampler that it was forked with."""


class Sampler:
    """Each batch has a seed of its own, so the samples do not depend on the number of cores.

    Both inputs get the same seeds. A bound on each side's own rate does not mind that, and the
    difference between the sides is far less noisy. Use it inside the caller's session.

    Attributes:
        columns: How an output becomes a row.
        paired: Whether both inputs have used up the same draws in every batch. Two rows with one
            number are then one trial, which is independent of the others.
    """

    def __init__(self, inputs: tuple[Watched, Watched], seed: int, steps: float) -> None:
        self._inputs, self._caller, self._seed = (
            inputs,
            inputs[0].caller,
            derive_seed(seed, "samples"),
        )
        self._steps, self._batches, self._exits = steps, 0, ExitStack()
        self._pool: ProcessPoolExecutor | None = None
        self._may_fork = self.paired = True

    def __enter__(self) -> Self:
        self._caller.stage = "sampling its outputs"
        with ExitStack() as exits:
            self._generators = Generators(self._inputs)
            exits.enter_context(self._generators.borrowed())
            pilot = [
                [
                    self._caller(each.copy(), ScriptedDealer(each, None, self._seed + n))
                    for each in self._inputs
                ]
                for n in self._caller.rounds(1, _PILOT, self._steps / 20)
            ]
            self._example: Any = None
            self._generators.reseed(self._seed)
            self._caller.count(1)
            with suppress(Exception, SystemExit, GeneratorExit), _seeded_entropy(self._seed):
                self._example = self._caller.function(self._inputs[0].copy())
            self.columns, self._exits = Columns(pilot), exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def batches(self, trials: int) -> Iterator[tuple[Array, Array]]:
        """New rows for both inputs, up to so many for each.

        Raises:
            BudgetSpentError: The time has run out.
        """
        size = int(np.clip(_STEPS_IN_A_BATCH // self._caller.work, 1, _MOST_IN_A_BATCH))
        size = 1 if self._caller.concurrency.forks else size  # each child inherits the generators
        sizes = [min(size, trials - first) for first in range(0, trials, size)]
        tasks = [(self._batches + number, count) for number, count in enumerate(sizes)]
        self._batches += len(tasks)
        if self._may_fork and 2 * trials * self._caller.work >= _STEPS_WORTH_A_FORK:
            self._pool, self._may_fork = self._workers(), False
        for ours, theirs, paired in (
            self._in_workers(tasks) if self._pool else map(self.batch, tasks)
        ):
            self._caller.count(2 * len(ours))
            self.paired &= paired
            yield ours, theirs
            self._caller.require_time()

    def batch(self, task: tuple[int, int]) -> Batch:
        """The rows of both inputs, for a batch's number and size."""
        seed, count = derive_seed(self._seed, task[0]), task[1]
        first, second = (self._rows(watched, seed, count) for watched in self._inputs)
        return first[0], second[0], first[1] == second[1]

    def _rows(self, watched: Watched, seed: int, count: int) -> tuple[Array, object]:
        """With the states in which the generators are left."""
        if self._caller.secret_seed:  # only interception gives it other draws than its seed's
            dealers = (ScriptedDealer(watched, None, seed + number) for number in range(count))
            outputs = (self._caller.call(watched.copy(), dealer) for dealer in dealers)
            return np.array([self.columns.row(output) for output in outputs]), None
        if count > 1 and is_plain(shared := watched.copy()):
            before = snapshot(shared)
            rows = self._real_rows(lambda: shared, seed, count)
            if snapshot(shared) == before:
                return rows
        return self._real_rows(watched.copy, seed, count)

    def _real_rows(self, argument: Any, seed: int, count: int) -> tuple[Array, object]:
        function, table = self._caller.function, self.columns.table(count)
        write = self.columns.writer(table, self._example)
        self._generators.reseed(seed)
        with _seeded_entropy(seed) as entropy:
            for number in range(count):
                try:
                    returned = function(argument())
                except MemoryError:
                    raise
                except (Exception, SystemExit, GeneratorExit) as error:
                    table[number] = self.columns.row(failure(error))
                else:
                    write(number, returned)
        return self.columns.finished(table), (entropy.random(), self._generators.states())

    def _workers(self) -> ProcessPoolExecutor | None:
        """None unless a worker repeats a batch exactly, so that its seed is all that is random.

        A generator that is out of reach would give every worker the same draws.
        """
        cores, caller = loky.cpu_count(), self._caller
        alone = multiprocessing.current_process().daemon or caller.concurrency.forks
        if cores < 2 or sys.platform != "linux" or alone:
            return None
        task = -1, max(1, min(_PILOT, _STEPS_IN_A_BATCH // caller.work))
        before, ours = caller.seconds_left, self.batch(task)
        patience = _PATIENCE * (1 + before - caller.seconds_left)  # a child lacks our threads
        _FORKED[:] = [self]
        pool = ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _start_worker)
        self._exits.callback(_stop, pool)
        try:
            theirs = pool.submit(_batch_in_worker, task).result(patience)
        except (BrokenProcessPool, TimeoutError):
            return None
        return pool if np.array_equal(ours[:2], theirs[:2]) else None

    def _in_workers(self, tasks: list[tuple[int, int]]) -> Iterator[Batch]:
        assert self._pool is not None
        done = 0
        try:
            for tables in self._pool.map(
                _batch_in_worker, tasks, timeout=self._caller.seconds_left
            ):
                done += 1
                yield tables
        except TimeoutError:
            self._caller.timed_out = True
            raise BudgetSpentError from None
        except BrokenProcessPool:
            self._pool = None
            yield from map(self.batch, tasks[done:])


def _start_worker() -> None:
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)  # the parent's threads are not in the child


def _batch_in_worker(task: tuple[int, int]) -> Batch:
    return _FORKED[0].batch(task)


def _stop(pool: ProcessPoolExecutor) -> None:
    workers = list(pool._processes.values())
    pool.shutdown(wait=False, cancel_futures=True)
    for worker in workers:
        worker.kill()
    _FORKED.clear()


@contextmanager
def _seeded_entropy(seed: int) -> Iterator[random.Random]:
    """New generators and `secrets` get seeded bytes, in this thread of this process alone."""
    real, seeded = os.urandom, random.Random(seed)
    bits, thread, process = seeded.getrandbits, threading.get_ident(), os.getpid()
    before = vars(random)["_urandom"]

    def urandom(size: int) -> bytes:
        if threading.get_ident() != thread or os.getpid() != process:
            return real(size)
        return bits(8 * size).to_bytes(size)

    vars(os)["urandom"] = vars(random)["_urandom"] = urandom
    try:
        yield seeded
    finally:
        vars(os)["urandom"], vars(random)["_urandom"] = real, before
