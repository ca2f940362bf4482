"""For every rule, the true difference never exceeds its bound, and the value stays in its range."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from audit.proof.rules import dispatching, functions, ufuncs
from audit.proof.rules.array import Traced, cells_of
from audit.proof.rules.context import CURRENT, Context
from audit.proof.rules.stand_ins import standing_in
from audit.proof.values.forms import UNBOUNDED, Atom, Norms
from audit.proof.values.norms import norms_of
from audit.proof.values.ranges import Range
from audit.proof.values.scalars import Scalar, range_of
from audit.proof.values.steps import ONE
from cases import expressions
from cases.expressions import EXPRESSIONS, L2_CLIPS
from mechanisms import Mechanism

DELTA, SHAPE = 0.01, (1, 2, 3)
BALLS = {
    "l1": Norms(DELTA, DELTA, DELTA),
    "l2": Norms(math.inf, DELTA, DELTA).tightened(3),
    "replaced": UNBOUNDED,
    "removed": UNBOUNDED,
}
PLACES = [0, 0.1, 0.25, 0.3, 0.5, 0.7, 1, 1.004, 2, 1 / 3, 3**-0.5, 2 * 3**-0.5, 0.6, 1e-9, 1e4]
"""Where the expressions bend or jump, along an axis or a diagonal."""


class NoNoise(Context):
    def settle(self, values):
        assert not values


@dataclass(frozen=True)
class Holder(Mechanism):
    expression: object

    def iterate(self, run):
        yield self.expression(expressions.A)


def traced(expression, ball):
    """The bounds on the norms of its difference, and its entries."""
    atom = Atom(lambda: {0: BALLS[ball]}, frozenset({0}), 0)
    g, v = (np.array([Scalar() for _ in range(6)]).reshape(SHAPE) for _ in "gv")
    for place, entry in enumerate(g[0, 0]):
        entry.shift, entry.vanishes = {(atom, place, ()): ONE}, 0 if ball == "removed" else None
    b = np.array(Scalar(Range(0.5, 2.0)))
    CURRENT.context = NoNoise(math.inf, 100)
    try:
        with standing_in(Holder(expression)), np.errstate(all="ignore"):
            cells = list(cells_of(expression(Traced(g), Traced(v), Traced(b))).flat)
    finally:
        CURRENT.context = None
    if any(type(cell) is Scalar and cell.undefined for cell in cells):
        return UNBOUNDED, []
    forms = [cell.shift for cell in cells if type(cell) is Scalar]
    return norms_of(forms).get(0, Norms(0, 0, 0)), cells


def pairs(ball, rng, count):
    """Many lie across a bend or a jump."""
    for _ in range(count):
        way = rng.choice([-1.0, 0.0, 1.0], SHAPE) if rng.random() < 0.6 else rng.normal(size=SHAPE)
        g = way * (rng.choice(PLACES) if rng.random() < 0.7 else 10 ** rng.uniform(-3, 2))
        change = way[0, 0] if rng.random() < 0.4 else rng.normal(size=3) * rng.integers(2, size=3)
        change = change * rng.choice([-1, 1]) + (not change.any())
        if ball in ("l1", "l2"):
            change *= DELTA / np.linalg.norm(change, int(ball[1]))
            g[0, 0] -= rng.choice([0, 0.5, 1e-6, rng.random()]) * change
        else:
            change *= 10 ** rng.uniform(-2, 4)
        other = g.copy()
        other[0, 0] = 0 if ball == "removed" else g[0, 0] + change
        v = g * rng.integers(2) if rng.random() < 0.3 else rng.normal(size=SHAPE)
        yield g, other, v, np.float64(rng.choice([0.5, 1.0, 2.0, rng.uniform(0.5, 2)]))


def largest_differences(expression, ball, count):
    bound, cells = traced(expression, ball)
    low, high = (np.array([range_of(cell)[end] for cell in cells]) for end in (0, 1))
    largest = np.zeros(3)
    for g, other, v, b in pairs(ball, np.random.default_rng(0), count) if cells else ():
        with np.errstate(all="ignore"):
            ours, theirs = (1.0 * np.ravel(expression(x.copy(), v, b)) for x in (g, other))
        rounding = 1e-14 * (1 + np.abs([*ours, *theirs, *g.flat, *other.flat]).max())
        assert ((low - rounding <= ours) & (ours <= high + rounding)).all(), (g, v, b)
        found = [np.linalg.norm(ours - theirs, order) for order in (1, 2, np.inf)]
        assert (found <= np.array(bound) + 10 * rounding).all(), (g, other, v, b, found, bound)
        largest = np.maximum(largest, found)
    return largest, bound


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_no_difference_exceeds_its_bound(name):
    bounds = [largest_differences(EXPRESSIONS[name], ball, 150)[1] for ball in BALLS]
    assert math.isfinite(bounds[0].l1)


@pytest.mark.parametrize("name", L2_CLIPS)
def test_clipping_has_its_tight_bound_however_it_is_spelt(name):
    bounds = [traced(L2_CLIPS[name], ball)[0].l2 for ball in ("l2", "removed", "replaced")]
    slope = 4 if name == "public bound" else 1
    assert bounds == pytest.approx([slope * DELTA, 2, 4], rel=1e-9)


@pytest.mark.parametrize("name", ["soft threshold", "hard threshold", "projection", "l1 ball"])
def test_the_pairs_that_are_tried_come_near_the_bound(name):
    largest, bound = largest_differences(EXPRESSIONS[name], "l1", 1500)
    assert largest[0] > 0.6 * bound.l1


@pytest.mark.parametrize(
    "seeds", [range(60), pytest.param(range(60, 1200), marks=pytest.mark.slow)]
)
def test_random_expressions_keep_within_their_bounds(seeds):
    found = [
        largest_differences(expressions.generated(seed), ball, 40)[1].l1
        for seed in seeds
        for ball in BALLS
    ]
    assert np.isfinite(found).mean() > 0.5


def test_every_rule_is_among_the_expressions(monkeypatch):
    called, by_rule = set(), dispatching._by_rule
    monkeypatch.setattr(dispatching, "_by_rule", lambda f, *a: called.add(f) or by_rule(f, *a))
    for expression in EXPRESSIONS.values():
        traced(expression, "l1")
    names = {function.__name__ for function in called}
    assert not {*ufuncs.UFUNCS, *ufuncs.ON_TRUTH_VALUES} - names
    assert not set(functions.FUNCTIONS) - called


@pytest.mark.parametrize(
    "undefined",
    [
        lambda g, v, b: g / expressions.norm(g),
        lambda g, v, b: np.clip(g / expressions.norm(g), -1, 1),
        lambda g, v, b: g / expressions.norm(g) * np.minimum(expressions.norm(g), 1),
        lambda g, v, b: np.tanh(np.log(g)),
        lambda g, v, b: 0 * np.sqrt(g),
    ],
)
def test_what_the_secret_can_make_nan_has_no_bound(undefined):
    assert traced(undefined, "removed")[0] == UNBOUNDED
