"""Tuned parameters against the paper's, on its 100 sensors and on trials that neither has seen.

Both use the noise as printed. The search starts from the defaults, and not from the paper's values.
"""

from joblib import Parallel, delayed

import audit
from mechanisms import Algorithm1

PAPER = {
    0.1: {"gamma": 0.001, "beta": 1000, "q1": 0.92},
    1: {"gamma": 0.001, "beta": 1000, "q1": 0.97},
    10: {"gamma": 0.002, "beta": 100, "q1": 0.97},
}
SENSORS = {
    "network": "erdos-renyi:100:0.1",
    "problem": {"data": "uniform", "dimension": 2, "measurements": 3, "regularization": 0.01},
    "delta": 1.0,
    "iterations": 1000,
}
SEARCHES = [("optimizer", "simulated"), ("coordinate", "simulated"), ("optimizer", "bound")]


def compare(epsilon: float, strategy: str, objective: str) -> str:
    printed = {"calibration": "paper"}
    tuned = audit.tune(
        epsilon=epsilon, strategy=strategy, objective=objective, parameters=printed, **SENSORS
    )
    paper = Algorithm1(epsilon=epsilon, **printed, **PAPER[epsilon])
    report = audit.compare(tuned.mechanism, paper, checks=[], trials=500, seed=1, **SENSORS)
    ours, theirs = (r.accuracy.residual if r.accuracy else float("inf") for r in report.results)
    return (
        f"ε = {epsilon:<4} {strategy:10} on {objective:9} {ours:.2g} against {theirs:.2g}, a ratio "
        f"of {ours / theirs:.2g}: {tuned.mechanism}"
    )


if __name__ == "__main__":
    jobs = (delayed(compare)(epsilon, *search) for epsilon in PAPER for search in SEARCHES)
    for line in Parallel(-1, return_as="generator")(jobs):
        print(line, flush=True)
