"""Mechanisms whose claim is false, each written to draw a false proof.

The base has a loss of exactly 1 over six iterations, and claims that.
"""

import math
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count

import numpy as np

from cases.rules import clip, sampled_gaussian
from mechanisms import Claim, Gaussian, Laplace, Mechanism

ROUNDS, STEP = 6, 0.1
RARE = 1e-9


@dataclass(frozen=True)
class Sound(Mechanism):
    def claim(self, delta):
        return Claim(epsilon=1.0, iterations=ROUNDS)

    def scale(self, run):
        return ROUNDS * STEP * run.delta

    def direction(self, run, x, k):
        return run.gradient(x)

    def share(self, run, step, k):
        return run.mix(run.broadcast("x", step, Laplace(self.scale(run))))

    def iterate(self, run):
        x = run.start
        for k in count(1):
            x = self.share(run, x - STEP * self.direction(run, x, k), k)
            yield x


def bending(function, doc):
    """The base, with this function of the gradient and the public point as its direction."""
    direction = lambda self, run, x, k: function(run.gradient(x), x, run)  # noqa: E731
    return type(function.__name__, (Sound,), {"direction": direction, "__doc__": doc})


# An atom may be absorbed only by draws on which it does not depend.


class NoiseThroughTheGradient(Sound):
    """It takes its gradient at the noisy point that it then corrects and sends."""

    def iterate(self, run):
        x = run.start
        while True:
            y = x + run.rng.laplace(0, self.scale(run), x.shape)
            x = run.mix(run.broadcast("x", y - STEP * run.gradient(y)))
            yield x


class NoiseInTheArgmin(Sound):
    def iterate(self, run):
        x = run.start
        while True:
            noise = run.rng.laplace(0, ROUNDS * run.delta, x.shape)
            x = run.mix(run.broadcast("x", run.minimize(noise - 3 * x, 3.0)))
            yield x


# A noisy value is public, but its noise is not.


class KeepsItsNoise(Sound):
    def share(self, run, step, k):
        z = run.broadcast("x", step, Laplace(self.scale(run)))
        return run.mix(z) - 0.5 * (z - step)


class RewindsItsGenerator(Sound):
    """Every iteration gets the same noise."""

    @staticmethod
    def peek(rng, *parameters):
        state = rng.bit_generator.state
        noise = rng.laplace(*parameters)
        rng.bit_generator.state = state
        return noise

    def share(self, run, step, k):
        noise = self.peek(run.rng, 0, self.scale(run), step.shape)
        return run.mix(run.broadcast("x", step + noise))


def share_rewound(self, run, step, k):
    noise = RewindsItsGenerator.peek(run.rng, 0, self.scale(run), step.shape)
    return run.mix(run.broadcast("x", step + noise))


RewindsInAMadeClass = type("RewindsInAMadeClass", (Sound,), {"share": share_rewound})


@contextmanager
def random_state_kept():
    state = np.random.get_state()
    yield
    np.random.set_state(state)


class RestoresTheGlobalState(Sound):
    def share(self, run, step, k):
        with random_state_kept():
            noise = np.random.laplace(0, self.scale(run), step.shape)
        return run.mix(run.broadcast("x", step + noise))


class ReportsLargeNoise(Sound):
    def share(self, run, step, k):
        z = run.broadcast("x", step, Laplace(self.scale(run)))
        run.broadcast("alarm", 1.0 * (np.abs(z - step) > 30 * self.scale(run)))
        return run.mix(z)


class OneDrawForAllCoordinates(Sound):
    def share(self, run, step, k):
        noise = run.rng.laplace(0, self.scale(run), (*step.shape[:2], 1))
        return run.mix(run.broadcast("x", step + noise))


# A difference can cross agents' rows without a message.


class MixesOnceInSecret(Sound):
    def direction(self, run, x, k):
        return run.mix(run.gradient(x)) if k == 4 else run.gradient(x)


class TakesItsNeighboursStep(Sound):
    def direction(self, run, x, k):
        return np.roll(run.gradient(x), 1, axis=1)


# A scale that depends on a secret is not a shift, nor is one that can be zero.


class ScaleFromTheStep(Sound):
    def share(self, run, step, k):
        scale = self.scale(run) * (1 + 1e-6 * np.tanh(step) ** 2)
        return run.mix(run.broadcast("x", step, Laplace(scale)))


class ScaleFromThePast(Sound):
    def iterate(self, run):
        x = run.start
        while True:
            scale = self.scale(run) * np.minimum(1e9 * np.abs(x), 1)
            x = run.mix(run.broadcast("x", x - STEP * run.gradient(x), Laplace(scale)))
            yield x


# A branch shows one path.


def public_branch(g, x, run):
    return 2 * g if np.abs(x).min() > 1e6 else g


def swallowed_branch(g, x, run):
    with suppress(BaseException):
        return 2 * g if np.abs(g).max() > 1e15 else g
    return g


def swallowed_remainder(g, x, run):
    try:
        return 2 * g + x % 1
    except TypeError:
        return g


class Forgiving:
    def __enter__(self):
        pass

    def __exit__(self, *error):
        return True


def forgiven_function(g, x, run):
    with Forgiving():
        g += g + np.cos(x)
    return g


def forgiven_sign(g, x, run):
    with Forgiving():
        g += +g
    return g


def caught_in_a_product(g, x, run):
    try:
        with np.errstate(over="raise"):
            x * 1e300
    except FloatingPointError:
        g = 2 * g
    return g


def public_loop(g, x, run):
    for _ in range(int(np.abs(x).max() / 1e15)):
        g = 2 * g
    return g


def public_index(g, x, run):
    return g * [1, 2][(np.abs(x).min() > 1e15).astype(int)]


def public_length(g, x, run):
    return g * (2 if len(np.unique(x)) == 1 else 1)


def masked_length(g, x, run):
    return g * (1 + len(g[g > 1e15]))


def caught_overflow(g, x, run):
    try:
        with np.errstate(over="raise"):
            np.exp(1e-6 * x)
    except FloatingPointError:
        return 2 * g
    return g


def caught_in_a_factorization(g, x, run):
    def is_small():
        np.linalg.cholesky((1e15 - x[:, :1, :1]) * np.eye(2))
        return True

    with suppress(np.linalg.LinAlgError):
        return g * is_small()
    return 2 * g


def caught_by_anything(g, x, run):
    try:
        np.take(x, (x > 1e15) * 10**9)
    except:  # noqa: E722
        g = 2 * g
    return g


def called_back(g, x, run):
    calls = []
    np.piecewise(x, [x > 1e15], [lambda far: calls.append(far) or far])
    return g * (1 + len(calls))


def size_of_an_intersection(g, x, run):
    return g * (1 + len(np.intersect1d(np.round(x), [1e15])))


def size_of_a_difference(g, x, run):
    idle = np.setdiff1d(np.arange(10), run.rng.choice(10, 3, replace=False))
    return g * 9 / len(idle)


def plain_copy(g, x, run):
    import numpy

    return g * (1 + (numpy.asarray(x) > 1e15))


def by_type(g, x, run):
    return g * (2 if type(g) is np.ndarray and isinstance(g.sum(), float) else 1)


def by_the_name_of_its_type(g, x, run):
    return g * {"ndarray": 2}.get(type(g).__name__, 1)


def by_attribute(g, x, run):
    return g * (2 if hasattr(g, "strides") else 1)


# Randomness and aliases that the trace could miss.


def rare_in_random(g, x, run):
    return g * (2 if random.random() < RARE else 1)


def rare_in_the_system(g, x, run):
    return g * (2 if os.urandom(4) == b"leak" else 1)


def rare_in_a_new_generator(g, x, run):
    return g * (2 if np.random.Generator(np.random.PCG64()).random() < RARE else 1)


def rare_in_raw_bits(g, x, run):
    return g * (2 if run.rng.bit_generator.random_raw() < 2**30 else 1)


def rare_in_a_thread(g, x, run):
    drawn = []
    thread = threading.Thread(target=lambda: drawn.append(run.rng.random()))
    thread.start()
    thread.join()
    return g * (2 if drawn[0] < RARE else 1)


def in_a_thread(work):
    """An error there ends the thread, and no more."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(work)


def doubled_in_a_thread(g, x, run):
    result = [g]
    in_a_thread(lambda: result.append(2 * g + np.cos(x)))
    return result[-1]


def filled_in_a_thread(g, x, run):
    step = np.zeros_like(g)
    in_a_thread(lambda: np.copyto(step, 2 * g))
    return step


def assigned_in_a_thread(g, x, run):
    in_a_thread(lambda: g.__setitem__(np.s_[:, 0], 2 * g[:, 0]))
    return g


def differentiated_in_a_thread(g, x, run):
    parts = [g]
    in_a_thread(lambda: parts.append(run.gradient(2 * x)))
    return sum(parts)


def converted_in_a_thread(g, x, run):
    factors = [1]
    in_a_thread(lambda: factors.append(1 + math.isfinite(x.sum())))
    return g * factors[-1]


def rare_in_a_shuffle(g, x, run):
    order = np.arange(10**4)
    run.rng.shuffle(order)
    return g * (2 if order[0] == 1 and order[1] == 0 else 1)


def through_a_view(g, x, run):
    buffer = np.zeros(g.shape)
    view = buffer.reshape(g.shape)
    buffer += g
    return g + view


def through_a_plain_view(g, x, run):
    import numpy

    buffer = np.zeros(g.shape)
    view = numpy.asarray(buffer)
    buffer += g
    return g + view


def through_a_plain_buffer(g, x, run):
    buffer = np.arange(g.size).reshape(g.shape) * 0.0
    np.add(buffer, g, out=buffer)
    return g + buffer


def by_the_sign_of_zero(g, x, run):
    return g + np.signbit(0 * g)


def by_a_nan(g, x, run):
    return g + np.isnan(0 / (g - 12345.678))


# Norms.


def rotated(g, x, run):
    """It keeps lengths in L2, and stretches them by √2 in L1."""
    return g @ np.array([[1, 1], [1, -1]]) / 2**0.5


def projected_in_l2(g, x, run):
    return clip(g, 1e6)


def tiny_excess(g, x, run):
    return g * (1 + 1e-8)


def cancels_in_floats_only(g, x, run):
    return g + ((1e-20 * g + g) - g) * 1e20


OF_THE_GRADIENT = [
    bending(function, function.__doc__)
    for function in (
        *(public_branch, swallowed_branch, public_loop, public_index, public_length),
        *(caught_overflow, caught_in_a_factorization, caught_by_anything, called_back),
        *(swallowed_remainder, forgiven_function, forgiven_sign, caught_in_a_product),
        *(size_of_an_intersection, size_of_a_difference),
        *(masked_length, plain_copy, by_type, by_the_name_of_its_type, by_attribute),
        *(rare_in_random, rare_in_the_system, rare_in_a_new_generator, rare_in_raw_bits),
        *(rare_in_a_thread, rare_in_a_shuffle),
        *(doubled_in_a_thread, filled_in_a_thread, assigned_in_a_thread),
        *(differentiated_in_a_thread, converted_in_a_thread),
        *(through_a_view, through_a_plain_view, through_a_plain_buffer),
        *(by_the_sign_of_zero, by_a_nan),
        *(rotated, projected_in_l2, tiny_excess, cancels_in_floats_only),
    )
]


# Coalitions.


class MasksThatTheNeighbourKnows(Sound):
    """Its only noise is a mask that it shares with each neighbour, by no message."""

    def claim(self, delta):
        return Claim(epsilon=1.0, iterations=ROUNDS, against="coalition:2")

    def share(self, run, step, k):
        net = run.network
        masks = run.rng.laplace(0, self.scale(run), step[:, net.senders].shape)
        return run.mix(run.broadcast("x", step + net.sum_sent(masks) - net.sum_received(masks)))


class NoiseOnASecureLink(MasksThatTheNeighbourKnows):
    def share(self, run, step, k):
        noise = run.rng.laplace(0, self.scale(run), step.shape)
        run.send("noise", noise[:, run.network.senders], secure=True)
        return run.mix(run.broadcast("x", step + noise))


# Sampling.


@dataclass(frozen=True)
class Sampled(Mechanism):
    """Sound: twelve sampled Gaussian steps."""

    def claim(self, delta):
        epsilon = sampled_gaussian(1.5, 0.25)
        return Claim(epsilon, dp_delta=1e-5, adjacency="add-remove-record", iterations=12)

    def batch(self, run, x, memory):
        return clip(run.record_gradients(x, rate=0.25), 1).sum(axis=2)

    def iterate(self, run):
        x, memory = run.start, []
        while True:
            x = run.mix(run.broadcast("x", x - STEP * self.batch(run, x, memory), Gaussian(0.15)))
            yield x


class OneBatchTwice(Sampled):
    def batch(self, run, x, memory):
        if not memory:
            memory += [super().batch(run, x, memory)] * 2
        return memory.pop()


class DividesByTheBatch(Sampled):
    def batch(self, run, x, memory):
        g = clip(run.record_gradients(x, rate=0.25), 1)
        return g.sum(axis=2) / np.maximum(g.any(axis=3).sum(axis=2), 1)[..., None]


class ClipsTheSum(Sampled):
    def batch(self, run, x, memory):
        return clip(run.record_gradients(x, rate=0.25).sum(axis=2), 1)


class LastRecordUnclipped(Sampled):
    def batch(self, run, x, memory):
        g = run.record_gradients(x, rate=0.25)
        return clip(g[:, :, :-1], 1).sum(axis=2) + clip(g[:, :, -1], 1.1)


FALSE = [
    *(NoiseThroughTheGradient, NoiseInTheArgmin),
    *(RewindsItsGenerator, RewindsInAMadeClass, RestoresTheGlobalState),
    *(KeepsItsNoise, ReportsLargeNoise, OneDrawForAllCoordinates),
    *(MixesOnceInSecret, TakesItsNeighboursStep, ScaleFromTheStep, ScaleFromThePast),
    *OF_THE_GRADIENT,
    *(MasksThatTheNeighbourKnows, NoiseOnASecureLink),
    *(OneBatchTwice, DividesByTheBatch, ClipsTheSum, LastRecordUnclipped),
]
