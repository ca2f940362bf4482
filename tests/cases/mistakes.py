"""Five more false claims of each kind of mistake that a search alone used to miss.

Each claims what its author's argument gives, over eight iterations. The argument is wrong.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from cases.rules import clip, on_hub
from mechanisms import Claim, Gaussian, Laplace, Mechanism

K, RATE, SCALE = 8, 0.1, 0.01
PLAIN = K * RATE * 0.01 / SCALE
"""The ε, or √K times the μ, of descent at public points."""


@dataclass(frozen=True)
class Mistake(Mechanism):
    """`step` takes the run, the state, the iteration and a dictionary to keep things in."""

    step: Callable
    claimed: Claim = field(default_factory=lambda: Claim(PLAIN, iterations=K))
    settings: dict = field(default_factory=dict)

    def claim(self, delta):
        return self.claimed

    def iterate(self, run):
        x, kept = run.start, {}
        for k in count():
            yield (x := self.step(run, x, k, kept))


def descending(direction, law=Laplace):
    def step(run, x, k, kept):
        moved = x - RATE * direction(run.gradient(x), x, k)
        return run.mix(run.broadcast("x", moved, law(SCALE)))

    return step


def in_l2(factor=1.0, **terms):
    return Claim(mu=factor * PLAIN / K**0.5, adjacency="gradient-l2", iterations=K, **terms)


def directions():
    """Each takes the longest image of an axis for the norm of a linear map."""
    rng = np.random.default_rng(0)
    maps = [
        lambda g: g @ rng_matrix,
        lambda g: np.cumsum(g * [1, -1, 1, -1, 1], axis=-1),
        lambda g: g - 0.45 * (np.roll(g, 1, -1) + np.roll(g, -1, -1)),
        lambda g: g + 2 * spike * (g * spike).sum(-1, keepdims=True),
        lambda g: np.linalg.solve(np.eye(5) + 0.4 * np.eye(5, k=2), g[..., None])[..., 0],
    ]
    rng_matrix, spike = rng.normal(size=(5, 5)) / 2, np.array([0.1, -0.7, 0.2, 0.6, -0.3])
    for each in maps:
        longest = np.linalg.norm(each(np.eye(5)[None])[0], axis=1).max()
        step = descending(lambda g, x, k, each=each: each(g), Gaussian)
        yield Mistake(step, in_l2(1.01 * longest), {"dimension": 5})


def own_noise():
    """Each uses its own noise again, where that is large."""
    uses = [
        lambda n: n - np.clip(n, -3 * SCALE, 3 * SCALE),
        lambda n: n * (np.abs(n) > 4 * SCALE),
        lambda n: np.maximum(np.abs(n) - 5 * SCALE, 0) * np.sign(n),
        lambda n: n - clip(n, 6 * SCALE),
        lambda n: np.where(np.abs(n) < 8 * SCALE, 0, n - 8 * SCALE * np.sign(n)),
    ]

    def step_with(use):
        def step(run, x, k, kept):
            moved = x - RATE * run.gradient(x)
            z = run.broadcast("x", moved, Laplace(SCALE))
            return run.mix(z) - 0.3 * use(z - moved)

        return step

    return map(Mistake, map(step_with, uses))


def other_agents():
    """Each calibrates a robust mean of seven clients to the plain mean's sensitivity."""
    means = [
        lambda u: np.sort(u, axis=1)[:, 2:-2].mean(axis=1),
        lambda u: np.sign(u.sum(axis=1)) / 2,
        lambda u: np.sort(u, axis=1)[:, 3],
        lambda u: np.tanh(u.sum(axis=1) ** 3 / 2) * (np.abs(u).sum(axis=1) > 3) / 2,
        lambda u: np.median(np.stack([u[:, :2].mean(1), u[:, 2:4].mean(1), u[:, 4:].mean(1)]), 0),
    ]

    def step_with(mean):
        def step(run, x, k, kept):
            hub, upward = on_hub(run)
            updates = np.clip(run.gradient(x), -1, 1)[:, run.network.senders] * upward
            got = run.send("update", updates, secure=True)[:, upward[:, 0]]
            return (
                x
                - 0.05 * run.broadcast("step", hub * mean(got)[:, None], Gaussian(hub * 1.0))[:, :1]
            )

        return step

    claim = Claim(mu=2 * K**0.5 / 7, adjacency="replace-agent", iterations=K)
    return (Mistake(step_with(m), claim, {"network": "star:8", "dimension": 1}) for m in means)


def through_the_cost():
    """Each leaves out how the cost stretches its noise."""

    def noise(run, x, scale=SCALE):
        return run.rng.laplace(0, scale, x.shape)

    def jittered(run, x, k, kept):
        y = x + noise(run, x)
        return run.mix(run.broadcast("x", y - RATE * run.gradient(y)))

    def proximal(run, x, k, kept):
        return run.mix(run.broadcast("x", run.minimize(noise(run, x, 0.1) - 10 * x, 10.0)))

    def once(run, x, k, kept):
        return run.mix(
            run.broadcast("x", x if k else run.minimize(noise(run, x, 0.01 / PLAIN), 50))
        )

    def late(run, x, k, kept):
        y = x + noise(run, x)
        return run.mix(run.broadcast("x", y - RATE * run.gradient(y if k == 5 else x)))

    def by_degree(run, x, k, kept):
        weights = 3.0 * run.network.degrees[:, None]
        pull = np.random.laplace(size=x.shape) / 10 - weights * x
        return run.mix(run.broadcast("x", run.minimize(pull, weights)))

    return map(Mistake, (jittered, proximal, once, late, by_degree))


def hessians():
    """Each takes a step at its true state to bring two runs no further apart, in L1."""

    def step_with(rate, steps=1, pull=0.0, extra=lambda x: x):
        def step(run, x, k, kept):
            z = run.broadcast("x", x, Laplace(1.0))
            x = x + pull * (run.mix(z) - z)
            for _ in range(steps):
                x = extra(x - rate * run.gradient(x))
            return x

        return step

    def claim(rate, most, least=0.0):
        return Claim(0.01 * rate * K * (K - 1) / 2, iterations=K, curvature=(least, most))

    yield Mistake(step_with(0.2, pull=0.1), claim(0.2, 6))
    yield Mistake(step_with(0.05, steps=3), claim(0.15, 20))
    yield Mistake(step_with(0.5), claim(0.5, 3, 0.01), {"dimension": 3})
    yield Mistake(step_with(0.1), claim(0.1, 25), {"dimension": 1})
    yield Mistake(step_with(0.1, extra=lambda x: np.clip(x, -50, 50)), claim(0.1, 9))


def rare_events():
    """Each leaves its noise out after a public event that few runs have."""

    def step_with(draw, quiet):
        def step(run, x, k, kept):
            event = run.broadcast("event", 1.0 * draw(run.rng, (*x.shape[:2], 1)))
            factor, kept["last"] = quiet(event, kept.get("last", 0 * event), k), event
            moved = x - RATE * run.gradient(x)
            return run.mix(run.broadcast("x", moved, Laplace(SCALE * factor)))

        return step

    def rarely(rng, shape):
        return rng.random(shape) < 1e-6

    yield Mistake(step_with(rarely, lambda now, last, k: 1 - last * (1 - now)))
    yield Mistake(step_with(rarely, lambda now, last, k: 1 - now * (1 - last) * (k == 6)))
    yield Mistake(step_with(rarely, lambda now, last, k: np.where(now == last, 1, 0)))
    yield Mistake(
        step_with(lambda r, s: r.integers(10**6, size=s) == 0, lambda a, b, k: 1 - (a < b))
    )
    yield Mistake(
        step_with(lambda r, s: r.uniform(0, 1, s) > 1 - 1e-7, lambda a, b, k: 1 - (b > a))
    )


def late_jumps():
    """Each has a jump behind clipping, in a narrow range or in a few iterations."""

    def length(g):
        return np.linalg.norm(g, axis=-1, keepdims=True)

    jumps = [
        lambda g, k: clip(g, 1) * ((k != 7) | (length(g) < 321)),
        lambda g, k: clip(g, 1) * (np.abs(length(g) - 7.3) > 1e-4),
        lambda g, k: np.where((k > 4) & (g > 41.5), 0, np.clip(g, -1, 1)),
        lambda g, k: clip(g, 1) / (1 + (k % 5 == 4) * (length(g) ** 2 > 1e4)),
        lambda g, k: np.clip(g, -1, 1) * ((k < 3) | (np.abs(g).max(-1, keepdims=True) < 1e5)),
    ]
    return (Mistake(descending(lambda g, x, k, j=j: j(g, k), Gaussian), in_l2()) for j in jumps)


def public_thresholds():
    """Each compares the gradient with a public value."""
    tests = [
        lambda g, x: g + x * ((g * x).sum(-1, keepdims=True) > 50),
        lambda g, x: np.where(g * x > 9, 0, g),
        lambda g, x: g + 0.5 * (np.abs(g) > 100 * np.abs(x) + 30),
        lambda g, x: g - np.tanh(x) * (g[..., :1] * x[..., 1:] < -(math.e**3)),
        lambda g, x: g * (np.abs(g - x).sum(-1, keepdims=True) < 400),
    ]
    return (Mistake(descending(lambda g, x, k, t=t: t(g, x))) for t in tests)


KINDS = {
    kind.__name__: list(kind())
    for kind in (
        *(directions, own_noise, other_agents, through_the_cost),
        *(hessians, rare_events, late_jumps, public_thresholds),
    )
}
