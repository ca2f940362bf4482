"""All the findings of a report, and its headline."""

from collections.abc import Callable, Iterator

from reports.findings.comparison import rankings
from reports.findings.data import of_data
from reports.findings.flags import with_flags
from reports.findings.images import image_headline, image_rankings
from reports.findings.leaks import leaked
from reports.results import Finding, Report, Result
from reports.sections.registry import SECTIONS
from reports.wording import number

_ORDER = ("refuted", "undecided", "warning", "leak", "note")
_CAUSES_OF_FORMAT_3 = (
    *("no-bound", "jump", "contradiction", "at-noise", "bypass", "raw-noise", "lost-noise"),
    *("unequal-sites", "shared-stream", "many-values", "unmarked"),
)


def with_findings(report: Report) -> Report:
    """The report with its findings, marked with the oldest format that can hold them."""
    report = with_flags(report)
    findings = findings_of(report)
    checks = [result.epsilon for result in report.results if result.epsilon]
    newer = any(check.observer != "eavesdropper" or check.target for check in checks)
    newer = newer or any(check.currency or "floating-point" in check.refuted_by for check in checks)
    newer = newer or report.source == "program"
    newer = newer or any(r.terms and r.terms.adjacency != "gradient-l1" for r in report.results)
    version = 2 if newer or any(finding.level == "undecided" for finding in findings) else 1
    doubts = [doubt for check in checks for doubt in check.doubts]
    newest = report.source == "script" or any(d.cause in _CAUSES_OF_FORMAT_3 for d in doubts)
    newest = newest or any(c.at_noise is not None and c.replay is None for c in checks)
    newest = newest or any(c.currency and c.currency.attack for c in checks)
    newest = newest or any(r.sweep or r.membership or r.persons for r in report.results)
    if newest or report.lacks_proof or any(r.terms and r.terms.curvature for r in report.results):
        version = 3
    return report.model_copy(update={"findings": findings, "format": version})


def findings_of(report: Report) -> list[Finding]:
    """How the mechanisms rank, and then each one's findings, the gravest first."""
    findings = of_data(report) + rankings(report) + image_rankings(report)
    sections = sorted(SECTIONS, key=lambda section: not section.leads)
    for result in report.results:
        found = [finding for section in sections for finding in section.findings(report, result)]
        found.sort(key=lambda finding: _ORDER.index(finding[0]))
        findings += [
            Finding(level=level, mechanism=result.label, text=text) for level, text in found
        ]
    return findings


def headline(report: Report) -> str:
    """The whole report in a sentence or two."""
    results = report.results
    rows = "settings" if any(result.sweep for result in results) else "mechanisms"

    def among(which: list[Result]) -> str:
        if len(which) == 1 or len(results) == 1:
            return which[0].label
        some = "all" if len(which) == len(results) else f"{len(which)} of the"
        return (
            f"both {rows}" if len(which) == len(results) == 2 else f"{some} {len(results)} {rows}"
        )

    sentences = image_headline(report)
    if undecided := [r for r in results if r.undecided and not (r.refuted or r.diverged)]:
        sentences.insert(0, f"A privacy claim is undecided for {among(undecided)}.")
    if refuted := [result for result in results if result.refuted]:
        sentences.insert(0, f"A privacy claim is false for {among(refuted)}.")
    elif not undecided and any(r.claims_something and not r.undecided for r in results):
        within = " within δ" if any(result.nominal for result in results) else ""
        tried = "inputs" if report.of_code else f"problems{within}"
        claiming = [r for r in results if r.claims_something and not r.undecided]
        if report.source == "log":
            sentences.append("The claim was not refuted by this sample, which can miss much.")
        elif all(result.proved for result in claiming):
            sentences.append(f"Every claim is proved, for the runs and the {tried} that are named.")
        else:
            unproved = among([result for result in claiming if not result.proved])
            sentences.append(f"No claim was refuted by the pairs of {tried} that were tried.")
            sentences.append(f"A claim is tested, and not proved, for {unproved}.")
    if growing := [r for r in results if r.epsilon and r.epsilon.outgrows]:
        sentences.append(
            f"The loss is still growing for {among(growing)}, so a longer run may break its claim."
        )
    if not refuted and any(r.epsilon and r.epsilon.floating_point for r in results):
        sentences.append("The last bits of its floating-point values give away more.")
    bounded = any(result.bounds_gradients for result in results)
    if report.data and bounded and report.data.row_delta > (report.delta or 0) * (1 + 1e-9):
        sentences.append("The declared δ is too small for this data, so the true ε is larger.")
    ranked = [finding for finding in report.findings if finding.level == "result"]
    if ranked and not report.images:
        ways = f"{len(ranked)} settings" if len(ranked) > 1 else "one setting"
        sentences.append(f"The mechanisms are ranked by accuracy below, in {ways}.")
    if diverged := [result for result in results if result.diverged]:
        sentences.append(f"The run diverged for {among(diverged)}, which says nothing of privacy.")
    if found := [r for r in results if any(own.detected for own in r.membership or ())]:
        sentences.append(f"An adversary can tell that a person took part, under {among(found)}.")
    elif tested := [result for result in results if result.membership]:
        sentences.append(f"No attack could tell who took part, under {among(tested)}.")
    if guessed := [r for r in results if any(own.detected for own in r.attributes or ())]:
        sentences.append(f"The messages help to guess a person's values, under {among(guessed)}.")
    sentences += _of_leakage(report, among)
    if useless := [
        r for r in results if r.utility and not r.utility.beats_guessing(r.utility.reached)
    ]:
        sentences.append(f"Nothing that holds for new people was learned under {among(useless)}.")
    return " ".join(sentences) or "No claim could be tested; the measurements are below."


def _of_leakage(report: Report, among: Callable[[list[Result]], str]) -> Iterator[str]:
    """The headline is about data, wherever that was scored."""
    rows = [result for result in report.results if result.leakage and not result.diverged]
    leaky = [r for r in rows if any(leaked(r, threat) for threat in r.threats)]
    if leaky:
        scored = all(any(e.secret == "data" and e.detected for e in r.leakage or ()) for r in leaky)
        what = "the target's data" if scored else "the target"
        yield f"An adversary learns something of {what} under {among(leaky)}."
    rest = [result for result in rows if result not in leaky]
    if solved := [r for r in rest if any(t.solvable and t.solvable.agents for t in r.threats)]:
        yield f"An adversary can solve for some agents' data under {among(solved)}."
    rest = [result for result in rest if result not in solved]
    unheard = ("nothing", "nothing of the cost")
    if deaf := [r for r in rest if all(threat.hears in unheard for threat in r.threats)]:
        silent = all(threat.hears == "nothing" for result in deaf for threat in result.threats)
        why = "the adversary hears nothing" if silent else "nothing that is heard depends on it"
        yield f"No data leaks from the target under {among(deaf)}: {why}."
    entries = [e for r in rest if r not in deaf for e in r.leakage or () if e.strongest]
    if not (leaky or solved) and any(entry.m_nmi is not None for entry in entries):
        sizes = [entry.detectable_bits for entry in entries if entry.detectable_bits is not None]
        size = f", on a sample that could show about {number(max(sizes), 2)} bits" if sizes else ""
        if any(entry.detected for entry in entries):
            yield f"The attacks found no leak of data{size}, but they predict part of the gradient."
        else:
            yield f"The attacks that were run found no leak{size}."
        if report.data and not any(result.membership for result in report.results):
            yield "That says nothing of single people, for whom there is the membership check."
