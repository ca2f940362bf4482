"""Finds each coordinate's own secret weight, by trying every one that is in range."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar, cast

import numpy as np

from attacks.attack import Attack, Guess, runs
from attacks.conservation.admm import admm_gradient
from attacks.exchange import Exchanging, integer_weights, replies_of
from attacks.neighbourhood import members_beside
from attacks.shadow.prior import Prior
from attacks.view import View
from attacks.whole_trace.fit import AffineFit
from mechanisms import Homomorphic, HomomorphicADMM
from mechanisms.arrays import Array

_MOST_DIMENSIONS = 4


@dataclass(frozen=True)
class Factoring(Attack):
    """A decrypted reply is the exact product of two integers, b and x_i − x_j.

    Few of its divisors lie in b's public range, and only one gives an x_i that also divides a
    second member's reply. That is the target's state to the last bit, and two states give a
    gradient. Trial division is slow, so it reads only the iterations that fix an affine gradient,
    in up to four dimensions. Longer weights would not help: such numbers factor at once.
    """

    name: ClassVar[str] = "factoring"

    def applies(self, view: View) -> bool:
        beside = members_beside(view.target, view)
        small = view.setting.problem.dimension <= _MOST_DIMENSIONS
        return runs(view, Homomorphic, HomomorphicADMM) and beside >= 2 and small

    def guess(self, view: View) -> Iterator[Guess | None]:
        mechanism = cast(Exchanging, view.mechanism)
        exchange, fit = mechanism.exchange(), AffineFit(view, Prior.of(view.setting, view.seed))
        states, k = view.own_start, 0
        before = pull = pulled = np.zeros_like(states[:, 0])
        for seen in islice(view, view.setting.problem.dimension + 2):
            replies = replies_of(view.target, view, seen)
            known = exchange.encode(states[:, replies.members]).astype(np.float64)
            x = _solve(replies.integers, known, *integer_weights(view)) / exchange.scale
            if k:
                if isinstance(mechanism, HomomorphicADMM):
                    point, gradient = x, admm_gradient(view, pulled, pull, x - before)
                else:
                    point, gradient = before, (before + pull - x) / mechanism.step_size(k)
                fit.add([0.0, 1.0, *fit.regressors(point)], gradient, 0.0)
                yield Guess(k, gradient)
            before, pull, pulled = x, replies.pull, pulled + replies.pull
            states, k = seen.states, seen.iteration
        yield from fit.guesses(k)


def _solve(replies: Array, known: Array, low: int, high: int) -> Array:
    """The integer x with replies[:, j] = b_j (x − known[:, j]), for the first two members j."""
    first, second = replies[:, 0].ravel(), replies[:, 1].ravel()
    own, other = known[:, 0].ravel(), known[:, 1].ravel()
    weights = np.arange(low, high + 1, dtype=np.float64)
    found: Array = own + first / weights.mean()  # stands where no divisor fits
    quotients, rounded = np.empty((2, len(weights)))
    for entry, reply in enumerate(first):
        np.rint(np.divide(reply, weights, out=quotients), out=rounded)
        candidates = own[entry] + quotients[np.flatnonzero(quotients == rounded)]
        b = second[entry] / (candidates - other[entry])
        if len(fits := candidates[(b == np.rint(b)) & (b >= low) & (b <= high)]):
            found[entry] = fits[0]
    return found.reshape(len(replies), -1)
