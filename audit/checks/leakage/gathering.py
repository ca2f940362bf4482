"""Leakage from blocks of trials that ran apart.

An estimate needs all the trials at once. So blocks only write their guesses down, and each share
of the iterations is then scored on the guesses of every block together.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from audit.checks.leakage.scoring import Attempt, GuessCollector, Scorer, ThreatModel
from audit.estimators.m_nmi import Curve
from reports.results import SecretKind

Failure: TypeAlias = tuple[int, str, SecretKind, str]
"""A scorer's place, the attack, the secret, and why."""
Omission: TypeAlias = tuple[int, SecretKind, str]
"""A scorer's place, the secret, and what was not examined."""
Skip: TypeAlias = tuple[int, str, str]
"""A scorer's place, the attack, and why it did not run."""


@dataclass(frozen=True)
class RecordedGuesses:
    """What one block has for one share of the iterations, each with its scorer's place."""

    guesses: list[tuple[int, Attempt]] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    omissions: list[Omission] = field(default_factory=list)
    skips: list[Skip] = field(default_factory=list)


@dataclass(frozen=True)
class Curves:
    """The curves of every scorer, over some of the iterations."""

    curves: list[tuple[int, str, SecretKind, Curve]]
    failures: list[Failure]
    omissions: list[Omission]
    skips: list[Skip]


class GuessRecorder(GuessCollector):
    """Writes each guess down for the share that will score it."""

    def __init__(
        self,
        model: ThreatModel,
        secrets: tuple[SecretKind, ...],
        place: int,
        shares: Sequence[RecordedGuesses],
    ) -> None:
        super().__init__(model, secrets)
        self._place, self._shares = place, shares

    def score(self, attempt: Attempt) -> None:
        share = self._shares[attempt.iteration % len(self._shares)]
        share.guesses.append((self._place, replace(attempt, secret=attempt.secret.copy())))

    def fail(self, attack: str, kind: SecretKind, why: str) -> None:
        self._shares[0].failures.append((self._place, attack, kind, why))

    def omit(self, kind: SecretKind, what: str) -> None:
        self._shares[0].omissions.append((self._place, kind, what))

    def skip(self, attack: str, why: str) -> None:
        self._shares[0].skips.append((self._place, attack, why))


def score_recorded(scorers: Sequence[Scorer], blocks: Sequence[RecordedGuesses]) -> Curves:
    """Score one share, given each block's guesses for it."""
    gathered: dict[object, tuple[int, list[Attempt]]] = {}
    for block in blocks:
        repeats = Counter[object]()  # an attack can guess at one secret several times
        for place, each in block.guesses:
            repeats[key := (place, each.attack, each.kind, each.iteration, each.learn)] += 1
            gathered.setdefault((key, repeats[key], each.guess.shape[1:]), (place, []))[1].append(
                each
            )
    failures = dict.fromkeys(failure for block in blocks for failure in block.failures)
    omissions = dict.fromkeys(omission for block in blocks for omission in block.omissions)
    skips = [skip for block in blocks for skip in block.skips]
    merge_curves(scorers, [Curves([], list(failures), list(omissions), skips)])
    # In order of iteration, two adversaries' equal guesses meet in the estimator's cache.
    for place, parts in sorted(gathered.values(), key=lambda entry: entry[1][0].iteration):
        first = parts[0]
        if len(parts) < len(blocks):
            why = f"only some blocks of trials made its guess for iteration {first.iteration}"
            scorers[place].fail(first.attack, first.kind, why)
        else:
            secret = np.concatenate([part.secret for part in parts])
            guess = np.concatenate([part.guess for part in parts])
            scorers[place].score(replace(first, secret=secret, guess=guess))
    return curves_of(scorers)


def curves_of(scorers: Sequence[Scorer]) -> Curves:
    """All that the scorers hold."""
    return Curves(
        [
            (n, *key, curve)
            for n, scorer in enumerate(scorers)
            for key, curve in scorer.curves.items()
        ],
        [
            (n, *key, why)
            for n, scorer in enumerate(scorers)
            for key, reasons in scorer.failures.items()
            for why in reasons
        ],
        [
            (n, kind, what)
            for n, scorer in enumerate(scorers)
            for kind, left in scorer.unexamined.items()
            for what in left
        ],
        [(n, *skip) for n, scorer in enumerate(scorers) for skip in scorer.skipped.items()],
    )


def merge_curves(scorers: Sequence[Scorer], shares: Iterable[Curves]) -> None:
    """Add the shares' curves to the scorers."""
    for part in shares:
        for place, attack, kind, curve in part.curves:
            scorers[place].curves[attack, kind].absorb(curve)
        for place, attack, kind, why in part.failures:
            scorers[place].fail(attack, kind, why)
        for place, kind, what in part.omissions:
            scorers[place].omit(kind, what)
        for place, attack, why in part.skips:
            scorers[place].skip(attack, why)
