"""The best linear fit, which is one matrix for all trials and so serves large problems."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np

from attacks.attack import Attack, Guess, checkpoints
from attacks.fit.rehearsal import Rehearsal
from attacks.shadow.assuming import shadow_from_prior
from attacks.shadow.prior import Prior
from attacks.view import Observation, View
from attacks.whole_trace.fit import AffineFit
from mechanisms.arrays import Array
from mechanisms.randomness import derive_seed
from mechanisms.trace import Step

_MOST_AGENTS = 200
_MOST_EQUATIONS = 300
_SAMPLES = 4000
"""Rehearsed trials times coordinates. The regression adds equations/samples to its variance."""

Secrets = dict[tuple[int, int], Array]
"""By iteration and place, the target's point and its gradient there, stacked on a last axis."""


@dataclass(frozen=True)
class LinearFit(Attack):
    """Regresses the target's secrets on the gaps between what is heard and a run on average costs.

    The adversary learns the regression from its own simulations, with each coordinate as a sample.
    Unknown curvatures and hidden draws then count as noise, with their real covariance. Where the
    gaps determine a secret linearly, it is exact. In gossip that is the attack of El Mrini, Cyffers
    and Bellet, "Privacy Attacks in Decentralized Learning" (2024).
    """

    name: ClassVar[str] = "linear-fit"

    def applies(self, view: View) -> bool:
        is_partial = view.adversary.members or not view.adversary.link_mask(view.network).all()
        return bool(is_partial) and view.network.size <= _MOST_AGENTS

    def guess(self, view: View) -> Iterator[Guess | None]:
        prior, horizon = Prior.of(view.setting, view.seed), 0
        real = _Gaps(view, prior)
        for seen in islice(view, 2 * max(view.own_start.shape[1:]) + 2):
            real.add(seen)
            horizon = seen.iteration
            yield None
            if real.count >= _MOST_EQUATIONS:
                break
        if not real.count:
            return
        rehearsed, data, truths = _rehearse(view, prior, horizon)
        if rehearsed.count != real.count:
            return  # the messages that are sent vary from run to run
        regression = _Regression(rehearsed.values(), real.values())
        yield Guess(horizon, regression.predict(data[..., None])[0][..., 0], secret="data")
        fit, slope = AffineFit(view, prior), np.linalg.norm(prior.slope, axis=1)
        taken = [key for key in real.supposed if key in truths and key in rehearsed.supposed]
        for iteration, place in taken:
            error, spread = regression.predict(
                truths[iteration, place] - rehearsed.supposed[iteration, place]
            )
            point, gradient = np.moveaxis(real.supposed[iteration, place] + error, -1, 0)
            spreads = slope * spread[:, 0] + spread[:, 1]
            fit.add([0.0, 1.0, *fit.regressors(point)], gradient, spreads)
            if iteration in checkpoints(view.iterations):
                yield Guess(iteration, gradient, evaluation=place)
        if taken:  # exact points and gradients give the data, whatever the curvature
            yield from fit.guesses(horizon)


class _Gaps:
    """Follows a run on average costs, and keeps what honest agents' messages differ from it by."""

    def __init__(self, view: View, prior: Prior) -> None:
        self._shadow, self._target = shadow_from_prior(view, prior, None), view.target
        self._honest = ~view.adversary.member_mask(view.network)
        self._gaps: list[Array] = []
        self.supposed: Secrets = {}
        self.count = 0

    def add(self, seen: Observation) -> None:
        step, pairs = self._shadow.follow(seen)
        self.supposed |= _secrets(step, self._target)
        for heard, own in pairs:
            if own.mean.shape[2] == step.state.shape[2]:
                rows = heard.known & self._honest[heard.senders]
                self._gaps.append(heard.values[:, rows] - own.mean[:, rows])
                self.count += int(rows.sum())

    def values(self) -> Array:
        """Shaped (trials, dimension, equations)."""
        return np.concatenate(self._gaps, axis=1).transpose(0, 2, 1)


def _secrets(step: Step, target: int) -> Secrets:
    return {
        (step.iteration, place): np.stack([each.point[:, target], each.gradient[:, target]], -1)
        for place, each in enumerate(step.evaluations)
    }


def _rehearse(view: View, prior: Prior, horizon: int) -> tuple[_Gaps, Array, Secrets]:
    """Simulate on costs that the adversary draws itself. Gives the target's data and gradients."""
    trials = max(_SAMPLES // view.setting.problem.dimension, 100)
    costs, start = view.setting.draw(derive_seed(view.seed, "rehearsed costs"), trials)
    rehearsal, truths = Rehearsal(view, costs, start), Secrets()
    gaps = _Gaps(rehearsal.view, prior)
    for step, seen in rehearsal.steps(horizon):
        gaps.add(seen)
        truths |= _secrets(step, view.target)
    return gaps, costs.gradient(np.zeros_like(start))[:, view.target], truths


class _Regression:
    """Least squares on rehearsed gaps, applied to the real ones. Each coordinate has its mean."""

    def __init__(self, rehearsed: Array, real: Array) -> None:
        mean = rehearsed.mean(axis=0)
        table = (rehearsed - mean).reshape(-1, mean.shape[1])
        norms = np.maximum(np.linalg.norm(table, axis=0), 1e-300)
        left, sizes, right = np.linalg.svd(table / norms, full_matrices=False)
        kept = sizes > 1e-13 * sizes[0]
        self._basis = left[:, kept]
        self._real = ((real - mean) / norms) @ (right[kept].T / sizes[kept])

    def predict(self, rehearsed: Array) -> tuple[Array, Array]:
        """From values shaped (trials, dimension, width): the real ones, and the error's spread."""
        mean = rehearsed.mean(axis=0)
        table = (rehearsed - mean).reshape(-1, mean.shape[1])
        weights = self._basis.T @ table
        errors = (table - self._basis @ weights).reshape(rehearsed.shape)
        return mean + self._real @ weights, errors.std(axis=0)
