"""One-step attacks on mechanisms that broadcast their states."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, cast

import numpy as np

from attacks.attack import Attack, Guess, runs
from attacks.shadow.assuming import hears_target
from attacks.view import View
from mechanisms import DGD, DPDGD, Algorithm1, GradientTracking
from mechanisms.arrays import Array


def _average(view: View, values: Array) -> Array:
    """The target's row of W z. A neighbour that was not heard is taken to agree with it."""
    weights, own = view.network.weights, values[:, view.target]
    row = slice(*weights.indptr[view.target : view.target + 2])
    heard = values[:, weights.indices[row]]
    if np.isnan(heard[0]).any():
        heard = np.where(np.isnan(heard), own[:, None], heard)
    return np.asarray((weights.data[row, None] * heard).sum(axis=1))


def _algorithm1_steps(view: View) -> Iterator[tuple[int, Array, Array, Array]]:
    """The target's k, z(k), z̄(k) and y(k), all of which follow from the messages."""
    beta = cast(Algorithm1, view.mechanism).beta
    y: Array = np.zeros(1)
    for seen in view:
        z, z_bar = seen["z"][:, view.target], _average(view, seen["z"])
        y = y + beta * (z - z_bar)
        yield seen.iteration, z, z_bar, y


@dataclass(frozen=True)
class Algorithm1Step(Attack):
    """∇f(z(k)) ≈ (z̄(k) − z(k+1))/α_k − y(k), since z(k+1) is the message that carries x(k)."""

    name: ClassVar[str] = "paper"

    def applies(self, view: View) -> bool:
        return runs(view, Algorithm1) and hears_target(view)

    def guess(self, view: View) -> Iterator[Guess | None]:
        step_size = cast(Algorithm1, view.mechanism).step_size
        for (k, _, z_bar, y), (_, z_next, _, _) in pairwise(_algorithm1_steps(view)):
            yield Guess(k, z_bar - z_next - step_size(k) * y)  # times α_k, which can underflow


@dataclass(frozen=True)
class Algorithm1AsPrinted(Algorithm1Step):
    """The triple {z(k), y(k), (z̄(k) − z(k))/α_k − y(k)} that the paper prints."""

    name: ClassVar[str] = "paper-printed"

    def guess(self, view: View) -> Iterator[Guess | None]:
        step_size = cast(Algorithm1, view.mechanism).step_size
        for k, z, z_bar, y in _algorithm1_steps(view):
            yield Guess(k, np.stack([z, y, z_bar - z - step_size(k) * y], axis=-1))


@dataclass(frozen=True)
class DescentStep(Attack):
    """α_k ∇f ≈ z̄(k) − z(k+1), for plain descent with or without noise."""

    name: ClassVar[str] = "paper"

    def applies(self, view: View) -> bool:
        return runs(view, DGD, DPDGD) and hears_target(view)

    def guess(self, view: View) -> Iterator[Guess | None]:
        for now, then in pairwise(view):
            z, z_next = now.messages[0].values, then.messages[0].values
            yield Guess(now.iteration, _average(view, z) - z_next[:, view.target])


@dataclass(frozen=True)
class TrackingStep(Attack):
    """∇f(x(k)) = ∇f(x(k−1)) + y(k) − ȳ(k−1), starting from ∇f(x(0)) = y(0)."""

    name: ClassVar[str] = "paper"

    def applies(self, view: View) -> bool:
        return runs(view, GradientTracking) and hears_target(view)

    def guess(self, view: View) -> Iterator[Guess | None]:
        carried: Array = np.zeros(1)
        for seen in view:
            gradient = carried + seen["y"][:, view.target]
            carried = gradient - _average(view, seen["y"])
            first = seen.iteration == 1
            yield Guess(max(seen.iteration - 1, 1), gradient, evaluation=0 if first else -1)
