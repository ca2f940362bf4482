"""The examples of existing code, against the real libraries."""

import runpy

import numpy as np
import pytest

import audit
from cases.programs import ONE, TWO


def check(function, pairs, epsilon, dp_delta=1e-5):
    report = audit.verify_program(function, pairs, epsilon=epsilon, dp_delta=dp_delta)
    return report.results[0].epsilon.verdict, report.results[0].epsilon.replay


@pytest.mark.slow
def test_the_numpy_script(root):
    own = runpy.run_path(root / "examples/multi_agent.py")
    assert check(own["descend"], own["PAIRS"], 1, 0) == ("consistent", pytest.approx(1))
    carried = np.mean(np.cumsum(3.0 ** -np.arange(20)))  # a third of each shift stays in the state
    faulty = check(own["descend_with_own_state"], own["PAIRS"], 1, 0)
    assert faulty == ("refuted", pytest.approx(carried))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_opacus_meets_its_accountant_and_the_planted_fault_does_not(root):
    pytest.importorskip("opacus")
    own = runpy.run_path(root / "examples/opacus_audit.py")
    accounted = own["accounted"](1e-5)
    assert check(own["train"], own["PAIRS"], accounted) == ("consistent", pytest.approx(ONE, 1e-4))
    faulty = check(own["train_with_fault"], own["PAIRS"], accounted)
    assert faulty == ("refuted", pytest.approx(TWO, 1e-4))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_opacus_usual_loop_passes_in_a_few_runs_and_a_buffer_in_the_clear_is_refuted(root):
    pytest.importorskip("opacus")
    own, calls = runpy.run_path(root / "examples/opacus_training.py"), []
    claim = {"epsilon": own["accounted"](1e-5), "dp_delta": 1e-5}

    def counted(data):
        calls.append(1)
        return own["train"](data)

    sound = audit.verify_program(counted, own["PAIRS"], **claim).results[0].epsilon
    assert (sound.verdict, sound.cut.credited, len(calls) <= 12) == ("consistent", True, True)
    assert sound.at_noise == pytest.approx(claim["epsilon"], abs=0.015)  # its accountant adds 0.01
    assert [site.file for site in sound.cut.sites] == ["opacus/optimizers/optimizer.py"]
    faulty = audit.verify_program(own["train_with_fault"], own["PAIRS"], **claim).results[0].epsilon
    assert (faulty.refuted_by, "mean_target" in faulty.doubts[0].detail) == (["attack"], True)


@pytest.mark.slow
def test_every_way_that_torch_draws():
    torch = pytest.importorskip("torch")
    before, pair = torch.randn_like, (torch.zeros(3), torch.tensor([0.6, 0, 0.8]))
    for release in (
        lambda x: x + torch.randn_like(x),
        lambda x: torch.normal(x, 1.0),
        lambda x: x + torch.nn.init.normal_(torch.empty(3)),
        lambda x: torch.distributions.Normal(x, 1.0).rsample(),
        lambda x: torch.distributions.MultivariateNormal(x, torch.eye(3)).sample(),
    ):
        assert check(release, [pair], 4.38) == ("consistent", pytest.approx(ONE, 1e-5))
    laplace = check(lambda x: torch.distributions.Laplace(x, 1.0).sample(), [pair], 1.3, 0)
    assert laplace == ("refuted", pytest.approx(1.4))
    seeded = check(lambda x: x + torch.randn(3, generator=torch.Generator()), [pair], 4.38)
    assert (seeded, torch.randn_like is before) == (("refuted", np.inf), True)


@pytest.mark.parametrize(
    ("epsilon", "adjacency", "replay", "verdict"),
    [
        (1, 0, 0.751, "consistent"),
        (1, 1, 1.610, "refuted"),
        (4, 1, 7.914, "refuted"),
        (10, 0, 10.394, "refuted"),
    ],
)
def test_flower(root, monkeypatch, epsilon, adjacency, replay, verdict):
    monkeypatch.setenv("FLWR_TELEMETRY_ENABLED", "0")
    pytest.importorskip("flwr", reason="make test-flower runs this")
    own = runpy.run_path(root / "examples/flower_audit.py")
    found = own["measure"](epsilon, list(own["ADJACENCIES"])[adjacency])
    assert found == (pytest.approx(replay, abs=1e-3), verdict)


def test_flower_adaptive_clipping(root, monkeypatch):
    monkeypatch.setenv("FLWR_TELEMETRY_ENABLED", "0")
    pytest.importorskip("flwr", reason="make test-flower runs this")
    own = runpy.run_path(root / "examples/flower_adaptive.py")
    sound, faulty = own["measure"](), own["measure"](seed=0)
    assert (sound.verdict, faulty.verdict, faulty.replay) == ("consistent", "refuted", np.inf)
    # The count moves by 1 against a deviation of 2, in each of 4 rounds.
    count, weights = sound.cut.sites
    assert (count.shift, count.scale, count.cost) == pytest.approx((1, 2, 1))
    assert weights.cost >= 2 * (2**-2 - 4**-2) ** 0.5


@pytest.mark.slow
def test_five_lines_give_each_neighbours_epsilon_in_torch(root):
    pytest.importorskip("torch")
    source = root / "examples/torch_gossip.py"
    own = runpy.run_path(source)
    assert source.read_text().count("  # audit\n") <= 5
    each = [{"kind": "coalition", "members": [agent]} for agent in (1, 4)]
    claim = {"epsilon": 4.4, "dp_delta": 1e-5, "adversaries": each, "epsilon_map": True}
    result = audit.verify_program(own["train"], own["PAIRS"], **claim).results[0]
    assert result.epsilon.verdict == "consistent"
    for neighbour in (1, 4):
        lower, upper = (
            t[neighbour][0] for t in (result.epsilon_map.epsilon, result.epsilon_map.upper)
        )
        assert 2 < lower <= upper == pytest.approx(ONE, rel=1e-4)  # four rounds at μ = ½ each
