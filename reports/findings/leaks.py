"""Findings on what adversaries learn."""

from reports.findings.levels import Found, Level, said
from reports.results import Leakage, Report, Result
from reports.wording import listed, number, percent, share

AGREEMENT = 0.06
"""An M-NMI this near a published one counts as reproducing it."""


def _learns(entry: Leakage) -> str:
    secret = (
        "gradient there"
        if (entry.attack, entry.secret) == ("optimum", "gradient")
        else entry.secret
    )
    error, bits = entry.error or 0.0, f"{'at least ' * entry.at_least}{number(entry.bits, 2)} bits"
    if error < 1e-6:
        return f"{secret} exactly"
    if entry.m_nmi is not None and entry.m_nmi > 0.97:
        where = " in one direction" if error > 0.05 else ""
        return f"{secret} almost exactly{where} ({bits})"
    if error < 0.9:
        return f"{secret} with {percent(error)} of the error of a blind guess ({bits})"
    return f"{secret} only in part ({bits})"


def of_leaks(report: Report, result: Result) -> Found:
    target = report.network.target
    alike: dict[tuple[Level, str], list[str]] = {}
    for threat in [] if result.diverged else result.threats:
        best = [e for e in result.leakage or () if e.strongest and e.threat == threat.label]
        if found := [entry for entry in best if entry.detected]:
            text = f"recovers agent {target}'s {', and its '.join(map(_learns, found))}."
            alike.setdefault(("leak", text), []).append(threat.label)
        elif all(entry.m_nmi is None for entry in best):
            text = f"has no figure, which is not a figure of zero: {best[0].reason}."
            alike.setdefault(("warning", text), []).append(threat.label)
        else:
            text = f"learned nothing of agent {target} that these attacks could detect."
            if sealed := next((entry for entry in best if entry.key_bits), None):
                text += (
                    " That rests on a computational assumption, that Paillier cannot be broken, "
                    f"and was measured on real ciphertexts: {sealed.trials} trials of "
                    f"{sealed.iterations} iterations with {sealed.key_bits}-bit keys."
                )
            alike.setdefault(("note", text), []).append(threat.label)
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
