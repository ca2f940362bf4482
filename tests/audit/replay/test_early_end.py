"""With no claim, a look at the first iterations gives the answer that the whole run would."""

from dataclasses import dataclass
from itertools import count

import pytest

import audit
from audit.replay.judging import methods
from mechanisms import Laplace, Mechanism

pytestmark = pytest.mark.slow


@dataclass(frozen=True)
class Coin(Mechanism):
    """Tosses a coin in each iteration. From `start` on, that changes its step or a public value."""

    start: int
    shown: bool

    def iterate(self, run):
        x = run.start
        for k in count(1):
            heads = run.rng.integers(2, size=(*x.shape[:2], 1)) * float(k >= self.start)
            if self.shown:
                run.broadcast("coin", heads)
            z = run.broadcast("z", x, noise=Laplace(0.1))
            x = run.mix(z) - 0.05 * 0.9**k * (1 + heads) * run.gradient(z)
            yield x


@pytest.mark.parametrize("start", [1, 30])
@pytest.mark.parametrize("shown", [False, True])
def test_the_start_decides_only_what_the_whole_run_would(monkeypatch, start, shown):
    def judged():
        settings = {"iterations": 110, "attack_trials": 100, "checks": ["epsilon"], "jobs": 1}
        found = audit.verify(Coin(start, shown), **settings).results[0].epsilon
        return found.replay, found.doubts

    quick = judged()
    monkeypatch.setattr(methods, "_START", 1000)
    assert quick == judged()
    assert quick[0] > 0
