"""Runs units of work, here or in worker processes."""

from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

_Outcome = TypeVar("_Outcome", covariant=True)


class Work(Protocol[_Outcome]):
    """Something that can be sent to another process and run there."""

    @property
    def job(self) -> str:
        """Its kind."""

    def run(self) -> _Outcome:
        """Do it."""


def run_units(units: Sequence[Work[_Outcome]], jobs: int | None) -> Iterator[tuple[int, _Outcome]]:
    """Each unit's place and outcome, as they finish. `jobs=None` uses every core."""
    import joblib

    long_ones = sum(unit.job != "accuracy" for unit in units) or len(units)
    workers = min(jobs or joblib.cpu_count(), long_ones)
    if workers <= 1:
        yield from enumerate(map(_run, units))
        return
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    yield from parallel(
        joblib.delayed(_run_packed)(index, cloudpickle.dumps(unit))
        for index, unit in enumerate(units)
    )


def _run_packed(index: int, packed: bytes) -> tuple[int, object]:
    return index, _run(cloudpickle.loads(packed))


def _run(unit: Work[_Outcome]) -> _Outcome:
    """One thread for each unit, so that sums are taken in one order however many cores run."""
    import sklearn  # noqa: F401 (its thread pool must be loaded before it can be limited)

    with threadpool_limits(1):
        return unit.run()
