"""The fit solves what can be solved for, finds nothing in noise, and says where it did not run."""

from dataclasses import replace

import numpy as np
import pytest

import audit
from attacks import Attack, Guess
from attacks.adversary import Adversary
from attacks.fit.attack import Fit
from attacks.fit.least_squares import LeastSquares
from audit.checks.leakage.running import run_attacks
from audit.checks.leakage.scoring import ThreatModel
from audit.estimators.ksg import ESTIMATORS, ceiling
from audit.estimators.m_nmi import Curve, LeakageEstimator
from audit.sources.simulated_trace import SimulatedTrace
from cases import unprotected
from mechanisms import DGD, Gaussian, InputError, Mechanism
from mechanisms.problems.sensor_fusion import SensorFusion


def result(mechanism, *members, **settings):
    who = [{"kind": "coalition", "members": list(members or [2])}]
    settings = {
        "trials": 200,
        "iterations": 50,
        "network": "ring:5",
        "attacks": ["fit"],
        **settings,
    }
    return audit.compare(mechanism, adversaries=who, checks=["leakage"], **settings).results[0]


def on_data(found, attack=None):
    return found.leak(found.threats[0].label, "data", attack)


@pytest.mark.parametrize("name", ["dgd", "gradient-tracking"])
def test_by_default_one_neighbour_recovers_everything_without_noise(name):
    strongest = [entry for entry in result(name, attacks=[]).leakage if entry.strongest]
    assert [entry.m_nmi > 0.9 for entry in strongest] == [True, True]


@pytest.mark.parametrize(
    "mechanism",
    [
        unprotected.Nids(),
        unprotected.HeavyBallInPlace(),
        unprotected.LocalSteps(),
        unprotected.AdamOnEachAgent(),
        pytest.param(unprotected.PrimalDualOnLinks(), marks=pytest.mark.slow),
        unprotected.NoisyDescent(1e-9),
    ],
    ids=lambda mechanism: type(mechanism).__name__,
)
def test_rules_that_it_was_not_written_for_fall_too(mechanism):
    assert all(entry.m_nmi > 0.9 for entry in result(mechanism).leakage)


@pytest.mark.parametrize(
    "mechanism",
    [unprotected.SinglePrecision(), unprotected.SecretStepSizes(), unprotected.Clipped()],
    ids=lambda mechanism: type(mechanism).__name__,
)
def test_where_it_is_not_exact_it_still_beats_the_best_linear_attack(mechanism):
    found = result(mechanism, attacks=["fit", "linear-fit"])
    assert on_data(found, "fit").interval[0] > on_data(found, "linear-fit").interval[1]


@pytest.mark.parametrize("mechanism", [unprotected.DroppedSteps(), unprotected.Rounded()])
def test_coins_and_rounding_do_not_break_it(mechanism):
    assert np.isfinite(on_data(result(mechanism, trials=60)).m_nmi)


def test_what_lies_in_the_null_space_stays_hidden():
    found = result(unprotected.ConstantStep())
    assert "1" not in found.threats[0].solvable.agents
    assert on_data(found).error > 0.3


def test_it_fits_secret_weights_that_are_redrawn_at_every_step():
    assert on_data(result("state-decomposition", 2, 5, dimension=2, trials=60)).m_nmi > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["state-decomposition", "aes-tracking"])
def test_one_neighbour_breaks_schemes_that_ask_only_for_an_honest_one(name):
    assert on_data(result(name, dimension=4, trials=40, fit_unknowns=256)).m_nmi > 0.8


@pytest.mark.slow
def test_a_mirror_image_is_a_second_solution_and_not_safety():
    found = result("secure-aggregation", trials=100, attacks=["fit", "linear-fit"])
    assert (on_data(found).attack, on_data(found).solutions) == ("fit", 2)
    assert on_data(found).bits > on_data(found, "linear-fit").bits + 1


def test_noise_that_drowns_the_data_leaves_it_at_the_floor():
    # Each is detected with a probability of at most 0.05, so 3 of 6 has one of 0.002.
    noisy = {"parameters": {"epsilon": 4e-3}, "secrets": ["data"], "iterations": 8}
    found = [on_data(result("algorithm1", seed=seed, **noisy)) for seed in range(6)]
    assert {entry.attack for entry in found} == {"fit"}
    assert sum(entry.detected for entry in found) < 3
    assert min(entry.error for entry in found) > 0.97


class KnownSensors(SensorFusion):
    def draw(self, rng, trials, agents):
        costs = super().draw(rng, trials, agents)
        return replace(costs, sensor=np.ones_like(costs.sensor))


class FreshNoiseEachTime(Mechanism):
    def iterate(self, run):
        for k in range(1, 9):
            run.broadcast("g", run.gradient(0 * run.start), Gaussian(0.5 * k))
            yield run.start


def test_it_weights_messages_by_their_noise(setting, experiment):
    """The data is N(0, 4), so the posterior's precision is the prior's plus the messages'."""
    asked = {"trials": 4000, "iterations": 8, "attacks": ["fit"], "secrets": ["data"]}
    known = experiment(FreshNoiseEachTime(), replace(setting(), problem=KnownSensors()), **asked)
    (entry,) = run_attacks(known, [ThreatModel(Adversary((1,)), 0)])[0].entries(4000, 8, 0.95)
    gain = 1 + 4 * sum((0.5 * k) ** -2 for k in range(1, entry.iteration + 1))
    assert entry.error == pytest.approx(gain**-0.5, rel=0.06)


def test_its_guesses_follow_from_the_view_alone(setting):
    def guessed(other_secrets):
        trace = SimulatedTrace(DGD(), setting("ring:5"), [0], trials=20, iterations=12, seed=1)
        view, reader = trace.view(Adversary((1,)), 0)
        trace.readers.append(reader)
        heard = list(view)
        if other_secrets:
            trace._data[:], trace._costs = 0, None
        return next(Fit().guess(replace(view, observations=iter(heard)))).values, trace._data

    (first, truth), (second, _) = guessed(False), guessed(True)
    np.testing.assert_array_equal(first, second)
    assert np.median(np.abs(first[:, 0] - truth[:, 0])) < 1e-6


def test_a_problem_that_is_too_large_is_skipped_with_its_reason():
    found = result("dgd", attacks=[], dimension=5, iterations=10, trials=40)
    assert on_data(found).skipped == {"fit": "it needs 100 unknowns, and fit_unknowns is 80"}
    assert all(entry.m_nmi is not None for entry in found.leakage)
    alone = result("dgd", fit_unknowns=1, trials=40)
    assert on_data(alone).m_nmi is None
    assert "fit was skipped" in on_data(alone).reason


def test_it_is_left_out_where_the_data_is_already_known():
    found = result("dgd", 2, 5, attacks=[], iterations=8, trials=40)
    assert on_data(found, "fit") is None
    assert (on_data(found).skipped, on_data(found).error < 1e-3) == ({}, True)


def test_blocks_of_trials_follow_one_plan(monkeypatch):
    monkeypatch.setattr("audit.sources.simulation.Simulation.blocks", lambda self: [70, 70, 60])
    found = on_data(result("dgd", iterations=30))
    assert (found.m_nmi > 0.9, found.warnings[1:], found.trials) == (True, [], 200)


@pytest.mark.parametrize("alias", ["gossip", "sums"])
def test_former_names_run_and_find_the_linear_fit(alias):
    named, usual = (result("dgd", attacks=[name], iterations=6) for name in (alias, "linear-fit"))
    assert on_data(named).attack == alias
    assert on_data(named).m_nmi == on_data(usual, alias).m_nmi


def test_least_squares_follows_a_narrow_curved_valley():
    ends = np.array([[1.0], [-0.5], [0.3]])

    def rosenbrock(z, trials):
        return np.column_stack([z[:, 1] - z[:, 0] ** 2, 1e-2 * (z[:, 0] - ends[trials, 0])] * 20)

    problem = LeastSquares(rosenbrock, np.full((3, 40), 1e-26), 1e-5)
    found = problem.solve(np.full((3, 2), 0.1), np.arange(3))
    np.testing.assert_allclose(found.unknowns, np.hstack([ends, ends**2]), atol=1e-8)


def listed(secret, *estimates):
    curve = Curve()
    estimator = LeakageEstimator(ESTIMATORS["ksg"], len(secret), 0)
    curve.add_shortlist(estimator, 1, secret, np.stack(estimates, axis=1))
    return curve


def test_two_candidates_in_a_secret_order_hide_one_bit():
    rng = np.random.default_rng(0)
    secret, decoy = rng.normal(size=(2, 2000, 1))
    swap = rng.random((2000, 1)) < 0.5
    curve = listed(secret, np.where(swap, decoy, secret), np.where(swap, secret, decoy))
    assert curve.solutions == 2
    assert curve.best.information.nats == pytest.approx(ceiling(2000) - np.log(2), abs=0.01)


@pytest.mark.parametrize("spread", [1e-3, 1.0])
def test_a_list_of_blind_guesses_shows_nothing(spread):
    secret, *blind = np.random.default_rng(0).normal(size=(9, 2000, 1))
    curve = listed(secret, *(spread * own for own in blind))
    assert curve.solutions == 1
    assert curve.best.information.nats < 4 * np.sqrt(0.62 / 2000)


def test_a_shortlist_of_the_wrong_shape_is_named(setting, experiment):
    class Flat(Attack):
        def guess(self, view):
            for seen in view:
                yield Guess(seen.iteration, seen["x"][:, 0], shortlist=True)

    asked = replace(experiment(DGD(), setting(), trials=40, iterations=2), attacks=[Flat()])
    with pytest.raises(InputError, match="shortlist shaped"):
        run_attacks(asked, [ThreatModel(Adversary((1,)), 0)])
