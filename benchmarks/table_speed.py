"""The paper's table with the paper's attacks, against the paper's protocol.

The protocol is a plain NumPy simulation, and two NPEET calls for each cell and iteration: one for
I(V; guess) and one for I(V; V). Its simulation runs in full. Its calls are timed on every
twentieth iteration and scaled, unless --full is given. Ours scores every iteration, and pays
for starting its workers and for real ciphertexts. Neither side draws a report.
"""

import sys
import time
from collections.abc import Iterator
from itertools import count
from typing import TypeAlias

import npeet_plus
import numpy as np

import audit
from audit.scenarios.files import presets
from mechanisms.arrays import Array

TABLE = presets()["paper-table"]
TRIALS, ITERATIONS = TABLE["trials"], TABLE["iterations"]
RNG = np.random.default_rng(0)
SENSOR, MEASUREMENT, START = RNG.normal(size=(3, 3, TRIALS))
Cells: TypeAlias = Iterator[tuple[Array, Array, Array]]
"""For each iteration: agent 1's gradient, the eavesdropper's guess, and the coalition's."""


def gradient(x: Array) -> Array:
    return 2 * SENSOR * (SENSOR * x - MEASUREMENT) + x


def algorithm1(epsilon: float) -> Cells:
    def scale(k: int) -> float:
        return float(0.05 * TABLE["delta"] * 0.99**k / (epsilon * 0.02))

    y, z = np.zeros_like(START), START + RNG.laplace(0, scale(1), START.shape)
    for k in count(1):
        z_bar, alpha, g = z.mean(axis=0), 0.05 * 0.97 ** (k - 1), gradient(z)
        y = y + 10 * (z - z_bar)
        z = z_bar - alpha * (y + g) + RNG.laplace(0, scale(k + 1), z.shape)
        guess = (z_bar - z[0]) / alpha - y[0]
        yield g[0], guess, guess


def correlated_randomness() -> Cells:
    x, balance = START, np.zeros(TRIALS)
    y = g = gradient(x)
    while True:
        r, a, c = RNG.uniform(0.1, 1, (3, 3, 3, TRIALS))
        secret, exact, heard = g[0], y[0] + balance, [x[0], 0.02 * y[0]]
        x = (r * x).sum(axis=1) / r.sum(axis=1) - 0.02 * (a * y).sum(axis=1) / a.sum(axis=1)
        m = c / c.sum(axis=0) * y
        y, g = m.sum(axis=1) + gradient(x) - g, gradient(x)
        balance = balance + m[1:, 0].sum(axis=0) - m[0, 1:].sum(axis=0)
        yield secret, exact, np.column_stack([*heard, m[1, 0]])


def homomorphic() -> Cells:
    """Uniform numbers stand for ciphertexts, so the protocol pays nothing for encryption."""
    x = START
    for k in count(1):
        b, g = RNG.uniform(0.1, 0.7, (3, 3, TRIALS)), gradient(x)
        pull = (b * b.swapaxes(0, 1) * (x - x[:, None])).sum(axis=1)
        x = x + pull - g / (k + 20)
        yield g[0], RNG.random(TRIALS), pull[0]


def protocol_seconds(stride: int) -> float:
    """On one core, as such a script runs."""
    began, scoring = time.perf_counter(), 0.0
    for row in (*map(algorithm1, (10, 1, 0.1)), correlated_randomness(), homomorphic()):
        for k, (secret, *guesses) in zip(range(ITERATIONS), row, strict=False):
            called = time.perf_counter()
            for guess in guesses if k % stride == stride // 2 else ():
                npeet_plus.mi(secret[:, None], guess.reshape(TRIALS, -1))
                npeet_plus.mi(secret[:, None], secret[:, None])
            scoring += time.perf_counter() - called
    return time.perf_counter() - began + (stride - 1) * scoring


if __name__ == "__main__":
    same = {"checks": ["leakage"], "attacks": ["paper"], "secrets": ["gradient"]}
    audit.run("paper-table", trials=100, iterations=3, **same)  # imports, and compiles if need be
    began = time.perf_counter()
    audit.run("paper-table", jobs=2, **same)
    ours = time.perf_counter() - began
    theirs = protocol_seconds(1 if "--full" in sys.argv else 20)
    print(f"The paper's table: {theirs / ours:.1f} times faster ({ours:.1f} s and {theirs:.0f} s)")
