"""Runs commands on this source, or on that of a release."""

import compileall
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

ROOT, RELEASE = Path(__file__).parents[1], "f2b3958"
WARM_UP = "compare algorithm1 --trials 300 --iterations 3 --jobs 1"
"""It compiles the estimator, so that neither release has to do that while it is timed."""


def python(code: str, source: Path, *arguments: str) -> None:
    """Run code in an empty folder, with the packages in `source`."""
    start = f"import sys; sys.path.insert(0, {str(source)!r}); "
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", start + code, *arguments]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)


def privaudit(source: Path, line: str) -> None:
    """One command."""
    python("from audit.cli.main import main; main()", source, *line.split())


def compiled(source: Path) -> None:
    """Give the packages their bytecode, as an install does."""
    for package in ("attacks", "audit", "mechanisms", "reports"):
        compileall.compile_dir(source / package, quiet=1)


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """The source as it was, in a temporary folder."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        compiled(Path(folder))
        yield Path(folder)
