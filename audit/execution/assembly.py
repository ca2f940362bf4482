"""Puts the units' parts together into a report."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from audit.execution.units import Part
from audit.scenarios.parameters import parameters_of
from audit.scenarios.plan import Plan, Row
from audit.scenarios.saving import resolved
from reports.findings.summary import findings_of
from reports.results import Graph, Leakage, Report, Result

_PACKAGES = ("privaudit", "numpy", "scipy", "numba", "scikit-learn", "dp-accounting", "phe")


def assemble_result(plan: Plan, row: Row, parts: Sequence[Part]) -> Result:
    """One row's result. A run that diverged keeps nothing that could be read as privacy."""
    fields: dict[str, Any] = {}
    for part in parts:
        fields |= part.fields
    network, threats = plan.setting.network, []
    for adversary, threat in row.threats.items() if "leakage" in plan.scenario.checks else ():
        found: dict[str, Any] = {}
        for part in [] if "diverged" in fields else parts:
            found |= part.by_threat.get(adversary, {})
        if row.mechanism.needs_honest_neighbour:
            exposed = adversary.without_honest_neighbour(network)
            found["exposed"] = [network.labels[agent] for agent in exposed]
        threats.append(threat.model_copy(update=found))
    result = Result(
        mechanism=row.spec.name,
        label=row.label,
        family=row.family,
        group=row.spec.group,
        tuning=row.tuning,
        calibration=row.calibration,
        parameters=parameters_of(row.mechanism),
        needs_honest_neighbour=row.mechanism.needs_honest_neighbour,
        threats=threats,
        published=row.spec.published,
        **fields,
    )
    return _after_divergence(plan, result) if result.diverged else result


def _after_divergence(plan: Plan, result: Result) -> Result:
    scenario, sensitivity, epsilon = plan.scenario, result.sensitivity, result.epsilon
    unknown = [
        Leakage(
            adversary=threat.kind,
            threat=threat.label,
            attack="none",
            secret=secret,
            trials=scenario.trials,
            iterations=scenario.iterations,
            strongest=True,
            reason="the run diverged",
        )
        for threat in result.threats
        for secret in scenario.secrets
    ]
    kept = {
        "leakage": unknown or None,
        "worst_coalitions": None,
        "accuracy": None,
        "sensitivity": sensitivity if sensitivity and sensitivity.holds is False else None,
        "epsilon": epsilon if epsilon and epsilon.verdict == "refuted" else None,
    }
    return result.model_copy(update=kept)


def assemble_report(
    plan: Plan, results: list[Result], command: str, notes: Sequence[str]
) -> Report:
    """The results with all that is needed to draw them again, or to run them again."""
    scenario, network = plan.scenario, plan.setting.network
    ends = zip(network.senders.tolist(), network.receivers.tolist(), strict=True)
    report = Report(
        title=scenario.title,
        notes=[*scenario.notes, *notes],
        command=command,
        seed=scenario.seed,
        trials=scenario.trials,
        iterations=scenario.iterations,
        delta=scenario.delta,
        confidence=scenario.confidence,
        scenario=resolved(plan).model_dump(mode="json"),
        versions={"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        network=Graph(
            name=scenario.network,
            agents=list(network.labels),
            edges=[(a, b) for a, b in ends if a < b],
            target=network.labels[plan.target],
            notes=list(network.notes),
        ),
        results=results,
    )
    return report.model_copy(update={"findings": findings_of(report)})
