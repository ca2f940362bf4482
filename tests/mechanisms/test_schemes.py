"""The noise-robust trackers, dual averaging, adaptive noise and shuffling."""

import inspect
import math

import numpy as np
import pytest
from scipy import stats

import audit
from cases.randomness import Steps
from mechanisms import InputError, Laplace, truncated_laplace
from mechanisms.catalog import MECHANISMS
from mechanisms.networks.generated import generate
from mechanisms.problems.sensor_fusion import SensorFusion
from mechanisms.simulation import Setting, launch

CROWD = {"network": "star:60", "iterations": 150}
LEARNING = [
    ("weakened-tracking", {}, {"iterations": 400}),
    ("vra-gt", {}, {"iterations": 400}),
    ("zero-sum-dual-averaging", {}, {"iterations": 3000}),
    ("decomposed-dual-averaging", {}, {"iterations": 3000}),
    ("adaptive-clipping", {"noise": 0.05, "norm_noise": 0.05, "multiple": 4}, {"iterations": 300}),
    ("componentwise-noise", {"noise": 0.05, "clip": 8}, {"iterations": 300}),
    ("componentwise-noise", {"noise": 0.05, "clip": 8, "source": "own"}, {"iterations": 300}),
    ("shuffled-sgd", {"epsilon0": 4, "clip": 6, "step": 0.004, "rate": 0.5}, CROWD),
    ("flame", {"epsilon0": 8, "clip": 6, "step": 0.01}, CROWD),
    ("flame", {"epsilon0": 8, "clip": 6, "step": 0.01, "form": "sampled"}, CROWD),
    ("flame", {"epsilon0": 8, "clip": 6, "step": 0.02, "form": "top-k"}, CROWD),
    ("echo-of-neighbors", {"epsilon0": 8, "clip": 6, "step": 0.01}, CROWD),
    ("echo-of-neighbors", {"epsilon0": 8, "clip": 6, "step": 0.02, "k": 1}, CROWD),
]
NAMES = list(dict.fromkeys(name for name, _, _ in LEARNING))


@pytest.mark.parametrize(("name", "parameters", "settings"), LEARNING)
def test_each_scheme_learns(name, parameters, settings):
    """It must end much nearer the optimum than it began, and than a model that stays at 0."""
    assert "(reconstructed)" in inspect.getdoc(MECHANISMS[name]).splitlines()[0]
    keys = {"network": "ring:5", "trials": 40, "checks": [], "jobs": 1} | settings
    rows = [
        {"name": name, "parameters": parameters},
        {"name": "flame", "parameters": {"step": 1e-12}},
    ]
    learned, idle = (
        r.accuracy.residual for r in audit.run("paper-table", mechanisms=rows, **keys).results
    )
    assert learned < idle / 3


@pytest.mark.parametrize(
    ("name", "iterations", "epsilon"),
    [
        ("weakened-tracking", 100, 0.953),
        ("weakened-tracking", 1000, 5.248),
        pytest.param("weakened-tracking", 10_000, 30.84, marks=pytest.mark.slow),
        ("vra-gt", 100, 18.63),
        ("vra-gt", 1000, 187.4),
        pytest.param("vra-gt", 10_000, 1875, marks=pytest.mark.slow),
    ],
)
def test_the_loss_of_a_tracker_grows_without_end(name, iterations, epsilon):
    keys = {
        "mechanisms": [{"name": name}],
        "iterations": iterations,
        "trials": 20,
        "attack_trials": 20,
    }
    found = audit.run("paper-trackers", jobs=1, **keys).results[0].epsilon
    assert found.replay == pytest.approx(epsilon, rel=5e-4)


@pytest.mark.parametrize("name", [n for n in NAMES if n != "decomposed-dual-averaging"])
def test_each_scheme_that_adds_noise_gets_both_bounds(name):
    found = audit.verify(name, network="star:4", iterations=4, trials=50, jobs=1).results[0].epsilon
    assert 0 < found.replay <= found.upper * (1 + 1e-9) < math.inf


def test_bounds_from_released_updates_are_proved_and_those_from_own_gradients_are_refuted():
    released, own = (
        audit.verify("componentwise-noise", parameters={"source": source}, iterations=10, trials=50)
        for source in ("released", "own")
    )
    assert (released.results[0].epsilon.proved, own.results[0].epsilon.verdict) == (True, "refuted")


@pytest.mark.slow
def test_all_of_them_are_compared():
    report = audit.compare(*NAMES, "algorithm1-combined", network="star:4", trials=60, iterations=5)
    assert [len(result.threats) for result in report.results] == [2] * 10


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper-adaptive", "paper-combined", "paper-shuffling"])
def test_a_preset_brings_its_mechanisms_to_a_proved_epsilon(preset):
    small = {"network": "star:4", "iterations": 4, "trials": 40, "attack_trials": 20}
    for result in audit.run(preset, checks=["epsilon"], **small).results:
        assert result.epsilon.upper < math.inf
        if result.calibration:
            assert result.epsilon.upper == pytest.approx(result.calibration.epsilon, rel=0.01)


def shuffling(note, **keys):
    def report(run, x, memory):
        rows = np.broadcast_to(np.arange(x.shape[1])[:, None] + 0 * x, x.shape)
        note(run.shuffle("rows", rows, **keys))
        return x

    setting = Setting(generate("complete:3", 0), SensorFusion(2), 0.01)
    launch(Steps(report, 1.0), setting, *setting.draw(0, 600), seed=0).advance()


@pytest.mark.parametrize("apart", [False, True])
def test_the_shuffler_gives_every_order_equally_often(apart):
    bags = []
    shuffling(bags.append, apart=apart)
    bag = max(bags, key=len)
    assert (np.sort(bag, axis=1) == np.arange(3)[:, None]).all()
    assert stats.chisquare(np.unique(bag[..., 0], axis=0, return_counts=True)[1]).pvalue > 1e-4
    assert (bag[..., 0] == bag[..., 1]).all() != apart


def test_noise_is_added_before_the_shuffle():
    bags = []
    shuffling(bags.append, noise=Laplace(0.01))
    errors = np.sort(max(bags, key=len), axis=1) - np.arange(3)[:, None]
    assert stats.kstest(errors.ravel(), stats.laplace(scale=0.01).cdf).pvalue > 1e-4


def test_a_shuffle_without_noise_is_seen_to_leak():
    def report(run, x, memory):
        return run.shuffle("g", run.gradient(x) * (np.arange(x.shape[1]) == 0)[:, None])[:, :1]

    mechanism, keys = Steps(report, 1.0), {"network": "star:30", "trials": 300, "jobs": 1}
    found = audit.compare(mechanism, iterations=6, **keys).results[0].leakage
    assert max(each.m_nmi for each in found if each.adversary == "eavesdropper") > 0.9
    assert audit.verify(mechanism, **keys).results[0].epsilon.verdict == "refuted"


def test_truncated_noise_has_its_density():
    drawn = truncated_laplace(np.random.default_rng(0), np.full(5000, 0.5), 2.0, -1, 1)
    low, high = stats.laplace.cdf([-1, 1], 0.5, 2)
    assert (
        stats.kstest((stats.laplace.cdf(drawn, 0.5, 2) - low) / (high - low), "uniform").pvalue
        > 1e-3
    )
    with pytest.raises(InputError, match="a centre from low to high"):
        truncated_laplace(np.random.default_rng(0), np.full(5, 2.0), 2.0, -1, 1)
