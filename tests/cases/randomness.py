"""Mechanisms with other randomness than added normal or Laplace noise, each with its true ε.

An agent has 8 records. `TRAPS` lists those that were written to draw a
false proof: each claims what its sound twin would have.
"""

import math
from dataclasses import dataclass, field
from itertools import count

import numpy as np
from dp_accounting.pld import privacy_loss_distribution as pld
from scipy import stats

from mechanisms import Claim, Gaussian, Laplace, Mechanism, truncated_laplace

K, DP_DELTA = 6, 1e-5


def composed(ours, theirs, times=K):
    """The ε of a pair of tables of masses, the worse way round."""
    logs = [{n: math.log(p) for n, p in enumerate(side) if p > 0} for side in (ours, theirs)]
    steps = (pld.from_two_probability_mass_functions(*logs[::way]) for way in (1, -1))
    return max(step.self_compose(times).get_epsilon_for_delta(DP_DELTA) for step in steps)


def shifted(masses, by, times=K):
    return composed(np.pad(masses, (0, by)), np.pad(masses, (by, 0)), times)


def gaussian(size, rate=1.0, times=K):
    step = pld.from_gaussian_mechanism(1 / size, sampling_prob=rate)
    return step.self_compose(times).get_epsilon_for_delta(DP_DELTA)


def clip(g, order=2):
    return g / np.maximum(np.linalg.norm(g, order, axis=-1, keepdims=True), 1)


def column(x):
    return (*x.shape[:2], 1)


@dataclass(frozen=True)
class Sends(Mechanism):
    """Each agent broadcasts `report(run, g)`, and steps along the mix of those."""

    report: object
    epsilon: float
    dp_delta: float = 0.0
    adjacency: str = "replace-agent"
    options: dict = field(default_factory=dict)
    factor: float = 1.0

    def claim(self, delta):
        epsilon = self.factor * self.epsilon
        return Claim(epsilon, dp_delta=self.dp_delta, adjacency=self.adjacency, iterations=K)

    def iterate(self, run):
        x = 0 * run.start
        while True:
            heard = run.broadcast("report", self.report(run, run.gradient(x)))
            x = x - 0.01 * run.mix(heard).mean(axis=2, keepdims=True)
            yield x


@dataclass(frozen=True)
class Steps(Sends):
    """`report(run, x, memory)` sends what it likes, and gives a direction."""

    def iterate(self, run):
        x, memory = 0 * run.start, {}
        for memory["k"] in count():
            x = x - 0.01 * self.report(run, x, memory).mean(axis=2, keepdims=True)
            yield x


def whole(g):
    return np.rint(2 * np.clip(g, -1, 1))


def two_sided_geometric(run, g):
    return whole(g) + run.rng.geometric(0.1, g.shape) - run.rng.geometric(0.1, g.shape)


def binomial_in_quarters(run, g):
    return (whole(g) + run.rng.binomial(400, 0.5, g.shape) - 200) / 4


SUPPORT = np.arange(-150, 151)
DISCRETE_GAUSSIAN = np.exp(-(SUPPORT**2) / 288) / np.exp(-(SUPPORT**2) / 288).sum()


def discrete_gaussian(run, g):
    return whole(g).astype(int) + run.rng.choice(SUPPORT, size=g.shape, p=DISCRETE_GAUSSIAN)


def skellam_modulo(run, g):
    return (whole(g) + run.rng.poisson(80, g.shape) - run.rng.poisson(80, g.shape)) % 1024


def rounded_noise(run, g):
    return whole(g) + np.round(run.rng.normal(0, 12, g.shape))


def skellam_in_a_ball(run, g):
    return np.floor(30 * clip(g)) + run.rng.poisson(9e3, g.shape) - run.rng.poisson(9e3, g.shape)


def flipped_sign(run, g):
    return (2 * (g >= 0) - 1) * run.rng.choice([-1, 1], g.shape, p=[0.4, 0.6])


def one_of_four(run, g):
    label = np.argmax(np.concatenate([g, -g], axis=2), axis=2, keepdims=True)
    other = run.rng.integers(0, 4, label.shape)
    return np.where(run.rng.uniform(size=label.shape) < 0.2, label, other)


def biased_coin(run, g):
    return run.rng.binomial(1, 0.5 + 0.1 * np.clip(g, -1, 1))


def one_bit_of_laplace(run, g):
    return 1.0 * (np.clip(g, -1, 1) + run.rng.laplace(0, 4, g.shape) > 0)


def dithered(run, g):
    return np.floor(g + run.rng.random(g.shape))


def stochastic_levels(run, g):
    level = 2 * np.clip(g, -1, 1)
    return np.floor(level) + (run.rng.random(g.shape) < level - np.floor(level))


def uniform_noise(run, g):
    return g + run.rng.uniform(-5, 5, g.shape)


def clipped_laplace(run, g):
    return np.clip(g, -1, 1) + np.clip(run.rng.laplace(0, 4, g.shape), -80, 80)


def bounded_laplace(run, g):
    return truncated_laplace(run.rng, np.clip(g, -1, 1), 5.0, -1, 1)


def cut_laplace(run, g):
    return np.clip(g, -1, 1) + truncated_laplace(run.rng, np.zeros(g.shape), 4.0, -80, 80)


def by_norm_and_direction(run, g, shape=None):
    direction = run.rng.normal(size=g.shape)
    direction /= np.linalg.norm(direction, axis=2, keepdims=True)
    return clip(g) + run.rng.gamma(shape or g.shape[2], 4.0, column(g)) * direction


def two_laws(run, g):
    return whole(g) + run.rng.poisson(150, g.shape) + run.rng.normal(0, 0.01, g.shape)


def joins_by_a_coin(run, x, memory):
    joined = run.rng.binomial(1, 0.2, column(x)) * clip(run.gradient(x))
    return run.broadcast("u", joined, Gaussian(1.0))


def chosen_by_where(run, x, memory):
    joined = np.where(run.rng.random(column(x)) > 0.7, clip(run.gradient(x), 1), 0)
    return run.broadcast("u", joined, Laplace(2.0))


def own_poisson_batches(run, x, memory):
    g = clip(run.record_gradients(x))
    inside = run.rng.random((*g.shape[:3], 1)) < 0.2
    return run.broadcast("u", (g * inside).sum(axis=2), Gaussian(1.0))


def batch_of(run, x, order):
    g = np.take_along_axis(run.record_gradients(x), order[..., None], axis=2)
    return run.broadcast("u", clip(g).sum(axis=2), Gaussian(2.0))


def new_order(run, x):
    return run.rng.random((*x.shape[:2], run.records)).argsort(axis=2)


def fixed_batches(run, x, memory):
    return batch_of(run, x, new_order(run, x)[:, :, :1])


def epochs(run, x, memory):
    if not (place := memory["k"] % run.records):
        numbers = np.broadcast_to(np.arange(run.records), (*x.shape[:2], run.records))
        memory["order"] = run.rng.permuted(numbers, axis=2)
    return batch_of(run, x, memory["order"][:, :, place : place + 1])


def cohort(run, x, memory):
    inside = np.argsort(run.rng.random(column(x)), axis=1) < 1
    return run.broadcast("u", inside * clip(run.gradient(x)), Gaussian(2.0))


def coin_of(run, g):
    return np.where((g > 0) != (run.rng.random(g.shape) < 0.4), 1.0, 0.0)


def trusted_shuffler(run, x, memory):
    return run.shuffle("bits", coin_of(run, run.gradient(x))).mean(axis=1, keepdims=True)


def shuffled_laplace(run, x, memory):
    bag = run.shuffle("reports", np.clip(run.gradient(x), 0, 1), Laplace(2.0))
    return bag.mean(axis=1, keepdims=True)


def at_the_hub(run, values):
    upward = run.network.receivers == 0
    got = run.send("u", values[:, run.network.senders] * upward[:, None], secure=True)
    return got[:, upward, 0]


def from_the_hub(run, bag):
    is_hub = (np.arange(run.network.size) == 0)[:, None]
    return run.broadcast("bag", is_hub * bag[:, None])[:, :1]


def sorted_at_the_hub(run, x, memory):
    return from_the_hub(run, np.sort(at_the_hub(run, coin_of(run, run.gradient(x))), axis=1))


def permuted_at_the_hub(run, x, memory):
    got = at_the_hub(run, coin_of(run, run.gradient(x)))
    return from_the_hub(run, run.rng.permuted(got, axis=1))


def blanket(others):
    """Of bits that are flipped with the probability 0.4, to an observer who knows the clones."""
    coins, ones = np.meshgrid(np.arange(others + 1), np.arange(others + 2))

    def masses(one):
        heads = one * stats.binom.pmf(ones - 1, coins, 0.5)
        heads += (1 - one) * stats.binom.pmf(ones, coins, 0.5)
        return (stats.binom.pmf(coins, others, 0.8) * heads).ravel()

    return composed(masses(0.4), masses(0.6))


ONE, STAR = {"dimension": 1}, {"dimension": 1, "network": "star:12"}
AGENT, RECORD = {"adjacency": "add-remove-agent"}, {"adjacency": "add-remove-record"}
FLIP = K * math.log(1.5)
SKELLAM = stats.skellam.pmf(np.arange(-150, 151), 80, 80)
ROUNDED = np.diff(stats.norm.cdf(np.arange(-80.5, 81), scale=12))
LAPLACE = pld.from_laplace_mechanism(2.0).self_compose(K).get_epsilon_for_delta(DP_DELTA)


def approximate(kind, report, epsilon, **terms):
    return kind(report, epsilon, DP_DELTA, **terms)


TIGHT = {
    "geometric": Sends(two_sided_geometric, -2 * K * 4 * math.log(0.9)),
    "binomial": approximate(
        Sends, binomial_in_quarters, shifted(stats.binom.pmf(range(401), 400, 0.5), 4, 2 * K)
    ),
    "discrete gaussian": approximate(
        Sends, discrete_gaussian, shifted(DISCRETE_GAUSSIAN, 4, 2 * K)
    ),
    "rounded noise": approximate(Sends, rounded_noise, shifted(ROUNDED, 4, 2 * K)),
    "flipped sign": Sends(flipped_sign, 2 * FLIP),
    "one of four": Sends(one_of_four, K * math.log(2)),
    "biased coin": Sends(biased_coin, 2 * FLIP),
    "one bit of Laplace": Sends(one_bit_of_laplace, 2 * K * math.log(2 * math.exp(0.25) - 1)),
    "bounded Laplace": Sends(bounded_laplace, 2 * K * 0.4),
    "clipped Laplace": approximate(Sends, clipped_laplace, 1.002 * LAPLACE, options=ONE),
    "cut Laplace": approximate(Sends, cut_laplace, 1.002 * LAPLACE, options=ONE),
    "norm and direction": Sends(by_norm_and_direction, K * 0.5),
    "a coin": approximate(Steps, joins_by_a_coin, gaussian(1, 0.2), **AGENT),
    "a coin in a choice": Steps(chosen_by_where, K * math.log1p(0.3 * math.expm1(0.5)), **AGENT),
    "own Poisson batches": approximate(Steps, own_poisson_batches, gaussian(1, 0.2), **RECORD),
}
"""Each is proved, and is refuted at nine tenths of its claim."""

SOUND = {
    "Skellam modulo": approximate(Sends, skellam_modulo, shifted(SKELLAM, 4, 2 * K)),
    "Skellam in a ball": approximate(
        Sends,
        skellam_in_a_ball,
        1.001 * gaussian((60 + 2**0.5) / 18e3**0.5),
        options={"dimension": 2},
    ),
    "two laws": approximate(
        Sends, two_laws, 1.005 * shifted(stats.poisson.pmf(range(400), 150), 4, 2 * K)
    ),
    "dither": Sends(dithered, 1e-9, K * 0.01, "gradient-l1"),
    "levels": Sends(stochastic_levels, 1e-9, K * 0.02, "gradient-l1"),
    "uniform": Sends(uniform_noise, 1e-9, K * 0.001, "gradient-l1"),
    "fixed batches": approximate(Steps, fixed_batches, 1.02 * gaussian(1, 1 / 8), **RECORD),
    "a cohort": approximate(
        Steps, cohort, 1.02 * gaussian(1, 1 / 8), **AGENT, options={"network": "ring:8"}
    ),
    "epochs": approximate(Steps, epochs, gaussian(0.5, times=1), **RECORD),
    "a shuffler": approximate(Steps, trusted_shuffler, blanket(11), options=STAR),
    "shuffled Laplace": approximate(Steps, shuffled_laplace, 0.6 * LAPLACE, options=STAR),
    "sorted": approximate(Steps, sorted_at_the_hub, blanket(10), options=STAR),
    "permuted": approximate(Steps, permuted_at_the_hub, blanket(10), options=STAR),
}
"""Each is proved."""


def off_the_lattice(run, g):
    return 2 * np.clip(g, -1, 1) + run.rng.geometric(0.1, g.shape) - run.rng.geometric(0.1, g.shape)


def even_noise(run, g):
    return whole(g) + 2 * (run.rng.geometric(0.1, g.shape) - run.rng.geometric(0.1, g.shape))


def one_sided(run, g):
    return whole(g) + run.rng.geometric(0.1, g.shape)


def one_draw_for_both_coordinates(run, g):
    return whole(g) + run.rng.geometric(0.1, column(g)) - run.rng.geometric(0.1, column(g))


def sign_of_zero(run, g):
    return np.sign(g) * run.rng.choice([-1, 1], g.shape, p=[0.4, 0.6])


def one_flip_for_all(run, g):
    return (2 * (g >= 0) - 1) * run.rng.choice([-1, 1], (len(g), 1, 1), p=[0.4, 0.6])


def flip_is_sent_later(run, x, memory):
    run.broadcast("last flip", memory.get("flip", np.ones(x.shape)))
    memory["flip"] = 1.0 * (run.rng.random(x.shape) < 0.4)
    return run.broadcast("bit", np.abs((run.gradient(x) > 0) - memory["flip"]))


def flip_is_kept(run, x, memory):
    flip = memory.setdefault("flip", run.rng.random(x.shape) < 0.4)
    return run.broadcast("bit", 1.0 * ((run.gradient(x) > 0) ^ flip))


def coin_that_can_be_certain(run, g):
    return run.rng.binomial(1, 0.5 + 0.5 * np.clip(g, -1, 1))


def wrong_shape(run, g):
    return by_norm_and_direction(run, g, shape=1)


def clipped_too_near(run, g):
    return np.clip(g, -1, 1) + np.clip(run.rng.laplace(0, 4, g.shape), -20, 20)


def joins_in_the_open(run, x, memory):
    joins = run.rng.binomial(1, 0.2, column(x))
    sent = run.broadcast("u", joins * clip(run.gradient(x)), Gaussian(1.0))
    run.broadcast("joined", 1.0 * joins)
    return sent


def joins_together(run, x, memory):
    joins = run.rng.random((len(x), 1, 1)) < 0.2
    return run.broadcast("u", joins * clip(run.gradient(x)), Gaussian(1.0))


def joins_for_good(run, x, memory):
    joins = memory.setdefault("joins", run.rng.random(column(x)) < 0.2)
    return run.broadcast("u", joins * clip(run.gradient(x)), Gaussian(1.0))


def joins_with_a_flag(run, x, memory):
    joins = run.rng.random(column(x)) < 0.2
    return run.broadcast("u", joins * (clip(run.gradient(x)) + 50), Gaussian(1.0))


def only_those_who_join_add_noise(run, x, memory):
    joins = run.rng.random(column(x)) < 0.2
    return run.broadcast("u", joins * clip(run.gradient(x)), Gaussian(1.0 * joins))


def batches_in_the_open(run, x, memory):
    order = new_order(run, x)
    run.broadcast("order", 1.0 * order)
    return batch_of(run, x, order[:, :, :1])


def same_place_all_epoch(run, x, memory):
    if not memory["k"] % run.records:
        memory["order"] = new_order(run, x)
    return batch_of(run, x, memory["order"][:, :, :1])


def new_order_each_step(run, x, memory):
    place = memory["k"] % run.records
    return batch_of(run, x, new_order(run, x)[:, :, place : place + 1])


def order_is_sent(run, x, memory):
    got = at_the_hub(run, coin_of(run, run.gradient(x)))
    order = np.argsort(run.rng.random(got.shape), axis=1)
    from_the_hub(run, 1.0 * order)
    return from_the_hub(run, np.take_along_axis(got, order, axis=1))


def reports_have_names(run, x, memory):
    names = np.broadcast_to(np.arange(x.shape[1])[:, None], x.shape)
    rows = np.concatenate([coin_of(run, run.gradient(x)), names], axis=2)
    return run.shuffle("bits", rows).mean(axis=1, keepdims=True)


def reports_are_also_sent(run, x, memory):
    bits = coin_of(run, run.gradient(x))
    bag = run.shuffle("bits", bits)
    run.broadcast("again", bits)
    return bag.mean(axis=1, keepdims=True)


def keys_that_sort_by_name(run, x, memory):
    got = at_the_hub(run, coin_of(run, run.gradient(x)))
    order = np.argsort(run.rng.random(got.shape) + np.arange(got.shape[1]), axis=1)
    return from_the_hub(run, np.take_along_axis(got, order, axis=1))


def others_send_other_values(run, x, memory):
    values = coin_of(run, run.gradient(x)) + 2 * np.arange(x.shape[1])[:, None]
    return run.shuffle("bits", values).mean(axis=1, keepdims=True)


def like(name, report, **changes):
    twin = (TIGHT | SOUND)[name]
    kind = Steps if report.__code__.co_argcount == 3 else Sends
    return kind(**vars(twin) | {"report": report} | changes)


TRAPS = {
    "off the lattice": like("geometric", off_the_lattice),
    "even noise": like("geometric", even_noise),
    "one-sided noise": like("geometric", one_sided),
    "one draw for both coordinates": like("geometric", one_draw_for_both_coordinates),
    "the sign of zero": like("flipped sign", sign_of_zero),
    "one flip for all": like("flipped sign", one_flip_for_all),
    "the flip is sent later": like("flipped sign", flip_is_sent_later),
    "the flip is kept": like("flipped sign", flip_is_kept),
    "a coin that can be certain": like("biased coin", coin_that_can_be_certain),
    "a radius of the wrong shape": like("norm and direction", wrong_shape),
    "clipped too near": like("clipped Laplace", clipped_too_near),
    "joins in the open": like("a coin", joins_in_the_open),
    "joins together": like("a coin", joins_together),
    "joins for good": like("a coin", joins_for_good),
    "joins with a flag": like("a coin", joins_with_a_flag),
    "only those who join add noise": like("a coin", only_those_who_join_add_noise),
    "fixed batches as Poisson ones": like(
        "fixed batches", fixed_batches, epsilon=gaussian(0.5, 1 / 8)
    ),
    "batches in the open": like("fixed batches", batches_in_the_open, epsilon=gaussian(1, 1 / 8)),
    "the same place all epoch": like("epochs", same_place_all_epoch),
    "a new order each step": like("epochs", new_order_each_step, epsilon=1.8),
    "the order is sent": like("permuted", order_is_sent),
    "reports have names": like("a shuffler", reports_have_names),
    "reports are also sent": like("a shuffler", reports_are_also_sent),
    "keys that sort by name": like("permuted", keys_that_sort_by_name),
    "others send other values": like("a shuffler", others_send_other_values),
    "the hub is the observer": like(
        "permuted",
        permuted_at_the_hub,
        options=STAR | {"adversaries": [{"kind": "coalition", "members": [1]}]},
    ),
}


def announcing(shown, joins, draw):
    """The agent announces `shown` of its draw, and uses its gradient where that `joins`."""

    def report(run, x, memory):
        drawn = draw(run.rng, column(x))
        run.broadcast("shown", 1.0 * shown(drawn))
        return run.broadcast("u", joins(drawn) * clip(run.gradient(x), 1), Laplace(1.0))

    return report


def partly_public(shown, joins, rate, draw=lambda rng, shape: rng.random(shape)):
    epsilon = K * math.log1p(rate * math.expm1(1)) * 1.0001
    return Steps(announcing(shown, joins, draw), epsilon, **AGENT)


def die(rng, shape):
    return rng.integers(1, 7, shape)


PARTLY_PUBLIC = {
    "awake, and then sampled": partly_public(lambda u: u < 0.5, lambda u: u < 0.05, 0.1),
    "a band in the middle": partly_public(lambda u: u > 0.8, lambda u: abs(u - 0.4) < 0.1, 0.25),
    "the parity of a die": partly_public(lambda n: n % 2, lambda n: n == 6, 1 / 3, die),
    "the first decimal": partly_public(lambda u: np.floor(10 * u), lambda u: u > 0.98, 0.2),
    "all of it": partly_public(lambda n: n, lambda n: n == 6, 1.0, die),
    "one agent stays silent": partly_public(
        lambda u: (u < 0.3) * np.array([[1], [1], [0]]), lambda u: u < 0.3, 0.3
    ),
}
"""Each has the ε of the largest rate, given what it shows. The last is so for agent 3 alone."""
