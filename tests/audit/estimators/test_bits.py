"""Bits, unlike M-NMI, do not move with the number of trials, and their interval covers them."""

import numpy as np
import pytest
from scipy.stats import binom

import audit
from audit.estimators.ksg import ESTIMATORS, ceiling
from audit.estimators.m_nmi import Curve, LeakageEstimator
from reports.results.leakage import ceiling_in_bits


def estimated(secret, guess):
    estimator, curve = LeakageEstimator(ESTIMATORS["ksg"], len(secret), 0), Curve()
    curve.add(estimator, 1, secret[:, None], guess[:, None])
    return np.array([curve.best_nats(estimator), *curve.interval(estimator, 1, 0.95)]) / np.log(2)


def channel(bits, trials, seed):
    secret, noise = np.random.default_rng(seed).normal(size=(2, trials))
    return secret, secret + noise / np.sqrt(4**bits - 1)


@pytest.mark.parametrize("bits", [0.3, 2.7, 6])
def test_a_gaussian_channel_is_measured_without_bias_and_is_covered(bits):
    """No estimator has a spread under 0.046 bits here, so 0.1 is missed once in 30 at best."""
    found, low, high = np.array([estimated(*channel(bits, 1000, seed)) for seed in range(60)]).T
    assert abs(found.mean() - bits) < 4 * 0.055 / np.sqrt(60)
    assert (abs(found - bits) < 0.1).sum() >= binom.ppf(0.001, 60, 0.93)
    assert ((low < bits) & (bits < high)).sum() >= binom.ppf(0.001, 60, 0.95)
    assert np.median(high - low) < 0.3


def test_two_clusters_are_not_understated_by_the_line_through_them():
    rng = np.random.default_rng(0)
    secret = rng.choice([-1, 1], 1000) + 0.1 * rng.normal(size=1000)
    assert estimated(secret, secret + 0.1 * rng.normal(size=1000))[0] == pytest.approx(
        1.5, abs=0.15
    )


@pytest.mark.parametrize("trials", [1000, 10_000])
def test_a_log_of_one_leak_gives_the_same_bits_at_any_size(tmp_path, trials):
    secret, sent = channel(2.7, trials, 0)
    rows = "".join(f"{n},1,z,a,b,{value!r}\n" for n, value in enumerate(sent.tolist()))
    (tmp_path / "log.csv").write_text(f"trial,iteration,message,sender,receiver,v0\n{rows}")
    rows = "".join(f"{n},a,{value!r}\n" for n, value in enumerate(secret.tolist()))
    (tmp_path / "secrets.csv").write_text(f"trial,agent,v0\n{rows}")
    result = audit.trace(tmp_path / "log.csv", secrets=tmp_path / "secrets.csv").results[0]
    entry = result.leak("eavesdropper", "data")
    assert entry.bits == pytest.approx(2.7, abs=0.1)
    assert entry.bits_interval[0] < 2.7 < entry.bits_interval[1]


@pytest.mark.parametrize("trials", [40, 5000])
def test_reports_know_the_estimators_ceiling(trials):
    assert ceiling_in_bits(trials) == pytest.approx(ceiling(trials) / np.log(2), rel=1e-7)
