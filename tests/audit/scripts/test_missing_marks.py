"""A forgotten mark or an unowned draw is no pass, and a wrong mark is refused with its line."""

# ruff: noqa: NPY002

import numpy as np
import pytest

import audit
from cases.scripts import checked, coalition, moved, ring
from mechanisms import InputError


def noisy(agent, value):
    with audit.acting_as(agent):
        return value + np.random.normal(0, 5)


def reads_a_neighbours_data(data):
    for i in range(4):
        audit.send(noisy(i, data[i] + 0.5 * data[i - 1]), sender=i, to=(i + 1) % 4)


def second_gossip_is_unmarked(data):
    W, x, y = ring(4), np.zeros(4), data.copy()
    for _ in range(3):
        y = W @ y
        x = W @ audit.send(np.array([noisy(i, x[i] + y[i]) for i in range(4)]), along=W)


def centres_on_the_global_mean(data):
    for i, value in enumerate(data - data.mean()):
        audit.send(noisy(i, np.tanh(value)), sender=i, to=(i + 1) % 4)


def mixes_the_clean_copy(data):
    W, x = ring(4), data.copy()
    for _ in range(2):
        audit.send(np.array([noisy(i, x[i]) for i in range(4)]), along=W)
        x = W @ x


def shares_a_blackboard(data):
    board = {"largest": 0.0}
    for i in range(4):
        board["largest"] = max(board["largest"], abs(data[i]))
        audit.send(noisy(i, board["largest"]), sender=i, to=(i + 1) % 4)


def uses_a_message_that_went_elsewhere(data):
    first = audit.send(data[0], sender=0, to=1, secure=True)
    audit.send(noisy(2, first), sender=2, to=3)
    audit.send(noisy(1, data[1]), sender=1, to=2)
    audit.send(noisy(3, data[3]), sender=3, to=0)


@pytest.mark.parametrize("near", [False, True])
@pytest.mark.parametrize(
    "script",
    [
        reads_a_neighbours_data,
        second_gossip_is_unmarked,
        centres_on_the_global_mean,
        mixes_the_clean_copy,
        shares_a_blackboard,
        uses_a_message_that_went_elsewhere,
    ],
)
def test_data_that_travels_unmarked_leaves_the_claim_undecided(script, near):
    inputs = {"around": np.zeros(4), "bound": 1.0} if near else {"pairs": moved(4)[:1]}
    found = checked(script, epsilon=50, dp_delta=1e-5, **inputs)
    assert found.verdict == "undecided"
    assert not found.proved
    (doubt,) = (doubt for doubt in found.doubts if doubt.cause == "unmarked")
    assert "test_missing_marks.py" in doubt.detail


def ignores_what_send_returns(data):
    x = [noisy(i, float(data[i])) for i in range(4)]
    for _ in range(3):
        for i in range(4):
            audit.send(x[i], sender=i, to=[(i - 1) % 4, (i + 1) % 4])
        x = [(x[i - 1] + x[i] + x[(i + 1) % 4]) / 3 for i in range(4)]


def ignores_it_and_is_not_linear(data):
    x = [noisy(i, float(data[i])) for i in range(4)]
    for _ in range(3):
        for i in range(4):
            audit.send(x[i], sender=i, to=[(i - 1) % 4, (i + 1) % 4])
        x = [float(np.tanh(x[i - 1] + x[i] + x[(i + 1) % 4])) for i in range(4)]


def one_send_for_each_link(data):
    x = [noisy(i, np.array([data[i]])) for i in range(4)]
    for _ in range(3):
        for i in range(4):
            for j in ((i - 1) % 4, (i + 1) % 4):
                x[i] = audit.send(x[i], sender=i, to=j)
        x = [(x[i - 1] + x[i] + x[(i + 1) % 4]) / 3 for i in range(4)]


@pytest.mark.parametrize("script", [ignores_what_send_returns, one_send_for_each_link])
def test_complete_marks_in_other_styles_are_enough(script):
    keys = {"epsilon": 1, "dp_delta": 1e-5, "adversaries": [coalition(2)]}
    assert checked(script, moved(4)[:1], **keys).verdict == "consistent"


def test_where_that_cannot_be_checked_the_remedy_is_named():
    report = audit.verify_program(
        ignores_it_and_is_not_linear, moved(4)[:1], epsilon=1, dp_delta=1e-5
    )
    assert report.undecided
    assert "returns" in " ".join(finding.text for finding in report.findings)


def unowned(data):
    W = ring(4)
    audit.send(data + np.random.normal(0, 5, 4), along=W)  # unowned


def unowned_and_not_affine(data):
    audit.send(np.tanh(data + np.random.normal(0, 5, 4)), along=ring(4))


@pytest.mark.parametrize("script", [unowned, unowned_and_not_affine])
def test_an_unowned_draw_passes_an_eavesdropper_and_no_coalition(script):
    keys = {"epsilon": 1, "dp_delta": 1e-5}
    assert checked(script, moved(4)[:1], **keys).verdict == "consistent"
    for inputs in ({"pairs": moved(4)[:1]}, {"around": np.zeros(4), "bound": 1.0}):
        found = checked(script, adversaries=[coalition(1)], **inputs, **keys)
        assert found.verdict == "undecided"
        (doubt,) = (doubt for doubt in found.doubts if doubt.cause == "unowned-draw")
        assert "test_missing_marks.py" in doubt.detail


def test_an_unowned_draw_does_not_stop_a_refutation():
    found = checked(unowned, moved(4)[:1], epsilon=0.1, dp_delta=1e-5, adversaries=[coalition(1)])
    assert found.verdict == "refuted"


def borrows_a_mask(data):
    with audit.acting_as(0):
        mask = np.random.normal(0, 5)
    audit.send(data[0] + mask, sender=0, to=1)
    audit.send(data[1] - mask, sender=1, to=2)


def shares_one_seed(data):
    seed = 0
    for agent in range(3):
        with audit.acting_as(agent):
            seed = seed or np.random.randint(1, 2**31)
            noise = np.random.default_rng(seed).normal(0, 5)
            audit.send(data[agent] + noise, to=(agent + 1) % 3)


@pytest.mark.parametrize("script", [borrows_a_mask, shares_one_seed])
def test_a_draw_that_the_observer_also_uses_hides_nothing_from_it(script):
    found = checked(script, moved(3)[:1], epsilon=1, dp_delta=1e-5, adversaries=[coalition(1)])
    assert found.verdict != "consistent"


@pytest.mark.parametrize(
    ("mark", "words"),
    [
        (lambda x: audit.send(x, sender=0, to=[]), "sends to nobody"),
        (lambda x: audit.send(x, sender=0), "sends to nobody"),
        (lambda x: audit.send(x, sender=0, to=0), "nobody but itself"),
        (lambda x: audit.send(x, to=1), "needs a sender"),
        (lambda x: audit.send(x, sender=0, to=17), "unknown agent"),
        (lambda x: audit.send(x, sender=0.5, to=1), "whole number or a name"),
        (lambda x: audit.send(x, along=np.eye(3)), "sent to nobody"),
        (lambda x: audit.send(x, along=ring(5)), "5 agents, and the value has 3 rows"),
        (lambda x: audit.acting_as().__enter__(), "needs an agent"),
    ],
)
def test_a_wrong_mark_is_refused_with_its_line(mark, words):
    def script(data):
        audit.send(data, along=ring(3))
        mark(data)

    with pytest.raises(InputError, match=words) as caught:
        checked(script, moved(3), epsilon=1)
    assert f"{mark.__code__.co_firstlineno}" in str(caught.value)


def test_an_observer_who_is_not_in_the_script_is_refused():
    with pytest.raises(InputError, match="unknown agent"):
        checked(unowned, moved(4), epsilon=1, adversaries=[coalition(9)])


def test_marks_do_nothing_outside_an_audit():
    value = object()
    with audit.acting_as(None):
        assert audit.send(value) is value
