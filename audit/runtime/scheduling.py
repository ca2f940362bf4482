"""Takes jobs through their stages, handing out the units that are not yet finished."""

import json
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from audit.io.reads import READ
from audit.runtime.store import UnitStore
from audit.runtime.units import Job, Unit
from audit.runtime.workers import Workers
from mechanisms.errors import DivergedError

Progress: TypeAlias = Callable[[str, int, int], None]
"""Gets the last unit's title, if one has ended, the number done, and the number known so far."""


@dataclass
class ProgressCounter:
    """Counts units over all the phases of an audit."""

    progress: Progress | None
    done: int = 0
    known: int = 0
    reused: int = 0
    unreported: list[str] = field(default_factory=list)

    def report(self) -> None:
        """Report the units that are newly done."""
        for title in self.unreported:
            self.done += 1
            if self.progress:
                self.progress(title, self.done, self.known)
        self.unreported.clear()


class _RunningJob:
    """One job, and the units of its present stage."""

    def __init__(self, job: Job, folder: Path, counter: ProgressCounter) -> None:
        self.job, self.store = job, UnitStore(folder, job.place)
        self.waiting: deque[Unit] = deque()
        self._counter, self._unfinished = counter, 0
        self._stages = job.stages(self.store)
        self._advance()

    def finish(self, unit: Unit, pieces: list[bytes]) -> None:
        self.store.save(unit.name, pieces[:-1], READ | json.loads(pieces[-1]))
        self._unfinished -= 1
        self._counter.unreported.append(f"{self.job.title}: {unit.name}")
        self._advance()
        self._counter.report()

    def _advance(self) -> None:
        while not self._unfinished:
            try:
                units = next(self._stages, None)
            except DivergedError as error:
                self.job.diverged, units = str(error), None
            if units is None:
                return
            self._counter.known += len(units)
            for unit in units:
                if self.store.has(unit.name):
                    self._counter.unreported.append(f"{self.job.title}: {unit.name} (reused)")
                    self._counter.reused += 1
                else:
                    self.waiting.append(unit)
                    self._unfinished += 1


def run_jobs(
    jobs: Sequence[Job],
    folder: Path,
    counter: ProgressCounter,
    start_workers: Callable[[], Workers],
) -> None:
    """Take every job to its end. Earlier jobs get free workers first, so few are open at once."""
    started = [_RunningJob(job, folder, counter) for job in jobs]
    counter.report()
    if not any(each.waiting for each in started):
        return
    if counter.progress:
        counter.progress("", counter.done, counter.known)
    running: dict[Future[list[bytes]], tuple[_RunningJob, Unit]] = {}
    with closing(start_workers()) as workers:
        while running or any(each.waiting for each in started):
            slots = workers.slots()
            for each in started:
                while each.waiting and len(running) < slots:
                    unit = each.waiting.popleft()
                    running[workers.submit((each.job.place, unit.work, unit.inputs()))] = each, unit
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                each, unit = running.pop(future)
                each.finish(unit, workers.result(future))
