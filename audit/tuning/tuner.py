"""Chooses a mechanism's parameters for accuracy."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from audit.checks.accuracy import conditions_at_start, final_residual
from audit.planning.experiment import Experiment
from audit.replay.search.pairs import search_pairs
from audit.sources.simulation import Simulation
from audit.tuning.calibration import calibrate
from audit.tuning.strategies import explore
from mechanisms.arrays import Array
from mechanisms.errors import DivergedError, InputError
from mechanisms.mechanism import Mechanism, Ranges
from mechanisms.randomness import derive_seed, stream

_FINALISTS = (0, 1, 2, 4, 7, 12, 20, 33)
_FINAL_FACTOR = 8
"""The best on a small sample tends to sit at the edge of stability, and to fail in rare trials.

So candidates of these ranks, and the starting point, meet again on a sample this much larger.
"""
_FAILED = 300.0
"""The logarithm of the error that stands for parameters that are refused, or that diverge."""


@dataclass(frozen=True)
class Tuner:
    """A search for one mechanism.

    Attributes:
        epsilon: If given, each candidate's noise is first scaled so that it replays to this.
        objective: `simulated` error, or the mechanism's own `bound` on it.
    """

    experiment: Experiment
    ranges: Ranges
    trials: int
    epsilon: float | None = None
    objective: str = "simulated"

    @property
    def _given(self) -> Simulation:
        return self.experiment.simulation

    def best(self, strategy: str, evaluations: int) -> tuple[Mechanism, int]:
        """The mechanism with the best parameters found, and how many candidates were tried.

        Raises:
            DivergedError: No candidate ran to the end.
        """
        lows, highs = self._ends()
        given = [self._stretch(name, getattr(self._given.mechanism, name)) for name in self.ranges]
        start = np.clip((np.array(given) - lows) / (highs - lows), 0, 1)
        rng = stream(self._given.seed, "tuning")
        ranked = explore(self._log_error, start, strategy, evaluations, rng)
        places = sorted({min(place, len(ranked) - 1) for place in _FINALISTS})
        finalists = [*(ranked[place] for place in places), start]
        judge = replace(self, trials=_FINAL_FACTOR * self.trials)
        values = [judge._log_error(point, "final") for point in finalists]
        if min(values) >= _FAILED:
            raise DivergedError(f"none of the {len(ranked)} candidates tried could be run")
        return self._at(finalists[values.index(min(values))]), len(ranked)

    def error(self, mechanism: Mechanism, seed: int, trials: int, quick: bool = False) -> float:
        """The mean final residual, at the budget if there is one. Infinite if the run fails."""
        candidate, setting = self.experiment.rerun(mechanism=mechanism), self._given.setting
        try:
            if self.epsilon is not None:
                factor = (_quick_factor if quick else _factor)(candidate, self.epsilon)
                setting = replace(setting, noise_factor=factor)
            return final_residual(
                replace(candidate.simulation, setting=setting, trials=trials, seed=seed)
            )
        except DivergedError:
            return math.inf

    def _log_error(self, point: Array, sample: str = "search") -> float:
        try:
            candidate = self._at(point)
            if self.objective == "bound":
                bound = candidate.accuracy_bound(
                    conditions_at_start(self._given.setting, self._given.seed)
                )
                error = math.inf if bound is None else bound.value
            else:
                seed = derive_seed(self._given.seed, sample)
                error = self.error(candidate, seed, self.trials, quick=sample == "search")
        except (ValueError, OverflowError):  # the mechanism refuses these values
            return _FAILED
        return min(math.log(max(error, 1e-30)), _FAILED)

    def _stretch(self, name: str, value: float) -> float:
        """A logarithmic scale, or a logistic one for a rate, whose nearness to 1 matters."""
        low, high = self.ranges[name]
        value = min(max(value, low), high)
        return math.log(value / (1 - value) if high < 1 else value)

    def _ends(self) -> Array:
        return np.array(
            [[self._stretch(n, end) for end in ends] for n, ends in self.ranges.items()]
        ).T

    def _at(self, point: Array) -> Mechanism:
        """Values are rounded before they are tried, so that what is printed is what was run."""
        lows, highs = self._ends()
        values = {}
        for name, odds in zip(self.ranges, np.exp(lows + point * (highs - lows)), strict=True):
            if self.ranges[name][1] >= 1:
                values[name] = float(f"{odds:.3g}")
            else:
                smaller = float(f"{min(odds, 1) / (1 + odds):.3g}")
                values[name] = smaller if odds < 1 else round(1 - smaller, 10)
        return cast(Mechanism, replace(cast(Any, self._given.mechanism), **values))


def _factor(candidate: Experiment, epsilon: float) -> float:
    """The factor on its noise at which the full search finds `epsilon`."""
    replayer, dp_delta = candidate.replayer(), candidate.claimed.dp_delta
    found = calibrate(replayer, search_pairs(replayer), epsilon, dp_delta)
    if found.factor is None:
        raise DivergedError(f"its loss cannot be measured: {found.reason}")
    return found.factor


def _quick_factor(candidate: Experiment, epsilon: float) -> float:
    """The same from one replay, of offsets that stay the same or alternate in sign."""
    replayer = candidate.replayer()
    plain = [p for p in search_pairs(replayer) if p.change.kind == "offset" and not p.base.centred]
    pairs = plain + [pair.rebased(gradient=[0.0]) for pair in plain]
    directions = np.repeat([replayer.direction_of(pair) for pair in pairs], 2, axis=0)
    flips = np.tile([[1.0], [-1.0]], (len(pairs), 1))
    batch = replayer.batch(pairs, 2, schedule=lambda n: flips**n * directions)
    ledger = replayer.explore(batch, replayer.iterations)
    losses = ledger.pure.sum(axis=0) * ~ledger.lost
    worst = int(np.argmax(losses))
    # A search would learn to hide its loss below the resolution of floating point.
    hides_loss = ledger.unresolved_from(worst) is not None and ledger.still_growing(worst)
    failed = ledger.diverged or ledger.lost[: 2 * len(plain)].any()
    if failed or any(ledger.mismatches) or hides_loss or not losses[worst]:
        raise DivergedError("its loss cannot be measured")
    return float(losses[worst]) / epsilon


def require_budget(run: Simulation, epsilon: float | None) -> None:
    """Refuse a search that would simply remove the noise, or that cannot hold it to a budget."""
    messages = replace(run, seed=0).launch(2).advance().messages
    kinds = {type(message.noise).__name__ for message in messages if message.noise}
    name = type(run.mechanism).__name__
    if epsilon is not None and kinds != {"Laplace"}:
        raise InputError(f"{name} cannot be tuned at an ε: that needs declared Laplace noise")
    if epsilon is None and kinds and not run.claim().has_budget:
        raise InputError(
            f"{name} has noise and claims no ε, so tuning would trade its privacy away. Give an "
            "epsilon to hold it to"
        )
