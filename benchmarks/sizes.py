"""`verify algorithm1` at the sizes that users bring: beside a release, and as each size grows."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import Use, use_of
from sources import RELEASE, ROOT, checked_out, compiled

CHANGES = [
    "--dimension 20",
    "--network ring:30",
    "--network ring:12 --coalition 2",
    "--data {30000} --target-column y",
    "--network ring:10 --epsilon-map",
]
GROWTH = {
    "agents": ("--network ring:3", "--network ring:30"),
    "dimension": ("--dimension 2", "--dimension 20"),
    "iterations": ("--iterations 1000", "--iterations 10000"),
    "rows": ("--data {3000} --target-column y", "--data {30000} --target-column y"),
}


def table(folder: Path, rows: int) -> Path:
    """Five features, and a noisy linear function of them."""
    rng, file = np.random.default_rng(0), folder / f"{rows}.csv"
    features = rng.normal(size=(rows, 5))
    values = np.column_stack([features, features @ np.arange(5) + rng.normal(size=rows)])
    np.savetxt(file, values, "%.5f", ",", header="a,b,c,d,e,y", comments="")
    return file


def verify(source: Path, flags: str, folder: Path) -> Use:
    """It must pass, and it writes its report."""
    words = [str(table(folder, int(w[1:-1]))) if w[0] == "{" else w for w in flags.split()]
    main = "from audit.cli.main import main; main()"
    return use_of(
        sys.executable, "-c", main, "verify", "algorithm1", *words, PYTHONPATH=str(source)
    )


if __name__ == "__main__":
    compiled(ROOT)
    with tempfile.TemporaryDirectory() as name, checked_out(RELEASE) as old:
        folder = Path(name)
        print(f"The least run: {verify(ROOT, '--iterations 3', folder).seconds:.1f} s", flush=True)
        for size, both in GROWTH.items():
            usual, large = (verify(ROOT, flags, folder) for flags in both)
            time, memory = (after / before for before, after in zip(usual, large, strict=True))
            print(f"10× the {size}: {time:.1f}× the time, {memory:.1f}× the memory", flush=True)
        for flags in CHANGES[: int(sys.argv[1])] if sys.argv[1:] else CHANGES:
            now, then = verify(ROOT, flags, folder), verify(old, flags, folder)
            print(
                f"{flags}: {now.seconds:.1f} s in {now.megabytes:.0f} MB, "
                f"{then.seconds / now.seconds:.1f}× as fast",
                flush=True,
            )
