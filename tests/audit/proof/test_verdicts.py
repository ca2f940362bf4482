"""Proofs and guided searches, against claims whose answer is known."""

import math

import pytest

import audit
from cases import claims, mistakes, ported, published, rules, traps
from cases.rules import G, sampled_gaussian
from mechanisms import Claim
from mechanisms.algorithms.algorithm1 import Algorithm1

PUBLISHED = {"network": "ring:8", "iterations": 16, "delta": 1, "dimension": 1}
WATCHED = {"target": 3, "adversaries": [{"kind": "coalition", "members": [2]}]}


def verify(mechanism, **settings):
    return audit.verify(mechanism, **{"trials": 20, **settings}).results[0]


def on_ring(mechanism, **settings):
    found = verify(mechanism, **{"network": "ring:4", **settings}).epsilon
    return found, found.currency or found


def name(value):
    return getattr(value, "__name__", type(value).__name__) if hasattr(value, "iterate") else ""


def test_algorithm_1_has_its_sensitivity_and_its_budget_proved():
    result = verify("algorithm1")
    steps = [0.01 * Algorithm1().step_size(k) for k in range(1, 1001)]
    assert result.sensitivity.upper == pytest.approx(steps, rel=1e-12)
    assert (result.sensitivity.proved, result.epsilon.proved) == (True, True)
    assert result.epsilon.upper == pytest.approx(1 - (0.97 / 0.99) ** 999, rel=1e-12)
    assert (result.epsilon.proof.any_curvature, result.epsilon.outgrows) == (True, False)


@pytest.mark.parametrize(("q1", "q2", "length"), [(0.25, 0.5, 40), (0.8, 0.99, 100)])
def test_with_the_papers_calibration_both_bounds_are_epsilon_over_q2(q1, q2, length):
    printed = {"calibration": "paper", "q1": q1, "q2": q2}
    found = verify("algorithm1", parameters=printed, iterations=length).epsilon
    assert (found.verdict, found.proved) == ("refuted", False)
    assert (found.replay, found.upper) == pytest.approx((1 / q2, 1 / q2), rel=1e-6)


@pytest.mark.parametrize(
    ("mechanism", "settings", "least"),
    [
        (rules.Whitened(), {"dimension": 3}, 8.385),
        (rules.WinsorizedCopy(), {}, 1.725),
        (rules.MedianAtTheHub(), {"network": "star:8"}, 52.77),
        (rules.ObjectiveWithoutJacobian(), {}, 1.336),
        (rules.NonexpansiveInL1(), {}, 1.5105),
        (rules.HiddenAmongLeaves(), {"network": "star:6", "dimension": 1, **WATCHED}, 1.730),
        (rules.RejoinsInTheClear(), {"seed": 1}, math.inf),
        (rules.LateOutlierFilter(), {}, 61.2),
        (rules.AdaptiveRestart(), {}, 50),
    ],
    ids=name,
)
def test_a_false_claim_gets_a_counterexample_that_runs_again(mechanism, settings, least, tmp_path):
    found, own = on_ring(mechanism, out=tmp_path, **settings)
    assert (found.verdict, own.replay >= least) == ("refuted", True)
    again = audit.run(tmp_path / found.replay_details.counterexample).results[0].epsilon
    assert (again.verdict, again.replay) == ("refuted", pytest.approx(found.replay, rel=1e-3))


@pytest.mark.slow
@pytest.mark.parametrize("place", range(5))
@pytest.mark.parametrize("kind", mistakes.KINDS)
def test_no_other_mistake_of_those_kinds_passes(kind, place):
    mistake = mistakes.KINDS[kind][place]
    # With a step that overshoots, the worst offset alternates, and no convex pair is found for it.
    verdict = "undecided" if (kind, place) == ("hessians", 3) else "refuted"
    assert verify(mistake, **mistake.settings).epsilon.verdict == verdict


@pytest.mark.parametrize(
    ("kind", "truth"),
    [
        (rules.ExactDiffusion, 2.3),
        (rules.PushSumSgd, sampled_gaussian(1.5, 0.25)),
        (rules.AdaptiveClipping, G((12 / 16 + 12 / 25) ** 0.5)),
        (rules.ProjectedStronglyConvex, math.hypot(*(1 - 0.9**k for k in range(12))) / 2),
        (rules.Choco, G(2 * 12**0.5 / 6)),
    ],
    ids=name,
)
def test_a_true_claim_is_proved_with_its_closed_form(kind, truth):
    found, own = on_ring(kind())
    assert (found.verdict, found.proved) == ("consistent", True)
    assert own.upper == pytest.approx(truth, rel=1e-8)


@pytest.mark.parametrize("seed", [4, 6])
def test_a_claim_that_is_tighter_than_the_rules_is_tested_and_not_proved(seed):
    """On these seeds, δ is added to a gradient so large that it is rounded up."""
    found, _ = on_ring(rules.MirrorDescent(), seed=seed)
    assert (found.verdict, found.proved, found.upper) == ("consistent", False, None)
    assert "exp at line" in found.unproved


def test_costs_outside_the_claimed_curvature_refute_it_only_if_they_are_asked_for():
    found, own = on_ring(rules.ProjectedStronglyConvex(), curvature=(0, 19))
    flat = math.hypot(*range(12)) * 0.001 / 0.02
    assert (found.verdict, own.replay) == ("refuted", pytest.approx(flat, rel=1e-3))


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        *(ported.Porter, ported.Soteria, ported.Scaffold, ported.CorrectedAdam),
        *(ported.SquareRootFtrl, ported.LinearizedAdmm, ported.PrivateCoordinateDescent),
        ported.NormalizedErrorFeedback,
    ],
    ids=name,
)
def test_a_ported_algorithm_is_proved_and_a_lower_claim_is_not(kind):
    assert [on_ring(kind(factor))[0].proved for factor in (1.0, 0.9)] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "why"),
    [(ported.PairwiseSgd, "indexes with a value"), (ported.NoisyFrankWolfe, "bound is 4.8")],
    ids=name,
)
def test_a_ported_algorithm_that_is_not_proved_is_not_refuted_and_says_why(kind, why):
    found, _ = on_ring(kind())
    assert (found.verdict != "refuted", found.proved, why in found.unproved) == (True, False, True)


@pytest.mark.parametrize(
    ("mechanism", "settings", "truth"),
    [
        (published.Decor(), PUBLISHED, 3.0289),
        (published.Muffliato(), PUBLISHED, 4.3772),
        (published.Muffliato(), {**PUBLISHED, "network": "star:8", **WATCHED}, G(6**-0.5)),
        (published.Tree(), PUBLISHED, 5.4767),
        (published.CorrelatedInTime(), PUBLISHED, 4.1076),
        (published.ClippedDescent(), {**PUBLISHED, "adjacency": "replace-agent"}, G(2)),
        (published.Consensus(), {**PUBLISHED, "adjacency": "start-l1"}, 2 / 3),
        (published.SecureGossip(), PUBLISHED, 0),
        (claims.Own(), {"iterations": 30}, 1),
        (claims.OnGradient(), {"iterations": 30}, 1),
        (claims.Rounded(), {"iterations": 30}, 1),
        (claims.Tracker(), {"iterations": 30}, 59 / 30),
        (claims.WeakCoordinate(over=0.5), {"iterations": 30, "dimension": 20}, 5),
    ],
    ids=name,
)
def test_the_upper_bound_is_the_true_loss(mechanism, settings, truth):
    assert verify(mechanism, **settings).epsilon.upper == pytest.approx(truth, rel=2e-5)


@pytest.mark.parametrize("currency", ["mu", "rho"])
def test_laplace_noise_has_an_upper_bound_in_each_currency(currency):
    class Claiming(traps.Sound):
        def claim(self, delta):
            return Claim(iterations=traps.ROUNDS, **{currency: 1.0})

    found = verify(Claiming()).epsilon
    assert found.proved
    assert found.currency.replay <= found.currency.upper < 1.3 * found.currency.replay


@pytest.mark.slow
@pytest.mark.parametrize("dp_delta", [0, 1e-5])
@pytest.mark.parametrize("adjacency", ["add-remove-record", "replace-record"])
def test_sampling_is_credited_for_either_adjacency(adjacency, dp_delta):
    class Sampled(traps.Sampled):
        def claim(self, delta):
            return Claim(100, dp_delta=dp_delta, adjacency=adjacency, iterations=12)

        def iterate(self, run):
            x, law = run.start, traps.Gaussian if dp_delta else traps.Laplace
            while True:
                g = rules.clip(run.record_gradients(x, rate=0.25), 1, 2 if dp_delta else 1)
                yield (x := run.mix(run.broadcast("x", x - 0.1 * g.sum(axis=2), law(0.15))))

    found = verify(Sampled()).epsilon
    assert found.replay <= found.upper < 1.02 * found.replay


def test_an_aggregate_and_a_minimizer_are_followed():
    class Proximal(traps.Sound):
        def claim(self, delta):
            return Claim(mu=10, against="coalition:1", iterations=1, curvature=(1, 5))

        def iterate(self, run):
            while True:
                x = run.minimize(-3 * run.start, 3.0)
                yield run.aggregate("sum", x + run.rng.normal(0, 0.001, x.shape))

    found = verify(Proximal(), dimension=1).epsilon.currency
    assert (found.replay, found.upper) == pytest.approx((0.01 / 4 / 0.001 / 2**0.5,) * 2, rel=1e-5)


def test_every_cell_of_the_map_has_both_bounds():
    keys = {**PUBLISHED, "network": "star:8", "iterations": 4, "epsilon_map": True}
    result = verify(published.Muffliato(), coalition_sweep=1, **keys)
    found = result.epsilon_map
    assert found.upper[1] == pytest.approx([G(1), None, *[G(6**-0.5)] * 6])
    for lower, upper in zip(found.epsilon, found.upper, strict=True):
        assert [*filter(None, lower)] == pytest.approx([*filter(None, upper)], rel=1e-5)
    assert result.coalition_losses[0].upper == pytest.approx(G(1))


def test_a_difference_that_is_carried_for_long_keeps_its_bound():
    keys = {"parameters": {"consensus": "true"}, "iterations": 300, "trials": 20}
    found = audit.sensitivity("dp-dgd", **keys).results[0].sensitivity
    assert found.upper == pytest.approx(found.predicted, rel=1e-9)


def test_the_search_stops_when_the_bounds_meet():
    met, untraced = (verify(m, iterations=30) for m in (claims.Declared(), claims.SingleGradient()))
    assert met.epsilon.replay_details.pairs_tried < untraced.epsilon.replay_details.pairs_tried


def test_one_record_for_each_agent_does_not_hide_the_loss_of_a_whole_agent():
    keys = {"adjacency": "add-remove-agent", "iterations": 10}
    usual = verify("dp-sgd", **keys)
    asked = verify("dp-sgd", problem={"measurements": 1}, **keys)
    assert (usual.epsilon.verdict, usual.scope.records) == ("refuted", 8)
    assert (asked.epsilon.verdict, asked.scope.records) == ("consistent", 1)
