"""A scenario with a sweep is one plan for each value, put end to end."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from audit.planning.experiment import Experiment
from audit.planning.observers import adversaries_of
from audit.planning.parameters import build, fields_of
from audit.planning.plan import Plan
from audit.planning.simulations import make_plan, mechanism_class
from audit.problems.objects import Objects
from audit.scenarios.scenario import AdversarySpec, MechanismSpec, Scenario
from audit.scenarios.sweep import SweepSpec, Value
from mechanisms.errors import InputError, unknown
from mechanisms.mechanism import Mechanism
from reports.results import SweepPoint
from reports.wording import listed


def plan_with_sweep(
    scenario: Scenario,
    folder: Path = Path(),
    given: Mapping[int, Mechanism] | None = None,
    objects: Objects | None = None,
    any_length: bool = False,
) -> Plan:
    """As `make_plan`. A mechanism that lacks the parameter runs once, as a baseline."""
    sweep, given = scenario.sweep, given or {}
    if sweep is None:
        return make_plan(scenario, folder, given, objects, any_length)
    if sweep.vary == "network" and objects:
        objects = objects._replace(network=None)
    varies = _varied_rows(scenario, sweep, folder, given)
    base = scenario.model_copy(update={"sweep": None})
    plans = [
        make_plan(*_at(base, sweep, value, varies, given, folder), objects)
        for value in sweep.values
    ]
    if len(targets := {plan.network.target for plan in plans}) > 1:
        raise InputError(
            f"the networks of the sweep start with different agents, {listed(sorted(targets))}. "
            "Name a target that is in all of them"
        )
    points = [
        (row, plan, value if varies[row] else None)
        for row in range(len(varies))
        for plan, value in list(zip(plans, sweep.values, strict=True))[: None if varies[row] else 1]
    ]
    first, notes = plans[0], [note for plan in plans for note in plan.notes]
    notes += [f"{p.network.name}: {note}" for p in plans[1:] for note in p.network.notes]
    assert first.resolved is not None
    return replace(
        first,
        experiments=[_labelled(plan, row, sweep, value) for row, plan, value in points],
        notes=list(dict.fromkeys(notes)),
        resolved=first.resolved.model_copy(update={"sweep": sweep}),
        origins=[plan.origin(row) for row, plan, _ in points],
    )


def _varied_rows(
    scenario: Scenario, sweep: SweepSpec, folder: Path, given: Mapping[int, Mechanism]
) -> list[bool]:
    """For each mechanism, whether the sweep changes its run."""
    if sweep.parameter is None:
        return [True] * len(scenario.mechanisms)
    fields = [
        fields_of(type(given[row]) if row in given else mechanism_class(spec.name, folder))
        for row, spec in enumerate(scenario.mechanisms)
    ]
    if not any(sweep.parameter in own for own in fields):
        names = dict.fromkeys([*(name for own in fields for name in own), "network", "coalition"])
        raise InputError(f"sweep: {unknown('parameter', sweep.parameter, names)}")
    return [sweep.parameter in own for own in fields]


def _at(
    scenario: Scenario,
    sweep: SweepSpec,
    value: Value,
    varies: list[bool],
    given: Mapping[int, Mechanism],
    folder: Path,
) -> tuple[Scenario, Path, Mapping[int, Mechanism]]:
    """The arguments of `make_plan` at one value."""
    if sweep.vary == "network":
        return scenario.model_copy(update={"network": value}), folder, given
    rows, given = [], dict(given)
    for row, spec in enumerate(scenario.mechanisms):
        changes: dict[str, Any] = {}
        if sweep.parameter is None:
            changes["adversaries"] = _coalitions(scenario, spec, int(value))
        elif varies[row]:
            changes["parameters"] = {**spec.parameters, sweep.parameter: value}
            if row in given:
                own = {name: getattr(given[row], name) for name in fields_of(type(given[row]))}
                given[row] = build(type(given[row]), spec.name, {sweep.parameter: value}, own)
        rows.append(spec.model_copy(update={**changes, "published": None}))
    return scenario.model_copy(update={"mechanisms": rows}), folder, given


def _coalitions(scenario: Scenario, spec: MechanismSpec, size: int) -> list[AdversarySpec]:
    """Each of the row's coalitions, made of this many agents nearest to the target."""
    own = [who for who in adversaries_of(scenario, spec) if who.kind == "coalition"]
    changes = {"members": None, "nearest": size}
    return [who.model_copy(update=changes) for who in own or [AdversarySpec(kind="coalition")]]


def _labelled(plan: Plan, row: int, sweep: SweepSpec, value: Value | None) -> Experiment:
    experiment = plan.experiments[row]
    if value is None:
        return experiment
    varied = sweep.parameter or {"coalition": "coalition size"}.get(sweep.vary, sweep.vary)
    shown = str(value).lower() if isinstance(value, bool) else value
    point = SweepPoint(varied=varied, value=shown)
    label = experiment.result.label
    changes = {"label": f"{label}, {varied} = {point.text}", "family": label, "sweep": point}
    return replace(experiment, result=experiment.result.model_copy(update=changes))
