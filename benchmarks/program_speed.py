"""The time of a verdict and of sampling, as multiples of the function's own time."""

import runpy
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from measuring import fastest

import audit
from audit.programs.calling import Caller
from audit.programs.sampling import Sampler
from audit.programs.watching import watched

SIZE, CALLS, RNG = 10**6, 100_000, np.random.default_rng()
RELEASES = {
    "np.random.normal": (lambda x: x + np.random.normal(size=SIZE), 1e-5),  # noqa: NPY002
    "default_rng().normal": (lambda x: x + np.random.default_rng().normal(size=SIZE), 1e-5),
    "default_rng().laplace": (lambda x: x + np.random.default_rng().laplace(size=SIZE), 0.0),
}
SAMPLED = {
    "one number": lambda x: x[0] + RNG.laplace(),
    "an array": lambda x: x + RNG.laplace(size=10),
    "a new generator": lambda x: (x + np.random.default_rng().laplace(size=10)).argmax(),
    "a list of any length": lambda x: [v > 0 for v in x + RNG.laplace(size=10) if v < 1],
    "a dictionary": lambda x: {"sum": x + RNG.normal(size=10), "count": 10 + RNG.laplace()},
}


def million_outputs() -> None:
    """Against one call."""
    for name, (release, dp_delta) in RELEASES.items():
        pair = np.zeros(SIZE), np.full(SIZE, 1e-3 if dp_delta else 1e-6)
        verdict = partial(audit.verify_program, release, [pair], epsilon=5, dp_delta=dp_delta)
        assert verdict().results[0].epsilon.verdict == "consistent"
        taken = fastest({"call": partial(release, pair[0]), "verdict": verdict}, 7)
        print(f"{name}: the verdict takes {taken['verdict'] / taken['call']:.1f}× one call")


def sampling(function: Callable[[np.ndarray], object]) -> None:
    """All from the first watched call to the last row of the tables."""
    caller = Caller(function, 2 * CALLS, 300, secret_seed=False)
    with caller.session():
        inputs = watched(caller, np.zeros(10)), watched(caller, np.ones(10))
        caller.recount(np.zeros(10), 20)
        with Sampler(inputs, 0, 1e8) as sampler:
            assert sum(2 * len(ours) for ours, _ in sampler.batches(CALLS // 2)) == CALLS


def bare_loop(function: Callable[[np.ndarray], object]) -> None:
    """It keeps nothing."""
    argument = np.zeros(10)
    for _ in range(CALLS):
        function(argument)


def opacus_verdict(width: int) -> None:
    """Against one run of the training, with so many hidden units. It needs opacus."""
    own = runpy.run_path(str(Path(__file__).parents[1] / "examples/opacus_training.py"))
    train = partial(own["train"], width=width)
    verdict = partial(audit.verify_program, train, own["PAIRS"], epsilon=1.8, dp_delta=1e-5)
    assert verdict().results[0].epsilon.verdict == "consistent"
    taken = fastest({"run": partial(train, own["PAIRS"][0][0]), "verdict": verdict}, 5)
    print(
        f"Opacus, {width} units: the verdict takes {taken['verdict'] / taken['run']:.1f}× one run"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, function in SAMPLED.items():
        taken = fastest(
            {"bare": partial(bare_loop, function), "ours": partial(sampling, function)}, 5
        )
        print(f"Sampling {name} takes {taken['ours'] / taken['bare']:.1f}× a bare loop")
    million_outputs()
    for width in (32, 1024):
        opacus_verdict(width)
