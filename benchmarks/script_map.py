"""The calls and the time that the ε map of a script takes, with 20 agents and 50 rounds."""

import sys
from functools import partial
from timeit import timeit

from sources import ROOT

import audit

sys.path.insert(0, str(ROOT / "tests"))

from cases.scripts import decor, moved, muffliato


def measure(name: str, script: partial[object]) -> None:
    calls = []

    def counted(data: object) -> None:
        calls.append(1)
        script(data)

    pairs, claim = moved(20), {"epsilon": 30, "dp_delta": 1e-5, "epsilon_map": True}
    taken = timeit(lambda: audit.verify_program(counted, pairs, **claim), number=1)
    plain = timeit(lambda: script(pairs[0][0]), number=20) / 20
    print(f"{name}: {len(calls)} calls, {taken:.1f} s, {taken / plain:,.0f}× one plain run")


if __name__ == "__main__":
    measure("Muffliato", partial(muffliato, rounds=50))
    measure("DECOR", partial(decor, rounds=50))
