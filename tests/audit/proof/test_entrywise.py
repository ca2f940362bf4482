"""The trace of whole arrays gives the bound of the full trace, or none."""

import copy
from dataclasses import dataclass

import numpy as np
import pytest

import audit
from audit.loss.verdict import Budget
from audit.planning.commands import plan_kind
from audit.proof.distances import bound_distances
from audit.proof.entrywise import EntrywiseRun
from audit.proof.proving import bound_loss
from audit.replay.controls import diagnosed
from mechanisms import Claim, Gaussian, Laplace, Mechanism


@dataclass(frozen=True)
class Rule(Mechanism):
    step: object
    law: type = Laplace

    def claim(self, delta):
        return Claim(epsilon=1.0, dp_delta=1e-5 * (self.law is Gaussian))

    def iterate(self, run):
        z = run.start
        while True:
            x = self.step(run, z, run.gradient(z))
            z = run.mix(run.broadcast("x", x, self.law(run.delta)))
            yield x


def aliased(run, z, g):
    same = g
    g *= 3
    return z - 0.1 * same


def copied(run, z, g):
    before = g.copy()
    g *= 3
    return z - 0.1 * before


def noise_again(run, z, g):
    noise = run.broadcast("g", g / 10, Laplace(run.delta)) - g / 10
    return z + noise * 0.5


ALIKE = [
    lambda run, z, g: z - 0.1 * g,
    lambda run, z, g: 1 - (g - 2 * g) / 4 + z,
    lambda run, z, g: z + (g - g),
    lambda run, z, g: z - np.float64(0.1) * g * isinstance(g, np.ndarray),
    lambda run, z, g: z - 0.01 * g.shape[2] * run.network.size * g,
    lambda run, z, g: z - g * (9 if type(g) is np.ndarray else 0.1),
    lambda run, z, g: np.subtract(z, np.multiply(g, 0.3, out=g)),
    aliased,
    copied,
]
UNLIKE = [
    lambda run, z, g: z - 0.1 * g * np.array([1.0, 9.0]),
    lambda run, z, g: z - 0.1 * g[..., ::-1],
    lambda run, z, g: z - 0.1 * run.mix(g),
    lambda run, z, g: z - 0.1 * run.gradient(z - g),
    lambda run, z, g: z - 0.1 * (g + run.gradient(2 * z)),
    lambda run, z, g: z - 0.1 * g * z,
    lambda run, z, g: z - 0.1 * g * run.rng.integers(1, 3),
    lambda run, z, g: z - 0.1 * g * np.random.default_rng().random(),
    lambda run, z, g: z - g * (9 if hasattr(g, "strides") else 0.1),
    lambda run, z, g: z - 0.1 * copy.copy(g),
    lambda run, z, g: z - 0.1 * run.broadcast("g", g),
    lambda run, z, g: z - 0.1 * np.sign(g),
    noise_again,
]


def replayer_of(mechanism):
    keys = {"iterations": 4, "network": "ring:4"}
    return diagnosed(plan_kind("verify", [mechanism], keys).experiments[0].replayer())


@pytest.mark.parametrize("law", [Laplace, Gaussian])
@pytest.mark.parametrize("step", ALIKE)
def test_it_agrees_with_the_full_trace(step, law, monkeypatch):
    replayer, budget = replayer_of(Rule(step, law)), Budget(1.0, 1e-5 * (law is Gaussian))

    def bounds():
        worst, distances = bound_loss(replayer, budget).worst, bound_distances(replayer, 1e6)
        return type(worst.run), [worst.epsilon, *distances.state, *distances.sent]

    kind, quick = bounds()
    monkeypatch.setattr(EntrywiseRun, "of", lambda *_, **__: None)
    assert kind is EntrywiseRun
    assert quick == pytest.approx(bounds()[1], rel=1e-9)


@pytest.mark.parametrize("step", UNLIKE)
def test_it_gives_up_on_anything_else(step):
    assert EntrywiseRun.of(replayer_of(Rule(step)), pure=True) is None


@pytest.mark.slow
def test_a_large_run_is_proved_with_no_attack_and_a_false_claim_is_still_refuted():
    keys = {"network": "ring:30", "dimension": 20, "iterations": 100}
    sound = audit.verify("algorithm1", **keys).results[0].epsilon
    assert (sound.proved, sound.attack) == (True, None)
    assert sound.replay == pytest.approx(sound.upper, rel=1e-6)
    assert audit.verify(Rule(ALIKE[0]), attack_trials=50, **keys).refuted


@pytest.mark.slow
def test_replay_of_a_long_run_stops_where_the_bound_leaves_little():
    neighbour = [{"kind": "coalition", "members": [2]}]
    found = audit.verify("algorithm1", network="ring:4", adversaries=neighbour)
    found = found.results[0].epsilon
    assert found.proved
    assert found.replay == pytest.approx(found.upper, rel=2e-3)
    assert any("Replay covers the first" in note for note in found.notes)


@pytest.mark.slow
def test_beside_a_proof_replay_starts_from_the_pair_that_the_bound_points_to():
    neighbour = [{"kind": "coalition", "members": [2]}]
    found = audit.verify("algorithm1", network="ring:12", adversaries=neighbour).results[0].epsilon
    assert (found.proved, found.replay_details.pairs_tried) == (True, 1)
    assert found.replay == pytest.approx(found.upper, rel=5e-3)
