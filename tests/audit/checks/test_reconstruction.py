"""The rank test, against answers from algebra."""

from dataclasses import dataclass, replace
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import audit
from attacks.adversary import EAVESDROPPER, Adversary
from audit.checks.reconstruction.rank import solvable_by
from audit.planning.commands import plan_kind
from cases import claims, published, variations
from mechanisms import (
    DGD,
    AESTracking,
    Algorithm1,
    CorrelatedRandomness,
    FunctionPerturbation,
    Gossip,
    Homomorphic,
    HomomorphicADMM,
    Mechanism,
    SecureAggregation,
    StateDecomposition,
    SubspacePerturbation,
    ZeroSum,
)
from mechanisms.networks.network import Network
from mechanisms.problems.sensor_fusion import SensorFusion
from mechanisms.simulation import Setting


def rank_test(mechanism, setting, adversary, iterations):
    (experiment,) = plan_kind("compare", ["dgd"], {"iterations": iterations}).experiments
    experiment = experiment.rerun(mechanism=mechanism, setting=setting)
    ((solvable, unsolved),) = solvable_by(replace(experiment, threats={adversary: None}))
    return [solvable] if solvable else unsolved


def solved(mechanism, setting, *members, iterations=40):
    adversary = Adversary(members) if members else EAVESDROPPER
    return rank_test(mechanism, setting, adversary, iterations)[0].agents


def test_the_end_of_a_path_solves_for_one_more_agent_in_each_iteration(setting):
    path = setting("path:30")
    assert solved(Gossip(), path, 0) == {str(agent): agent - 1 for agent in range(2, 31)}
    assert len(solved(Gossip(), path, 0, iterations=12)) == 12
    weights = path.network.weights.toarray()
    heard = [np.eye(30)[0], *(np.linalg.matrix_power(weights, k)[1] for k in range(40))]
    assert np.linalg.matrix_rank(heard) < 30  # which is why floats will not do


def by_fractions(network, member):
    """The agents whose unit vector is in the span of what `member` hears, by exact elimination."""
    size, rows = network.size, []
    weights = np.full((size, size), Fraction(0))
    for a, b in zip(network.senders, network.receivers, strict=True):
        weights[b, a] = Fraction(1, 1 + int(max(network.degrees[[a, b]])))
    weights[np.diag_indices(size)] = 1 - weights.sum(axis=1)

    def reduced(row):
        for pivot, other in rows:
            row = row - row[pivot] * other
        return row

    power = units = np.eye(size, dtype=int) * Fraction(1)
    for _ in range(size):
        for agent in (member, *network.neighbours(member)):
            if any(row := reduced(power[agent])):
                pivot = next(j for j in range(size) if row[j])
                rows.append((pivot, row / row[pivot]))
        power = power.dot(weights)
    return {network.labels[j] for j in range(size) if j != member and not any(reduced(units[j]))}


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_rational_arithmetic_on_trees_with_twins(seed):
    tree = nx.barabasi_albert_graph(14, 1, seed=seed)
    network = Network([str(node) for node in tree], tree.edges)
    found = solved(Gossip(), Setting(network, SensorFusion(1), 0.01), 13)
    assert set(found) == by_fractions(network, 13)


def test_noise_and_secure_links_hide_what_algebra_says_they_do(setting):
    ring = setting("ring:5", dimension=2)
    assert len(solved(DGD(), ring)) == 5
    assert solved(Algorithm1(), ring) == solved(published.Muffliato(), ring) == {}
    assert solved(claims.Own(), ring, 1, 2, 3, 4) == solved(published.SecureGossip(), ring) == {}
    assert len(solved(published.SecureGossip(), ring, 0)) == 4
    assert solved(ZeroSum(), ring, 1, iterations=10) == {}
    assert list(solved(ZeroSum(), ring, 1, 4, iterations=10)) == ["1"]
    assert "1" in solved(SubspacePerturbation(), ring, 1, 4)


@pytest.mark.parametrize(
    ("mechanism", "why"),
    [
        (claims.TopOne(), "not linear"),
        (variations.OwnGenerator(), "outside"),
    ],
)
def test_it_says_where_it_does_not_apply(setting, mechanism, why):
    assert why in rank_test(mechanism, setting(dimension=2), EAVESDROPPER, 10)


@pytest.mark.slow
def test_the_report_shows_it_beside_the_sampled_figures(tmp_path):
    who = [{"kind": "coalition", "members": [2]}]
    settings = {"trials": 40, "iterations": 6, "attacks": ["gossip"], "checks": ["leakage"]}
    report = audit.compare(
        "gossip", "dgd", network="star:5", adversaries=who, out=tmp_path, **settings
    )
    gossip, descent = (result.threats[0].solvable for result in report.results)
    assert (gossip.agents, gossip.honest, gossip.needs_curvature) == ({"1": 1}, 4, False)
    assert "can solve exactly for the data of agent 1 by iteration 1." in str(report.findings)
    assert "1 of 4" in (tmp_path / "reconstruction.md").read_text(encoding="utf-8")
    assert descent.needs_curvature == bool(descent.agents)


def test_sums_hide_their_terms_until_neighbourhoods_overlap(setting):
    assert solved(SecureAggregation(), setting("ring:6")) == {}
    # Agent 2 hears x₁ + x₃, and agent 4 hears x₃ + x₅. Two states give the data.
    assert solved(SecureAggregation(), setting("ring:6"), 1, 3, 4)["1"] == 2
    assert solved(SecureAggregation(), setting("path:2"), 1) == {"1": 2}


@pytest.mark.parametrize("mechanism", [Homomorphic(), Homomorphic(bits=8), HomomorphicADMM()])
def test_a_fresh_weight_for_each_value_leaves_nothing_to_solve(setting, mechanism):
    assert solved(mechanism, setting(dimension=2), 1, 2, iterations=10) == {}


@pytest.mark.parametrize(("dimension", "iteration"), [(1, None), (2, 4), (3, 3), (8, 3)])
def test_packed_coordinates_give_more_equations_than_weights(setting, dimension, iteration):
    """K replies are K p equations in 2p + K unknowns, so they need K ≥ 2p/(p − 1)."""
    found = solved(Homomorphic(pack=True), setting("path:2", dimension), 1, iterations=12)
    assert found.get("1") == iteration


def test_conserved_sums_are_solved_by_those_who_hear_every_link(setting):
    ring = setting("ring:5")
    assert solved(AESTracking(), ring, iterations=10) == {}
    assert "1" in solved(AESTracking(), ring, 1, 4, iterations=10)
    assert solved(CorrelatedRandomness(), setting()) == dict.fromkeys("123", 4)
    assert solved(FunctionPerturbation(state_noise=0), ring) == {}
    assert len(solved(FunctionPerturbation(state_noise=0, secure=False), ring)) == 5
    # One d hides one coordinate of h, and no more.
    assert solved(StateDecomposition(), ring, iterations=10) == {}
    assert len(solved(StateDecomposition(), setting("ring:5", 2))) == 5


class Sends(Mechanism):
    def __init__(self, messages):
        self.messages = messages

    def iterate(self, run):
        data = run.gradient(np.zeros(run.start.shape))
        a, b = run.rng.uniform(1, 2, data.shape), run.rng.normal(size=data.shape)
        while True:
            for values in self.messages(data, a, b):
                run.broadcast("m", values)
            yield data


@pytest.mark.parametrize(
    ("messages", "is_solved"),
    [
        (lambda s, a, b: [a * s], False),
        (lambda s, a, b: [a * s, a * b], False),
        (lambda s, a, b: [a * s, a * b, (a * s) / (a * b)], False),
        (lambda s, a, b: [(s + 1) * a - a, a * s], False),
        (lambda s, a, b: [s * a / a + b], False),
        (lambda s, a, b: [a * s, a * (s + 1)], True),
        (lambda s, a, b: [a * s, 1 / a], True),
        (lambda s, a, b: [s + a, s * a], True),
        (lambda s, a, b: [(1 - a) * s, a * s], True),
        (lambda s, a, b: [s * s], True),
    ],
)
def test_products_and_ratios_against_algebra(setting, messages, is_solved):
    (found,) = rank_test(Sends(messages), setting(), EAVESDROPPER, 2)
    assert (len(found.agents), found.nonlinear) == (3 * is_solved, is_solved)


def test_one_coordinate_does_not_stand_for_those_that_share_a_weight(setting):
    why = rank_test(Homomorphic(pack=True), setting(dimension=100), Adversary((1,)), 10)
    assert "share a secret weight" in why


class SquaresLater(Mechanism):
    """The first agent's data goes out in the clear, and from then on everyone's squared norm."""

    def iterate(self, run):
        data = run.gradient(np.zeros(run.start.shape))
        run.broadcast("first", data * np.array([1.0, 0.0, 0.0])[:, None])
        while True:
            yield data
            run.broadcast("norm", (data * data).sum(axis=2, keepdims=True))


def test_a_wide_problem_keeps_what_was_solved_before_the_first_product(setting):
    (found,) = rank_test(SquaresLater(), setting(dimension=100), EAVESDROPPER, 10)
    assert (found.agents, found.iterations, found.nonlinear) == ({"1": 1}, 1, False)


@dataclass(frozen=True)
class SendsItsRecords(Mechanism):
    rate: float = 1.0
    only: int | None = None

    def iterate(self, run):
        while True:
            records = run.record_gradients(0 * run.start, self.rate)
            run.broadcast("g", records[:, :, : self.only].sum(axis=2))
            yield run.start


def test_the_gradients_of_records_add_up_to_the_data(setting):
    where = replace(setting(), records=3)
    assert solved(SendsItsRecords(), where) == {"1": 1, "2": 1, "3": 1}
    assert solved(SendsItsRecords(only=2), where) == {}
    assert "sampled in secret" in rank_test(SendsItsRecords(0.5), where, EAVESDROPPER, 5)


@dataclass(frozen=True)
class NeedsFloatsLater(Mechanism):
    """Agent 1 tells agent 2 its gradient. Then comes a step that only floats can take."""

    def iterate(self, run):
        network, gradient = run.network, run.gradient(0 * run.start)
        told = (network.senders == 0) & (network.receivers == 1)
        run.send("g", gradient[:, network.senders], secure=True, links=told)
        yield run.start
        while True:
            yield {np.dtype(float): run.start}[gradient.dtype]


def test_a_test_that_breaks_off_names_the_line_and_never_shows_nothing_found():
    adversaries = [{"kind": "coalition", "members": [member]} for member in (2, 3)]
    settings = {"trials": 50, "iterations": 4, "attacks": ["screen"], "checks": ["leakage"]}
    report = audit.compare(NeedsFloatsLater(), adversaries=adversaries, **settings)
    told, other = report.results[0].threats
    assert (told.solvable.agents, other.solvable) == ({"1": 1}, None)
    assert told.unsolved == other.unsolved
    assert "test_reconstruction.py, line" in other.unsolved
    assert "KeyError" in other.unsolved
