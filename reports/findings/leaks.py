"""Findings on what adversaries learn."""

from reports.findings.levels import Found, Level, said
from reports.results import Leakage, Report, Result, Threat
from reports.wording import listed, number, percent, plural, share

AGREEMENT = 0.06
"""An M-NMI this near a published one counts as reproducing it."""
EXACT = 0.97
"""An M-NMI above this is as good as all that the sample can show."""
_BOUNDS = {
    "direction": " in its most exposed direction",
    "coordinates": " in all, summed over its coordinates less what they share",
    "covariance": " in all, from the covariance of the error",
}


def _learns(entry: Leakage) -> str:
    secret: str = entry.secret
    if (entry.attack, entry.secret) == ("optimum", "gradient"):
        secret = "gradient there"
    error = entry.error or 0.0
    bits = f"{'at least ' if entry.at_least else ''}{number(entry.bits, 2)} bits"
    bits += _BOUNDS.get(entry.bound or "", "")
    saturated = entry.m_nmi is not None and entry.m_nmi > EXACT
    if entry.about:
        more = ", and more of it besides" if entry.bound in _BOUNDS else ""
        return f"{secret} in part: {entry.about}{', exactly' if saturated else ''}{more} ({bits})"
    if entry.solutions > 1:
        return f"{secret} as one of {entry.solutions} solutions, such as mirror images ({bits})"
    if error < 1e-6:
        return f"{secret} exactly" + (f" ({bits})" if entry.bound is not None else "")
    if saturated:
        where = " in one direction" if entry.bound else ", through a function that is not linear"
        where = " in nearly all trials" if entry.attack == "fit" else where
        return f"{secret} almost exactly{where if error > 0.05 else ''} ({bits})"
    if error < 0.9:
        return f"{secret} to within {percent(error)} of its standard deviation ({bits})"
    return f"{secret} only in part ({bits})"


def leaked(result: Result, threat: Threat) -> list[Leakage]:
    """The strongest attacks that found a leak, the one on the data first.

    A gradient also depends on the point at which it is taken, which may be public. So it counts
    only beside a leak of the data, where the data has no figure, or if it is recovered exactly.
    """
    best = [e for e in result.leakage or () if e.strongest and e.threat == threat.label]
    found = sorted((entry for entry in best if entry.detected), key=lambda e: e.secret != "data")
    data = result.leak(threat.label, "data")
    if threat.hears == "nothing of the cost":  # only a leak far past chance outweighs that control
        return [data] if data and (data.m_nmi or 0) > 2 * (data.selection_floor or 1) else []
    if data and data.m_nmi is not None and not data.detected:
        return [e for e in found if (e.m_nmi or 0) > EXACT and (e.about or (e.error or 0) < 1e-3)]
    return found


def is_exposed(result: Result, threat: Threat) -> bool:
    """Whether an adversary recovers a secret all but exactly, or can solve for one."""
    exact = any((entry.m_nmi or 0) > EXACT for entry in leaked(result, threat))
    return exact or bool(threat.solvable and threat.solvable.agents)


def _of_threat(report: Report, result: Result, threat: Threat) -> tuple[Level, str]:
    """What follows the adversary's name."""
    target = report.network.target
    best = [e for e in result.leakage or () if e.strongest and e.threat == threat.label]
    if found := leaked(result, threat):
        return "leak", f"recovers agent {target}'s {', and its '.join(map(_learns, found))}."
    if threat.hears == "nothing" and all(entry.m_nmi is None for entry in best):
        ciphers = result.cost.ciphers if result.cost else []
        assumed = f" That assumes that {listed(ciphers)} cannot be broken." if ciphers else ""
        return "note", f"hears nothing: no message that it can read travels on its links.{assumed}"
    gradient = next((entry for entry in best if entry.detected), None)
    if threat.hears == "nothing of the cost":
        text = f"learns no data: nothing that it heard changed with agent {target}'s cost."
        public = (
            " It predicts part of the gradient, but only from the point at which that is taken."
        )
        return "note", text + public if gradient and gradient.secret == "gradient" else text
    scored = sorted((e for e in best if e.m_nmi is not None), key=lambda e: e.secret != "data")
    if not scored:
        return "warning", f"has no figure, which is not a figure of zero: {best[0].reason}."
    text = (
        f"learned nothing of agent {target}'s {scored[0].secret} that these attacks could detect."
    )
    text += _searched(report, scored[0])
    if sealed := next((entry for entry in best if entry.key_bits), None):
        text += (
            " That rests on a computational assumption, that Paillier cannot be broken, "
            f"and was measured on real ciphertexts: {sealed.trials} trials of "
            f"{sealed.iterations} iterations with {sealed.key_bits}-bit keys."
        )
    if gradient is None:
        return "note", text
    return "warning", (
        f"{text} It does recover its {_learns(gradient)}, which the point at which that is taken "
        "may explain."
    )


def _searched(report: Report, entry: Leakage) -> str:
    """The size of leak that the sample could have shown, and what was left out."""
    if entry.detectable_bits is None:
        return ""
    left_out = [*entry.unexamined, "leaks that need several values combined in a nonlinear way"]
    if report.source == "log" and entry.adversary == "coalition":
        left_out.append("a coalition's own data")
    return (
        f" On {entry.trials:,} trials they would find a leak of about "
        f"{number(entry.detectable_bits, 2)} bits in one value nine times in ten. Not examined: "
        f"{'; '.join(left_out)}."
    )


def _of_rank(threat: Threat) -> str | None:
    if not (threat.solvable and (agents := threat.solvable.agents)):
        return None
    everyone = len(agents) == threat.solvable.honest > 1
    whose = f"{plural('agent', len(agents))} {listed(list(agents))}"
    every = "both" if len(agents) == 2 else f"all {len(agents)}"
    if everyone:
        whose = f"{every} other agents" if threat.members else f"{every} agents"
    given = ", if it knows the costs' curvature" if threat.solvable.needs_curvature else ""
    text = f"for the data of {whose} by iteration {max(agents.values())}{given}."
    if threat.solvable.nonlinear:
        text += " The equations are not linear, and may leave a few solutions."
    if threat.solvable.ignores_rounding:
        return f"can solve, apart from rounding, {text}"
    return f"can solve {'' if threat.solvable.nonlinear else 'exactly '}{text}"


def _of_skipped(result: Result, threat: Threat) -> str | None:
    best = [e for e in result.leakage or () if e.strongest and e.threat == threat.label]
    unsettled = [entry for entry in best if entry.skipped and (entry.m_nmi or 0) <= EXACT]
    if not unsettled:
        return None
    reasons = (f"the attack {name} was skipped, as {why}" for name, why in best[0].skipped.items())
    return f"may learn more than is shown: {'; '.join(reasons)}."


def of_leaks(report: Report, result: Result) -> Found:
    """What each adversary learned or can solve for. Those that fare alike share a sentence."""
    target = report.network.target
    alike: dict[tuple[Level, str], list[str]] = {}
    for threat in [] if result.diverged else result.threats:
        alike.setdefault(_of_threat(report, result, threat), []).append(threat.label)
        if solves := _of_rank(threat):
            alike.setdefault(("leak", solves), []).append(threat.label)
        if skipped := _of_skipped(result, threat):
            alike.setdefault(("note", skipped), []).append(threat.label)
        if inherent := [entry for entry in threat.from_optimum if entry.detected]:
            yield said(
                "note",
                f"The problem itself leaks. From the exact optimum and its own data alone, the "
                f"{threat.label} would recover agent {target}'s "
                f"{', and its '.join(map(_learns, inherent))}.",
            )
        if threat.exposed and threat.members:
            yield said(
                "warning",
                f"It protects an agent only through an honest neighbour on an unheard link. The "
                f"{threat.label} leaves these without one: {listed(threat.exposed)}.",
            )
    for (level, text), labels in alike.items():
        others = f" The same goes for the {'; the '.join(labels[1:])}." if labels[1:] else ""
        yield level, f"The {labels[0]} {text}{others}"
    if (
        report.delta
        and result.epsilon
        and result.epsilon.claimed
        and any(level == "leak" for level, _ in alike)
    ):
        yield said(
            "note",
            f"ε hides only changes of up to δ = {number(report.delta)} in a gradient. Data that "
            "varies by more than that can still be learned.",
        )
    for worst in result.worst_coalitions or ():
        if worst.leakage.detected:
            yield said(
                "leak",
                f"The worst coalition of {len(worst.members)} found is {listed(worst.members)}. It "
                f"recovers agent {target}'s {_learns(worst.leakage)}.",
            )


def against_paper(result: Result) -> Found:
    differing, understated = [], []
    for threat in result.threats if result.published else ():
        published = getattr(result.published, threat.kind)
        ours, best = (result.leak(threat.label, "gradient", name) for name in ("paper", None))
        if published is None:
            continue
        if ours and ours.m_nmi is not None and abs(ours.m_nmi - published) > AGREEMENT:
            differing.append(f"{share(ours.m_nmi)} for the {threat.kind}, not {published:g}")
        if best and best.m_nmi is not None and best.m_nmi > published + AGREEMENT:
            understated.append(f"{share(best.m_nmi)} for the {threat.kind}")
    if differing and result.published:
        text = f"We differ from the paper: its attack gives an M-NMI of {listed(differing)}."
        yield "note", f"{text} {result.published.comment}".strip()
    if understated:
        yield "note", f"The paper understates the leak: M-NMI reaches {listed(understated)}."
