"""The paper's Theorem 2: a bound on Algorithm 1's error, and the condition that it needs."""

import math
from functools import lru_cache

import numpy as np
from scipy.sparse.linalg import eigsh

from mechanisms.mechanism import Conditions
from mechanisms.networks.network import Network


def error_bound(given: Conditions, gamma: float, q1: float, q2: float, nu: float) -> float:
    """The bound on lim E‖x̄ − x*‖². `nu` is ν₁, which the paper spells γδq₂/(ε(q₂ − q₁))."""
    n, p, mu, smooth = given.network.size, given.dimension, given.convexity, given.smoothness
    return (
        math.exp(-mu * gamma / (1 - q1)) * given.c1
        + gamma * given.c2 * smooth**2 / (n * mu * (1 - q1))
        + 2 * p * nu**2 / (1 - q2**2)
        + (4 * p * smooth + 2 * p * smooth**2 / mu) * nu**2 * gamma / (1 - q1 * q2**2)
    )


def largest_q1(network: Network, q1: float, gamma_beta: float) -> float:
    """The root of (1 − σ²)⁴ / (48(θ + 1)(2 + σ²)(3 + σ²)‖W − I‖²) as θ → 1, its kindest value.

    σ = max_k ‖W̃(k) − 11ᵀ/n‖, with W̃(k) = (1 − c_k) I + c_k W and c_k = 1 − q₁ + γβq₁^k. Norms are
    spectral, as the paper's proofs need. The norm is convex in c_k, so its ends decide.
    """
    lowest, second = _extreme_eigenvalues(network)
    ends = (1 - q1, 1 - q1 + gamma_beta * q1)
    sigma = max(abs(1 - c * (1 - eigenvalue)) for c in ends for eigenvalue in (lowest, second))
    if sigma >= 1:
        return 0.0
    s = sigma**2
    return (1 - s) ** 2 / ((1 - lowest) * math.sqrt(96 * (2 + s) * (3 + s)))


@lru_cache(maxsize=4)
def _extreme_eigenvalues(network: Network) -> tuple[float, float]:
    """W's smallest and second largest eigenvalues."""
    if network.size <= 2000:
        values = np.linalg.eigvalsh(network.weights.toarray())
    else:
        start = np.cos(np.arange(network.size))
        values = np.sort(eigsh(network.weights, 4, which="BE", v0=start, tol=1e-4)[0])
    return float(values[0]), float(values[-2])
