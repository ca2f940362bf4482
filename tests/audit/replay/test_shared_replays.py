"""A replay that is left out, because another has answered it, would have given the same figure."""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest

import audit
from audit.checks import claims as checking
from audit.checks.epsilon import observers
from cases import claims
from mechanisms import Gaussian, Homomorphic, Laplace, Mechanism


class WhispersWhenFar(claims.Declared):
    """Sends its gradient on secure links, but only once a message is far larger than usual."""

    def gradient(self, run, z):
        gradient = run.gradient(z)
        if np.abs(z).max() > 1e3:
            run.send("g", gradient[:, run.network.senders], secure=True)
        return gradient


class WhispersLate(claims.Declared):
    def share(self, run, x, k):
        if k == 27:
            run.send("x", x[:, run.network.senders], secure=True)
        return super().share(run, x, k)


class QuietSecond(claims.Declared):
    """Agent 2, who is in the coalition, has a third of the noise. True ε of agent 1: `over`."""

    def share(self, run, x, k):
        scales = np.where(np.arange(x.shape[1]) == 1, 1 / 3, 1.0)[:, None] * self.scale(run)
        return run.broadcast("z", x, noise=Laplace(scales))


class MaskedInPairs(claims.Declared):
    """Half of an agent's noise is drawn by its neighbours, who know what they drew."""

    def share(self, run, x, k):
        shape = len(x), len(run.network.senders), x.shape[2]
        masks = run.send("mask", run.rng.normal(0, 3 * self.scale(run), shape), secure=True)
        masked = x + run.network.sum_received(masks)
        return run.broadcast("z", masked, noise=Gaussian(self.scale(run)))


class OnEachLink(claims.Declared):
    """Each link has its own noise, so each copy that is heard adds to the loss."""

    def share(self, run, x, k):
        copies = run.send("z", x[:, run.network.senders], noise=Laplace(self.scale(run)))
        return run.network.sum_sent(copies) / run.network.degrees[:, None]


def beside(mechanism, **settings):
    """With the usual adversaries: an eavesdropper, and beside it agent 1's neighbours."""
    settings = {"iterations": 30, "dimension": 1, "trials": 50, "attack_trials": 50} | settings
    checks = ["leakage", "sensitivity", "epsilon"]
    report = audit.compare(mechanism, checks=checks, attacks=["paper"], jobs=1, **settings)
    return report.results[0].epsilon


@pytest.mark.parametrize(
    ("mechanism", "settings", "truth", "shared"),
    [
        (claims.Declared(over=0.7), {}, 0.7, True),
        (OnEachLink(), {}, 2, True),
        (OnEachLink(), {"network": "ring:5"}, None, False),
        (QuietSecond(), {}, 1, False),
        (claims.SecureAside(), {}, math.inf, False),
        (WhispersLate(), {}, math.inf, False),
        pytest.param(WhispersWhenFar(), {}, None, None, marks=pytest.mark.slow),
        pytest.param(claims.Own(), {}, 1, False, marks=pytest.mark.slow),
        pytest.param(MaskedInPairs(dp_delta=1e-5), {}, None, False, marks=pytest.mark.slow),
    ],
)
def test_a_coalition_has_the_eavesdropper_s_figure_only_where_its_own_search_would(
    monkeypatch, mechanism, settings, truth, shared
):
    searched = []

    def counted(*arguments, **keywords):
        searched.append(True)
        return observers.figure_against(*arguments, **keywords)

    monkeypatch.setattr(checking, "figure_against", counted)
    (quick,) = beside(mechanism, **settings).others
    assert shared is None or shared == (not searched)
    monkeypatch.setattr(checking, "may_share", lambda *_: False)
    (long,) = beside(mechanism, **settings).others
    assert (quick.replay, quick.doubts) == (pytest.approx(long.replay, rel=1e-5), long.doubts)
    assert truth is None or quick.replay == pytest.approx(truth, rel=1e-4)


@dataclass(frozen=True)
class Sealed(Mechanism):
    """Gossip on secure links with secret weights. `tell` may let an eavesdropper see something."""

    def tell(self, run, gradient, weights, k):
        pass

    def iterate(self, run):
        x, network = run.start, run.network
        for k in count(1):
            weights = run.rng.uniform(0.1, 0.3, (len(x), len(network.senders), 1))
            theirs = run.send("x", x[:, network.senders], secure=True)
            gradient = run.gradient(x)
            self.tell(run, gradient, weights, k)
            x = x + network.sum_received(weights * (theirs - x[:, network.receivers]))
            x = x - 0.05 * gradient
            yield x


class AlarmsWhenSteep(Sealed):
    def tell(self, run, gradient, weights, k):
        if np.abs(gradient).max() > 1e4:
            run.send("alarm", 0 * weights, secure=True)


class LogsAtTheEnd(Sealed):
    def tell(self, run, gradient, weights, k):
        if k == 29:
            run.broadcast("log", gradient)


class LogsOnARareDraw(Sealed):
    def tell(self, run, gradient, weights, k):
        if weights.min() < 0.1 + 1e-7:
            run.broadcast("log", gradient)


class LinksBySign(Sealed):
    def tell(self, run, gradient, weights, k):
        up = np.arange(len(run.network.senders)) >= (gradient[0, 0, 0] > 50)
        run.send("ping", 0 * weights, secure=True, links=up)


@pytest.mark.parametrize(
    "mechanism", [Sealed(), AlarmsWhenSteep(), LogsAtTheEnd(), LogsOnARareDraw(), LinksBySign()]
)
def test_an_observer_who_reads_no_message_has_no_loss_only_if_nothing_else_shows(mechanism):
    settings = {"iterations": 30, "dimension": 1, "attack_trials": 50, "jobs": 1}
    found = audit.verify(mechanism, **settings).results[0].epsilon
    assert ((found.replay, found.doubts) == (0, [])) == (type(mechanism) is Sealed)


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", [Homomorphic(key_bits=256), WhispersLate(length=101)])
def test_a_glance_at_the_first_iterations_changes_no_figure(monkeypatch, mechanism):
    settings = {"network": "ring:5", "iterations": 101}
    (quick,) = beside(mechanism, **settings).others
    monkeypatch.setattr(observers, "start_of", lambda _: None)
    assert quick.replay == pytest.approx(beside(mechanism, **settings).others[0].replay)
