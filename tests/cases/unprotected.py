"""Rules with little or no protection, which the fit was not tuned on."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from mechanisms import Gaussian, Mechanism


class Nids(Mechanism):
    def iterate(self, run):
        previous, old = run.start, run.gradient(run.start)
        current = previous - 0.1 * old
        while True:
            new = run.gradient(current)
            sent = run.broadcast("v", 2 * current - previous - 0.1 * (new - old))
            previous, current, old = current, (sent + run.mix(sent)) / 2, new
            yield current


class HeavyBallInPlace(Mechanism):
    def iterate(self, run):
        theta = run.start.copy()
        velocity = np.zeros_like(theta)
        while True:
            velocity *= 0.7
            velocity += run.gradient(theta)
            theta -= 0.04 * velocity
            theta[:] = run.mix(run.broadcast("theta", theta))
            yield theta


class LocalSteps(Mechanism):
    def iterate(self, run):
        w = run.start
        for epoch in count():
            for _ in range(3):
                w = w - 0.05 / np.sqrt(1 + epoch) * run.gradient(w)
            w = run.mix(run.broadcast("model", w))
            yield w


class AdamOnEachAgent(Mechanism):
    def iterate(self, run):
        x, m, v = run.start, 0.0, 1.0
        while True:
            g = run.gradient(x)
            m, v = 0.5 * m + 0.5 * g, 0.9 * v + 0.1 * g * g
            x = run.mix(run.broadcast("x", x)) - 0.1 * m / np.sqrt(v)
            yield x


class PrimalDualOnLinks(Mechanism):
    def iterate(self, run):
        net, x = run.network, run.start
        dual = np.zeros_like(x)
        while True:
            got = run.send("state", x[:, net.senders], secure=True)
            pull = net.degrees[:, None] * x - net.sum_received(got)
            dual = dual + 0.2 * pull
            x = x - 0.04 * (run.gradient(x) + dual + pull)
            yield x


class SecretStepSizes(Mechanism):
    def iterate(self, run):
        x = run.start
        step = np.random.uniform(0.8, 1.2, (*x.shape[:2], 1))
        for k in count(20):
            x = run.mix(run.broadcast("x", x)) - step * run.gradient(x) / k
            yield x


class SinglePrecision(Mechanism):
    def iterate(self, run):
        x = run.start
        for k in count(20):
            x = run.mix(run.broadcast("x", x.astype(np.float32))) - run.gradient(x) / k
            yield x


@dataclass(frozen=True)
class NoisyDescent(Mechanism):
    noise: float = 1e-9

    def iterate(self, run):
        x = run.start
        for k in count(20):
            z = run.broadcast("z", x, Gaussian(self.noise))
            x = run.mix(z) - run.gradient(x) / k
            yield x


class DroppedSteps(Mechanism):
    def iterate(self, run):
        x = run.start
        for k in count(20):
            awake = run.rng.integers(0, 2, (*x.shape[:2], 1))
            x = run.mix(run.broadcast("x", x)) - awake * run.gradient(x) / k
            yield x


class Rounded(Mechanism):
    def iterate(self, run):
        x = run.start
        for k in count(20):
            x = run.mix(run.broadcast("x", np.round(x, 8))) - run.gradient(x) / k
            yield x


class Clipped(Mechanism):
    def iterate(self, run):
        x = run.start
        for k in count(20):
            x = run.mix(run.broadcast("x", x)) - np.clip(run.gradient(x), -3, 3) / k
            yield x


class ConstantStep(Mechanism):
    """A shift of an unheard state, for ever, looks just like other data."""

    def iterate(self, run):
        x = run.start
        while True:
            x = run.mix(run.broadcast("x", x)) - 0.04 * run.gradient(x)
            yield x
