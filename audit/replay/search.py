"""Replays many pairs, for the sensitivity check and the ε check to read."""

from collections.abc import Sequence
from dataclasses import dataclass

from audit.replay.conduct import Conduct, examine
from audit.replay.ledger import Ledger
from audit.replay.lockstep import replay
from audit.replay.pairs import Contest
from audit.scenarios.pair import Pair
from mechanisms.mechanism import Mechanism
from mechanisms.simulation import Setting

_MOST_ALONE = 24


@dataclass(frozen=True)
class Replayed:
    """One pair's column in a ledger."""

    pair: Pair
    ledger: Ledger
    trial: int


@dataclass(frozen=True)
class Subject:
    """What is replayed or sampled, with all that a worker needs to do that again."""

    mechanism: Mechanism
    setting: Setting
    iterations: int
    seed: int
    conduct: Conduct


class Search:
    """The pairs that were replayed.

    Pairs run together as the trials of one batch. If the mechanism lets its trials affect each
    other, that would not be a replay of any one pair, and some of them are run alone instead.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        setting: Setting,
        pairs: Sequence[Pair],
        iterations: int,
        seed: int,
    ) -> None:
        self.mechanism, self.setting = mechanism, setting
        self.iterations, self.seed = iterations, seed
        self.conduct: Conduct = examine(mechanism, setting, iterations, seed)
        self.subject = Subject(mechanism, setting, iterations, seed, self.conduct)
        self.drew_randomness = False
        self.replayed: list[Replayed] = []
        if not self.conduct.mixes_trials:
            ledger = self.run(pairs)
            if len(pairs) == 1 or not ("fork" in ledger.breaches[0] or ledger.diverged):
                self.replayed = [Replayed(pair, ledger, t) for t, pair in enumerate(pairs)]
        if not self.replayed:
            varied = [*pairs[:8], *pairs[8 :: max(len(pairs) // (_MOST_ALONE - 8), 1)]]
            self.replayed = [Replayed(pair, self.run([pair]), 0) for pair in varied[:_MOST_ALONE]]

    def run(self, pairs: Sequence[Pair]) -> Ledger:
        """Replay pairs on steered traces. One more iteration shows what the last state sends."""
        lockstep = replay(self.mechanism, Contest(self.setting, pairs, self.seed), self.seed)
        comparisons = lockstep.compare(self.setting.network, self.iterations, extra=1)
        ledger = Ledger(comparisons, len(pairs), self.iterations)
        self.drew_randomness |= lockstep.drew_randomness
        return ledger

    def worst(self) -> Replayed:
        """The pair with the largest loss, run again alone, just as its counterexample runs it."""
        ranked = sorted(self.replayed, key=lambda r: r.ledger.severity(r.trial), reverse=True)
        alone: list[Replayed] = []
        for found in ranked[:_MOST_ALONE]:
            if len(found.ledger.breaches) == 1:
                return max([*alone, found], key=lambda r: r.ledger.severity(0))
            alone.append(Replayed(found.pair, self.run([found.pair]), 0))
            # It can differ alone only if trials mix in a way that the controls missed.
            if (
                self.drew_randomness
                or alone[-1].ledger.severity(0)[0] >= found.ledger.severity(found.trial)[0]
            ):
                break
        return max(alone, key=lambda r: r.ledger.severity(0))
