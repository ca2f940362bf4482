import pytest

import audit
from reports.figures import ahead
from reports.figures.gallery import gallery


@pytest.fixture
def drawn(monkeypatch):
    """The names of the figures that were really drawn."""
    names, draw = [], ahead.draw
    monkeypatch.setattr(ahead, "_DRAWN", {})
    monkeypatch.setattr(ahead, "draw", lambda sketch: names.append(sketch.name) or draw(sketch))
    return names


def sketches(report):
    return [sketch for group in gallery(report).values() for sketch in group]


def test_a_figure_that_was_drawn_ahead_serves_only_the_same_data(drawn):
    first, same, other = (
        audit.verify("algorithm1", iterations=5, checks=["sensitivity"], delta=delta)
        for delta in (0.01, 0.01, 0.02)
    )
    ahead.draw_ahead(first)
    names = [sketch.name for sketch in sketches(first)]
    assert names
    assert drawn == names
    kept = list(map(ahead.picture_of, sketches(same)))
    assert drawn == names
    assert list(map(ahead.picture_of, sketches(other))) != kept
