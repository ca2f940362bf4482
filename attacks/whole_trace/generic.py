"""The whole-trace attack on any mechanism whose messages can be read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from attacks.attack import Attack, Guess
from attacks.shadow.assuming import IdleShadow, hears_target, shadow_from_prior
from attacks.shadow.prior import Prior
from attacks.shadow.run import Followed, ShadowRun
from attacks.view import Observation, View
from attacks.whole_trace.fit import AffineFit
from mechanisms.arrays import Array
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.randomness import stream


@dataclass(frozen=True)
class WholeTrace(Attack):
    """Fits the target's cost to all its messages, each weighted by its noise.

    With the messages held fixed, what the target sends is linear in its start and in the b and A
    of its gradient b + A x. One shadow run for each of those parameters gives its column of the
    regression. One more, with everything unknown drawn at random, measures the noise that the
    mechanism does not declare.
    """

    name: ClassVar[str] = "whole-trace"

    def applies(self, view: View) -> bool:
        return hears_target(view)

    def guess(self, view: View) -> Iterator[Guess | None]:
        regression = _Regression(view)
        for seen in view:
            if not regression.advance(seen):
                return
            yield None
        regression.advance(None)
        if regression.evidence:
            yield from regression.fit.guesses()


class _Regression:
    """The shadows for A lag by one iteration, since the points they need may be sent that late."""

    def __init__(self, view: View) -> None:
        prior = Prior.of(view.setting, view.seed)
        self._target = view.target
        self.fit = AffineFit(view, prior)
        self._leading: list[IdleShadow | ShadowRun] = [
            IdleShadow(view),
            shadow_from_prior(view, prior, lambda _: 0.0, target_start=1.0),
            shadow_from_prior(view, prior, lambda _: 1.0),
        ]
        self._noisy = shadow_from_prior(
            view, prior, lambda _: 0.0, rng=stream(view.seed, "unknowns")
        )
        self._points: list[Array] = []
        self._slopes: list[ShadowRun] = []
        for column in range(len(self.fit.regressors(view.own_start[:, 0]))):
            self._slopes.append(shadow_from_prior(view, prior, self._slope_gradient(column)))
        self._waiting: tuple[Observation, list[Followed]] | None = None
        self.evidence = 0

    def _slope_gradient(self, column: int) -> Callable[[Array], Array]:
        def gradient(own_point: Array) -> Array:
            place = len(self._slopes[column].process.log.evaluations)
            point = self._points[place] if place < len(self._points) else own_point
            return self.fit.regressors(point)[column]

        return gradient

    def advance(self, seen: Observation | None) -> bool:
        """Read one more iteration, or None at the end. False if the target cannot be read."""
        ahead = [] if seen is None else [shadow.follow(seen) for shadow in self._leading]
        if self._waiting is not None:
            self._regress(*self._waiting, ahead)
        self._waiting = None if seen is None else (seen, ahead)
        return seen is None or seen.iteration < 20 or self.evidence > 0

    def _regress(self, seen: Observation, leading: list[Followed], ahead: list[Followed]) -> None:
        places = range(min(len(step.evaluations) for step, _ in leading))
        self._points = [self._locate(place, leading, ahead) for place in places]
        for place, point in enumerate(self._points):
            self.fit.note_point(seen.iteration, place, point)
        others = [*leading[1:], *(s.follow(seen) for s in self._slopes), self._noisy.follow(seen)]
        dimension = leading[0][0].state.shape[2]
        for position, (heard, base) in enumerate(leading[0][1]):
            if base.mean.shape[2] != dimension or any(len(p) <= position for _, p in others):
                continue
            for row in heard.rows_from(self._target):
                mean = base.mean[:, row]
                *design, unknowns = (pairs[position][1].mean[:, row] - mean for _, pairs in others)
                hidden = unknowns.var(axis=0) + (1e-13 * np.abs(mean)) ** 2
                declared: Array | float = 0.0
                if base.noise is not None:
                    scale = np.broadcast_to(base.noise.scale, base.mean.shape)[:, row]
                    declared = base.noise.unit_variance * scale**2
                laplace = isinstance(base.noise, Laplace) and bool(np.all(declared > 10 * hidden))
                gap = heard.values[:, row] - mean
                self.fit.add([*design], gap, np.sqrt(declared + hidden), laplace)
                self.evidence += 1

    def _locate(self, place: int, leading: list[Followed], ahead: list[Followed]) -> Array:
        """Where the target took a gradient: at a public point, or at one that it also sent."""
        points = [step.evaluations[place].point[:, self._target] for step, _ in leading]
        if all(np.array_equal(points[0], point) for point in points[1:]):
            return points[0]
        for followed in (leading, ahead):
            for versions in zip(*(pairs for _, pairs in followed), strict=False):
                heard = versions[0][0]
                for row in heard.rows_from(self._target)[:1]:
                    sent = (own.mean[:, row] for _, own in versions)
                    if all(map(np.array_equal, sent, points)):
                        return np.asarray(heard.values[:, row])
        return points[0]
