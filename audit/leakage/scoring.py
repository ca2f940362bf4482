"""Turns attacks' guesses into reported figures."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from attacks.adversary import Adversary
from audit.estimators.m_nmi import Curve, Meter, relative_error
from audit.leakage.crossfit import cross_fit
from mechanisms.arrays import Array
from reports.results import Leakage, SecretKind, Series

_SHOWN_TRIALS = 300


@dataclass(frozen=True)
class Cell:
    """One adversary against one agent."""

    adversary: Adversary
    target: int
    label: str = ""


class Card(ABC):
    """Takes in every attack's guesses for one cell."""

    def __init__(self, cell: Cell, secrets: tuple[SecretKind, ...]) -> None:
        self.cell, self.secrets = cell, secrets
        self.failures: dict[tuple[str, SecretKind], list[str]] = defaultdict(list)

    @abstractmethod
    def score(
        self,
        attack: str,
        kind: SecretKind,
        iteration: int,
        secret: Array,
        guess: Array,
        learn: bool,
    ) -> None:
        """Take in a guess, and the truth."""

    def fail(self, attack: str, kind: SecretKind, why: str) -> None:
        """Note that an attack could not be scored at some point."""
        self.failures[attack, kind].append(why)


class Scorecard(Card):
    """Every attack's curve for one cell."""

    def __init__(self, cell: Cell, meter: Meter, secrets: tuple[SecretKind, ...]) -> None:
        super().__init__(cell, secrets)
        self._meter = meter
        self.curves: dict[tuple[str, SecretKind], Curve] = defaultdict(Curve)

    def score(
        self,
        attack: str,
        kind: SecretKind,
        iteration: int,
        secret: Array,
        guess: Array,
        learn: bool,
    ) -> None:
        """Score a guess. One that is not finite is noted, and the rest go on."""
        if not np.isfinite(guess).all():
            self.fail(attack, kind, f"its guess for iteration {iteration} holds NaN or infinity")
            return
        if (secret == secret[0]).all():
            self.fail(
                attack, kind, "the secret is the same in every trial, so nothing can be measured"
            )
            return
        for values in cross_fit(guess, secret) if learn else [guess]:
            self.curves[attack, kind].add(self._meter, iteration, secret, values)

    def arrange(self, attacks: Sequence[str]) -> None:
        """Put the curves in the order of these names."""
        self.curves = dict(sorted(self.curves.items(), key=lambda item: attacks.index(item[0][0])))

    def best(self, kind: SecretKind) -> tuple[str, float] | None:
        """The strongest attack on a secret, and its M-NMI. The first listed wins a tie."""
        scores = {
            attack: curve.best.information.nats / self._meter.ceiling
            for (attack, secret), curve in self.curves.items()
            if secret == kind and curve.best is not None
        }
        return max(scores.items(), key=lambda item: item[1]) if scores else None

    def guesses(self, kind: SecretKind) -> int:
        """How many estimates the strongest was picked from."""
        return sum(curve.guesses for (_, secret), curve in self.curves.items() if secret == kind)

    def entries(self, trials: int, iterations: int, confidence: float) -> list[Leakage]:
        """One record for each attack and secret."""
        entries = []
        for kind in self.secrets:
            best = self.best(kind)
            keys = [key for key in {**self.curves, **self.failures} if key[1] == kind]
            for attack, _ in keys or [("none", kind)]:
                failures = self.failures.get((attack, kind), [])
                entry = Leakage(
                    adversary="coalition" if self.cell.adversary.members else "eavesdropper",
                    threat=self.cell.label,
                    attack=attack,
                    secret=kind,
                    trials=trials,
                    iterations=iterations,
                    strongest=best is None or attack == best[0],
                )
                curve = self.curves.get((attack, kind))
                if curve is None:
                    why = failures[0] if failures else "no attack that was asked for applies"
                    entries.append(entry.model_copy(update={"reason": why}))
                else:
                    entries.append(self._filled(entry, curve, failures, confidence))
        return entries

    def _filled(
        self, entry: Leakage, curve: Curve, failed: list[str], confidence: float
    ) -> Leakage:
        assert curve.best is not None
        meter, information = self._meter, curve.best.information
        among = self.guesses(entry.secret)
        secret, guess = curve.best_pair
        error, recovered = relative_error(secret, guess)
        low, high = curve.interval(meter, among if entry.strongest else curve.guesses, confidence)
        warnings = list(information.warnings)
        if failed:
            warnings.append(f"{len(failed)} of its guesses were not scored: {failed[0]}.")
        iterations = sorted(curve.nats)
        figures = {
            "m_nmi": information.nats / meter.ceiling,
            "bits": information.nats / math.log(2),
            "interval": (low / meter.ceiling, high / meter.ceiling),
            "noise_floor": curve.noise_floor(meter, curve.guesses, confidence) / meter.ceiling,
            "selection_floor": curve.noise_floor(meter, among, confidence) / meter.ceiling,
            "iteration": curve.best_iteration,
            "at_least": information.at_least,
            "error": error,
            "warnings": warnings,
            "curve": Series(
                x=list(iterations), y=[curve.nats[k] / meter.ceiling for k in iterations]
            ),
        }
        if entry.strongest:
            shown = slice(max(_SHOWN_TRIALS // secret.shape[1], 1))
            x, y = secret[shown].ravel().tolist(), recovered[shown].ravel().tolist()
            figures["recovered"] = Series(x=x, y=[*y])
        return entry.model_copy(update=figures)
