"""Algorithm 1 through `Run`, against a NumPy loop that traces nothing, on one core."""

import numpy as np
from measuring import fastest
from threadpoolctl import threadpool_limits

from mechanisms import Algorithm1
from mechanisms.arrays import Array
from mechanisms.networks.generated import generate
from mechanisms.problems.sensor_fusion import SensorFusion
from mechanisms.simulation import Setting, launch

TRIALS, ITERATIONS = 1000, 100
MECHANISM = Algorithm1(gamma=0.001, beta=1000)
PROBLEM = SensorFusion(2, 3, 0.01, "uniform")
SETTING = Setting(generate("erdos-renyi:100:0.1", 0), PROBLEM, delta=1.0)
COSTS = PROBLEM.draw(np.random.default_rng(0), TRIALS, 100)
START = np.random.default_rng(1).normal(size=(TRIALS, 100, 2))


def traced() -> Array:
    """Every message and gradient is checked and recorded."""
    process = launch(MECHANISM, SETTING, COSTS, START, 0)
    for _ in range(ITERATIONS):
        x = process.advance().state
    return x


def by_hand() -> Array:
    """With the Hessians computed beforehand, and W z as one dense product."""
    rng, weights = np.random.default_rng(0), SETTING.network.weights.toarray()
    hessian, intercept = (np.moveaxis(a, 0, -1).copy() for a in (COSTS.hessian, COSTS.intercept))
    x = np.moveaxis(START, 0, -1).copy()
    y = np.zeros_like(x)
    for k in range(1, ITERATIONS + 1):
        z = x + rng.laplace(0, MECHANISM.noise_scale(k, 1.0), x.shape)
        z_bar = (weights @ z.reshape(100, -1)).reshape(z.shape)
        y += MECHANISM.beta * (z - z_bar)
        gradient = np.einsum("apqt,aqt->apt", hessian, z) + intercept
        x = z_bar - MECHANISM.step_size(k) * (y + gradient)
    return np.moveaxis(x, -1, 0)


if __name__ == "__main__":
    with threadpool_limits(1):
        times = fastest({"ours": traced, "by hand": by_hand}, 10)
    ours, theirs = (((run() - COSTS.optimum()[:, None]) ** 2).mean() for run in (traced, by_hand))
    print(
        f"Algorithm 1: {times['by hand'] / times['ours']:.2f} times as fast as the loop by hand "
        f"({1e3 * times['ours'] / ITERATIONS:.1f} ms an iteration; errors {ours:.3g}, {theirs:.3g})"
    )
