"""Runs units of work, here or in worker processes."""

from collections.abc import Iterator, Sequence

import cloudpickle
from threadpoolctl import threadpool_limits

from audit.execution.units import Part, Unit


def run_units(units: Sequence[Unit], jobs: int | None) -> Iterator[tuple[Unit, Part]]:
    """Each unit with its part, as they finish. `jobs=None` uses every core."""
    import joblib

    long_ones = sum(unit.job != "accuracy" for unit in units)
    workers = min(jobs or joblib.cpu_count(), long_ones)
    if workers <= 1:
        yield from ((unit, _run(unit)) for unit in units)
        return
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    tasks = (
        joblib.delayed(_run_packed)(index, cloudpickle.dumps(unit))
        for index, unit in enumerate(units)
    )
    for index, part in parallel(tasks):
        yield units[index], part


def _run_packed(index: int, packed: bytes) -> tuple[int, Part]:
    return index, _run(cloudpickle.loads(packed))


def _run(unit: Unit) -> Part:
    """One thread for each unit, so that sums are taken in one order however many cores run."""
    import sklearn  # noqa: F401 (its thread pool must be loaded before it can be limited)

    with threadpool_limits(1):
        return unit.run()
