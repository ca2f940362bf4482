"""How long short commands keep a user waiting, and what the first run spends on compiling."""

import sys
import tempfile

from measuring import PRIVAUDIT, use_of

ESTIMATES = (
    "import audit, numpy; x = numpy.random.default_rng(0).normal(size=(500, 4)); "
    "audit.mutual_information(x[:, 0], x[:, 1]); audit.mutual_information(x[:, 0], x[:, 1:])"
)


def seconds(*command: str, status: int = 0) -> float:
    """The middle of three runs."""
    return sorted(use_of(*command, status=status).seconds for _ in range(3))[1]


if __name__ == "__main__":
    imports = seconds(sys.executable, "-c", "import dp_accounting, numba, seaborn, sklearn")
    lines = {"--help": 0, "run paper-table --set q1=2": 2, "verify algorithm1": 0}
    for line, status in lines.items():
        taken = seconds(PRIVAUDIT, *line.split(), status=status)
        print(f"{line}: {taken:.1f} s, {taken / imports:.2f} times the import of its libraries")
    with tempfile.TemporaryDirectory() as cache:
        first, second = (
            use_of(sys.executable, "-c", ESTIMATES, NUMBA_CACHE_DIR=cache).seconds for _ in range(2)
        )
    print(f"Compiling: {first - second:.1f} s, on the first run alone")
