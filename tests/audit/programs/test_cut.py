"""The cut at the noise, on code as people write it."""

import importlib
import math
import multiprocessing
import random
import sys

import numpy as np
import pytest

import audit
from audit.programs import concurrency
from audit.programs.cut import linear
from cases import cut_programs, real_programs
from cases.programs import ONE, SCALAR, SHARED, UNIT
from reports import read_report

MAY_BE_UNDECIDED = ("integer_coin", "system_coin", "client_in_a_process")
AT_NOISE = {
    "rounded_count": 0.5,
    "cells_over_threshold": 1,
    "noise_then_top_k": 2.9432,
    "adaptive_clipping": 4.3772,
    "final_model_half_noise": 9.9973,
    "secure_sum_rounding": 7.619,
    "poisson_sound": 2.855,
    "poisson_half_noise": 12.26,
    "opacus_sound": 3.5907,
    "opacus_half_noise": 15.597,
}
IN_TORCH = (
    *("secure_mode", "adaptive_clipping", "with_dropout", "shuffled_loader", "seeded_noise"),
    *("written_by_hand", "numpy_noise_on_a_tensor", "from_a_distribution", "embedding_start"),
    *("reseeded_for_each_layer", "rare_channel_dropout", "noisy_group_sums", "noisy_column"),
)


def check(function, pair=SCALAR, **settings):
    return audit.verify_program(function, [pair], **settings).results[0].epsilon


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", real_programs.CASES)
def test_real_programs_get_their_verdicts_and_no_bound_is_on_the_wrong_side(name):
    function, (pair,), claim, right, truth = real_programs.CASES[name]
    if "opacus" in name or "dropout" in name:
        pytest.importorskip("opacus")
    undecided = name in MAY_BE_UNDECIDED or right == "undecided"
    found = check(function, pair, trials=80 if undecided else None, **claim)
    assert found.verdict == ("undecided" if undecided else right)
    if name in AT_NOISE:
        assert found.at_noise == pytest.approx(AT_NOISE[name], rel=1e-3)
    assert (found.at_noise or math.inf) >= truth * 0.999
    assert (found.replay_details.certain or 0) <= truth * 1.001


def judge(cases, name):
    function, (pair,), claim, right, at_noise = cases[name]
    found = check(function, pair, trials=80 if right != "refuted" else None, **claim)
    assert found.verdict in right.split()
    if at_noise:
        assert found.at_noise == pytest.approx(at_noise, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", cut_programs.CASES)
def test_other_styles_and_hidden_faults(name):
    judge(cut_programs.CASES, name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", IN_TORCH)
def test_training_code(name):
    pytest.importorskip("opacus")
    judge(importlib.import_module("cases.torch_programs").CASES, name)


def two_sites(x):
    count = round(x[0] + SHARED.laplace(0, 2))
    return count, np.sign(3 * x + 4 * SHARED.normal(size=3))


def test_the_report_lists_each_site_with_its_line_its_shift_and_its_scale(tmp_path):
    audit.verify_program(two_sites, [UNIT], epsilon=9, dp_delta=1e-5, trials=80, out=tmp_path)
    report, first = read_report(tmp_path / "report.json"), two_sites.__code__.co_firstlineno
    sites = report.results[0].epsilon.cut.sites
    assert [(s.file, s.line - first, s.law) for s in sites] == [
        ("test_cut.py", 1, "laplace"),
        ("test_cut.py", 2, "gaussian"),
    ]
    figures = [(site.shift, site.scale, site.cost) for site in sites]
    np.testing.assert_allclose(figures, [(0.6, 2, 0.3), (3, 4, 0.75)])
    assert "test_cut.py" in (tmp_path / "sites.csv").read_text(encoding="utf-8")
    assert report.format == 3


@pytest.mark.parametrize(("claim", "verdict"), [(1, "consistent"), (0.999, "undecided")])
def test_the_figure_at_the_noise_can_pass_a_claim_and_cannot_refute_one(claim, verdict):
    found = check(lambda x: round(x + SHARED.laplace()), epsilon=claim, trials=80)
    assert (found.verdict, found.at_noise) == (verdict, pytest.approx(1))


STEPS = {
    "rounded": lambda x: round(x + SHARED.laplace(0, 2)),
    "counted": lambda x: int((x / 2 + SHARED.laplace(0, 2, 2) >= 0.5).sum()),
    "signed": lambda x: np.sign(x / 3 + SHARED.laplace(0, 2, 3)).sum(),
    "floored": lambda x: (x + SHARED.laplace(0, 2)) // 5,
    "binned": lambda x: np.histogram(x / 2 + SHARED.laplace(0, 2, 2), [-99, -1, 1, 99])[0],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STEPS)
def test_steps_that_add_up_by_chance_are_not_taken_for_a_line(name):
    runs = (check(STEPS[name], epsilon=0.5, trials=80, seed=seed, calls=1000) for seed in range(20))
    assert {run.verdict for run in runs} == {"consistent"}


def test_a_pair_whose_cut_is_in_doubt_has_no_figure_at_the_noise():
    report = audit.verify_program(
        cut_programs.noise_as_a_rare_coin, [SCALAR, (0.0, 0.5)], epsilon=1, trials=80
    )
    assert [each.at_noise for each in report.results[0].epsilon.pairs] == [None, None]


def test_a_refuting_attack_takes_away_a_figure_at_the_noise_that_lies_below_it():
    def release(x):
        noisy = x / 10 + SHARED.laplace()
        return 100.0 + x if 0.5 < noisy < 0.52 else float(noisy > 0)

    found = check(release, epsilon=0.2, trials=20_000)
    assert (found.refuted_by, found.at_noise) == (["attack"], None)


def test_a_wrong_rule_of_arithmetic_gives_no_figure(monkeypatch):
    monkeypatch.setitem(linear.RULES, "truediv", linear.RULES["mul"])
    found = check(lambda x: round(x + SHARED.laplace() / 4), epsilon=5, trials=80)
    assert (found.verdict, found.at_noise) == ("undecided", None)


def test_a_fault_of_the_audits_own_is_no_outcome_of_the_function(monkeypatch):
    monkeypatch.setattr("audit.programs.cut.choosing.Chooser.choose", None)

    def release(x):
        first = x / 2 + SHARED.laplace()
        return round(first), round(random.random() + 100 * x + SHARED.laplace())

    found = check(release, epsilon=50, trials=80)
    assert (found.verdict, "`random`" in found.doubts[0].detail) == ("undecided", True)


def seeded(x):
    return round(x + np.random.default_rng(0).laplace(), 1)


def test_a_constant_seed_is_a_secret_only_if_asked_and_the_verdict_says_so():
    assert check(seeded, epsilon=1).verdict == "refuted"
    report = audit.verify_program(seeded, [SCALAR], epsilon=1, secret_seed=True)
    found, (verdict,) = report.results[0].epsilon, report.tables["verdicts"]["verdict"]
    assert (verdict, found.at_noise, 0 < found.attack < 1) == ("consistent", 1, True)
    assert "taken to be a secret" in report.results[0].caveats[0]
    assert "constant seeds taken to be secret" in report._repr_html_()


def test_clients_that_share_a_secret_seed_are_still_refuted():
    def clients(x):
        return [u + np.random.default_rng(0).normal() for u in (0.0, x)]

    assert check(clients, epsilon=50, dp_delta=1e-5, secret_seed=True).replay == math.inf


def test_generators_outside_the_function_that_overlap_never_pass():
    one, other = np.random.default_rng(2**70), np.random.default_rng(2**70)
    found = check(
        lambda x: (x + one.normal(), other.normal(size=2)), epsilon=5, dp_delta=1e-5, trials=80
    )
    assert [doubt.cause for doubt in found.doubts] == ["shared-stream"]


def in_a_child(x, pipe):
    pipe.send(x + np.random.laplace())  # noqa: NPY002


def forked(*inputs):
    ours, theirs = multiprocessing.Pipe()
    sent = []
    for x in inputs:
        child = multiprocessing.get_context("fork").Process(target=in_a_child, args=(x, theirs))
        child.start()
        sent.append(ours.recv())
        child.join()
    return sent


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_children_inherit_one_stream_which_is_a_fault_only_if_two_read_it():
    assert check(forked, epsilon=1, trials=80).verdict == "undecided"
    assert check(lambda x: forked(0.0, x), epsilon=1, trials=80).refuted_by == ["attack"]


def test_threads_that_wait_for_each_other_are_named(monkeypatch):
    import threading

    monkeypatch.setattr(concurrency, "_PATIENCE", 0.05)

    def together(x):
        barrier, sent = threading.Barrier(2), []

        def client():
            barrier.wait()
            sent.append(x + SHARED.laplace())

        threads = [threading.Thread(target=client) for _ in range(2)]
        for step in ("start", "join"):
            for thread in threads:
                getattr(thread, step)()
        return sorted(sent)

    found = check(together, epsilon=2, trials=80)
    assert found.verdict == "undecided"
    assert any("waits for another" in doubt.detail for doubt in found.doubts)


class Lazy:
    def __init__(self, value):
        self.value, self.cache = value, {}

    def total(self):
        self.read = True
        return self.cache.setdefault("total", self.value)


def test_filling_a_cache_is_not_changing_the_input():
    found = check(lambda x: x.total() + SHARED.laplace(), (Lazy(0.0), Lazy(1.0)), epsilon=1)
    assert found.verdict == "consistent"


def test_an_error_that_depends_on_the_input_is_an_outcome():
    found = check(lambda x: [][0] if x else {}[0], epsilon=50)
    assert "raises KeyError on the first input alone" in found.replay_details.explanation


def test_the_search_finds_the_worst_pair_through_the_cut():
    def release(x):
        return np.round(x * [1, 3, 2] + SHARED.normal(0, 3, 3))

    settings = {"around": np.zeros(3), "bound": 1, "epsilon": 4.38, "dp_delta": 1e-5, "trials": 80}
    found = audit.verify_program(release, **settings).results[0].epsilon
    assert (found.verdict, found.at_noise) == ("consistent", pytest.approx(ONE, rel=1e-4))
