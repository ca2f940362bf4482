"""Which figures a report has, and what each one means."""

from collections.abc import Iterator
from functools import partial

from reports.figures import claims, comparison, leakage
from reports.figures.convergence import convergence
from reports.figures.images import inversion_figure, learning_figures
from reports.figures.network import MOST_DRAWN, layout, network
from reports.figures.sketch import Sketch
from reports.results import Accuracy, Report, Result, Threat
from reports.wording import number, percent, share

MOST_DETAILED = 8
"""With more rows than this, only those that are refuted get figures of their own."""


def gallery(report: Report) -> dict[str, list[Sketch]]:
    """The figures of each section of the page."""
    many = len(report.results) > MOST_DETAILED
    numbered = [(n, r) for n, r in enumerate(report.results, 1) if r.refuted or not many]
    entries = [entry for _, result in numbered for entry in result.leakage or ()]
    top = max((max(e.m_nmi or 0, e.selection_floor or 0) for e in entries), default=0.0)
    leaks = [sketch for n, result in numbered for sketch in _leakage(n, result)]
    checks = [r.sensitivity for n, r in numbered if r.sensitivity and list(_sensitivity(n, r))]
    shifts = [sketch for n, result in numbered for sketch in _sensitivity(n, result)]
    deltas = [
        v for c in checks for v in (*c.measured, *(c.bound or ()), *(c.upper or ())) if v > 1e-40
    ]
    residuals = [v for r in report.results if (a := r.convergence) for v in (*a.low, *a.high)]
    return {
        "leakage": [own._replace(limits=(0, min(max(1.2 * top, 0.1), 1.04))) for own in leaks],
        "recovered": [sketch for n, result in numbered for sketch in _recovered(n, result)],
        "sensitivity": _on_one_axis(shifts, deltas * all(max(c.measured) > 0 for c in checks)),
        "epsilon": [sketch for n, result in numbered for sketch in _epsilon(n, result)],
        "convergence": _on_one_axis(list(_convergence(report.results)), residuals),
        "comparison": list(_comparison(report.results)),
        "learning": list(learning_figures(report.results)) if report.images else [],
        "inversion": [sketch for n, result in numbered for sketch in inversion_figure(n, result)],
        "network": list(_networks(report)),
    }


def _on_one_axis(sketches: list[Sketch], values: list[float]) -> list[Sketch]:
    """Several figures get one logarithmic y axis, which holds all these values."""
    drawn = [max(value, 1e-32) for value in values if value < 1e100]
    if len(sketches) < 2 or not drawn:
        return sketches
    return [sketch._replace(limits=(min(drawn) / 3, max(drawn) * 3)) for sketch in sketches]


def _convergence(results: list[Result]) -> Iterator[Sketch]:
    groups: dict[str, list[tuple[str, Accuracy]]] = {}
    for result in results:
        budget = result.calibration and f"ε = {number(result.calibration.epsilon)}"
        if result.convergence:
            run = result.family or result.label, result.convergence
            groups.setdefault(result.group or budget or "Convergence", []).append(run)
    caption = "The mean residual, in a band from the 10th to the 90th percentile of trials."
    for place, (title, rows) in enumerate(groups.items(), 1):
        name = "convergence" if place == 1 else f"convergence-{place}"
        yield Sketch(name, title, caption, partial(convergence, runs=rows))


def _comparison(results: list[Result]) -> Iterator[Sketch]:
    measures = (
        ("epsilon", comparison.replayed, "measured ε", "Rows with no finite replay are left out."),
        (
            "leakage",
            comparison.leaked,
            "leakage",
            "Leakage is the worst adversary's, on the data if scored.",
        ),
    )
    for name, measure, words, remark in measures:
        drawn = [r for r in results if r.convergence and measure(r) is not None]
        if len(drawn) > 1 and any(result.calibration or result.group for result in results):
            caption = f"Lower and further left is better. Residuals stop at 1e-12. {remark}"
            paint = partial(comparison.frontier, results=results, privacy=measure)
            yield Sketch(
                f"frontier-{name}", f"Accuracy against {words}", caption, paint, height=4.8
            )
    if any(r.cost and r.convergence and r.convergence.stopping for r in results):
        caption = "Only the runs that got there are drawn; their count is under each name."
        for name, unit in (("time", "ms"), ("traffic", "MB")):
            paint_runs = partial(comparison.stopping, results=results, unit=unit)
            yield Sketch(
                f"stopping-{name}", f"{name.capitalize()} to the target", caption, paint_runs
            )


def _leakage(n: int, result: Result) -> Iterator[Sketch]:
    """Curves for each adversary that differs from those before it."""
    scored = [entry for entry in result.leakage or () if entry.m_nmi is not None]
    secret = "gradient" if any(entry.secret == "gradient" for entry in scored) else "data"
    groups: dict[object, list[Threat]] = {}
    for threat in result.threats:
        own = [e for e in scored if (e.threat, e.secret) == (threat.label, secret)]
        if own:
            key = tuple(round(e.m_nmi or 0, 3) for e in own if e.strongest or e.attack == "paper")
            groups.setdefault(key, []).append(threat)
    for place, (threat, *alike) in enumerate(groups.values(), 1):
        own = [e for e in scored if (e.threat, e.secret) == (threat.label, secret)]
        best = next(entry for entry in own if entry.strongest)
        caption = (
            f"Leakage of the {secret} by iteration. The peak is {share(best.m_nmi)}, at iteration "
            f"{best.iteration}."
        ) + "".join(f" The {other.label} reaches the same." for other in alike)
        title = f"{result.label}: {threat.label}"
        yield Sketch(
            f"leakage-{n}-{place}", title, caption, partial(leakage.by_iteration, entries=own)
        )


def _recovered(n: int, result: Result) -> Iterator[Sketch]:
    plotted = [entry for entry in result.leakage or () if entry.recovered]
    if plotted:
        worst = max(plotted, key=lambda entry: (entry.secret == "data", entry.m_nmi or 0))
        caption = (
            f"What the {worst.threat} recovers with the {worst.attack} attack, one dot a trial. "
            f"Its typical error is {percent(worst.error or 0)} of the secret's standard deviation."
        )
        paint = partial(leakage.true_against_recovered, entry=worst)
        yield Sketch(f"recovered-{n}", f"{result.label}: true and recovered", caption, paint)


def _sensitivity(n: int, result: Result) -> Iterator[Sketch]:
    check = result.sensitivity
    if check and (check.bound or not result.leakage):
        caption = f"The largest Δ(k) over {check.pairs_tried} pairs. The worst: {check.worst_pair}."
        if len(check.variables) > 1:
            caption += f" It covers all that is sent: {', '.join(check.variables)}."
        paint = partial(claims.sensitivity, check=check)
        yield Sketch(f"sensitivity-{n}", f"{result.label}: sensitivity", caption, paint)


def _epsilon(n: int, result: Result) -> Iterator[Sketch]:
    check = result.epsilon
    if check is None or (check.claimed is None and result.leakage):
        return
    details, label = check.replay_details, result.label
    claim = claims.Claimed(check.claimed, check.dp_delta, check.currency)
    if details.cumulative:
        caption = f"Where the budget goes, on the worst pair: {details.pair}."
        if details.unresolved_from:
            caption += f" From iteration {details.unresolved_from} it is too small to resolve."
        paint = partial(claims.budget, cumulative=details.cumulative, claim=claim)
        yield Sketch(f"budget-{n}", f"{label}: loss over the run", caption, paint)
    if check.curve:
        middle = len(check.curve.x) // 2
        caption = (
            "Allowing a chance dp_delta that the guarantee fails buys a smaller ε: on this pair, "
            f"{number(check.curve.y[middle], 2)} at dp_delta = {number(check.curve.x[middle])}. A "
            "claim must lie on or above the curve."
        )
        paint = partial(claims.privacy_curve, curve=check.curve, claim=claim)
        yield Sketch(f"curve-{n}", f"{label}: ε for each dp_delta", caption, paint)
    if check.trade_off and (success := check.attacker_success) is not None:
        caption = (
            "The best possible attacker on the worst pair trades false positives for detections. "
            f"At 1% of false positives it detects the change {percent(success)} of the time, where "
            "guessing gives 1%."
        )
        paint = partial(claims.trade_off, curve=check.trade_off, success=success, claim=claim)
        yield Sketch(f"trade-off-{n}", f"{label}: the trade-off curve", caption, paint)
    if attack := check.attack_details:
        caption = (
            f"The observer tries to tell two adjacent problems apart, using {attack.score} on "
            f"{attack.trials:,} trials a side. The higher the curve, the better it does."
        )
        if check.claimed:
            caption += " A true claim keeps it in the shaded region, up to sampling error."
        paint = partial(claims.roc, curve=attack.roc, claim=claim)
        yield Sketch(f"roc-{n}", f"{label}: the attack's ROC", caption, paint)


def _networks(report: Report) -> Iterator[Sketch]:
    graph = report.network
    elsewhere = report.networks != [graph.name]
    if len(graph.agents) > MOST_DRAWN or elsewhere or report.source == "program":
        return
    positions = layout(graph)
    drawings: dict[str, Threat | None] = {}
    for result in report.results:
        for threat in result.threats:
            title = f"{result.label}: {threat.label}" if threat.leak_map else f"The {threat.label}"
            drawings[title] = threat
    for place, (title, shown) in enumerate((drawings or {"The network": None}).items(), 1):
        caption = f"{len(graph.agents)} agents and {len(graph.edges)} edges."
        if shown and (leaks := shown.leak_map):
            caption = (
                f"Leak map, from {leaks.trials:,} trials of {leaks.iterations} iterations, without "
                f"the learned attack. The noise floor is {share(leaks.noise_floor)}."
            )
            if leaks.m_nmi.count(None) > len(shown.members):
                caption += " White agents have no figure, which is not a figure of zero."
        paint = partial(network, graph=graph, positions=positions, threat=shown)
        yield Sketch(f"network-{place}", title, caption, paint)
