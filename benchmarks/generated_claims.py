"""The verdicts on generated mechanisms, each with a tight claim and with one that is 5% too low.

A false claim must never be consistent, and a true one never refuted. Name a family as FAMILY:COUNT
for its first mechanisms alone.
"""

import sys
from collections import Counter
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from joblib import Parallel, delayed

import audit

TESTS = str(Path(__file__).parents[1] / "tests")
FAMILIES = {"generated": 500, "generated_noises": 300}
SHARES = {"true": 1.0, "5% too low": 0.95}
VERDICTS = ("refuted", "undecided", "consistent", "proved")


def verdicts(family: str, seed: int) -> list[tuple[str, str, str]]:
    """For each claim: its name, the verdict, and the first doubt."""
    sys.path.append(TESTS)
    mechanism, found = import_module(f"cases.{family}").generate(seed), []
    for name, share in SHARES.items():
        claiming = replace(mechanism, share=share)
        check = audit.verify(claiming, seed=seed, trials=100, **mechanism.settings()).results[0]
        doubts = check.epsilon.doubts if check.epsilon else []
        verdict = check.epsilon.verdict if check.epsilon else "undecided"
        if verdict == ("refuted" if share == 1 else "consistent"):
            print(f"Wrong: seed {seed}, {claiming}", flush=True)
        if check.epsilon and check.epsilon.proved:
            verdict = "proved"
        found.append((name, verdict, doubts[0].cause if doubts else ""))
    return found


if __name__ == "__main__":
    for family, _, count in (given.partition(":") for given in sys.argv[1:] or FAMILIES):
        calls = (delayed(verdicts)(family, seed) for seed in range(int(count or FAMILIES[family])))
        rows = [row for rows in Parallel(-1)(calls) for row in rows]
        for name in SHARES:
            own = [row for row in rows if row[0] == name]
            counts = Counter(row[1] for row in own)
            shares = ", ".join(f"{counts[v]} {v} ({counts[v] / len(own):.1%})" for v in VERDICTS)
            causes = Counter(row[2] for row in own if row[1] == "undecided")
            print(f"{family}, {name}: {shares}. Doubts: {dict(causes)}", flush=True)
