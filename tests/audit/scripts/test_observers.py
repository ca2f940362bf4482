"""The ε of each observer of a marked script."""

# ruff: noqa: NPY002

from functools import partial

import numpy as np
import pytest

import audit
from cases.scripts import checked, coalition, decor, moved, muffliato, ring
from mechanisms.algorithms.clipped import gaussian_epsilon
from mechanisms.catalog import MECHANISMS

GAUSSIAN = {"dp_delta": 1e-5}


def table_of(report):
    return np.array(report.results[0].epsilon_map.epsilon, dtype=float)


def test_muffliato_has_the_map_of_the_mechanism():
    own = MECHANISMS["muffliato"]()
    built_in = audit.verify(own, network="ring:10", iterations=3, delta=1.0, epsilon_map=True)
    script = partial(muffliato, sigma=own.sigma, rounds=3)
    found = audit.verify_program(script, moved(10), epsilon=4, epsilon_map=True, **GAUSSIAN)
    assert len(np.unique(table_of(found)[0, 1:].round(3))) > 1
    np.testing.assert_allclose(table_of(found), table_of(built_in), rtol=1e-3, atol=1e-9)


def test_decor_has_the_map_of_the_mechanism():
    own = MECHANISMS["decor"](noise=1.0, masks=5.0, clip=1.0)
    built_in = audit.verify(own, network="ring:6", iterations=6, epsilon_map=True)
    pairs = [(-row, row) for row in np.eye(6)]  # the two ends of the clipping range
    found = audit.verify_program(decor, pairs, epsilon=12, epsilon_map=True, **GAUSSIAN)
    np.testing.assert_allclose(table_of(found), table_of(built_in), rtol=1e-3)


def decor_claim(rounds):
    laplacian = 3 * (np.eye(6) - ring(6))
    mu = (rounds * np.linalg.inv(np.eye(6) + 25 * laplacian)[0, 0]) ** 0.5
    return gaussian_epsilon(mu, 1e-5)


@pytest.mark.parametrize(("fresh", "verdict"), [(True, "consistent"), (False, "refuted")])
def test_decor_needs_new_masks_in_every_round(fresh, verdict):
    near = {"around": np.zeros((6, 6)), "bound": 1.0, "norm": "linf", "target": 2}
    found = checked(partial(decor, fresh=fresh), epsilon=decor_claim(6), **near, **GAUSSIAN)
    assert (found.verdict, found.proved) == (verdict, fresh)


def test_a_neighbour_knows_one_mask_and_a_pair_of_neighbours_both():
    observers = [coalition(3), coalition(1), coalition(1, 5)]
    found = checked(decor, moved(6)[:1], epsilon=5, adversaries=observers, **GAUSSIAN)
    assert found.verdict == "refuted"
    assert found.replay == pytest.approx(gaussian_epsilon(6**0.5, 1e-5), rel=1e-6)
    assert [other.verdict for other in found.others] == ["consistent"] * 2


def test_a_counterexample_runs_again(tmp_path):
    keys = {"epsilon": 5, "adversaries": [coalition(1, 5)], "out": tmp_path, **GAUSSIAN}
    first = checked(decor, moved(6)[:1], **keys)
    again = audit.run(next(tmp_path.glob("counterexample*.toml"))).results[0].epsilon
    assert (again.verdict, again.observer) == ("refuted", first.observer)
    assert again.replay == pytest.approx(first.replay)


def to_server(data, secure=True, scale=1.0):
    total = sum(
        audit.send(value, sender=name, to="server", secure=secure) for name, value in data.items()
    )
    with audit.acting_as("server"):
        audit.send(total + np.random.laplace(0, scale), to=list(data))


NAMED = [({"ann": 0.0, "bo": 0.0, "cy": 0.0}, {"ann": 1.0, "bo": 0.0, "cy": 0.0})]


@pytest.mark.parametrize(
    ("secure", "observer", "loss"),
    [
        (True, {"kind": "eavesdropper"}, 1.0),
        (True, coalition("bo"), 1.0),
        (True, coalition("server"), np.inf),
        (False, {"kind": "eavesdropper"}, np.inf),
        (False, coalition("bo"), 1.0),
    ],
)
def test_a_secure_link_is_read_only_at_its_ends(secure, observer, loss):
    found = checked(partial(to_server, secure=secure), NAMED, epsilon=1, adversaries=[observer])
    assert found.replay == pytest.approx(loss)
    assert found.verdict == ("consistent" if loss == 1 else "refuted")


def clipped_descent(data, rounds=3):
    W, x = ring(len(data)), np.zeros(len(data))
    for _ in range(rounds):
        with audit.acting_as(rows=range(len(data))):
            x = x - 0.3 * (np.clip(x - data, -1, 1) + np.random.normal(0, 2.0, len(data)))
        x = W @ audit.send(x, along=W)


@pytest.mark.parametrize("observer", [{"kind": "eavesdropper"}, coalition(1), coalition(2)])
def test_a_rule_that_is_not_affine_is_proved_for_each_observer(observer):
    true = gaussian_epsilon(3**0.5, 1e-5)
    near = {"around": np.full(5, -50.0), "bound": 100.0, "target": 0, "adversaries": [observer]}
    assert checked(clipped_descent, epsilon=true * 1.001, **near, **GAUSSIAN).proved


def test_a_rule_that_is_not_affine_is_refuted_by_a_neighbour_who_hears_it_all():
    pair = [(np.array([-50.0, 0, 0]), np.array([50.0, 0, 0]))]
    true = gaussian_epsilon(3**0.5, 1e-5)
    keys = {"adversaries": [coalition(1)], **GAUSSIAN}
    assert checked(clipped_descent, pair, epsilon=0.9 * true, **keys).verdict == "refuted"
    assert checked(clipped_descent, pair, epsilon=1.01 * true, **keys).verdict == "consistent"


def signs(data):
    for agent in range(3):
        with audit.acting_as(agent):
            flip = np.random.random() < 0.25
            audit.send(np.where((data[agent] > 0.5) != flip, 1, 0), to=(agent + 1) % 3)


@pytest.mark.slow
def test_randomized_response_is_proved_and_refuted():
    keys = {"adversaries": [coalition(1)], "target": 0}
    assert checked(signs, around=np.zeros(3), bound=1.0, epsilon=1.1, **keys).proved
    assert checked(signs, moved(3)[:1], epsilon=0.8, **keys).verdict == "refuted"


@pytest.mark.slow
def test_the_map_of_20_agents_and_50_rounds_takes_under_200_calls():
    calls = []

    def counted(data):
        calls.append(1)
        decor(data, rounds=50)

    report = audit.verify_program(counted, moved(20), epsilon=30, epsilon_map=True, **GAUSSIAN)
    assert np.isfinite(table_of(report)).sum() == 380
    assert len(calls) <= 200
