"""A pair that has been replayed, and how pairs are ranked."""

from dataclasses import dataclass

import numpy as np

from audit.replay.ledger import Ledger
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array


@dataclass(frozen=True, eq=False)
class Replayed:
    """One pair's column in a ledger."""

    pair: Pair
    ledger: Ledger
    trial: int

    @property
    def unbounded(self) -> bool:
        """Whether something differs that no declared noise covers."""
        return bool(self.ledger.mismatches[self.trial])

    def spent(self, squared: bool) -> Array:
        """Its column of `Ledger.spent`."""
        return self.ledger.spent(squared)[:, self.trial]

    def strength(self, squared: bool) -> float:
        """The L2 norm of all its certain shifts if `squared`, and else their L1 norm."""
        return strength_of(self.spent(squared), squared)

    def severity(self, squared: bool) -> tuple[bool, float, float]:
        """Orders pairs from the mildest to the worst. Rounding does not break ties."""
        bare = float(self.ledger.bare[:, self.trial].sum())
        return self.unbounded, float(f"{bare:.5g}"), float(f"{self.strength(squared):.10g}")


def strength_of(spent: Array, squared: bool) -> float:
    """The norm of all the shifts, from what each iteration spent."""
    return float(np.sqrt(spent.sum()) if squared else spent.sum())
