"""The audit of a user's own function, which has no privaudit in it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypedDict, Unpack

import numpy as np

from audit.api.executing import execute_plan, require_pass, scenario_keys
from audit.api.keywords import FilePath, NoOtherKeys, Table
from audit.planning.programs import plan_program
from audit.planning.scripts import plan_comparison
from audit.scenarios.program_spec import Norm
from mechanisms.mechanism import Mechanism
from reports.results import Report


class ProgramKeys(TypedDict, total=False):
    """The keywords of `verify_program`."""

    around: Any
    bound: float | None
    norm: Norm | None
    epsilon: float | None
    dp_delta: float | None
    mu: float | None
    rho: float | None
    floating_point: bool | None
    secret_seed: bool | None
    trials: int | None
    calls: int | None
    seconds: float | None
    seed: int | None
    confidence: float | None
    adversaries: Sequence[Table] | None
    target: str | int | None
    epsilon_map: bool | None
    require_proof: bool | None
    out: FilePath | None


def verify_program(
    function: Callable[[Any], object] | str,
    pairs: Iterable[tuple[Any, Any]] | FilePath | None = None,
    *,
    around: Any = None,
    bound: float | None = None,
    norm: Norm | None = None,
    epsilon: float | None = None,
    dp_delta: float | None = None,
    mu: float | None = None,
    rho: float | None = None,
    floating_point: bool | None = None,
    secret_seed: bool | None = None,
    trials: int | None = None,
    calls: int | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    adversaries: Sequence[Table] | None = None,
    target: str | int | None = None,
    epsilon_map: bool | None = None,
    require_proof: bool | None = None,
    out: FilePath | None = None,
    **settings: Unpack[NoOtherKeys],
) -> Report:
    """Test the claimed ε of existing code, by running it with its random draws intercepted.

    Args:
        function: Takes one input, and returns all that the observer sees: numbers, arrays,
            tensors, tables or torch modules, in any nest of lists, tuples, dictionaries and
            dataclasses. Or "file.py:name". One that calls `send` need return nothing.
        pairs: Inputs that you call adjacent, as [(a, b), ...]. Or a saved counterexample.
        around, bound, norm: Search the inputs within `bound` of `around` for the worst, in "l1",
            "l2" (the default) or "linf". For NumPy code, a claim is then proved if it can be.
        epsilon, dp_delta: The claim of (ε, δ)-differential privacy.
        mu, rho: A claim of Gaussian or of zero-concentrated differential privacy instead.
        floating_point: Let the attack on the last bits of the outputs refute the claim.
        secret_seed: Take a constant seed to be a secret, for code that is seeded only in tests.
        trials: Of the sampled attack, on each input. By default they double while it is gaining.
        calls: The most calls in all. By default 100,000, and up to 2,560,000 more for the attack.
        seconds: After which the audit stops. 300 by default.
        seed: Decides all randomness that is intercepted.
        confidence: Of the attack's bound.
        adversaries: For a script with marks, its observers. By default, an eavesdropper.
        target: The one agent whose data may differ. By default, any outside the coalition.
        epsilon_map: Give the ε of every agent on every other too.
        require_proof: Let only a proved claim pass, and allow the proof more work.
        out: A folder for the report's files. Without it, nothing is written.

    Returns:
        The report. `results[0].epsilon.verdict` is refuted, consistent, undecided or no-claim.
        Beside it, `at_noise` is the loss for an observer of every noisy value.

    Raises:
        InputError: An argument is at fault; or the function fails on both inputs, changes its
            input, keeps state between calls, or returns something unreadable.
        ReportError: The folder `out` cannot be written to.

    Examples:
        >>> import audit, numpy as np
        >>> def noisy_mean(x):
        ...     return np.mean(x) + np.random.default_rng().laplace(scale=0.25)
        >>> report = audit.verify_program(noisy_mean, pairs=[([0, 0], [0, 1])], epsilon=1)
        >>> report.results[0].epsilon.verdict, round(report.results[0].epsilon.replay, 6)
        ('refuted', 2.0)
    """
    plan = plan_program(scenario_keys(locals()))
    name = plan.experiments[0].result.label
    return execute_plan(plan, out, 1, None, f"audit.verify_program({name}, ...)")


def compare_program(
    function: Callable[[Any], object] | str,
    *,
    draw: Callable[[np.random.Generator], Any] | str,
    target: str | int | None = None,
    adversaries: Sequence[Table] | None = None,
    beside: Sequence[str | Mechanism] | None = None,
    trials: int | None = None,
    secret_seed: bool | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    out: FilePath | None = None,
    **settings: Unpack[NoOtherKeys],
) -> Report:
    """The privacy table of a script with marks: what each adversary learns of one agent's data.

    Args:
        function: Takes one input, and marks its messages with `send`. Or "file.py:name".
        draw: Takes a NumPy generator, and gives one input with an entry for each agent.
        target: The agent whose entry is the secret. By default, the first.
        adversaries: Who attacks it. By default, an eavesdropper and all its neighbours together.
        beside: Mechanisms to show in the same table, on the script's network.
        trials: Calls of the script, 2,000 by default.
        secret_seed: Take a constant seed to be a secret, for code that is seeded only in tests.
        seed: Decides all randomness that is intercepted.
        confidence: Of intervals and noise floors.
        out: A folder for the report's files. Without it, nothing is written.

    Returns:
        The report. The script's result is the first, and `leak(adversary, "data")` its figure.

    Raises:
        InputError: An argument or a mark is at fault, or the function fails.
        ReportError: The folder `out` cannot be written to.

    Examples:
        >>> import audit
        >>> def tell(data):
        ...     for agent in (0, 1):
        ...         audit.send(data[agent], sender=agent, to=1 - agent)
        >>> report = audit.compare_program(tell, draw=lambda rng: rng.normal(size=2), trials=200)
        >>> round(report.results[0].leak("eavesdropper", "data").m_nmi, 2)
        1.0
    """
    plan = plan_comparison(scenario_keys(locals()))
    name = plan.experiments[0].result.label
    return execute_plan(plan, out, 1, None, f"audit.compare_program({name}, ...)")


def assert_program_not_refuted(
    function: Callable[[Any], object] | str,
    pairs: Iterable[tuple[Any, Any]] | FilePath | None = None,
    *,
    allow_undecided: bool = False,
    **settings: Unpack[ProgramKeys],
) -> Report:
    """`verify_program` for a test suite.

    Args:
        function, pairs: As for `verify_program`.
        allow_undecided: Let a claim pass that could be neither refuted nor supported.
        **settings: The keywords of `verify_program`.

    Returns:
        The report, if the claim passes.

    Raises:
        AssertionError: The claim is refuted, or nothing is claimed. Also if it is undecided, unless
            `allow_undecided` is set.

    Examples:
        >>> import audit, random
        >>> noisy = lambda x: x + random.gauss(0, 4)
        >>> audit.assert_program_not_refuted(noisy, [(0, 1)], epsilon=1, dp_delta=1e-5).refuted
        False
    """
    __tracebackhide__ = True
    return require_pass(verify_program(function, pairs, **settings), allow_undecided)
