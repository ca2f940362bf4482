"""The findings, in sentences for someone who has not read the paper."""

from collections.abc import Iterator
from typing import Literal, TypeAlias

from reports.results import Epsilon, Finding, Leakage, Report, Result, Sensitivity
from reports.wording import against, listed, number, percent, share

_Found: TypeAlias = Iterator[tuple[Literal["refuted", "leak", "warning", "note"], str]]
_ORDER = ("refuted", "warning", "leak", "note")
AGREEMENT = 0.06
"""An M-NMI this near a published one counts as reproducing it."""


def findings_of(report: Report) -> list[Finding]:
    """Each mechanism's findings, the gravest first."""
    findings = []
    for result in report.results:
        found = [*_run(result), *_leaks(report, result), *_against_paper(result)]
        if result.sensitivity:
            found[:0] = _sensitivity(report, result.sensitivity)
        if result.epsilon:
            found[:0] = _epsilon(report, result.epsilon)
        found.sort(key=lambda finding: _ORDER.index(finding[0]))
        findings += [
            Finding(level=level, mechanism=result.label, text=text) for level, text in found
        ]
    return findings


def headline(report: Report) -> str:
    """The whole report in a sentence or two."""
    results = report.results

    def among(which: list[Result]) -> str:
        if len(which) == 1 or len(results) == 1:
            return which[0].label
        return f"{len(which)} of the {len(results)} mechanisms"

    sentences = []
    if refuted := [result for result in results if result.refuted]:
        sentences.append(f"A privacy claim is false for {among(refuted)}.")
    elif any(result.claims_something and not result.undecided for result in results):
        sentences.append("No claim was refuted by the pairs of problems that were tried.")
    if diverged := [result for result in results if result.diverged]:
        sentences.append(f"The run diverged for {among(diverged)}, which says nothing of privacy.")
    if leaky := [r for r in results if any(e.strongest and e.detected for e in r.leakage or ())]:
        sentences.append(f"An adversary learns something of the target under {among(leaky)}.")
    elif any(entry.m_nmi is not None for result in results for entry in result.leakage or ()):
        sentences.append("The attacks that were run found no leak.")
    return " ".join(sentences) or "No claim could be tested; the measurements are below."


def _run(result: Result) -> _Found:
    if result.diverged:
        yield (
            "warning",
            (
                f"The run diverged: {result.diverged}. That is a failure, and no evidence of privacy. "
                "Try a smaller step."
            ),
        )
    for caveat in result.caveats:
        yield "note" if caveat.startswith("Theorem") else "warning", caveat


def _epsilon(report: Report, check: Epsilon) -> _Found:
    details, attack = check.replay_details, check.attack_details
    at = f" at dp_delta = {number(check.dp_delta)}" if check.dp_delta else ""
    replay = f"Replay cannot judge: {details.explanation}."
    if check.replay == float("inf"):
        replay = f"Replay finds an unbounded loss: {details.explanation}."
    elif check.replay is not None:
        replay = f"Replay finds a loss of {against(check.replay, check.claimed)}{at}."
    attacked = ""
    if attack:
        attacked = (
            f" An attack shows ε ≥ {number(check.attack)} with {percent(attack.confidence)} "
            f"confidence, from a sample that could show at most {number(attack.most, 2)}."
        )
    if check.claimed is None:
        yield "note", f"It claims no ε. {replay}{attacked}"
    elif check.verdict == "consistent":
        text = f"The claimed ε = {number(check.claimed, 6)}{at} was not refuted. {replay}{attacked}"
        yield "note" if check.replay is not None else "warning", text
    else:
        where = ""
        if details.spending and check.replay is not None and check.replay < float("inf"):
            top = details.spending[0]
            where = (
                f" Most goes in agent {top.agent}'s message {top.message!r}, in iterations "
                f"{top.first} to {top.last}."
            )
        figure = max(check.replay or 0.0, check.attack or 0.0)
        advice = (
            f" Claim at least {against(figure, check.claimed)}, or add noise."
            if check.replay is not None and figure < float("inf")
            else ""
        )
        claim = f"The claimed ε = {number(check.claimed, 6)}{at} is false."
        yield "refuted", f"{claim} {replay}{where}{attacked}{advice}"
    if details.still_growing and check.replay is not None and check.replay < float("inf"):
        end = (
            f"the last of the {report.iterations:,} iterations"
            if details.unresolved_from is None
            else f"iteration {details.unresolved_from}, where rounding starts to hide it"
        )
        yield "warning", f"The loss is still growing at {end}, so a longer run spends more."
    for note in check.notes:
        yield "note", note


def _sensitivity(report: Report, check: Sensitivity) -> _Found:
    k = check.worst_iteration
    measured = number(check.measured[k - 1], 4)
    if check.holds is False and check.bound:
        yield (
            "refuted",
            (
                f"The claimed sensitivity is false: from iteration {check.first_violation}, one agent's "
                f"cost moves the algorithm further than claimed. At worst, Δ({k}) is {measured} against "
                f"a bound of {number(check.bound[k - 1], 4)}. Noise set by that bound is too small."
            ),
        )
    elif check.reason:
        yield "warning", f"Its sensitivity cannot be judged: {check.reason}."
    elif check.holds:
        ratio = check.worst_ratio or 0.0
        tight = "is met with equality" if ratio > 1 - 1e-6 else f"is used up to {percent(ratio)}"
        yield (
            "note",
            (
                f"The claimed sensitivity held on all {check.pairs_tried} pairs of problems tried, and "
                f"the bound {tight}."
            ),
        )
    elif report.scenario.get("checks") == ["sensitivity"]:
        yield "note", f"It claims no sensitivity. The largest measured is Δ({k}) = {measured}."
    for pair in check.chosen_pairs:
        gap = "without bound" if pair.distance == float("inf") else f"by {number(pair.distance)}"
        verdict = "is adjacent" if pair.adjacent else "is not adjacent, so no claim covers it"
        yield (
            "note" if pair.adjacent else "warning",
            (
                f"The pair with {pair.description} {verdict}: its gradients differ {gap}, and δ is "
                f"{number(report.delta)}. Its Δ(k) reaches {number(pair.largest)}."
            ),
        )
    for note in check.notes:
        yield "warning" if check.bound else "note", note


def _learns(entry: Leakage) -> str:
    error, bits = entry.error or 0.0, f"{'at least ' * entry.at_least}{number(entry.bits, 2)} bits"
    if error < 1e-6:
        return f"{entry.secret} exactly"
    if error < 0.9:
        return f"{entry.secret} with {percent(error)} of the error of a blind guess ({bits})"
    return f"{entry.secret} only in part ({bits})"


def _leaks(report: Report, result: Result) -> _Found:
    target = report.network.target
    alike: dict[tuple[Literal["leak", "warning", "note"], str], list[str]] = {}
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
        if threat.exposed and threat.members:
            yield (
                "warning",
                (
                    f"It protects an agent only through an honest neighbour on an unheard link. The "
                    f"{threat.label} leaves these without one: {listed(threat.exposed)}."
                ),
            )
    for (level, text), labels in alike.items():
        others = "".join(f" The same goes for the {label}." for label in labels[1:])
        yield level, f"The {labels[0]} {text}{others}"
    if result.epsilon and result.epsilon.claimed and any(level == "leak" for level, _ in alike):
        yield (
            "note",
            (
                f"ε hides only changes of up to δ = {number(report.delta)} in a gradient. Data that "
                "varies by more than that can still be learned."
            ),
        )
    for worst in result.worst_coalitions or ():
        if worst.leakage.detected:
            yield (
                "leak",
                (
                    f"The worst coalition of {len(worst.members)} found is {listed(worst.members)}. It "
                    f"recovers agent {target}'s {_learns(worst.leakage)}."
                ),
            )


def _against_paper(result: Result) -> _Found:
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
