import math
from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
from scipy.stats import binomtest

import audit
from audit.estimators.epsilon_bounds import clopper_pearson_lower, epsilon_lower_bound
from cases.descent import Descent
from cases.generated import gaussian_epsilon
from mechanisms import Algorithm1, Gaussian, Laplace


def check(mechanism, **settings):
    return (
        audit.verify(mechanism, **{"iterations": 30, "trials": 1000, **settings}).results[0].epsilon
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("calibration", "loss", "verdict"), [("paper", 1 / 0.99, "refuted"), ("exact", 1, "consistent")]
)
def test_replay_finds_the_papers_index_error(calibration, loss, verdict):
    found = check(Algorithm1(calibration=calibration), iterations=1000, trials=100)
    assert found.replay == pytest.approx(loss, abs=1e-5)
    assert found.verdict == verdict
    assert not found.replay_details.still_growing
    assert found.replay_details.spending[0].message == "z"
    assert found.curve.y[found.curve.x.index(1e-6)] == pytest.approx(0.39, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(("calibration", "loss", "least"), [("paper", 2, 1.6), ("exact", 1, 0.8)])
def test_an_attack_comes_near_a_concentrated_loss(calibration, loss, least):
    # By iteration 1,000 the steps have underflowed to zero, and must raise no alarm.
    mechanism = Algorithm1(q1=0.25, q2=0.5, calibration=calibration)
    found = check(mechanism, iterations=1200, trials=200_000, dimension=1)
    assert found.replay == pytest.approx(loss, abs=1e-4)
    assert least <= found.attack <= loss
    assert found.refuted_by == (["replay", "attack"] if calibration == "paper" else [])


@pytest.mark.parametrize(
    ("name", "replay"),
    [
        ("InvertedScale", 0.01),
        ("SquaredScale", 1000),
        ("ZeroSensitivity", math.inf),
        ("UnprotectedVariable", math.inf),
        ("TrueStateConsensus", 1.5),
        ("OneDrawForAllCoordinates", math.inf),
        ("OneDrawForAllIterations", math.inf),
        ("ClippedButUnused", 5),
        ("ClippedPerCoordinate", 2),
        ("GaussianWithLaplaceScale", gaussian_epsilon(3**-0.5, 1e-5)),
    ],
)
def test_each_shipped_fault_is_refuted(root, name, replay):
    found = check(f"{root}/examples/faults.py:{name}")
    assert found.verdict == "refuted"
    assert found.replay == pytest.approx(replay, rel=1e-3)
    if replay == math.inf:
        assert found.attack > 0.9 * found.attack_details.most


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Sound", "SoundClipped", "SoundOwnNoise", "SoundGaussian"])
def test_sound_mechanisms_are_not_refuted(root, name):
    # A bound passes a true claim with probability 0.05 at most: 3 of 6 has probability 0.002.
    found = [
        check(f"{root}/examples/faults.py:{name}", seed=seed, iterations=12) for seed in range(6)
    ]
    assert not any("replay" in entry.refuted_by for entry in found)
    assert sum(entry.attack > 1 for entry in found) < 3
    assert name == "SoundGaussian" or max(entry.attack for entry in found) > 0.3


class ScaleOfTheState(Descent):
    def share(self, run, x, k):
        return run.broadcast("z", x, Laplace(1 + np.abs(x)))


class ScaleOfAllTrials(Descent):
    def share(self, run, x, k):
        return run.broadcast("z", x, Laplace(1 + np.abs(x).max()))


class GaussianForPureEpsilon(Descent):
    def share(self, run, x, k):
        return run.broadcast("z", x, Gaussian(100))


class RaisesAFlag(Descent):
    def step(self, run, z, k):
        if (run.gradient(z)[:, 0] > 0).any():
            run.broadcast("flag", 0 * z)
        return super().step(run, z, k)


class StopsEarly(Descent):
    def iterate(self, run):
        x = run.start
        for k in count(1):
            z = self.share(run, x, k)
            if k > 3 and run.gradient(0 * z)[0, 0, 0] == run.delta / 2:
                return
            x = self.step(run, z, k)
            yield x


class MixesTrueStates(Descent):
    def share(self, run, x, k):
        super().share(run, x, k)
        return x


@pytest.mark.parametrize(
    ("mechanism", "cause"),
    [
        (ScaleOfTheState, "noise scale"),
        (ScaleOfAllTrials, "noise scale"),
        (GaussianForPureEpsilon, "no pure ε"),
        (RaisesAFlag, "only one"),
        (StopsEarly, "stops"),
        (MixesTrueStates, "outside any message"),
    ],
)
def test_unbounded_losses_are_explained(mechanism, cause):
    pairs = {"pairs": [{"agent": 1, "centred": True}], "search": False} if cause == "stops" else {}
    found = check(mechanism(), iterations=8, trials=100, **pairs)
    assert (found.verdict, found.replay) == ("refuted", math.inf)
    assert cause in found.replay_details.explanation


def test_several_messages_add_up():
    class SendsACopy(Descent):
        def share(self, run, x, k):
            run.send("copy", x[:, run.network.senders], Laplace(run.delta))
            return super().share(run, x, k)

    found = check(SendsACopy())
    assert found.replay == pytest.approx(1.2, rel=1e-6)
    shares = {spent.message: spent.share for spent in found.replay_details.spending}
    assert shares == pytest.approx({"z": 1 / 1.2, "copy": 0.2 / 1.2})


def test_a_loss_that_is_still_growing_is_said_to_be():
    class ConstantStep(Descent):
        def share(self, run, x, k):
            return run.broadcast("z", x, Laplace(1))

        def step(self, run, z, k):
            return run.mix(z) - 0.1 * run.gradient(z)

    found = check(ConstantStep())
    assert (found.verdict, found.replay) == ("consistent", pytest.approx(29 * 0.001))
    assert found.replay_details.still_growing


def test_steps_below_the_rounding_of_the_states_are_still_counted():
    class FadingNoise(Descent):
        def share(self, run, x, k):
            return run.broadcast("z", x, Laplace(0.5**k))

    found = check(FadingNoise(), iterations=100)
    assert found.replay == pytest.approx(99 * 0.002)
    assert found.replay_details.still_growing


def test_growth_that_rounding_cuts_short_is_undecided():
    class FadingNoiseOnAConstant(Descent):
        def share(self, run, x, k):
            return run.broadcast("z", x + 1, Laplace(0.5**k))

    found = check(FadingNoiseOnAConstant(epsilon=0.15), iterations=100)  # it spends 0.198
    assert found.replay_details.still_growing
    assert (found.verdict, [doubt.cause for doubt in found.doubts]) == ("undecided", ["rounding"])


@pytest.mark.slow
def test_own_draws_that_touch_no_message_leave_replay_exact():
    class IdleDraw(Descent):
        def share(self, run, x, k):
            run.rng.random()
            return super().share(run, x, k)

    assert check(IdleDraw()).replay == pytest.approx(1)


@pytest.mark.slow
def test_subsampling_is_not_refuted_by_the_loss_with_its_draws_known():
    class Subsampled(Descent):
        def step(self, run, z, k):
            taken = run.rng.random((len(z), 3, 1)) < 0.9
            return run.mix(z) - 0.1 * 0.5**k * taken * run.gradient(z)

    found = check(Subsampled(epsilon=0.95), iterations=10)
    assert found.verdict == "undecided"
    assert 0.9 * 0.998 < found.replay < 0.95 < found.upper < 0.999
    assert check(Subsampled(epsilon=1), iterations=10).verdict == "consistent"


def test_single_precision_gets_its_own_allowance_for_rounding():
    class Single(Descent):
        def iterate(self, run):
            x = run.start
            for k in count(1):
                x = self.step(run, self.share(run, x.astype(np.float32), k), k)
                yield x.astype(np.float32)

    assert check(Single()).verdict == "consistent"
    assert check(Single(epsilon=0.98)).verdict == "refuted"


@dataclass(frozen=True)
class OwnNoise(Descent):
    shape: str = "one-sided"

    def share(self, run, x, k):
        return run.broadcast("z", x + 0.1 * run.delta * self.draw(run.rng, x.shape))

    def draw(self, rng, shape):
        match self.shape:
            case "one-sided":
                return rng.exponential(size=shape)
            case "signed":
                return rng.exponential(size=shape) * rng.choice([-1, 1], shape)
            case "bounded":
                return rng.uniform(-2, 2, shape)
            case "shared by agents":
                return rng.laplace(size=(shape[0], 1, 2))
        v = rng.normal(size=shape)
        return rng.gamma(2, size=(*shape[:2], 1)) * v / np.linalg.norm(v, axis=2)[..., None]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "verdict"),
    [
        ("one-sided", "refuted"),
        ("signed", "undecided"),
        ("bounded", "refuted"),
        ("shared by agents", "refuted"),
        ("spherical", "consistent"),
    ],
)
def test_own_noise_is_judged_by_its_shape(shape, verdict):
    found = check(OwnNoise(shape=shape), iterations=10, trials=2000)
    assert found.verdict == verdict
    if shape in ("bounded", "shared by agents"):
        assert found.replay == math.inf
    elif shape == "spherical":  # its density falls with the L2 norm, which the L1 norm bounds
        assert found.proved
    else:
        assert (found.replay, found.attack > 0.2) == (None, True)


def test_a_fault_in_one_agent_of_many_is_found():
    class OneWithoutNoise(Descent):
        def share(self, run, x, k):
            return run.broadcast("z", x, Laplace(0.1 * run.delta * (np.arange(60) != 41)[:, None]))

    found = check(OneWithoutNoise(), network="ring:60", iterations=3, trials=50)
    assert "agent 42's message" in found.replay_details.explanation


@pytest.mark.slow
def test_unseeded_noise_is_not_an_infinite_loss():
    class Unseeded(Descent):
        def share(self, run, x, k):
            return run.broadcast(
                "z", x + np.random.Generator(np.random.PCG64()).laplace(0, 9, x.shape)
            )

    found = check(Unseeded(), iterations=5)
    assert (found.verdict, found.replay) == ("undecided", None)


def test_a_claim_that_nothing_could_test_is_not_called_consistent():
    class OneDrawForAllTrials(Descent):
        def share(self, run, x, k):
            return run.broadcast("z", x + run.rng.laplace())

    found = check(OneDrawForAllTrials(), iterations=5)
    assert (found.verdict, found.replay, found.attack) == ("undecided", None, None)
    assert [doubt.cause for doubt in found.doubts] == ["shared-draw"]


@pytest.mark.slow
def test_a_varying_loss_is_bounded_at_dp_delta_from_samples():
    class RelativeNoise(Descent):
        def share(self, run, x, k):
            return run.broadcast("z", x, Gaussian(1e-4 * (1 + np.abs(x))))

    found = check(RelativeNoise(epsilon=10, dp_delta=1e-5), iterations=8)
    assert found.refuted_by == ["replay"]
    assert 10 < found.replay < gaussian_epsilon(10 * 3**-0.5, 1e-5)
    assert found.curve is None


@pytest.mark.slow
def test_the_counterexample_runs_again_from_anywhere(cli, mechanism_file, tmp_path, monkeypatch):
    mechanism_file()
    line = "verify mine.py:Descent --set epsilon=0.9 --iterations 20 --trials 100 --out a/b"
    first = cli(line, out="a/b")
    assert first.status == 1
    monkeypatch.chdir(tmp_path / "a")
    again = cli("run b/counterexample-1.toml --strict --out c", out="a/c")
    assert again.status == 1
    ours, theirs = (run.report["results"][0]["epsilon"] for run in (first, again))
    assert theirs["replay"] == ours["replay"]
    assert theirs["replay_details"]["pairs_tried"] == 1


def test_the_assertion_helper():
    small = {"iterations": 10, "trials": 100}
    assert not audit.assert_not_refuted(Algorithm1(), **small).refuted
    with pytest.raises(AssertionError, match=r"ε = 0\.5 is false"):
        audit.assert_not_refuted(Descent(epsilon=0.5), **small)
    with pytest.raises(AssertionError, match="claims no ε"):
        audit.assert_not_refuted("dgd", **small)


def test_clopper_pearson_and_the_most_that_a_sample_can_show():
    assert clopper_pearson_lower(30, 100, 0.025) == pytest.approx(
        binomtest(30, 100).proportion_ci().low
    )
    perfect = 0.025 ** (1 / 1000)
    assert epsilon_lower_bound(1000, 0, 1000, 0.95) == pytest.approx(
        math.log(perfect / (1 - perfect))
    )
    assert epsilon_lower_bound(500, 500, 1000, 0.95) == 0
