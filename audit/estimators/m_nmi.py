"""M-NMI: the largest mutual information over a run, as a share of the estimator's ceiling."""

from collections import deque
from dataclasses import dataclass, field, replace
from functools import lru_cache
from operator import itemgetter
from typing import TypeAlias

import numpy as np
from scipy.special import entr, ndtri, stdtrit

from audit.estimators.directions import candidates
from audit.estimators.information import Information, estimate
from audit.estimators.ksg import Estimator, ceiling
from audit.estimators.recent import Recent
from audit.estimators.samples import Sample, as_table, prepare
from audit.estimators.shear import sheared_information
from mechanisms.arrays import Array, Integers, is_short
from mechanisms.randomness import stream

_NULLS = 40
"""How many estimates under independence set a noise floor."""
CHOOSING_ROWS = 512
"""The most trials on which a screen picks its columns."""


@dataclass(frozen=True)
class Reading:
    """An estimate, and the scalar part of the secret and the features that gave it."""

    information: Information
    secret: Array
    features: Array


_Guessed: TypeAlias = tuple[Sample, deque[tuple[Sample, Information]]]
"""A secret, with the last guesses at it and what they told."""


def _alike(ours: Sample, theirs: Sample) -> bool:
    """Whether two scalars with no ties are in one order, and equal but for rounding."""
    if ours.order is None or theirs.order is None or not np.array_equal(ours.order, theirs.order):
        return False
    return bool(np.abs(ours.values - theirs.values).max() < 1e-7)


def _shuffle(seed: int, number: int, trials: int) -> Integers:
    return stream(seed, "null", number).permutation(trials)


_remembered_shuffle = lru_cache(_NULLS)(_shuffle)


class LeakageEstimator:
    """Measures how much a guess tells of a secret. Recent answers are remembered."""

    def __init__(self, estimator: Estimator, trials: int, seed: int) -> None:
        self.ceiling = ceiling(trials)
        self._estimator, self.trials, self._seed = estimator, trials, seed
        self._readings, self._nulls = Recent[Reading](16), Recent[list[float]](None)
        self._errors = Recent[float](4)
        self._secrets, self._guesses = Recent[_Guessed](4), Recent[Sample](4)

    def read(self, secret: Array, guess: Array) -> Reading:
        """The information in the most exposed direction of a secret shaped (trials, dimension).

        Raises:
            ValueError: The guess is not finite.
        """
        return self._readings.get(self._most_exposed, secret, guess)

    def _most_exposed(self, secret: Array, guess: Array) -> Reading:
        if not is_short(guess, 1e150):
            as_table("the guess", guess.reshape(len(guess), -1))
        readings = [self._read(*candidate) for candidate in candidates(secret, guess)]
        return max(readings, key=lambda reading: reading.information.nats)

    def _read(self, secret: Array, features: Array) -> Reading:
        """Several attacks guess at one secret in turn, and some make one guess at two scales."""
        x, earlier = self._secrets.get(
            lambda own: (prepare("x", own, True), deque(maxlen=4)), secret
        )
        y = self._guesses.get(lambda own: prepare("y", own, True), features)
        information = next((found for other, found in earlier if _alike(y, other)), None)
        if information is None:
            earlier.append((y, information := estimate(x, y, estimator=self._estimator)))
        return Reading(information, secret, features)

    def nulls(self, secret: Array, guess: Array) -> list[float]:
        """The same statistic with the secret's trials shuffled, which makes it independent."""
        return self._nulls.get(self._shuffled, secret, guess)

    def _shuffled(self, secret: Array, guess: Array) -> list[float]:
        shuffle = _remembered_shuffle if self.trials <= 20_000 else _shuffle
        orders = (shuffle(self._seed, n, self.trials) for n in range(_NULLS))
        return [self._most_exposed(secret[order], guess).information.nats for order in orders]

    def standard_error(self, reading: Reading) -> float:
        """From estimates on disjoint parts, whose variance goes as 1/size.

        This follows Holmes and Nemenman (2019). A bootstrap would repeat rows, which a
        nearest-neighbour estimator reads as dependence.
        """
        return self._errors.get(self._over_parts, reading.secret, reading.features)

    def _over_parts(self, secret: Array, features: Array) -> float:
        x, y = prepare("x", secret, True), prepare("y", features, True)

        def nats_on(rows: Integers) -> float:
            plain = estimate(Sample(x.values[rows], None), Sample(y.values[rows], None)).nats
            return plain if is_exact else sheared_information(secret[rows], features[rows], plain)

        is_exact, variances = estimate(x, y).at_least, []
        for parts in (4, 6, 8, 10):
            order = stream(self._seed, "parts", parts).permutation(self.trials)
            if self.trials >= 8 * parts:
                estimates = list(map(nats_on, np.array_split(order, parts)))
                variances += [np.var(estimates, ddof=1) / parts] * (parts - 1)
        return float(np.sqrt(np.mean(variances)))


@dataclass
class Curve:
    """One attack's estimates over a run, with what its maximum and its noise floor need.

    Attributes:
        about: The function of the secret that the best estimate is of, if not the secret itself.
        solutions, choice: If the best estimate is the nearest of several, how many there were, and
            the nats that were taken off for choosing it.
        columns: The most columns that a guess was chosen from.
        whole: The best screened guess at all of the secret, as nats, secret and guess. It can hold
            more in all than a guess that exposes one part better.
    """

    nats: dict[int, float] = field(default_factory=dict)
    guesses: int = 0
    best: Reading | None = None
    best_iteration: int = 0
    best_pair: tuple[Array, Array] = (np.empty(0), np.empty(0))
    about: str | None = None
    solutions: int = 1
    choice: float = 0.0
    columns: int = 0
    whole: tuple[float, Array, Array] = (-np.inf, np.empty(0), np.empty(0))

    def add(
        self,
        estimator: LeakageEstimator,
        iteration: int,
        secret: Array,
        guess: Array,
        about: str | None = None,
    ) -> None:
        """Score one guess."""
        if self._record(estimator.read(secret, guess), iteration, (secret, guess)):
            self.about = about

    def add_shortlist(
        self, estimator: LeakageEstimator, iteration: int, secret: Array, estimates: Array
    ) -> None:
        """Score the first of several estimates, and then the nearest to the truth.

        With J for its place in the list C, I(S; C) ≥ I(S; C_J) − H(J). Two mirror images thus hide
        at most one bit. The bound is used only where it is above H(J), since a choice alone would
        make the error look small.
        """
        self.add(estimator, iteration, secret, estimates[:, 0])
        places = ((estimates - secret[:, None]) ** 2).sum(axis=2).argmin(axis=1)
        if not places.any():
            return
        choice = float(entr(np.bincount(places) / len(places)).sum())
        reading = estimator.read(secret, nearest := estimates[np.arange(len(places)), places])
        net = replace(reading.information, nats=reading.information.nats - choice)
        pair = secret, nearest
        if net.nats > choice and self._record(replace(reading, information=net), iteration, pair):
            self.solutions, self.choice = estimates.shape[1], choice

    def _record(self, reading: Reading, iteration: int, pair: tuple[Array, Array]) -> bool:
        """Whether it is the best so far."""
        nats = reading.information.nats
        self.nats[iteration] = max(nats, self.nats.get(iteration, -np.inf))
        self.guesses += 1
        if self.best is not None and nats <= self.best.information.nats:
            return False
        self.best, self.best_iteration, self.best_pair = reading, iteration, pair
        self.about, self.solutions, self.choice = None, 1, 0.0
        return True

    def absorb(self, other: "Curve") -> None:
        """Take in the estimates of other iterations. The earlier of two equal maxima stands."""
        self.nats |= {k: max(nats, self.nats.get(k, nats)) for k, nats in other.nats.items()}
        self.columns = max(self.columns, other.columns)
        self.guesses += other.guesses
        self.whole = max(self.whole, other.whole, key=itemgetter(0))
        leader = max(self, other, key=Curve._rank)
        self.best, self.best_iteration = leader.best, leader.best_iteration
        self.best_pair, self.about = leader.best_pair, leader.about
        self.solutions, self.choice = leader.solutions, leader.choice

    def _rank(self) -> tuple[float, int]:
        return self.best.information.nats if self.best else -np.inf, -self.best_iteration

    def noise_floor(self, estimator: LeakageEstimator, guesses: int, confidence: float) -> float:
        """In nats, the level that the largest of `guesses` estimates passes only by chance.

        Shuffling gives the mean and spread of one estimate under independence. Student's t, with
        Bonferroni's correction, extends that to the largest of many.
        """
        nulls = estimator.nulls(*self.best_pair)
        quantile = stdtrit(_NULLS - 1, 1 - (1 - confidence) / guesses) * np.sqrt(1 + 1 / _NULLS)
        return float(np.mean(nulls) + quantile * np.std(nulls, ddof=1))

    def detectable(self, estimator: LeakageEstimator, floor: float) -> float:
        """In nats, the leak that passes `floor` about nine times in ten.

        An estimate's spread is up to half as large again with a leak as without. A screen must also
        pick the leaking column, on half of the trials.
        """
        level = floor + 1.28 * 1.5 * float(np.std(estimator.nulls(*self.best_pair), ddof=1))
        if self.columns:
            rows = min(estimator.trials // 2, CHOOSING_ROWS) - 3
            needed = (np.sqrt(2 * np.log(2 * self.columns)) + 1.28) / np.sqrt(rows)
            level = max(level, float(np.log(np.cosh(needed))))  # −½ ln(1 − ρ²), at ρ = tanh(needed)
        return min(level, estimator.ceiling)

    def best_nats(self, estimator: LeakageEstimator) -> float:
        """The best guess's information, estimated again with less bias and spread."""
        assert self.best is not None
        information = self.best.information
        if information.at_least or self.choice:
            return information.nats
        nats = sheared_information(self.best.secret, self.best.features, information.nats)
        return min(nats, estimator.ceiling)

    def standard_error(self, estimator: LeakageEstimator) -> float:
        """Of the best estimate, in nats.

        Small parts of a sample saturate, and then vary too little. So it is at least that of a
        Gaussian channel, whose log likelihood ratio has a variance of ρ², and of the estimator's
        own spread under independence.
        """
        assert self.best is not None
        rho_squared = -np.expm1(-2 * max(self.best.information.nats, 0.0))
        least = rho_squared / estimator.trials + np.var(estimator.nulls(*self.best_pair), ddof=1)
        return max(estimator.standard_error(self.best), float(np.sqrt(least)))

    def interval(
        self, estimator: LeakageEstimator, guesses: int, confidence: float
    ) -> tuple[float, float]:
        """In nats. Its lower end allows for the maximum having been picked from `guesses`."""
        assert self.best is not None
        nats, error = self.best_nats(estimator), self.standard_error(estimator)
        tail, plain = (1 - confidence) / 2, self.best.information.nats
        low, high = nats + ndtri(tail / guesses) * error, nats - ndtri(tail) * error
        if self.best.information.at_least:
            high = estimator.ceiling
        return float(min(low, plain)), float(min(max(high, plain), estimator.ceiling))
