"""How often sound mechanisms are refuted, over 200 seeds and after all the searching.

The three Laplace mechanisms spend their whole budget in a few iterations, so the attack's bound
comes near the claim, which is where a false alarm is likeliest. At 95% confidence, at most 5% of
the bounds may pass the claim.
"""

from pathlib import Path

from joblib import Parallel, delayed

import audit
from mechanisms import Algorithm1, Mechanism

SEEDS = 200
FAULTS = Path(__file__).parents[1] / "examples" / "faults.py"
SOUND: dict[str, str | Mechanism] = {
    "algorithm1, q1 = 0.05, q2 = 0.5": Algorithm1(q1=0.05, q2=0.5),
    **{name: f"{FAULTS}:{name}" for name in ("SoundClipped", "SoundOwnNoise", "SoundGaussian")},
}


def outcome(mechanism: str | Mechanism, seed: int) -> tuple[bool, float]:
    """Whether it was refuted, and the attack's bound as a share of the claim."""
    result = audit.verify(mechanism, seed=seed, trials=5000, iterations=30).results[0]
    return result.refuted, result.epsilon.attack / result.epsilon.claimed


if __name__ == "__main__":
    for name, mechanism in SOUND.items():
        found = Parallel(-1)(delayed(outcome)(mechanism, seed) for seed in range(SEEDS))
        refuted, shares = zip(*found, strict=True)
        print(
            f"{name:32} refuted in {sum(refuted)} of {SEEDS}; the attack passed the claim in "
            f"{sum(share > 1 for share in shares)}, and averaged {sum(shares) / SEEDS:.0%} of it",
            flush=True,
        )
