"""Whether two reports ask the same question, and which of their rows correspond.

A mechanism's code and parameters are what is being guarded, so those may differ. So may the seed,
the number of trials and the confidence, which change only how sure a figure is.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from reports.changes.change import IncomparableError
from reports.results import Report, Result
from reports.wording import listed

_QUESTION = ("problem", "data", "images", "attacks", "search", "pairs", "bound", "norm")
"""The keys of a scenario that set the question, and that a report has nowhere else."""
_FREE = ("file", "source", "model", "show_values", "clip")
"""Paths differ between machines, so the report's summary stands for them. Clipping is a remedy."""
_CHECKS = {
    "leakage": "leakage",
    "epsilon": "ε",
    "sensitivity": "sensitivity",
    "inversions": "gradient inversion",
    "worst_coalitions": "search for the worst coalition",
    "epsilon_map": "ε map",
    "membership": "check of membership",
    "attributes": "guess at a column",
}


def matched_rows(old: Report, new: Report) -> list[tuple[Result, Result]]:
    """Each row of `old`, with that of `new` which has its label or its place among its kind.

    Raises:
        IncomparableError: The reports differ in what they ask.
    """
    pairs, differences = [], list(_of_scenarios(old, new))
    labelled = {result.label: result for result in new.results}
    taken = {result.label for result in old.results}
    spare = [result for result in new.results if result.label not in taken]
    for before in old.results:
        after = labelled.get(before.label)
        if after is None and (kin := [r for r in spare if _kind(r) == _kind(before)]):
            spare.remove(after := kin[0])
        if after is None:
            differences.append(f"the new report has no mechanism {before.label}")
        else:
            pairs.append((before, after))
    if not differences:
        differences = [text for pair in pairs for text in _of_rows(*pair)]
    if differences:
        text = "; ".join(dict.fromkeys(differences))
        raise IncomparableError(f"the two reports cannot be compared: {text}")
    return pairs


def _kind(result: Result) -> object:
    return result.mechanism.rpartition(":")[2], result.sweep, result.group


def _of_scenarios(old: Report, new: Report) -> Iterator[str]:
    if old.source != new.source:
        yield f"the old one audits {_subject(old)}, and the new one {_subject(new)}"
        return
    if _links(old) != _links(new):
        names = [f"{r.network.name} with {len(r.network.edges):,} links" for r in (old, new)]
        same = names[0] == names[1]
        yield "the network's links differ" if same else _difference("the network", *names)
    yield from _differing(_facts(old), _facts(new))


def _subject(report: Report) -> str:
    return report.source if report.source in ("data", "images") else f"a {report.source}"


def _links(report: Report) -> set[frozenset[str]]:
    agents = report.network.agents
    return {frozenset((agents[a], agents[b])) for a, b in report.network.edges}


def _facts(report: Report) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "target": report.network.target,
        "iterations": report.iterations,
        "delta": report.delta,
    }
    for key in report.scenario.keys() & _QUESTION:
        value = report.scenario[key]
        if isinstance(value, dict):
            facts |= {f"{key}.{name}": own for name, own in value.items() if name not in _FREE}
        elif key == "attacks" and isinstance(value, list):
            facts[key] = sorted(str(name).rpartition(":")[2] for name in value) or "all"
        else:
            facts[key] = len(value) if isinstance(value, list) else value
    if data := report.data:
        facts |= {"data.model": data.model.rpartition(":")[2], "each agent's rows": data.rows}
        facts["the data's dimension"] = data.dimension
    if report.images:
        facts |= {f"images.{key}": value for key, value in report.images.model_dump().items()}
    return facts


def _differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """What an earlier release did not record cannot be held against it."""
    for key in sorted(old.keys() & new.keys()):
        if old[key] != new[key]:
            yield _difference(key, old[key], new[key])


def _difference(name: str, old: object, new: object) -> str:
    def shown(value: object) -> str:
        if isinstance(value, list | tuple):
            return listed(list(map(str, value)), 5) or "none"
        return "not set" if value is None else str(value)

    return f"{name} was {shown(old)}, and is now {shown(new)}"


def _of_rows(old: Result, new: Result) -> Iterator[str]:
    if old.diverged or new.diverged:
        return
    for field, name in _CHECKS.items():
        if getattr(old, field) and not getattr(new, field):
            yield f"the new report has no {name} for {new.label}"
    attackers = [own.threat for own in new.membership or ()]
    for own in old.membership if old.membership and attackers else ():
        if own.threat not in attackers:
            yield _difference("an adversary", f"the {own.threat}", attackers)
    if old.leakage and new.leakage:
        faced = [threat.label for threat in new.threats]
        for threat in old.threats:
            if threat.label not in faced:
                yield _difference("an adversary", f"the {threat.label}", faced)
        for secret in {e.secret for e in old.leakage} - {e.secret for e in new.leakage}:
            yield f"the new report does not score the {secret}"
    yield from _differing(_terms(old), _terms(new))


def _terms(result: Result) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    if result.terms and (result.epsilon or result.sensitivity):
        own = result.terms
        terms |= {"adjacency": own.adjacency, "curvature": own.curvature}
        terms["the observer of the claim"] = own.against
    if check := result.epsilon:
        terms["the claim's currency"] = check.currency.name if check.currency else "epsilon"
    if result.conditions:
        terms |= {"the network": result.conditions.network, "delta": result.conditions.delta}
    return terms
