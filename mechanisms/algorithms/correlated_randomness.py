"""Privacy from random weights that cancel."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar, NamedTuple

import numpy as np

from mechanisms.arrays import Array
from mechanisms.errors import require_between
from mechanisms.mechanism import Mechanism, Ranges
from mechanisms.run import Run


class _Weights(NamedTuple):
    """A matrix as its diagonal, and its entry for each link."""

    own: Array
    link: Array


@dataclass(frozen=True, kw_only=True)
class CorrelatedRandomness(Mechanism):
    """Gradient tracking with secret random weights, after Gao, Wang and Nedić (reconstructed).

    x_i⁺ = Σ_j R_ij x_j − Σ_j A_ij Λ_j y_j
    y_i⁺ = Σ_j m_ij,  m_ij = C_ij y_j + B_ij (g_j(x_j⁺) − g_j(x_j)),  y(0) = g(x(0))

    For the first `masked` iterations each weight is U[−1, 1] per coordinate, except that the
    diagonals of C and B make their columns sum to 1. Afterwards Λ = `step`, B = I, R and A are
    random row-stochastic matrices, and C is a random column-stochastic one.
    """

    needs_honest_neighbour: ClassVar[bool] = True

    tunable: ClassVar[Ranges] = {"step": (1e-4, 0.5)}

    step: float = 0.02
    masked: int = 3

    def __post_init__(self) -> None:
        require_between("step", self.step)
        require_between("masked", self.masked, -1)

    def iterate(self, run: Run) -> Iterator[Array]:
        network, senders = run.network, run.network.senders

        def combine(weights: _Weights, values: Array) -> Array:
            return weights.own * values + network.sum_received(weights.link * values[:, senders])

        x = run.start
        y = g = run.gradient(x)
        for k in count(1):
            step, r, a, c, b = self._arbitrary(run) if k <= self.masked else self._stochastic(run)
            x, step_y = run.broadcast("x", x), run.broadcast("step_y", step * y)
            x = combine(r, x) - combine(a, step_y)
            g, g_before = run.gradient(x), g
            change = g - g_before
            if b is None:
                sent, kept = c.link * y[:, senders], change
            else:
                sent, kept = c.link * y[:, senders] + b.link * change[:, senders], b.own * change
            y = c.own * y + kept + network.sum_received(run.send("m", sent))
            yield x

    def _arbitrary(self, run: Run) -> tuple[Array, _Weights, _Weights, _Weights, _Weights]:
        trials, agents, dimension = run.start.shape

        def draw(rows: int) -> Array:
            return run.rng.uniform(-1, 1, (trials, rows, dimension))

        links = len(run.network.senders)
        r, a = (_Weights(draw(agents), draw(links)) for _ in "ra")
        c, b = (_Weights(1 - run.network.sum_sent(w), w) for w in (draw(links), draw(links)))
        return draw(agents), r, a, c, b

    def _stochastic(self, run: Run) -> tuple[float, _Weights, _Weights, _Weights, None]:
        """Λ, R, A and C. B is the identity."""
        network, trials = run.network, len(run.start)

        def draw(by_row: bool) -> _Weights:
            # Fortran order puts the trials innermost, for speed.
            own = np.asfortranarray(run.rng.uniform(0.1, 1, (trials, network.size, 1)))
            link = np.asfortranarray(run.rng.uniform(0.1, 1, (trials, len(network.senders), 1)))
            total = own + (network.sum_received(link) if by_row else network.sum_sent(link))
            chooser = network.receivers if by_row else network.senders
            return _Weights(own / total, link / total[:, chooser])

        return self.step, draw(True), draw(True), draw(False), None
