"""How long commands keep a user waiting, beside the first release and beside their imports."""

import compileall
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path

from measuring import fastest

ROOT, RELEASE = Path(__file__).parents[1], "b0155fc"
WARM_UP = "compare algorithm1 --trials 300 --iterations 3 --jobs 1"
"""It compiles the estimator, so that neither release has to do that while it is timed."""
ROUNDS = {"verify algorithm1": 5, "run paper-table": 3}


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


if __name__ == "__main__":
    compiled(ROOT)
    short = partial(privaudit, ROOT, "verify algorithm1 --iterations 20 --no-report")
    imports = partial(python, "import numpy, scipy.sparse, pydantic, typer, rich", ROOT)
    taken = fastest({"short": short, "imports": imports}, 7)
    print(
        f"A short verify: {taken['short']:.2f} s, {taken['short'] / taken['imports']:.1f}× imports"
    )
    with checked_out(RELEASE) as old:
        for line in sys.argv[1:] or ROUNDS:
            for source in (ROOT, old) if "run" in line else ():
                privaudit(source, WARM_UP)
            calls = {"now": partial(privaudit, ROOT, line), "then": partial(privaudit, old, line)}
            taken = fastest(calls, ROUNDS[line])
            print(f"{line}: {taken['now']:.1f} s, {taken['then'] / taken['now']:.2f}× as fast")
