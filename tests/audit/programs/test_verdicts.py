import numpy as np
import pytest

import audit
from audit.loss.transform import gaussian_epsilons
from cases import programs
from cases.programs import EXACT, ONE, SCALAR, SHARED, UNBOUNDED, UNIT


def check(function, pair, epsilon, dp_delta=0.0, **settings):
    settings.setdefault("trials", 100)
    report = audit.verify_program(function, [pair], epsilon=epsilon, dp_delta=dp_delta, **settings)
    return report.results[0].epsilon


@pytest.mark.slow
@pytest.mark.parametrize("name", EXACT)
def test_the_true_epsilon_passes_and_one_percent_less_is_refuted(name):
    function, pair, dp_delta, epsilon = EXACT[name]
    found = check(function, pair, epsilon * 1.00001, dp_delta)
    assert (found.verdict, found.replay) == ("consistent", pytest.approx(epsilon, rel=1e-4))
    assert check(function, pair[::-1], epsilon * 0.99, dp_delta).refuted_by[0] == "replay"


@pytest.mark.slow
@pytest.mark.parametrize("name", UNBOUNDED)
def test_a_loss_without_bound_is_found_and_explained(name):
    function, pair, dp_delta, words = UNBOUNDED[name]
    found = check(function, pair, 100, dp_delta)
    assert (found.verdict, found.replay) == ("refuted", np.inf)
    assert words in found.replay_details.explanation


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("from_raw_bits", "unseeded"),
        ("randomized_response", "unseeded"),
        ("uniform_noise", "own-draws"),
        ("laplace_by_hand", "own-draws"),
        ("rarely_in_the_clear", "own-draws"),
        ("clipped_noise", "not-affine"),
        ("nonlinear_last_iterate", "at-noise"),
        ("in_the_clear_far_out", "not-affine"),
        ("hidden_memory", "hidden-state"),
    ],
)
def test_what_replay_does_not_cover_never_passes(name, cause):
    found = check(getattr(programs, name), SCALAR, 50)
    assert (found.verdict, cause in [doubt.cause for doubt in found.doubts]) == ("undecided", True)


@pytest.mark.parametrize("name", ["rounded", "above_threshold", "stops_early", "in_a_thread"])
def test_the_cut_passes_what_only_follows_the_noise(name):
    found = check(getattr(programs, name), SCALAR, 50)
    assert (found.verdict, 0 < found.at_noise < 50.0001) == ("consistent", True)


@pytest.mark.parametrize("name", ["uniform_noise", "clipped_noise", "from_raw_bits"])
def test_the_attack_refutes_where_replay_cannot(name):
    found = check(getattr(programs, name), (0.0, 3.0), 1, trials=2000)
    assert (found.replay, found.refuted_by) == (None, ["attack"])


def test_the_attack_sees_a_layout_that_depends_on_the_noise():
    found = check(programs.above_threshold, (-2.0, 3.0), 1, trials=1000)
    assert (found.refuted_by, found.attack < np.log(2 * np.exp(2.5) - 1)) == (["attack"], True)


@pytest.mark.slow
def test_shifts_that_vary_give_a_lower_bound_under_the_closed_form():
    records = np.array([[1, 2, 1], [-1, 0.5, 0], [0.3, -2, 1]])
    pair = records[:2], records
    found = check(programs.logistic_descent, pair, ONE * 1.001, 1e-5)
    assert (found.verdict, ONE / 2 < found.replay <= ONE) == ("consistent", True)
    assert check(programs.logistic_descent, pair, ONE / 2, 1e-5).refuted_by == ["replay"]


@pytest.mark.slow
def test_a_start_that_is_not_shown_can_support_a_claim_and_cannot_refute_one():
    verdicts = [check(lambda x: programs.random_start(x)[1:], UNIT, e, 1e-5) for e in (4.38, 4)]
    assert [found.verdict for found in verdicts] == ["consistent", "undecided"]


def test_noise_of_another_size_has_the_loss_of_its_densities():
    """For N(0, 4) against N(0, 1), the loss is 3y²/8 − log 2."""
    from scipy import optimize, stats

    def excess(epsilon):
        edge = np.sqrt(8 * (epsilon + np.log(2)) / 3)
        return 2 * (stats.norm.sf(edge / 2) - np.exp(epsilon) * stats.norm.sf(edge)) - 1e-2

    found = check(lambda x: SHARED.normal(0, 1 + x), SCALAR, 1, 1e-2)
    truth = optimize.brentq(excess, 0, 30)
    assert (found.verdict, 0.97 * truth < found.replay <= truth) == ("refuted", True)


@pytest.mark.parametrize("function", [lambda x: SHARED.normal(size=3), lambda x: 1.0])
def test_a_pair_that_changes_nothing_is_no_evidence(function):
    assert [d.cause for d in check(function, UNIT, 1, 1e-5).doubts] == ["nothing-sent"]


def test_the_worst_of_several_pairs_decides_and_each_has_its_figure():
    pairs = [(0.0, 0.5), (0.0, 2.0), (1.0, 1.0)]
    found = (
        audit.verify_program(lambda x: x + SHARED.laplace(), pairs, epsilon=1).results[0].epsilon
    )
    assert [each.replay for each in found.pairs] == [0.5, 2.0, 0.0]
    assert (found.verdict, found.replay_details.pair) == ("refuted", "pair 2")


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ({"mu": 1}, "consistent"),
        ({"mu": 0.99}, "refuted"),
        ({"rho": 0.5}, "consistent"),
        ({"rho": 0.49}, "refuted"),
        ({"dp_delta": 1e-5}, "no-claim"),
    ],
)
def test_other_currencies(claim, verdict):
    report = audit.verify_program(programs.global_normal, [UNIT], **claim)
    assert report.results[0].epsilon.verdict == verdict


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_a_million_outputs_take_a_few_calls_and_one_of_them_can_refute(kind):
    calls, scales = [], np.ones(10**6, kind)

    def release(x):
        calls.append(1)
        return x + scales * np.random.default_rng().standard_normal(len(x), dtype=kind)

    pair = np.zeros(10**6, kind), np.full(10**6, 1e-3, kind)
    found = check(release, pair, 4.38, 1e-5, trials=None)
    assert (found.verdict, found.replay) == ("consistent", pytest.approx(ONE, rel=1e-5))
    assert len(calls) <= 24
    scales[765_432] = 1e-3
    found, truth = (
        check(release, pair, 4.38, 1e-5, trials=None),
        gaussian_epsilons(np.sqrt([2]), 1e-5),
    )
    assert found.replay == pytest.approx(truth[0], rel=1e-4)
    assert found.replay_details.giveaway == "output[765432]"


def test_it_keeps_to_its_budget_and_says_so():
    calls = []

    def counted(x):
        calls.append(1)
        return programs.nonlinear_rounds(x)

    found = check(counted, UNIT, 4.38, 1e-5, calls=200, trials=None)
    assert (found.verdict, found.doubts[0].cause, len(calls) <= 200) == (
        "undecided",
        "budget",
        True,
    )


def test_progress_is_shown_and_the_functions_own_printing_is_not(capsys, monkeypatch):
    monkeypatch.setattr("audit.programs.calling._SECONDS_BETWEEN_LINES", 0.0)
    check(lambda x: print("step") or x + SHARED.laplace(), SCALAR, 1)
    shown = capsys.readouterr()
    assert (shown.out, "of at most 100,000 calls or 300 s" in shown.err) == ("", True)


def test_a_seed_outside_the_function_gets_a_warning():
    rng = np.random.default_rng(42)
    result = audit.verify_program(lambda x: x + rng.laplace(), [SCALAR], epsilon=1).results[0]
    assert (result.epsilon.verdict, "seeded with a constant" in result.caveats[0]) == (
        "consistent",
        True,
    )
