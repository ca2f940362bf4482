"""Shadow runs in which the adversary fills what it does not know from its prior."""

from collections.abc import Callable
from typing import cast

import numpy as np

from attacks.shadow.prior import Prior
from attacks.shadow.run import Followed, ShadowRun
from attacks.view import Observation, View
from mechanisms.arrays import Array
from mechanisms.errors import DivergedError, InputError


def shadow_from_prior(
    view: View,
    prior: Prior,
    target_gradient: Callable[[Array], Array | float] | None,
    *,
    target_start: float = 0.0,
    rng: np.random.Generator | None = None,
) -> ShadowRun:
    """A shadow in which members have their real costs, and other agents the average one.

    Args:
        target_gradient: The target's supposed gradient at a point; None for the average.
        rng: Draw the other agents' costs and starts, and all noise, in place of averaging.
    """
    members = view.adversary.member_mask(view.network)[:, None]
    start, honest_gradient = view.own_start.copy(), prior.gradient
    if rng is not None:
        drawn, drawn_start = view.setting.draw(int(rng.integers(2**62)), len(start))
        start, honest_gradient = np.where(members, start, drawn_start), drawn.gradient
    start[:, view.target] = target_start

    def gradient(x: Array) -> Array:
        result = honest_gradient(x)
        if view.adversary.members:
            result = np.where(members, view.own_costs.gradient(x), result)
        if target_gradient is not None:
            result[:, view.target] = target_gradient(x[:, view.target])
        return result

    return ShadowRun(view.mechanism, view.setting, start, gradient, rng)


class IdleShadow:
    """The shadow in which the target's gradient is zero. Several attacks start from it.

    The first of them to follow an observation leaves the outcome on it, for the others.
    """

    def __init__(self, view: View) -> None:
        self._view = view
        self._run: ShadowRun | None = None

    def follow(self, seen: Observation) -> Followed:
        """As `ShadowRun.follow`. The arrays are shared, and must not be changed."""
        view = self._view
        if view.target not in seen.shadows:
            run = self._run or shadow_from_prior(
                view, Prior.of(view.setting, view.seed), lambda _: 0.0
            )
            try:
                seen.shadows[view.target] = run, run.follow(seen)
            except (DivergedError, InputError) as error:
                seen.shadows[view.target] = run, error
        self._run, outcome = seen.shadows[view.target]
        if isinstance(outcome, Exception):
            raise outcome
        return cast(Followed, outcome)


def hears_target(view: View) -> bool:
    """Whether the adversary is on any link out of the target."""
    return bool(view.adversary.link_mask(view.network)[view.network.senders == view.target].any())
