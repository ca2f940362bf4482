"""Takes jobs through their stages, handing out the units that are not yet finished."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from audit.execution.store import Shelf
from audit.execution.workers import Workers
from audit.jobs.job import Job, Part, Unit
from audit.scenarios.plan import Plan
from mechanisms.errors import DivergedError

Progress: TypeAlias = Callable[[str, int, int], None]
"""Gets the last unit's title, the number done, and the number known so far."""


@dataclass
class Tally:
    """Counts units over all the phases of an audit."""

    progress: Progress | None
    done: int = 0
    known: int = 0
    untold: list[str] = field(default_factory=list)

    def tell(self) -> None:
        """Report the units that are newly done."""
        for title in self.untold:
            self.done += 1
            if self.progress:
                self.progress(title, self.done, self.known)
        self.untold.clear()


class _Course:
    """One job on one row, and the units of its present stage."""

    def __init__(self, plan: Plan, place: int, job: Job, folder: Path, tally: Tally) -> None:
        self.place, self.part, self.shelf = place, Part(), Shelf(folder, place)
        self.waiting: deque[Unit] = deque()
        self._label, self._tally, self._unfinished = plan.rows[place].label, tally, 0
        self._stages = job(plan, plan.rows[place], self.shelf, self.part)
        self._advance()

    def finish(self, unit: Unit, pieces: list[bytes]) -> None:
        self.shelf.save(unit.name, pieces)
        self._unfinished -= 1
        self._tally.untold.append(f"{self._label}: {unit.name}")
        self._advance()
        self._tally.tell()

    def _advance(self) -> None:
        """If the mechanism diverges, the part keeps what was found before that."""
        while not self._unfinished:
            try:
                units = next(self._stages, None)
            except DivergedError as error:
                self.part.fields["diverged"], units = str(error), None
            if units is None:
                return
            self._tally.known += len(units)
            for unit in units:
                if self.shelf.has(unit.name):
                    self._tally.untold.append(f"{self._label}: {unit.name} (reused)")
                else:
                    self.waiting.append(unit)
                    self._unfinished += 1


def run_jobs(
    plan: Plan,
    jobs: Sequence[tuple[int, Job]],
    folder: Path,
    tally: Tally,
    hire: Callable[[Plan], Workers],
) -> list[tuple[int, Part]]:
    """Each job's row and part. Earlier jobs get free workers first, so few are open at once."""
    courses = [_Course(plan, place, job, folder, tally) for place, job in jobs]
    tally.tell()
    running: dict[Future[list[bytes]], tuple[_Course, Unit]] = {}
    if any(course.waiting for course in courses):
        with closing(hire(plan)) as workers:
            while running or any(course.waiting for course in courses):
                slots = workers.slots()
                for course in courses:
                    while course.waiting and len(running) < slots:
                        unit = course.waiting.popleft()
                        future = workers.submit((course.place, unit.work, unit.inputs()))
                        running[future] = course, unit
                for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                    course, unit = running.pop(future)
                    course.finish(unit, workers.result(future))
    return [(course.place, course.part) for course in courses]
