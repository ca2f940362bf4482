"""Iterations that are added up together give what they give one at a time."""

import pytest

import audit
from audit.replay import gaps
from cases import claims, variations


def leaves(value):
    if isinstance(value, dict):
        value = list(value.values())
    return [leaf for part in value for leaf in leaves(part)] if isinstance(value, list) else [value]


@pytest.mark.parametrize(
    "mechanism",
    [
        claims.GaussianTracker(),
        claims.LateMixing(),
        variations.EventTriggered(),
        variations.CautiousNoise(),
        variations.SecureRelay(over=0.5),
    ],
    ids=lambda mechanism: type(mechanism).__name__,
)
def test_a_verdict_does_not_depend_on_the_spans(mechanism, monkeypatch):
    lengths, start = [], gaps.Span.__init__

    def counted(span, comparisons):
        lengths.append(len(comparisons))
        start(span, comparisons)

    def figures():
        lengths.clear()
        result = audit.verify(mechanism, iterations=12, trials=50).results[0]
        return leaves(result.model_dump(mode="json", include={"epsilon", "sensitivity"}))

    monkeypatch.setattr(gaps.Span, "__init__", counted)
    together = figures()
    assert max(lengths) > 1
    monkeypatch.setattr(gaps, "_SPAN_ENTRIES", 0)
    assert figures() == [pytest.approx(v) if isinstance(v, float) else v for v in together]
    assert max(lengths) == 1
