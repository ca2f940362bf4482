"""The check of membership beside that of leakage, on 6,000 rows of 40 people."""

import tempfile
from pathlib import Path

import numpy as np
from measuring import PRIVAUDIT, use_of

ROWS, PEOPLE, FEATURES = 6000, 40, 10

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    person = rng.integers(PEOPLE, size=ROWS)
    features = rng.normal(size=(PEOPLE, FEATURES))[person] + rng.normal(size=(ROWS, FEATURES))
    table = np.column_stack([person, features, features.sum(axis=1) + rng.normal(size=ROWS)])
    header = ",".join(["person", *(f"x{n}" for n in range(FEATURES)), "y"])
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            file := Path(folder) / "people.csv", table, "%.6g", ",", header=header, comments=""
        )
        data = ["--data", str(file), "--person-column", "person", "--target-column", "y"]
        for name in ("algorithm1", "dp-sgd"):
            command = [PRIVAUDIT, "compare", name, *data, "--jobs", "1", "--no-report", "--check"]
            command[3:3] = ["--network", "ring:5", "--trials", "200", "--iterations", "50"]
            ours, theirs = (use_of(*command, check) for check in ("membership", "leakage"))
            print(
                f"{name}: membership takes {ours.seconds / theirs.seconds:.2f}× as long as leakage "
                f"({ours.seconds:.0f} s and {theirs.seconds:.0f} s), in {ours.megabytes:.0f} MB"
            )
