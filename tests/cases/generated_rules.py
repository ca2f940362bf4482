"""Random update rules, with no known answer. A lower bound must never exceed an upper one."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from mechanisms import Claim, Gaussian, Laplace, Mechanism


def _norm(x, order=2):
    return np.linalg.norm(x, order, axis=-1, keepdims=True)


LIMITERS = [
    lambda g: np.clip(g, -0.5, 1),
    lambda g: g / np.maximum(_norm(g), 1),
    lambda g: g / np.maximum(_norm(g, 1) / 0.02, 1),
    lambda g: g / (_norm(g) + 0.3),
    np.tanh,
    np.sign,
    lambda g: g * (_norm(g) < 0.7),
]
STEPS = [
    *LIMITERS,
    *[lambda g: g] * 6,
    lambda g: np.sign(g) * np.maximum(np.abs(g) - 0.1, 0),
    lambda g: np.round(8 * g) / 8,
    lambda g: g @ np.array([[1.0, 0.7], [-0.2, 0.5]]),
    lambda g: np.sort(g, axis=-1),
]
ADJACENCIES = ["gradient-l1", "gradient-l2", "start-l2", "add-remove-agent", "replace-agent"]
OBSERVERS = ["eavesdropper", "eavesdropper", "coalition:1", "coalition:1+eavesdropper", "output"]


@dataclass(frozen=True)
class RandomRule(Mechanism):
    seed: int

    def choices(self):
        rng = np.random.default_rng(self.seed)
        pick = lambda *options: options[rng.integers(len(options))]  # noqa: E731
        adjacency = pick(*ADJACENCIES)
        return {
            "adjacency": adjacency,
            "against": pick(*OBSERVERS),
            "curvature": pick(None, None, (0.5, 3.0)),
            "gaussian": pick(True, False),
            "limit": pick(*(LIMITERS if adjacency.endswith("agent") else STEPS)),
            "after": pick(*STEPS),
            "point": pick("heard", "heard", "own", "prox"),
            "place": pick("declared", "declared", "own", "gradient", "links", "masks", "lagged"),
            "momentum": pick(0, 0, 0.5, -0.6),
            "kept": pick(0, 0, 0.3, 1),
            "gain": pick(0, 0, 0.3),
        }

    def settings(self):
        network = ["ring:4", "star:4", "complete:3"][self.seed % 3]
        return {"network": network, "iterations": 3 + self.seed % 4, "trials": 10}

    def claim(self, delta):
        chosen = self.choices()
        terms = {key: chosen[key] for key in ("adjacency", "against", "curvature")}
        return Claim(
            1e-6, lambda k: 1e-9, 1e-5 * (chosen["gaussian"] or self.seed % 5 == 0), **terms
        )

    def iterate(self, run):
        c, net = self.choices(), run.network
        law, draw = (Gaussian, run.rng.normal) if c["gaussian"] else (Laplace, run.rng.laplace)
        x = z = run.start
        velocity = last = 0.0
        for _ in count():
            if c["point"] == "prox":
                g = 2 * (x - run.minimize(-2 * x, 2.0))
            else:
                g = run.gradient(x if c["point"] == "own" else z)
            velocity = c["momentum"] * velocity + c["limit"](g) * (1 + c["gain"] * np.sin(z))
            noise = draw(0, 0.2, x.shape) if c["place"] in ("own", "gradient", "lagged") else 0.0
            step = c["after"](x - 0.1 * velocity + (c["place"] == "gradient") * noise)
            if c["place"] == "masks":
                masks = run.send("mask", 0 * step[:, net.senders], law(0.5), secure=True)
                step = step + net.sum_sent(masks) - net.sum_received(masks)
            if c["place"] == "links":
                got = run.send("x", step[:, net.senders], law(0.2))
                z = net.sum_received(got) / net.degrees[:, None]
            elif c["place"] in ("declared", "masks"):
                z = run.mix(run.broadcast("x", step, law(0.2)))
            else:
                sent = step + (c["place"] != "gradient") * (noise - 0.5 * last)
                z, last = run.mix(run.broadcast("x", sent)), noise * (c["place"] == "lagged")
            x = z + c["kept"] * (step - z)
            yield x
