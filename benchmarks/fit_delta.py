"""Fits the one free number of the paper's table: the δ at which its attack gives 0.24 at ε = 1.

The fit uses seeds of its own, so the preset's figure at ε = 1 is not the one that was fitted.
"""

from statistics import fmean

from scipy.optimize import brentq

import audit
from mechanisms import Algorithm1

PUBLISHED = 0.24


def excess(delta: float) -> float:
    """M-NMI less the paper's. The peak is in the first iterations, so 20 are enough."""
    reports = (
        audit.compare(
            Algorithm1(epsilon=1, calibration="paper"),
            trials=5000,
            iterations=20,
            delta=delta,
            seed=seed,
            attacks=["paper"],
            secrets=["gradient"],
            adversaries=[{"kind": "eavesdropper"}],
        )
        for seed in range(101, 106)
    )
    return fmean(report.results[0].leakage[0].m_nmi for report in reports) - PUBLISHED


if __name__ == "__main__":
    print(f"delta = {brentq(excess, 0.001, 0.1, rtol=1e-3):.2g}")
