"""Both bounds for every built-in mechanism, and what they settle of the paper's sensitivities."""

import numpy as np

import audit
from mechanisms.catalog import MECHANISMS
from reports.wording import at_most, number

ITERATIONS, DELTA = 100, 0.01
SETTINGS = {"iterations": ITERATIONS, "trials": 20, "require_proof": True}
K = np.arange(1, ITERATIONS + 1)


def floors() -> dict[str, tuple[dict[str, object], np.ndarray]]:
    """The entries of the paper's table of sensitivities, with their constants at 0."""
    robust, doagt, weak = (
        MECHANISMS[n]() for n in ("robust-tracking", "pp-doagt", "weakening-factors")
    )
    steps = weak.step / (1 + 0.1 * K)
    return {
        "diadsp": ({}, 2 * DELTA + 0 * K),
        "diff-tv-ab": ({}, 2 * DELTA + 0 * K),
        "robust-tracking": ({}, DELTA * robust.gamma * (robust.m + K) ** -robust.a),
        "weakening-factors": ({"form": "tracking"}, DELTA * (2 - steps) * (1 + steps)),
        "pp-doagt": ({}, 3 * DELTA * np.array([doagt.step_size(k) for k in K])),
    }


def where(holds: np.ndarray) -> str:
    """The iterations at which something holds."""
    found = K[holds].tolist()
    return "every k" if holds.all() else f"{len(found)} of the k, {found[:5]}"


def sensitivity(name: str, parameters: dict[str, object]) -> tuple[np.ndarray, np.ndarray]:
    """The measured and the proved Δ(k)."""
    found = audit.sensitivity(name, parameters=parameters, **SETTINGS).results[0].sensitivity
    return np.array(found.measured), np.array(found.upper)


if __name__ == "__main__":
    print("| Mechanism | Lower ε | Upper ε | Lower Δ(1) | Upper Δ(1) |")
    for name in MECHANISMS:
        result = audit.verify(name, **SETTINGS).results[0]
        epsilon, delta = result.epsilon, result.sensitivity
        cells = [f"`{name}`", number(epsilon.replay, 6), at_most(epsilon.upper)]
        cells += [number(delta.measured[0], 6), at_most(delta.upper and delta.upper[0])]
        print(
            "|",
            " | ".join(cells),
            "|",
            "proved" if epsilon.proved else epsilon.unproved or "",
            flush=True,
        )
    ours = sensitivity("algorithm1", {})[1]
    for name, (parameters, floor) in floors().items():
        lower, upper = sensitivity(name, parameters)
        print(f"{name}: at least the paper's floor at {where(lower >= floor * (1 - 1e-9))};")
        print(f"  proved to be under it at {where(upper < floor * (1 - 1e-9))};")
        print(f"  above Algorithm 1's at {where(lower > ours)};")
        print(f"  Δ(1) is {lower[0] / floor[0]:.4f} of the floor")
    plain = sensitivity("dp-dgd", {})[1]
    for choice in ({"consensus": "true"}, {"gradient": "true"}, {"tracking": True}):
        lower, upper = sensitivity("dp-dgd", choice)
        print(f"{choice}: at least the plain form's at {where(lower >= plain * (1 - 1e-9))};")
        print(f"  at most {(lower / plain).max():.4g} to {(upper / plain).max():.4g} times that")
