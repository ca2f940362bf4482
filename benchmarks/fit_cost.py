"""What the fit costs the paper's table, and what it finds for one neighbour on a ring."""

import time
from functools import partial

from measuring import fastest
from sources import ROOT, WARM_UP, checked_out, compiled, privaudit

import audit

WITHOUT_THE_FIT = "807e67e"
NEIGHBOUR = [{"kind": "coalition", "members": [2]}]
CASES = [
    ("dgd", "ring:5", 1),
    ("dgd", "ring:6", 1),
    ("dgd", "ring:5", 4),
    ("gradient-tracking", "ring:5", 1),
    ("secure-aggregation", "ring:5", 1),
    ("algorithm1", "ring:5", 1),
]

if __name__ == "__main__":
    compiled(ROOT)
    with checked_out(WITHOUT_THE_FIT) as old:
        for source in (ROOT, old):
            privaudit(source, WARM_UP)
        sources = {"with": ROOT, "without": old}
        calls = {name: partial(privaudit, own, "run paper-table") for name, own in sources.items()}
        taken = fastest(calls, 3)
    print(
        f"run paper-table: {taken['with']:.1f} s, {taken['with'] / taken['without']:.2f}× as long"
    )
    for name, network, dimension in CASES:
        began = time.perf_counter()
        sizes = {"network": network, "dimension": dimension, "trials": 300, "iterations": 50}
        result = audit.compare(name, adversaries=NEIGHBOUR, checks=["leakage"], **sizes).results[0]
        figures = {e.attack: e.m_nmi or 0.0 for e in result.leakage or () if e.secret == "data"}
        fit = f"{figures.pop('fit'):.2f}" if "fit" in figures else "not run"
        print(
            f"{name} on {network} in {dimension} dimensions: the fit {fit}, other attacks "
            f"{max(figures.values()):.2f}, in {time.perf_counter() - began:.0f} s"
        )
