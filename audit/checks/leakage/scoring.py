"""Turns attacks' guesses into reported figures."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from attacks.adversary import Adversary
from audit.checks.leakage.crossfit import cross_fitted
from audit.checks.leakage.screening import Candidate, screen
from audit.estimators.directions import relative_error
from audit.estimators.m_nmi import Curve, LeakageEstimator
from audit.estimators.total import most_information, total_information
from mechanisms.arrays import Array, is_short
from reports.results import Leakage, SecretKind, Series, TotalBound

_SHOWN_TRIALS = 300
_MARGIN = 0.05
"""The nats by which a function of the secret must lead, to be reported in the secret's place."""


@dataclass(frozen=True)
class ThreatModel:
    """One adversary against one agent."""

    adversary: Adversary
    target: int
    label: str = ""


@dataclass(frozen=True)
class Attempt:
    """One guess beside the truth. With a `layout`, the guess is evidence to screen."""

    attack: str
    kind: SecretKind
    iteration: int
    secret: Array
    guess: Array
    learn: bool
    layout: Array | None = None
    shortlist: bool = False

    @cached_property
    def is_finite(self) -> bool:
        """Whether the guess holds no NaN or infinity."""
        return is_short(self.guess, 1e150) or bool(np.isfinite(self.guess).all())

    @cached_property
    def screened(self) -> tuple[list[Candidate], int]:
        """The candidates in its evidence. Adversaries who hear the same share one attempt."""
        assert self.layout is not None
        return screen(self.guess, self.layout[1].astype(np.int64), self.secret)


class GuessCollector(ABC):
    """Takes in every attack's guesses in one threat model."""

    def __init__(self, model: ThreatModel, secrets: tuple[SecretKind, ...]) -> None:
        self.model, self.secrets = model, secrets
        self.failures: dict[tuple[str, SecretKind], list[str]] = defaultdict(list)
        self.unexamined: dict[SecretKind, list[str]] = defaultdict(list)
        self.skipped: dict[str, str] = {}

    @abstractmethod
    def score(self, attempt: Attempt) -> None:
        """Take in a guess."""

    def fail(self, attack: str, kind: SecretKind, why: str) -> None:
        """Note that an attack could not be scored at some point."""
        self.failures[attack, kind].append(why)

    def omit(self, kind: SecretKind, what: str) -> None:
        """Note something that an attack did not look at."""
        self.unexamined[kind].append(what)

    def skip(self, attack: str, why: str) -> None:
        """Note that an attack which applies did not run."""
        self.skipped[attack] = why


class Scorer(GuessCollector):
    """Every attack's curve in one threat model."""

    def __init__(
        self, model: ThreatModel, estimator: LeakageEstimator, secrets: tuple[SecretKind, ...]
    ) -> None:
        super().__init__(model, secrets)
        self._estimator = estimator
        self.curves: dict[tuple[str, SecretKind], Curve] = defaultdict(Curve)

    def score(self, attempt: Attempt) -> None:
        """A guess that is not finite is noted, and the rest go on."""
        key, k = (attempt.attack, attempt.kind), attempt.iteration
        secret, guess = attempt.secret, attempt.guess
        if not attempt.is_finite:
            self.fail(*key, f"its guess for iteration {k} holds NaN or infinity")
        elif secret[0, 0] == secret[-1, 0] and (secret == secret[0]).all():
            self.fail(*key, "the secret is the same in every trial, so nothing can be measured")
        elif attempt.layout is not None:
            self._screen(self.curves[key], attempt, attempt.layout[0])
        elif attempt.shortlist:
            self.curves[key].add_shortlist(self._estimator, k, secret, guess)
        elif attempt.learn:
            for values in cross_fitted(guess, secret):
                self.curves[key].add(self._estimator, k, secret, values)
        else:
            self.curves[key].add(self._estimator, k, secret, guess)

    def _screen(self, curve: Curve, attempt: Attempt, iterations: Array) -> None:
        """A guess at the data belongs to the last iteration whose messages it uses."""
        (candidates, tried), secret = attempt.screened, attempt.secret
        whole = self._estimator.read(secret, candidates[0].guess).information.nats
        guesses = curve.guesses + tried
        if secret.shape[1] > 1 and whole > curve.whole[0]:
            curve.whole = (whole, secret, candidates[0].guess)
        for candidate in candidates:
            nats = self._estimator.read(candidate.secret, candidate.guess).information.nats
            if candidate is candidates[0] or nats > whole + _MARGIN:
                last = int(iterations[candidate.columns].max())
                k = attempt.iteration if attempt.kind == "gradient" else last
                curve.add(self._estimator, k, candidate.secret, candidate.guess, candidate.about)
        curve.guesses, curve.columns = guesses, max(curve.columns, len(iterations))

    def arrange(self, attacks: Sequence[str]) -> None:
        """Put the curves in the order of these names."""
        self.curves = dict(sorted(self.curves.items(), key=lambda item: attacks.index(item[0][0])))

    def best(self, kind: SecretKind) -> tuple[str, float] | None:
        """The strongest attack on a secret, and its M-NMI. The first listed wins a tie."""
        scores = {
            attack: curve.best.information.nats / self._estimator.ceiling
            for (attack, secret), curve in self.curves.items()
            if secret == kind and curve.best is not None
        }
        return max(scores.items(), key=lambda item: item[1]) if scores else None

    def guesses(self, kind: SecretKind) -> int:
        """How many estimates the strongest was picked from."""
        return sum(curve.guesses for (_, secret), curve in self.curves.items() if secret == kind)

    def entries(
        self, trials: int, iterations: int, confidence: float, models: int = 1
    ) -> list[Leakage]:
        """One record for each attack and secret.

        The strongest is detected at a level that holds over all secrets and this many `models`.
        """
        entries: list[Leakage] = []
        for kind in self.secrets:
            best = self.best(kind)
            keys = [key for key in {**self.curves, **self.failures} if key[1] == kind]
            first = len(entries)
            for attack, _ in keys or [("none", kind)]:
                failures = self.failures.get((attack, kind), [])
                entry = Leakage(
                    adversary="coalition" if self.model.adversary.members else "eavesdropper",
                    threat=self.model.label,
                    attack=attack,
                    secret=kind,
                    trials=trials,
                    iterations=iterations,
                    strongest=(strongest := best is None or attack == best[0]),
                    skipped=self.skipped if strongest else {},
                )
                curve = self.curves.get((attack, kind))
                if curve is None:
                    skips = [f"{name} was skipped: {why}" for name, why in self.skipped.items()]
                    why = [*failures, *skips, "no attack that was asked for applies"][0]
                    entries.append(entry.model_copy(update={"reason": why}))
                else:
                    entries.append(self._filled(entry, curve, failures, confidence, models))
            entries[first:] = _with_largest_total(entries[first:])
        return entries

    def _unexamined(self, kind: SecretKind) -> list[str]:
        found = list(self.unexamined[kind])
        if not any(curve.columns for (_, own), curve in self.curves.items() if own == kind):
            found.append("messages that these attacks do not read, since none was screened")
        for (attack, own), reasons in self.failures.items():
            if own == kind and reasons:
                found.append(f"some guesses of the attack {attack} ({reasons[0]})")
        return list(dict.fromkeys(found))

    def _filled(
        self, entry: Leakage, curve: Curve, failed: list[str], confidence: float, models: int
    ) -> Leakage:
        assert curve.best is not None
        estimator, information = self._estimator, curve.best.information
        among = self.guesses(entry.secret)
        secret, guess = curve.best_pair
        error, recovered = relative_error(secret, guess)
        low, high = curve.interval(
            estimator, among if entry.strongest else curve.guesses, confidence
        )
        warnings = list(information.warnings)
        if failed:
            warnings.append(f"{len(failed)} of its guesses were not scored: {failed[0]}.")
        iterations = sorted(curve.nats)
        floor = curve.noise_floor(estimator, among * models * len(self.secrets), confidence)
        own_floor = curve.noise_floor(estimator, curve.guesses, confidence)
        nats = most_exposed = curve.best_nats(estimator)
        bound: TotalBound | None = "direction" if secret.shape[1] > 1 else None
        wide = [(information.nats, secret, guess)] if secret.shape[1] > 1 else []
        if curve.whole[0] < information.nats:  # else it is the best guess itself
            wide.append(curve.whole)
        for shown_nats, truth, values in wide:
            if shown_nats > (floor if entry.strongest else own_floor):
                total, method = total_information(estimator, truth, values)
                total -= curve.choice if values is guess else 0.0
                nats, bound = (total, method) if total > nats else (nats, bound)
                nats = min(nats, most_information(truth))
        # The errors of a total's coordinates add up as independent ones do.
        reach = math.sqrt(1 if bound in (None, "direction") else secret.shape[1]) / math.log(2)
        bits, spread = nats / math.log(2), curve.standard_error(estimator)
        most_bits = None if information.at_least else bits + reach * (high - most_exposed)
        figures = {
            "m_nmi": information.nats / estimator.ceiling,
            "bits": bits,
            "bits_interval": (bits + reach * (low - most_exposed), most_bits),
            "bound": bound,
            "about": curve.about,
            "solutions": curve.solutions,
            "interval": (low / estimator.ceiling, high / estimator.ceiling),
            "standard_error": spread / estimator.ceiling,
            "bits_error": reach * spread,
            "noise_floor": own_floor / estimator.ceiling,
            "selection_floor": floor / estimator.ceiling,
            "iteration": curve.best_iteration,
            "at_least": information.at_least,
            "error": error,
            "warnings": warnings,
            "curve": Series(
                x=list(iterations), y=[curve.nats[k] / estimator.ceiling for k in iterations]
            ),
        }
        if entry.strongest:
            shown = slice(max(_SHOWN_TRIALS // secret.shape[1], 1))
            x, y = secret[shown].ravel().tolist(), recovered[shown].ravel().tolist()
            figures["recovered"] = Series(x=x, y=[*y])
            widest = max(c.columns for (_, kind), c in self.curves.items() if kind == entry.secret)
            detectable = replace(curve, columns=widest).detectable(estimator, floor)
            figures["detectable_bits"] = detectable / math.log(2)
            figures["unexamined"] = self._unexamined(entry.secret)
        return entry.model_copy(update=figures)


def _with_largest_total(entries: list[Leakage]) -> list[Leakage]:
    """The attack that exposes one direction most need not be the one that learns most in all."""
    totals = [entry for entry in entries if entry.bound not in (None, "direction")]
    if not totals:
        return entries
    most = max(totals, key=lambda entry: entry.bits or 0.0)
    note = f"Its total in bits is that of the attack {most.attack}."

    def raised(entry: Leakage) -> Leakage:
        total = {
            key: getattr(most, key) for key in ("bits", "bits_interval", "bits_error", "bound")
        }
        return entry.model_copy(update={**total, "warnings": [*entry.warnings, note]})

    lags = [e.strongest and e.detected and (e.bits or 0.0) < (most.bits or 0.0) for e in entries]
    return [raised(entry) if lag else entry for entry, lag in zip(entries, lags, strict=True)]
