"""However bounds are combined, no doubt is lost."""

import math

from hypothesis import given
from hypothesis import strategies as st

from audit.loss.bound import Bound
from audit.loss.measured import measured, unknown
from audit.loss.verdict import Budget, decide
from reports.results import Doubt

SIZES = st.floats(0, 100)
DOUBTS = st.builds(
    Doubt, cause=st.sampled_from(["varying", "rounding", "budget"]), figure=st.none() | SIZES
)
BOUNDS = st.builds(
    lambda lower, gap, doubts: Bound(lower, lower + gap).doubted(*doubts),
    SIZES,
    SIZES,
    st.lists(DOUBTS, max_size=3),
)


@given(BOUNDS, BOUNDS, SIZES)
def test_what_either_leaves_open_their_combination_refutes_or_leaves_open(first, second, level):
    both = first | second
    causes = {d.cause for each in (first, second) for d in each.open_above(level)}
    assert causes - {"mixed-noise"} <= {doubt.cause for doubt in both.open_above(level)}
    assert not causes or both.open_above(level) or both.lower > level
    assert (both.lower, both.most) == (max(first.lower, second.lower), max(first.most, second.most))


@given(BOUNDS)
def test_a_converted_bound_keeps_each_doubt_and_refutes_nothing(bound):
    doubled = bound.from_above(lambda figure: 2 * figure)
    assert [d.cause for d in doubled.doubts] == [d.cause for d in bound.doubts]
    assert (doubled.lower, doubled.most) == (0, 2 * bound.most)


def test_a_larger_figure_does_not_hide_a_pair_that_was_not_judged():
    known, unjudged = measured(Bound(1, 1), "exact"), unknown(Doubt(cause="budget"))
    for loss in (known | unjudged, unjudged | known):
        verdicts = [decide(Budget(claim, 0), loss).verdict for claim in (0.9, 5)]
        assert (loss.epsilon, verdicts) == (1, ["refuted", "undecided"])


def test_a_claim_between_the_two_ends_is_undecided():
    def verdict(claim, upper):
        return decide(Budget(claim, 0), measured(Bound(1, upper), "between")).verdict

    assert [verdict(claim, 2) for claim in (0.9, 1.5, 2)] == ["refuted", "undecided", "consistent"]
    assert verdict(1e9, math.inf) == "undecided"
