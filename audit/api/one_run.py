"""The audit of a model that can be trained only once, from the scores of its canaries."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from pydantic import Field, ValidationError

from audit.estimators.one_run import epsilon_from_guesses, mu_from_guesses
from audit.loss.transform import gaussian_epsilons
from audit.scenarios.fields import Strict, explain
from mechanisms.arrays import Array, Mask
from mechanisms.errors import InputError
from mechanisms.randomness import stream

_FEWEST_GUESSES, _UNFAIR = 16, 1e-6


@dataclass(frozen=True)
class OneRun:
    """What one run shows. It can refute a claim, and can never support one.

    Attributes:
        epsilon: A lower bound on ε at `dp_delta`, which holds for any mechanism.
        mu: A lower bound on the μ of Gaussian DP, which holds for any mechanism too.
        gaussian_epsilon: The ε of that μ, if there is a dp_delta. It bounds only a mechanism whose
            trade-off curve is Gaussian, which that of sampled DP-SGD is not.
        guesses, right: The counts behind `epsilon`.
    """

    epsilon: float
    mu: float
    gaussian_epsilon: float | None
    dp_delta: float
    confidence: float
    canaries: int
    guesses: int
    right: int


class _Settings(Strict):
    dp_delta: float = Field(ge=0, lt=1)
    confidence: float = Field(ge=0.5, lt=1)
    guesses: int | None = Field(ge=1)
    seed: int = Field(ge=0, lt=2**63)


def one_run(
    scores: ArrayLike,
    included: ArrayLike,
    *,
    dp_delta: float = 0.0,
    guesses: int | None = None,
    confidence: float = 0.95,
    seed: int = 0,
) -> OneRun:
    """Bound ε from below, by guessing which canaries were in the one run of training.

    Each canary must have been included by a fair coin of its own, and its score must be computed
    without knowing that coin. The highest scores are guessed to be in, and as many of the lowest
    to be out.

    Args:
        scores: One for each canary, and higher for one that looks included, such as minus its loss.
        included: For each canary, whether it was in the training data.
        dp_delta: That of the claim.
        guesses: How many to make. Choose it before you see the scores. By default 16, 32, 64 and so
            on are tried, and share the risk.
        confidence: Of each bound.
        seed: Breaks ties between equal scores.

    Returns:
        The bounds, and the counts behind them.

    Raises:
        InputError: An argument is at fault, or fair coins cannot have included the canaries.

    Examples:
        >>> import audit, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> included = rng.random(1000) < 0.5
        >>> found = audit.one_run(included + rng.laplace(size=1000), included)
        >>> 0.5 < found.epsilon < 1
        True
    """
    given = {"dp_delta": dp_delta, "confidence": confidence, "guesses": guesses, "seed": seed}
    try:
        plain = {key: getattr(value, "item", lambda v=value: v)() for key, value in given.items()}
        settings = _Settings.model_validate(plain)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    values, coins = _checked(scores, included)
    if (settings.guesses or 0) > (canaries := len(values)):
        raise InputError(
            f"there are {canaries:,} canaries, which is too few for {guesses:,} guesses"
        )
    # A file may list its members first, so its order must not break ties.
    ranked = coins[np.lexsort((stream(settings.seed, "ties").random(canaries), values))]
    doubling = [_FEWEST_GUESSES << n for n in range((canaries // _FEWEST_GUESSES).bit_length())]
    sizes = [settings.guesses] if settings.guesses else sorted({*doubling, canaries})
    counts = [
        (n, int(ranked[canaries - (n + 1) // 2 :].sum() + (~ranked[: n // 2]).sum())) for n in sizes
    ]
    risk, dp_delta = (1 - settings.confidence) / len(sizes), settings.dp_delta
    epsilon, best = max(
        (epsilon_from_guesses(canaries, *own, dp_delta, risk), own) for own in counts
    )
    mu = max(mu_from_guesses(canaries, *own, risk) for own in counts)
    gaussian = float(gaussian_epsilons(np.array([mu]), dp_delta)[0]) if dp_delta else None
    return OneRun(epsilon, mu, gaussian, dp_delta, settings.confidence, canaries, *best)


def _checked(scores: ArrayLike, included: ArrayLike) -> tuple[Array, Mask]:
    values, coins = _numbers(scores, "scores"), _numbers(included, "included")
    if len(values) != len(coins):
        raise InputError(f"there are {len(values):,} scores, and {len(coins):,} values of included")
    if np.isnan(values).any():
        raise InputError(f"score {int(np.argmax(np.isnan(values))) + 1} is not a number")
    if not (np.isin(coins, (0, 1)).all() or np.isin(coins, (-1, 1)).all()):
        raise InputError("included must hold only true and false, 1 and 0, or 1 and −1")
    members = int((coins > 0).sum())
    if scipy.stats.binomtest(members, len(coins)).pvalue < _UNFAIR:
        raise InputError(
            f"{members:,} of {len(coins):,} canaries were included, which fair coins would not "
            "give. The bound holds only if each is included with a probability of ½"
        )
    return values, coins > 0


def _numbers(given: Any, name: str) -> Array:
    try:
        array = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers ({error})") from None
    if not array.size or array.size not in array.shape:
        raise InputError(
            f"{name} must have one value for each canary, but has the shape {array.shape}"
        )
    return array.ravel()
