"""Ten published algorithms, in the styles that research code has: loops, classes, helpers, SciPy.

Each is reconstructed, and its claim is derived here for the rule as written. None has been checked
against its paper's text. Run them on ring:4, in two dimensions. Every claim is true.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
import scipy.linalg
from numpy.linalg import norm
from scipy.special import binom

from cases.rules import G, K, Published, sampled_gaussian
from mechanisms import Gaussian


@dataclass(frozen=True)
class Porter(Published):
    """After Li and Chi: tracking with error feedback, smooth clipping, and random sparsification.

    The clipped gradient is shorter than 1, so this is K Gaussian mechanisms of 1/4.
    """

    def claim(self, delta):
        return self.approximate(G(K**0.5 / 4), adjacency="add-remove-agent")

    @staticmethod
    def compress(values):
        out = values.copy()
        for trial in range(out.shape[0]):
            for agent in range(out.shape[1]):
                dropped = np.random.choice(out.shape[2], out.shape[2] // 2, replace=False)
                out[trial, agent, dropped] = 0
        return out

    def iterate(self, run):
        x = run.start
        v, q_v, previous = np.zeros(x.shape), np.zeros(x.shape), np.zeros(x.shape)
        q_x = x.copy()
        while True:
            g = run.gradient(x)
            g = 1.0 / (1.0 + norm(g, axis=2, keepdims=True)) * g
            g += np.random.normal(0, 4, g.shape)
            q_v += run.broadcast("v", self.compress(v - q_v))
            v = v + 0.3 * (run.mix(q_v) - q_v) + g - previous
            previous = g
            q_x += run.broadcast("x", self.compress(x - q_x))
            x = x + 0.3 * (run.mix(q_x) - q_x) - 0.02 * v
            yield x


@dataclass(frozen=True)
class Soteria(Published):
    """After Li, Zhao, Li and Chi: a noisy gradient is shifted, and then quantized at random."""

    def claim(self, delta):
        return self.approximate(G(2 * K**0.5 / 8), adjacency="replace-agent")

    def iterate(self, run):
        x, shift = run.start, 0.0
        while True:
            g = run.gradient(x)
            length = np.sqrt(np.sum(g**2, axis=-1))
            g[length > 1] /= length[length > 1][:, None]
            gap = g + 8 * np.random.randn(*g.shape) - shift
            size = norm(gap, axis=-1)[..., np.newaxis]
            levels = np.floor(4 * np.abs(gap) / size + np.random.rand(*gap.shape))
            sent = run.broadcast("v", size / 4 * np.sign(gap) * levels)
            x = x - 0.02 * run.mix(shift + sent)
            shift = shift + 0.4 * sent
            yield x


@dataclass(frozen=True)
class Scaffold(Published):
    """After Noble, Bellet and Dieuleveut: three local steps of DP-SGD, with control variates."""

    def claim(self, delta):
        return self.approximate(G((3 * K) ** 0.5 / 6), adjacency="add-remove-record")

    def iterate(self, run):
        x = run.start
        control, own = np.zeros_like(x), np.zeros_like(x)
        while True:
            y = x.copy()
            for _ in range(3):
                each = run.record_gradients(y)
                total = np.zeros(x.shape)
                for t, i in np.ndindex(x.shape[:2]):
                    clipped = [g / max(1, float(norm(g)) / 1.0) for g in each[t, i]]
                    total[t, i] = np.sum(clipped, axis=0)
                noisy = (total + run.rng.normal(scale=6, size=x.shape)) / run.records
                y -= 0.02 * (noisy - own + control)
            moved = run.broadcast("dy", y - x)
            change = -control - moved / (3 * 0.02)
            x, own, control = x + run.mix(moved), own + change, control + run.mix(change)
            yield x


class _Adam:
    def __init__(self, shape, variance):
        self.m, self.v, self.t, self.variance = np.zeros(shape), np.zeros(shape), 0, variance

    def step(self, g):
        self.t += 1
        self.m = 0.9 * self.m + 0.1 * g
        self.v = 0.999 * self.v + 0.001 * g**2
        m_hat, v_hat = self.m / (1 - 0.9**self.t), self.v / (1 - 0.999**self.t)
        return m_hat / np.sqrt(np.maximum(v_hat - self.variance, 1e-2))


@dataclass(frozen=True)
class CorrectedAdam(Published):
    """After Tang, Shpilevskiy and Lécuyer: DP-Adam, less the variance of the noise, on batches."""

    def claim(self, delta):
        return self.approximate(sampled_gaussian(1.5, 0.25), adjacency="add-remove-record")

    def iterate(self, run):
        x, adam = run.start, _Adam(run.start.shape, 1.5**2)
        while True:
            g = run.record_gradients(x, rate=0.25)
            factors = (1.0 / (norm(g, 2, -1) + 1e-6)).clip(max=1.0)
            total = np.einsum("...i,...ij", factors, g) + run.rng.normal(0, 1.5, x.shape)
            x = run.mix(run.broadcast("x", x - 0.01 * adam.step(total)))
            yield x


def _square_root(length):
    """The Toeplitz matrix whose square takes prefix sums."""
    column = [(-1) ** k * binom(-0.5, k) for k in range(length)]
    return scipy.linalg.toeplitz(column, np.zeros(length))


@dataclass(frozen=True)
class SquareRootFtrl(Published):
    """After Fichtenberger, Henzinger and Upadhyay: prefix sums, with noise √A·z for their matrix A.

    No entry of √A is negative, so the same change in every iteration is worst.
    """

    def claim(self, delta):
        return self.approximate(
            G(norm(_square_root(K).sum(axis=1)) / 10), adjacency="add-remove-agent"
        )

    def iterate(self, run):
        root, start = _square_root(K + 1), run.start
        z = 10 * run.rng.standard_normal((*start.shape, K + 1))
        noise, x, total = z @ root.T, start, 0
        for k in count():
            g = run.gradient(x)
            total = (
                total + g * np.minimum(1.0, 1.0 / np.maximum(norm(g, axis=-1), 1e-12))[:, :, None]
            )
            x = start - 0.02 * run.mix(run.broadcast("sum", total + noise[..., k]))
            yield x


@dataclass(frozen=True)
class LinearizedAdmm(Published):
    """After Huang, Hu, Guo, Chan-Tin and Gong: a linearized primal step, and noise that falls."""

    def claim(self, delta):
        return self.approximate(G(2 * K**0.5 / 7), adjacency="replace-agent")

    def iterate(self, run):
        weights = run.network.weights.toarray()
        w, dual, rho = run.start, 0 * run.start, 0.5
        for k in count(1):
            eta = 0.2 / math.sqrt(k)
            g = run.gradient(w)
            g = g / np.fmax(1.0, scipy.linalg.norm(g, axis=-1, keepdims=True))
            centre = np.einsum("ij,tjp->tip", weights, w)
            new = (-g + dual + rho * centre + w / eta) / (rho + 1 / eta)
            w = run.broadcast("w", new, Gaussian(7 / (rho + 1 / eta)))
            dual -= rho * (w - weights @ w)
            yield w


@dataclass(frozen=True)
class PrivateCoordinateDescent(Published):
    """After Mangold, Bellet, Salmon and Tommasi: one random coordinate at a time, with a lasso."""

    def claim(self, delta):
        return self.approximate(G(2 * K**0.5 / 5), adjacency="replace-agent")

    def iterate(self, run):
        x = run.start.copy()
        while True:
            j = run.rng.integers(x.shape[2])
            partial = np.clip(run.gradient(x)[:, :, j], -1, 1)
            moved = x[:, :, j] - 0.05 * (partial + run.rng.normal(0, 5, partial.shape))
            x[:, :, j] = np.sign(moved) * np.maximum(np.abs(moved) - 0.005, 0.0)
            x = run.mix(run.broadcast("x", x))
            yield x


@dataclass(frozen=True)
class PairwiseSgd(Published):
    """After Xu, Zhang and Wang: a random link averages its ends, and its sender takes a step.

    One agent may be chosen every time, and the claim covers that.
    """

    def claim(self, delta):
        return self.approximate(G(K**0.5 / 3), adjacency="add-remove-agent")

    def iterate(self, run):
        x, network = run.start.copy(), run.network
        while True:
            link = np.random.randint(len(network.senders))
            i, j = network.senders[link], network.receivers[link]
            g = run.gradient(x)[:, i]
            g = g * np.minimum(1, 1 / (np.sqrt((g * g).sum(axis=1, keepdims=True)) + 1e-12))
            x[:, i] -= 0.05 * (g + np.random.normal(0, 3, g.shape))
            x = run.broadcast("x", x)
            x[:, i] = x[:, j] = (x[:, i] + x[:, j]) / 2
            yield x


@dataclass(frozen=True)
class NormalizedErrorFeedback(Published):
    """After Shulgin, Khirirat and Richtárik: each agent sends its smoothly normalized error.

    The memory depends on the cost without noise, but what is sent is shorter than 1.
    """

    def claim(self, delta):
        return self.approximate(G(2 * K**0.5 / 6), adjacency="replace-agent")

    def iterate(self, run):
        x = run.start
        memory = estimate = np.zeros(x.shape)
        while True:
            error = run.gradient(x) - memory
            update = error / (0.1 + np.apply_along_axis(norm, -1, error))[..., None]
            memory = memory + 0.1 * update
            estimate = estimate + 0.1 * run.mix(run.broadcast("update", update, Gaussian(6.0)))
            x = x - 0.05 * estimate / (norm(estimate, axis=-1, keepdims=True) + 1e-9)
            yield x


@dataclass(frozen=True)
class NoisyFrankWolfe(Published):
    """After Talwar, Thakurta and Zhang: report the L1 ball's corner whose noisy score is least.

    Each of the 2p scores moves by 2 at most, so each choice costs 2·2/20.
    """

    def claim(self, delta):
        return self.pure(K * 2 * 2 / 20, adjacency="replace-agent")

    def iterate(self, run):
        x = 0 * run.start
        corners = np.vstack([np.eye(x.shape[2]), -np.eye(x.shape[2])])
        for k in count():
            scores = np.clip(run.gradient(x), -1, 1) @ corners.T
            best = np.argmin(scores + run.rng.laplace(0, 20, scores.shape), axis=-1)
            x = x + 2 / (k + 2) * (run.mix(run.broadcast("corner", corners[best])) - x)
            yield x
