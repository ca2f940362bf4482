"""The audit of a log that other software wrote."""

from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from audit.api.executing import execute_plan, scenario_keys
from audit.api.keywords import FilePath, NetworkSource, NoOtherKeys, Table, TableSource
from audit.planning.logs import plan_log
from reports.output import require_writable
from reports.results import Report


def trace(
    messages: TableSource,
    *,
    secrets: TableSource | None = None,
    adjacent: TableSource | None = None,
    epsilon: float | None = None,
    dp_delta: float | None = None,
    floating_point: bool | None = None,
    network: NetworkSource | None = None,
    network_file: Table | None = None,
    target: str | int | None = None,
    adversaries: Sequence[Table] | None = None,
    encoding: str | None = None,
    decimal_comma: bool | None = None,
    show_values: bool | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    out: FilePath | None = None,
    **settings: Unpack[NoOtherKeys],
) -> Report:
    """Audit a log: its leakage, a bound on its ε, or both.

    Args:
        messages: A table of what was sent, as `Recorder` writes it. Any table may be a DataFrame.
        secrets: A table of each trial's secrets. With it, leakage is measured.
        adjacent: The log of an adjacent problem. With it, ε is bounded from below.
        epsilon, dp_delta: The claim of (ε, δ)-differential privacy to test against that bound.
        floating_point: Let the attack on the last bits of the values refute the claim.
        network: A file, or a name such as "ring:8". By default it is the links of the log.
        network_file: How that file is read, where it leaves a doubt.
        target, adversaries: The agent whose leakage is measured, and who attacks it.
        encoding: The code page of tables that are not Unicode.
        decimal_comma: Whether a comma or a point marks decimals, where that is in doubt.
        show_values: Put true and recovered secrets in the report.
        seed: Decides the estimator's randomness.
        confidence: Of bounds, intervals and noise floors.
        out: A folder for the report's files. Without it, nothing is written.

    Returns:
        The report, with one result.

    Raises:
        InputError: A file is missing or damaged, or neither `secrets` nor `adjacent` is given.
        ReportError: The folder `out` cannot be written to.

    Examples:
        >>> import audit, numpy as np
        >>> with audit.Recorder("my-log") as recorder:
        ...     for trial, secret in enumerate(np.random.default_rng(0).normal(size=100)):
        ...         recorder.secret(trial, "a", secret)
        ...         recorder.message(trial, 1, "a", "b", "x", 2 * secret)
        >>> report = audit.trace("my-log/messages.csv", secrets="my-log/secrets.csv")
        >>> round(report.results[0].leak("eavesdropper", "data").m_nmi, 2)
        1.0
    """
    keys = scenario_keys(locals())
    if out is not None:
        require_writable(Path(out))  # before a large log is read
    plan = plan_log(keys)
    return execute_plan(
        plan, out, 1, None, f"audit.trace({plan.experiments[0].result.label!r}, ...)"
    )
