"""How time and memory follow workers, trials, iterations and links."""

import sys
import tempfile
from pathlib import Path

from measuring import PRIVAUDIT, Use, use_of

USUAL = {"trials": 2000, "iterations": 200, "network": "complete:3"}
LARGER = {
    "trials": ({}, {"trials": 20_000}),
    "iterations": ({}, {"iterations": 2000}),
    "agents and links": ({"network": "ring:10"}, {"network": "ring:100"}),
    "links alone": (
        {"network": "ring:21", "mechanism": "correlated-randomness", "trials": 1000},
        {"network": "complete:21", "mechanism": "correlated-randomness", "trials": 1000},
    ),
}
"""The usual size, and ten times that."""

AUDIT = """
import sys, time, audit
audit.compare("dgd", trials=100, iterations=3)
began = time.perf_counter()
audit.compare({mechanism!r}, **{settings!r})
open({file!r}, "w").write(str(time.perf_counter() - began))
"""


def audit_use(changes: dict[str, object]) -> Use:
    """Of one audit on one core, without imports and drawing, which would flatter the ratio."""
    settings = USUAL | changes
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "seconds"
        mechanism = settings.pop("mechanism", "algorithm1")
        code = AUDIT.format(mechanism=mechanism, settings=settings, file=str(file))
        megabytes = use_of(sys.executable, "-c", code).megabytes
        return Use(float(file.read_text()), megabytes)


def workers() -> None:
    one, two = (use_of(PRIVAUDIT, "run", "paper-table", "--jobs", jobs) for jobs in "12")
    print(
        f"Two workers: {one.seconds / two.seconds:.2f} times faster on paper-table "
        f"({two.seconds:.0f} s); peaks of {one.megabytes:.0f} MB and {two.megabytes:.0f} MB"
    )


def sizes() -> None:
    for name, pair in LARGER.items():
        usual, larger = map(audit_use, pair)
        print(
            f"10 times the {name}: {larger.seconds / usual.seconds:.1f} times the "
            f"{usual.seconds:.1f} s; {usual.megabytes:.0f} MB and {larger.megabytes:.0f} MB"
        )


def large_network() -> None:
    for command in ("compare", "verify"):
        size = "--network", "grid:100:100", "--trials", "200", "--iterations", "50"
        use = use_of(PRIVAUDIT, command, "algorithm1", *size)
        print(f"{command} on 10,000 agents: {use.seconds:.0f} s, {use.megabytes:.0f} MB")


if __name__ == "__main__":
    parts = {"workers": workers, "sizes": sizes, "large-network": large_network}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
