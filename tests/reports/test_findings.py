"""Each sentence of a report says what its results hold, in its level, its words and its figures."""

import re

import pytest

import audit
from cases import claims, leaks
from cases.descent import Descent
from mechanisms import DPDGD
from reports.summary import headline, with_findings
from reports.tables.privacy import privacy_table

NUMBER = r"(\d[\d,]*(?:\.\d+)?(?:e-?\d+)?)"


def only(report, start, label=None):
    (found,) = (
        f for f in report.findings if f.text.startswith(start) and label in (None, f.mechanism)
    )
    return found


def figures(pattern, text):
    """The numbers that stand where the pattern has a #."""
    match = re.search(re.escape(pattern).replace(r"\#", NUMBER), text)
    assert match, text
    return [float(group.replace(",", "")) for group in match.groups()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "verdict", "level", "words", "lead"),
    [
        (Descent(epsilon=0.8), "refuted", "refuted", "is false", "A privacy claim is false"),
        (Descent(epsilon=1.5), "consistent", "note", "is proved", "Every claim is proved"),
        (claims.SingleGradient(), "consistent", "note", "was not refuted", "No claim was refuted"),
        (
            claims.SaturatedInNorm(),
            "undecided",
            "undecided",
            "is undecided",
            "A privacy claim is undecided",
        ),
    ],
)
def test_the_sentence_on_epsilon_follows_the_verdict(mechanism, verdict, level, words, lead):
    report = audit.verify(mechanism, iterations=30, trials=2000)
    check, finding = report.results[0].epsilon, only(report, "The claimed ε")
    assert (check.verdict, finding.level) == (verdict, level)
    assert figures(f"The claimed ε = # {words} against an eavesdropper.", finding.text) == [
        check.claimed
    ]
    assert headline(report).startswith(lead)
    sure = re.search(
        r"(?<!not )(?<!would be )\b(proved|proven|safe)\b", finding.text + headline(report)
    )
    assert bool(sure) == check.proved
    if check.replay is None:
        assert "Replay finds" not in finding.text
        return
    assert figures("a loss of #", finding.text) == pytest.approx([check.replay], rel=1e-4)
    bound, confidence = figures("ε ≥ # with #%", finding.text)
    assert (bound, confidence) == (pytest.approx(check.attack, rel=0.005), 95)
    if verdict == "refuted":
        assert figures("#% above the claim", finding.text) == [25]


def test_the_sentence_on_sensitivity_gives_the_worst_iteration():
    report = audit.sensitivity(DPDGD(consensus="true"), iterations=20)
    check, finding = report.results[0].sensitivity, only(report, "The claimed sensitivity")
    k = check.worst_iteration
    assert (finding.level, figures("from iteration #", finding.text)) == ("refuted", [2])
    assert figures("Δ(#) is # against a bound of #", finding.text) == pytest.approx(
        [k, check.measured[k - 1], check.bound[k - 1]], rel=5e-4
    )


@pytest.fixture(scope="module")
def compared():
    return audit.compare(
        "dgd",
        "algorithm1",
        leaks.NoData(),
        trials=400,
        iterations=6,
        adversaries=[{"kind": "eavesdropper"}],
        attacks=["whole-trace", "screen"],
    )


def test_a_leak_is_worded_by_its_size(compared):
    exact, partly, none = (
        next(
            f
            for f in compared.findings
            if f.mechanism == result.label and f.text.startswith("The eavesdropper")
        )
        for result in compared.results
    )
    assert (exact.level, partly.level, none.level) == ("leak", "leak", "note")
    assert "recovers agent 1's data exactly" in exact.text
    assert "learns no data" in none.text
    entry = compared.results[1].leak("eavesdropper", "data")
    assert figures(
        "data to within #% of its standard deviation (# bits)", partly.text
    ) == pytest.approx([100 * entry.error, entry.bits], rel=0.05)
    assert "learns something of the target's data under 2 of the 3 mechanisms" in headline(compared)


@pytest.mark.parametrize(("times_the_floor", "level"), [(0.99, "note"), (1.01, "leak")])
def test_the_same_figure_is_a_leak_just_above_its_floor_and_none_just_below(
    compared, times_the_floor, level
):
    result = compared.results[1]
    leakage = [
        e.model_copy(update={"m_nmi": times_the_floor * e.selection_floor}) for e in result.leakage
    ]
    changed = result.model_copy(update={"leakage": leakage})
    report = with_findings(compared.model_copy(update={"results": [changed]}))
    finding = only(report, "The eavesdropper")
    assert finding.level == level
    assert (
        ("found no leak" in headline(report))
        == ("learned nothing" in finding.text)
        == (level == "note")
    )
    if level == "note":
        assert figures(
            "On # trials they would find a leak of about # bits", finding.text
        ) == pytest.approx([400, changed.leak("eavesdropper", "data").detectable_bits], rel=0.05)


@pytest.mark.slow
def test_the_ranking_follows_the_residuals():
    names = "diadsp", "algorithm1", "dpop"
    report = audit.compare(*names, epsilon=1, checks=[], trials=50, attack_trials=10, iterations=10)
    ranked = sorted(report.results, key=lambda result: result.accuracy.residual)
    pattern = "{} (#), {} (#) and {} (#)".format(*(result.label for result in ranked))
    text = only(report, "From the smallest").text.replace(", tied with the one before", "")
    assert figures(pattern, text) == pytest.approx(
        [result.accuracy.residual for result in ranked], rel=0.05
    )


def test_a_clear_leak_is_not_put_down_to_the_public_point_in_the_table(compared):
    result = compared.results[0]
    threats = [t.model_copy(update={"hears": "nothing of the cost"}) for t in result.threats]
    report = with_findings(
        compared.model_copy(update={"results": [result.model_copy(update={"threats": threats})]})
    )
    assert only(report, "The eavesdropper recovers").level == "leak"
    assert "from the public point alone" not in privacy_table(report).rows[0][1].details
