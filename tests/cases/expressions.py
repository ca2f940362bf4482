"""Expressions in a secret vector g, a public vector v and a public b in [0.5, 2].

g is shaped (1, 2, 3), and its first row is the one that differs.
"""

import math

import numpy as np
from scipy import linalg, special

A = np.array([[1.0, 0.5, -0.5], [0.5, -1.0, 2.0], [0.0, 0.3, 1.0]])


def norm(g, order=None):
    return np.linalg.norm(g, order, axis=-1, keepdims=True)


def box(g):
    return np.clip(g, -1, 2)


def looped(g, v, b):
    out = np.zeros(g.shape)
    for i in range(g.shape[1]):
        out[0, i] = g[0, i] * min(1, 2 / max(math.sqrt(g[0, i] @ g[0, i]), 1e-12))
    return out


def in_place(g, v, b):
    total = np.zeros(g.shape)
    view = total[..., 1:]
    total += g
    view *= 3
    total[np.abs(total) > 2] = 0.5
    return total


def top_one(g, v, b):
    kept, places = np.zeros_like(g), np.argsort(-np.abs(g), axis=-1)[..., :1]
    np.put_along_axis(kept, places, np.take_along_axis(box(g), places, axis=-1), axis=-1)
    return kept


def scattered(g, v, b):
    total = np.zeros((1, 2, 2))
    np.add.at(total, (slice(None), slice(None), [0, 1, 0]), g)
    return total


def copied(g, v, b):
    out = np.empty_like(g)
    np.copyto(out, 1.0)
    np.copyto(out, g, where=g > 0)
    return out


def masked(g, v, b):
    g, lengths = g.copy(), np.linalg.norm(g, axis=-1)
    g[lengths > 2] *= 2 / lengths[lengths > 2][:, None]
    return g


def chosen(g, v, b):
    out, j = g.copy(), np.argmax(v[0, 0])
    out[..., j] = 2 * g[..., j - 1] + g[0, np.argmin(v[0, :, 0]), j]
    out[0, 0, np.argsort(v[0, 1])[:2]] += [1.0, float(g[0, 0, 0])]
    return out


L2_CLIPS = {
    "masked": masked,
    "scipy": lambda g, v, b: g / np.maximum(linalg.norm(g, axis=-1, keepdims=True) / 2, 1),
    "along": lambda g, v, b: np.apply_along_axis(
        lambda r: r / max(1, math.sqrt(np.vdot(r, r)) / 2), -1, g
    ),
    "maximum": lambda g, v, b: g * (2 / np.maximum(norm(g), 2)),
    "minimum": lambda g, v, b: g * np.minimum(1, 2 / norm(g)),
    "divided": lambda g, v, b: g / np.maximum(1, norm(g) / 2),
    "scaled first": lambda g, v, b: 2 * g / np.maximum(norm(g), 2),
    "where": lambda g, v, b: np.where(norm(g) > 2, g * 2 / norm(g), g),
    "where on the factor": lambda g, v, b: g * np.where(norm(g) <= 2, 1.0, 2 / norm(g)),
    "masks": lambda g, v, b: (norm(g) <= 2) * g + (norm(g) > 2) * g * 2 / np.maximum(norm(g), 1),
    "opacus": lambda g, v, b: g * np.clip(2 / (norm(g) + 1e-6), None, 1),
    "padded root": lambda g, v, b: (
        g / np.maximum(np.sqrt((g**2).sum(-1, keepdims=True) + 1e-12) / 2, 1)
    ),
    "squares": lambda g, v, b: g * np.sqrt(np.minimum(1, 4 / (g * g).sum(-1, keepdims=True))),
    "einsum": lambda g, v, b: g * 2 / np.fmax(np.einsum("tap,tap->ta", g, g) ** 0.5, 2)[..., None],
    "clipped norm": lambda g, v, b: 2 * g / norm(g).clip(min=2),
    "direction": lambda g, v, b: g / np.where(norm(g) == 0, 1, norm(g)) * np.minimum(norm(g), 2),
    "python": looped,
    "public bound": lambda g, v, b: 2 * (g * np.minimum(1, b / norm(g))) / b,
}
"""Each brings g into a ball of radius 2."""

EXPRESSIONS = {
    **L2_CLIPS,
    "l1 ball": lambda g, v, b: g / np.maximum(1, norm(g, 1)),
    "cube": lambda g, v, b: g / np.maximum(1, norm(g, np.inf)),
    "automatic": lambda g, v, b: g / (np.linalg.vector_norm(g, axis=-1, keepdims=True) + 0.1),
    "group shrinkage": lambda g, v, b: g * np.maximum(1 - 0.5 / np.maximum(norm(g), 1e-9), 0),
    "drop large": lambda g, v, b: g * (norm(g) < 1),
    "shell": lambda g, v, b: g * ((norm(g, 1) > 1) & (norm(g, 1) < 1.004)),
    "soft threshold": lambda g, v, b: np.sign(g) * np.maximum(np.abs(g) - 0.5, 0),
    "public threshold": lambda g, v, b: np.sign(g) * np.maximum(np.fabs(g) - b, 0),
    "hard threshold": lambda g, v, b: g * (np.abs(g) >= 0.5),
    "huber": lambda g, v, b: np.where(abs(g) <= 1, g**2 / 2, abs(g) - 0.5),
    "leaky": lambda g, v, b: np.where(g > 0, g, 0.1 * g),
    "public box": lambda g, v, b: np.clip(g, -b, b) / b,
    "projection": lambda g, v, b: np.clip(v - 0.3 * g, -1, 1),
    "excess": lambda g, v, b: g - box(g),
    "softsign": lambda g, v, b: g / (1 + np.abs(g)),
    "adam": lambda g, v, b: g / np.sqrt(g * g + v * v + 0.01),
    "preconditioned": lambda g, v, b: g / (np.abs(v) + 0.5) + np.reciprocal(b) * g,
    "matrix": lambda g, v, b: g @ A + (A @ g[..., None])[..., 0] - np.dot(g, A.T),
    "contractions": lambda g, v, b: (
        np.tensordot(g, A, 1) + np.inner(g, A) + np.vecdot(g, A[0])[..., None]
    ),
    "outer": lambda g, v, b: np.outer(box(g[0, 0]), box(g[0, 0]))[None],
    "solve": lambda g, v, b: np.linalg.solve(A, g[0].T).T[None],
    "sums": lambda g, v, b: np.cumsum(g, -1) - g.mean(1, keepdims=True) + g.sum(),
    "differences": lambda g, v, b: np.diff(np.negative(np.positive(np.conjugate(g)))),
    "weighted": lambda g, v, b: np.average(g, -1, [1.0, 2.0, 3.0], keepdims=True),
    "spread": lambda g, v, b: box(g).var(-1, keepdims=True) + box(g).std(-1, keepdims=True),
    "extremes": lambda g, v, b: (
        np.amax(g, -1, keepdims=True) + g.min(-1, keepdims=True) + np.fmin(g, v)
    ),
    "others": lambda g, v, b: np.max(g, 1, keepdims=True) - np.amin(g, 1, keepdims=True),
    "median": lambda g, v, b: np.median(np.concatenate([box(g), v], 1), 1, keepdims=True),
    "sorted": lambda g, v, b: np.sort(g),
    "places": lambda g, v, b: g.argmax(-1)[..., None] + np.argmin(g, -1, keepdims=True),
    "partition": lambda g, v, b: np.argpartition(g, 1),
    "top one": top_one,
    "softmax": lambda g, v, b: special.softmax(3 * g + v, axis=-1),
    "powers": lambda g, v, b: box(g) ** 3 + np.square(box(g)) + (box(g) + 2) ** -1.5,
    "fractions": lambda g, v, b: np.float_power(box(g) + 1.5, 0.3) + 2.0 ** box(g),
    "product": lambda g, v, b: box(g) * np.tanh(g[..., ::-1]) + np.hypot(g, v),
    "quotient": lambda g, v, b: box(g) / (3 + np.sin(g)),
    "exponentials": lambda g, v, b: np.exp(box(g)) + np.exp2(box(g)) + np.expm1(-np.abs(g)),
    "logarithms": lambda g, v, b: (
        np.log(box(g) + 1.1) + np.log2(1 + abs(g)) + np.log10(2 + g * (g > 0))
    ),
    "softplus": lambda g, v, b: np.logaddexp(0, g) + np.log1p(abs(g)) + np.sqrt(1 + abs(g)),
    "sigmoids": lambda g, v, b: special.expit(g) + special.erf(g) + np.arctan(g),
    "waves": lambda g, v, b: np.cos(5 * g) + np.arcsinh(g),
    "grids": lambda g, v, b: np.floor(4 * g) + np.ceil(g) - np.trunc(g) + np.rint(box(g)),
    "decimals": lambda g, v, b: np.round(g, 1) + np.around(g) + g // 0.3 + g.astype(int),
    "remainder": lambda g, v, b: g % 0.7,
    "logic": lambda g, v, b: ((g > 0) | (v < 0)) ^ ~(g <= 1) & np.logical_not(g == v),
    "more logic": lambda g, v, b: (
        np.logical_and(g, v) + np.logical_xor(g > 1, np.logical_or(g != 0, v))
    ),
    "truth": lambda g, v, b: (
        (g > 0).any(-1, keepdims=True) * 1.0 + np.all(g < 1) + np.count_nonzero(g)
    ),
    "counts": lambda g, v, b: ((g > 0) @ (A > 0)) * 1.0 + np.vecdot(g > 0, v > 0)[..., None],
    "bits": lambda g, v, b: np.minimum(g > 0, v > 0) * np.maximum(g > 1, v > 1),
    "finite": lambda g, v, b: np.nan_to_num(g) * np.isfinite(g) + np.isnan(g) + np.isinf(g),
    "public choice": lambda g, v, b: np.where(v > 0, g, -2 * g[..., ::-1]),
    "secret choice": lambda g, v, b: np.where(g[..., :1] > v, box(g), -b),
    "filled": lambda g, v, b: (
        np.ones_like(g) * g + np.full_like(g, 2) * g + np.full(g.shape, g[0, 0, 0])
    ),
    "rearranged": lambda g, v, b: np.stack(
        [np.roll(g, 1, -1), np.flip(g, -1), np.tile(g[..., :1], 3)]
    ).sum(0),
    "arrays": lambda g, v, b: np.array([[np.asarray(g[0, 0]), [g[0, 0, 1], 1.0, v[0, 0, 0]]]]),
    "free": lambda g, v, b: g + np.linalg.inv(np.eye(3) + v[0].T @ v[0])[:2] + np.percentile(v, 30),
    "single precision": lambda g, v, b: g + v.astype(np.float32) * np.float32(0.5),
    "in place": in_place,
    "scattered": scattered,
    "copied": copied,
    "chosen": chosen,
    "secret index": lambda g, v, b: box(g)[0, 0][np.argmax(g[0, 0])] + np.append(g, v[..., :1], -1),
    "reduced": lambda g, v, b: (
        np.add.reduce(g, 1) + np.maximum.reduce(g, axis=1) + np.minimum.reduce(g)
    ),
}

_UNARY = [
    box,
    np.abs,
    np.sign,
    np.tanh,
    np.floor,
    lambda x: -1.7 * x,
    lambda x: x + 0.4,
    lambda x: x * x,
    lambda x: x[..., ::-1],
    lambda x: 1.0 * (x > 0.5),
    lambda x: np.maximum(x, 0.25),
    lambda x: 1 / (np.abs(x) + 0.2),
    lambda x: np.sqrt(np.abs(x)),
    lambda x: norm(x) + 0 * x,
    lambda x: norm(x, 1) + 0 * x,
    lambda x: x / np.maximum(norm(x), 0.7),
    lambda x: x * (norm(x) > 0.3),
    lambda x: x @ A,
]
_BINARY = [
    np.add,
    np.subtract,
    np.multiply,
    np.maximum,
    np.minimum,
    lambda x, y: np.where(x > 0.1, x, y),
    lambda x, y: np.where(x <= y, 0.5, y),
    lambda x, y: x / np.maximum(np.abs(y), 0.5),
    lambda x, y: 1.0 * (x == y),
]


def generated(seed):
    """A few random steps, each on earlier results."""
    rng = np.random.default_rng(seed)
    steps = []
    for made in range(3, 3 + rng.integers(2, 7)):
        table = _UNARY if rng.random() < 0.55 else _BINARY
        places = [made - 1 if made > 3 else 0, rng.integers(made)][: 1 + (table is _BINARY)]
        steps.append((table[rng.integers(len(table))], rng.permutation(places)))

    def expression(g, v, b):
        values = [g, v, b + 0 * v]
        for step, places in steps:
            values.append(step(*(values[place] for place in places)))
        return values[-1]

    return expression
