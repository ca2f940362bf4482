"""Audits of mechanisms that privaudit runs itself. A keyword that is None takes its default."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from audit.api.executing import execute_plan, require_pass, scenario_keys
from audit.api.keywords import (
    DataSource,
    FilePath,
    NetworkSource,
    RunKeys,
    StudyKeys,
    Table,
    VerifyKeys,
)
from audit.planning.commands import plan_kind, plan_scenario
from mechanisms.claim import AdjacencyName
from mechanisms.mechanism import Mechanism
from reports.results import Report


def run(
    scenario: FilePath,
    *,
    network: NetworkSource | None = None,
    data: DataSource | None = None,
    images: Table | None = None,
    dimension: int | None = None,
    delta: float | None = None,
    adjacency: AdjacencyName | None = None,
    parameters: Mapping[str, Any] | None = None,
    epsilon: float | None = None,
    target: str | int | None = None,
    adversaries: Sequence[Table] | None = None,
    trials: int | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    out: FilePath | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    **settings: Unpack[RunKeys],
) -> Report:
    """Run a scenario file or a preset. Keywords replace its values.

    Args:
        scenario: A TOML file, or a name from `privaudit list`.
        network: A generated network such as "ring:8", a file, a graph, an array or a DataFrame.
        data, images: A table or images to learn from, in place of simulated sensor fusion.
        dimension: The length of an agent's state.
        delta: δ, the most that one agent's gradient may differ between adjacent problems.
        adjacency: What may differ between them, in place of the claim's own. See `Claim`.
        parameters: Values for the fields of a mechanism that is given by name.
        epsilon: Scale each mechanism's noise until it replays to this ε.
        target, adversaries: The agent whose leakage is measured, and who attacks it.
        trials: Independent runs, for leakage and for the attack on ε.
        iterations: The length of a run.
        seed: Decides all randomness.
        confidence: Of bounds, intervals and noise floors.
        out: A folder for the report's files. Without it, nothing is written.
        jobs, scheduler: How many processes (None for every core), or a Dask cluster's address.
        **settings: Any other key of a scenario.

    Returns:
        The report, with one result for each mechanism of the scenario.

    Raises:
        InputError: An argument, a file or a mechanism is at fault. The message names the cause.
        ReportError: The folder `out` cannot be written to.

    Examples:
        >>> import audit
        >>> report = audit.run("sensitivity-design", iterations=10)
        >>> [result.sensitivity.holds for result in report.results]
        [True, False, False, False]
    """
    keys = scenario_keys(locals(), "scenario")
    return execute_plan(plan_scenario(os.fspath(scenario), keys), out, jobs, scheduler)


def compare(
    *mechanisms: str | Mechanism,
    network: NetworkSource | None = None,
    data: DataSource | None = None,
    images: Table | None = None,
    dimension: int | None = None,
    delta: float | None = None,
    adjacency: AdjacencyName | None = None,
    parameters: Mapping[str, Any] | None = None,
    epsilon: float | None = None,
    target: str | int | None = None,
    adversaries: Sequence[Table] | None = None,
    trials: int | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    out: FilePath | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    **settings: Unpack[StudyKeys],
) -> Report:
    """Measure leakage, accuracy and cost, side by side.

    Args:
        *mechanisms: Each is a `Mechanism`, a built-in name, or "file.py:Class".
        network: A generated network such as "ring:8", a file, a graph, an array or a DataFrame.
        data, images: A table or images to learn from, in place of simulated sensor fusion.
        dimension: The length of an agent's state, 1 by default.
        delta: δ, the most that one agent's gradient may differ between adjacent problems.
        adjacency: What may differ between them, in place of the claim's own. See `Claim`.
        parameters: Values for the fields of a mechanism that is given by name.
        epsilon: Scale each mechanism's noise until it replays to this ε.
        target, adversaries: The agent whose leakage is measured, and who attacks it.
        trials: Independent runs, 2,000 by default.
        iterations: The length of a run, 200 by default.
        seed: Decides all randomness.
        confidence: Of bounds, intervals and noise floors.
        out: A folder for the report's files. Without it, nothing is written.
        jobs, scheduler: How many processes (None for every core), or a Dask cluster's address.
        **settings: Any other key of a scenario.

    Returns:
        The report. In each result, `leak(adversary, secret)` is the strongest attack's figure.

    Raises:
        InputError: An argument, a file or a mechanism is at fault. The message names the cause.
        ReportError: The folder `out` cannot be written to.

    Examples:
        >>> import audit
        >>> report = audit.compare("dgd", "algorithm1", trials=200, iterations=5, attacks=["paper"])
        >>> [result.leak("eavesdropper", "gradient").m_nmi > 0.9 for result in report.results]
        [True, False]
    """
    keys = scenario_keys(locals(), "mechanisms")
    return execute_plan(plan_kind("compare", mechanisms, keys), out, jobs, scheduler)


def sensitivity(
    mechanism: str | Mechanism,
    *,
    network: NetworkSource | None = None,
    data: DataSource | None = None,
    images: Table | None = None,
    dimension: int | None = None,
    delta: float | None = None,
    adjacency: AdjacencyName | None = None,
    parameters: Mapping[str, Any] | None = None,
    epsilon: float | None = None,
    target: str | int | None = None,
    adversaries: Sequence[Table] | None = None,
    trials: int | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    out: FilePath | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    **settings: Unpack[StudyKeys],
) -> Report:
    """Measure Δ(k), how far one agent's cost can move iteration k, against the claimed bound.

    Args:
        mechanism: A `Mechanism`, a built-in name, or "file.py:Class".
        network: A generated network such as "ring:8", a file, a graph, an array or a DataFrame.
        data, images: A table or images to learn from, in place of simulated sensor fusion.
        dimension: The length of an agent's state, 2 by default.
        delta: δ, the most that one agent's gradient may differ between adjacent problems.
        adjacency: What may differ between them, in place of the claim's own. See `Claim`.
        parameters: Values for the fields of a mechanism that is given by name.
        epsilon: Scale its noise to this ε first. That sets aside any ε that it claims.
        target, adversaries: These matter only if `checks` includes leakage.
        trials: Independent runs, for the accuracy.
        iterations: The length of a run. By default the claim's, or else 1,000.
        seed: Decides all randomness.
        confidence: Of bounds, intervals and noise floors.
        out: A folder for the report's files. Without it, nothing is written.
        jobs, scheduler: How many processes (None for every core), or a Dask cluster's address.
        **settings: Any other key of a scenario.

    Returns:
        The report. `results[0].sensitivity.holds` is None if the bound could not be judged.

    Raises:
        InputError: An argument, a file or a mechanism is at fault. The message names the cause.
        ReportError: The folder `out` cannot be written to.

    Examples:
        >>> import audit
        >>> found = audit.sensitivity("algorithm1", iterations=10).results[0].sensitivity
        >>> found.holds, round(found.worst_ratio, 6)
        (True, 1.0)
    """
    keys = scenario_keys(locals(), "mechanism")
    return execute_plan(plan_kind("sensitivity", [mechanism], keys), out, jobs, scheduler)


def verify(
    mechanism: str | Mechanism,
    *,
    network: NetworkSource | None = None,
    data: DataSource | None = None,
    images: Table | None = None,
    dimension: int | None = None,
    delta: float | None = None,
    adjacency: AdjacencyName | None = None,
    parameters: Mapping[str, Any] | None = None,
    epsilon: float | None = None,
    target: str | int | None = None,
    adversaries: Sequence[Table] | None = None,
    trials: int | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    out: FilePath | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    **settings: Unpack[StudyKeys],
) -> Report:
    """Test the claimed ε and the claimed sensitivity.

    Args:
        mechanism: A `Mechanism`, a built-in name, or "file.py:Class".
        network: A generated network such as "ring:8", a file, a graph, an array or a DataFrame.
        data, images: A table or images to learn from, in place of simulated sensor fusion.
        dimension: The length of an agent's state, 2 by default.
        delta: δ, the most that one agent's gradient may differ between adjacent problems.
        adjacency: What may differ between them, in place of the claim's own. See `Claim`.
        parameters: Values for the fields of a mechanism that is given by name.
        epsilon: Scale its noise to this ε first. That sets aside any ε that it claims.
        target: The one agent that differs between the two problems. By default, any.
        adversaries: Whom the claim is judged against. By default, its own `against`.
        trials: Of the attack on ε, on each side. The default is 10,000.
        iterations: The length of a run. By default the claim's, or else 1,000.
        seed: Decides all randomness.
        confidence: Of bounds, intervals and noise floors.
        out: A folder for the report's files. Without it, nothing is written.
        jobs, scheduler: How many processes (None for every core), or a Dask cluster's address.
        **settings: Any other key of a scenario.

    Returns:
        The report. `results[0].epsilon.verdict` is refuted, consistent, undecided or no-claim.
        A consistent claim is `proved` if the `upper` bound is within it, and is else only tested.

    Raises:
        InputError: An argument, a file or a mechanism is at fault. The message names the cause.
        ReportError: The folder `out` cannot be written to.

    Examples:
        >>> import audit
        >>> printed = {"calibration": "paper", "q1": 0.25, "q2": 0.5}
        >>> found = audit.verify("algorithm1", parameters=printed, iterations=30).results[0].epsilon
        >>> found.verdict, found.claimed, round(found.replay, 3)
        ('refuted', 1.0, 2.0)
    """
    keys = scenario_keys(locals(), "mechanism")
    return execute_plan(plan_kind("verify", [mechanism], keys), out, jobs, scheduler)


def assert_not_refuted(
    mechanism: str | Mechanism, *, allow_undecided: bool = False, **settings: Unpack[VerifyKeys]
) -> Report:
    """`verify` for a test suite.

    Args:
        mechanism: A `Mechanism`, a built-in name, or "file.py:Class".
        allow_undecided: Let a claim pass that could be neither refuted nor supported.
        **settings: The keywords of `verify`. With `require_proof=True`, only a proved claim passes.

    Returns:
        The report, if the claim passes.

    Raises:
        AssertionError: A claim is refuted, the run diverged, or nothing is claimed. Also if a
            claim is undecided, or lacks a proof that is required, unless `allow_undecided` is set.

    Examples:
        >>> import audit
        >>> audit.assert_not_refuted("algorithm1", iterations=10, trials=100).refuted
        False
    """
    __tracebackhide__ = True
    return require_pass(verify(mechanism, **settings), allow_undecided)
