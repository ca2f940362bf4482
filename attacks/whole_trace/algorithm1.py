"""The whole-trace attack on Algorithm 1, with no need of shadow runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from attacks.attack import Attack, Guess, runs
from attacks.neighbourhood import hears_neighbourhood
from attacks.paper.descent import algorithm1_steps
from attacks.shadow.prior import Prior
from attacks.view import View
from attacks.whole_trace.fit import AffineFit
from mechanisms import Algorithm1, Laplace
from mechanisms.arrays import Array


@dataclass(frozen=True)
class Algorithm1WholeTrace(Attack):
    """What `WholeTrace` finds when it hears all that the target hears, written out.

    z(1) = x(0) + ξ(1), and z(k+1) = z̄(k) − α_k (y(k) + b + A z(k)) + ξ(k+1).
    """

    name: ClassVar[str] = "whole-trace"

    def applies(self, view: View) -> bool:
        return runs(view, Algorithm1) and hears_neighbourhood(view)

    def guess(self, view: View) -> Iterator[Guess | None]:
        mechanism, setting = cast(Algorithm1, view.mechanism), view.setting
        fit = AffineFit(view, Prior.of(setting, view.seed))
        design: list[Array | float] = [
            1.0,
            0.0,
            *(0.0 for _ in fit.regressors(view.own_start[:, 0])),
        ]
        known: Array = np.zeros(1)
        for k, z, z_bar, y in algorithm1_steps(view):
            scale = setting.noise_factor * mechanism.noise_scale(k, setting.delta)
            declared = Laplace.unit_variance * scale**2
            rounding = (1e-13 * known) ** 2
            laplace = bool(declared > 10 * rounding.max())
            fit.add(design, z - known, np.sqrt(declared + rounding), laplace)
            fit.note_point(k, 0, z)
            step = mechanism.step_size(k)
            design, known = [0.0, -step, *fit.regressors(-step * z)], z_bar - step * y
            yield None
        yield from fit.guesses()
