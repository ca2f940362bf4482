import pytest

from audit.loss.bound import Bound
from audit.loss.measured import measured
from audit.loss.verdict import Budget, decide
from reports.results import Doubt


@pytest.mark.parametrize(("estimate", "verdict"), [(1.001, "undecided"), (0.999, "consistent")])
def test_an_estimate_above_the_claim_never_passes_however_close(estimate, verdict):
    loss = measured(Bound(), "a log").doubted(Doubt(cause="estimate", figure=estimate))
    loss = loss.described(pair="the two logs")
    assert decide(Budget(1.0, 1e-5), loss).verdict == verdict
