"""Long work shows an estimate of the time left."""

import time

import pytest

from audit.cli import progress


@pytest.mark.parametrize(
    ("seconds", "done", "total", "words"),
    [
        (5, 0, 100, None),
        (12, 8, 10, None),
        (15, 1, 4, "roughly 25 s left"),
        (60, 2, 20, "roughly 7 min left"),
        (60, 4, 4, None),
    ],
)
def test_the_estimate(seconds, done, total, words):
    assert progress.time_left(seconds, done, total) == words


def test_it_is_shown_while_one_long_unit_runs(monkeypatch, capsys):
    for name in ("_FIRST_ESTIMATE", "_LONG", "_SECONDS_BETWEEN_LINES"):
        monkeypatch.setattr(progress, name, 0.01)
    said = ""
    with progress.progress_display() as show:
        show("", 0, 3)
        for _ in range(1000):
            time.sleep(0.01)
            if said := said or capsys.readouterr().err:
                break
    assert said.startswith("[0/3] roughly")
