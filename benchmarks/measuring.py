"""Times calls and commands for the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

PRIVAUDIT = str(Path(sys.executable).with_name("privaudit"))


class Use(NamedTuple):
    """Of a command and all its processes together. Pages that they share count once."""

    seconds: float
    megabytes: float


def fastest(calls: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each call's least time. They take turns, so that all meet the same machine."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            began = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - began)
    return {name: min(taken) for name, taken in times.items()}


def _resident(process: psutil.Process) -> int:
    """Its proportional set size where the system gives one."""
    sizes = process.memory_full_info() if psutil.LINUX else process.memory_info()
    return int(getattr(sizes, "pss", sizes.rss))


def use_of(*command: str, status: int = 0, **environment: str) -> Use:
    """Run a command in an empty folder, and sample the sum of its resident memory."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(
            command, cwd=folder, stdout=output, stderr=output, env=os.environ | environment
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(map(_resident, family)))
                process.wait(0.5)
        seconds = time.perf_counter() - began
        if process.wait() != status:
            output.seek(0)
            raise subprocess.SubprocessError(output.read().decode())
    return Use(seconds, peak / 1e6)
