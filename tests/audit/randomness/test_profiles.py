"""The profile of each family, against published figures and exact sums."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from dp_accounting.pld import privacy_loss_distribution as pld
from scipy import optimize, stats

from audit.loss.families import (
    Clipped,
    CutLaplace,
    FixedSample,
    Lattice,
    Shuffled,
    ShuffledBit,
    WithinBounds,
)
from audit.loss.profiles import of_pairs, randomized, shifted
from mechanisms import Laplace

EPSILONS = np.linspace(0, 2, 21)


def epsilon_at(profile, dp_delta=1e-6):
    return optimize.brentq(lambda e: profile.deltas(np.array([e]))[0] - dp_delta, 0, 4)


def exact(ours, theirs):
    both = [(ours, theirs), (theirs, ours)]
    return np.array(
        [max(np.maximum(p - math.exp(e) * q, 0).sum() for p, q in both) for e in EPSILONS]
    )


def variation_ratio(n, ratio, variation):
    """The pair of Wang et al., in which the target's third class has no clones."""
    unlikely, pairs = variation / (ratio - 1), []
    mean = 2 * unlikely * (n - 1)
    counts = np.arange(max(int(mean - 9 * mean**0.5), 0), min(int(mean + 9 * mean**0.5 + 9), n) + 1)
    totals, firsts = np.meshgrid(counts, np.arange(counts[-1] + 1))

    def clones(total, first):
        return stats.binom.pmf(total, n - 1, 2 * unlikely) * stats.binom.pmf(
            first, np.maximum(total, 0), 0.5
        )

    one, other, neither = (clones(totals - a, firsts - b) for a, b in ((1, 1), (1, 0), (0, 0)))
    for first, second in ((ratio, 1), (1, ratio)):
        masses = unlikely * (first * one + second * other) + (1 - (ratio + 1) * unlikely) * neither
        pairs.append(masses.ravel())
    return of_pairs([tuple(pairs)], 0.0, math.inf)


@pytest.mark.parametrize(
    ("n", "local", "clones", "any_randomizer", "laplace"),
    [(100_000, 4, 0.16977, 0.11815, 0.11144), (1000, 1, 0.18241, 0.14867, 0.13616)],
)
def test_the_published_figures_of_shuffling(n, local, clones, any_randomizer, laplace):
    flip = 1 / (1 + math.exp(local))
    found = [
        Shuffled(local, ((math.exp(-local), n - 1),)).profile(1.0),
        ShuffledBit((flip, flip), ((2 * flip, n - 1),)).profile(1.0),
        variation_ratio(n, math.exp(local), -math.expm1(-local / 2)),
    ]
    assert [*map(epsilon_at, found)] == pytest.approx([clones, any_randomizer, laplace], abs=2e-5)


def shuffled(first, others, n):
    """The exact distribution of the counts of each outcome."""
    masses = Counter()
    for counts in itertools.product(range(n), repeat=len(others) - 1):
        if sum(counts) < n:
            whole = np.array([*counts, n - 1 - sum(counts)])
            for outcome, chance in zip(np.eye(len(first), dtype=int), first, strict=True):
                masses[tuple(whole + outcome)] += chance * stats.multinomial.pmf(
                    whole, n - 1, others
                )
    return np.array([masses[key] for key in sorted(masses)])


def test_a_real_shuffle_exceeds_the_variation_ratio_and_stays_within_the_clones():
    first, second, others = (
        [0.2, 0.05, 0.5, 0.25],
        [0.05, 0.2, 0.5, 0.25],
        [0.05, 0.05, 0.125, 0.775],
    )
    rows = np.array([first, second, others])
    assert (rows.max(axis=0) / rows.min(axis=0)).max() == pytest.approx(4)
    true = exact(shuffled(first, others, 10), shuffled(second, others, 10))
    assert true[3] == pytest.approx(0.0309, abs=1e-4)
    assert variation_ratio(10, 4, 0.15).deltas(EPSILONS)[3] == pytest.approx(0.0204, abs=1e-4)
    assert (
        Shuffled(math.log(4), ((0.25, 9),)).profile(0.15).deltas(EPSILONS) >= true - 1e-12
    ).all()


@pytest.mark.parametrize("seed", range(8))
def test_clones_bound_any_randomizer(seed):
    rows = np.random.default_rng(seed).dirichlet([4] * 3, 3)
    ratio, variation = (rows.max(axis=0) / rows.min(axis=0)).max(), abs(rows[0] - rows[1]).sum() / 2
    true = exact(shuffled(rows[0], rows[2], 12), shuffled(rows[1], rows[2], 12))
    bound = Shuffled(math.log(ratio), ((1 / ratio, 11),)).profile(variation)
    assert (bound.deltas(EPSILONS) >= true - 1e-12).all()


def test_a_profile_composes_as_dp_accounting_composes_its_own():
    ours = shifted(True, 0.5).distribution(1e-4).self_compose(10)
    theirs = pld.from_gaussian_mechanism(2.0).self_compose(10)
    assert ours.get_epsilon_for_delta(1e-6) == pytest.approx(theirs.get_epsilon_for_delta(1e-6))
    revealing = randomized(math.inf, 0.1).distribution(1e-3).self_compose(3)
    assert revealing.get_delta_for_epsilon(0.0) == pytest.approx(1 - 0.9**3)


def binned(cdf, shift):
    edges = np.append(np.append(-np.inf, np.arange(-1200, 1201) / 100 + 1e-4), np.inf)
    return np.diff(cdf(edges)), np.diff(cdf(edges - shift))


def cut(low, high, centre=0.0):
    below, whole = stats.laplace.cdf(low - centre), np.diff(stats.laplace.cdf([low, high], centre))
    return lambda y: (stats.laplace.cdf(np.clip(y, low, high) - centre) - below) / whole


def clipped(y):
    return np.where(y < -4, 0, np.where(y >= 4, 1, stats.laplace.cdf(y)))


@pytest.mark.parametrize(
    ("family", "pair"),
    [
        (Clipped(Laplace, 4.0), binned(clipped, 0.5)),
        (CutLaplace(4.0), binned(cut(-4, 4), 0.5)),
        (WithinBounds(2.0), (binned(cut(0, 2), 0)[0], binned(cut(0, 2, 0.5), 0)[0])),
        (
            FixedSample(True, 0.2),
            0.8 * binned(stats.norm.cdf, 0)[0] + 0.2 * np.array(binned(stats.norm.cdf, 0.5)),
        ),
    ],
)
def test_a_family_is_above_its_worst_pair_and_near_it(family, pair):
    true, bound = exact(*pair), family.profile(0.5).deltas(EPSILONS)
    assert (bound >= true - 1e-9).all()
    assert true[-1] == pytest.approx(bound[-1], abs=0.011)


@pytest.mark.parametrize("steps", [1, 7, 40])
def test_integer_noise_is_within_its_gaussian_twin(steps):
    masses = stats.skellam.pmf(np.arange(-500, 501), 400, 400)
    mu, outside = Lattice(masses, 0.0, math.inf).as_gaussian(steps)
    true = exact(np.pad(masses, (0, steps)), np.pad(masses, (steps, 0)))
    assert (shifted(True, mu * steps).deltas(EPSILONS) + outside >= true - 1e-15).all()
    assert mu == pytest.approx(800**-0.5, rel=1e-3)
