"""One verdict for each claim: what was claimed and measured, against whom, and what to do next."""

from reports.findings.claims import claim_in_words, how_to_mend, observed_by, shows_estimate
from reports.findings.doubts import remedy
from reports.findings.programs import symbol_of
from reports.findings.proofs import holds_for, verdict_name, why_unproved
from reports.results import Epsilon, Report, Result, Sensitivity
from reports.tables.content import Cell, Table, fit_in_words, plain
from reports.wording import against, at_most, number, percent

_HEADINGS = [
    "Mechanism",
    "Claim",
    "Verdict",
    "Claimed",
    "Measured",
    "Upper bound",
    "Against",
    "What to do next",
]


def verdict_table(report: Report) -> Table:
    """A row for ε and a row for Δ(k), for each mechanism."""
    rows = []
    for result in report.results:
        own = [_of_epsilon(report, result, result.epsilon)] if result.epsilon else []
        own += [_of_sensitivity(report, result, result.sensitivity)] if result.sensitivity else []
        own = own or [_diverged(result)]
        name = Cell(result.label, fit_in_words(result), {"mechanism": result.label})
        rows += [[name if row is own[0] else plain("mechanism", result.label), *row] for row in own]
    covered = "input in the ball" if report.of_code else "pair of problems"
    caption = (
        "ε bounds the privacy loss. A measured figure is the worst found, so it is a lower bound. "
        f"An upper bound holds for every {covered} and every run."
    )
    if any(result.epsilon and result.epsilon.cut for result in report.results):
        caption = caption.partition("An upper")[0] + (
            "The figure at the noise bounds it from above, but only on the inputs and the traces "
            "that were tried."
        )
    if any(result.sensitivity for result in report.results):
        caption += " Δ(k) is how far one agent's data can move iteration k."
    return Table("verdicts", "The verdicts", caption, _HEADINGS, rows)


def verdict_of(check: Sensitivity) -> str:
    """In the words of a verdict on ε."""
    if check.holds is None:
        return "undecided" if check.bound else "no-claim"
    return "consistent" if check.holds else "refuted"


def _state(report: Report, result: Result, check: Epsilon | Sensitivity, verdict: str) -> Cell:
    details = []
    if verdict == "consistent" and not check.proved:
        details.append(why_unproved(report, check))
    if report.scenario.get("secret_seed"):
        details.append("with its constant seeds taken to be secret")
    if isinstance(check, Epsilon) and check.outgrows:
        details.append("for this length only: the loss is still growing")
    if verdict != "no-claim" and (scope := holds_for(result, check)):
        details.append(f"for {', '.join(scope)}")
    alarming = verdict in ("refuted", "undecided") or (
        report.lacks_proof and verdict == "consistent" and not check.proved
    )
    values = {"verdict": verdict, "proved": str(check.proved)}
    return Cell(verdict_name(verdict, check.proved), details, {**values}, alarming)


def _row(claim: str, state: Cell, figures: list[Cell], whom: str, then: str) -> list[Cell]:
    return [plain("claim", claim), state, *figures, plain("against", whom), plain("next", then)]


def _diverged(result: Result) -> list[Cell]:
    then = "The run diverged. Try a smaller step." if result.diverged else ""
    state = Cell("Undecided", [], {"verdict": "undecided"}, alarming=True)
    return _row("all", state, [Cell("–")] * 3, "–", then)


def _of_epsilon(report: Report, result: Result, check: Epsilon) -> list[Cell]:
    own, symbol = check.currency or check, symbol_of(check)
    claimed = "none" if check.claimed is None else claim_in_words(check).partition(" = ")[2]
    shown = check.currency.attack if check.currency and check.currency.attack else check.attack
    details = [f"attack: at least {number(shown)}"] if shown else []
    if shows_estimate(report, check):
        details.append(f"estimate: {number(check.estimate)}")
    details += [f"last bits: {number(low.bound)}"] if (low := check.floating_point) else []
    growing = bool(check.replay_details.still_growing and check.replay)
    values = {"measured": own.replay, "attack": check.attack}
    measured = Cell(
        against(own.replay, own.claimed),
        details + (["still growing"] if growing else []),
        {**values},
    )
    whom = observed_by(report, check).removeprefix("against ")
    claim = Cell(claimed, [], {"claimed": own.claimed, "dp_delta": check.dp_delta})
    upper = Cell(at_most(own.upper), values={"upper": own.upper})
    if own.at_noise is not None:
        tried = ["at the noise, on the traces tried"]
        upper = Cell(against(own.at_noise, own.claimed), tried, {"at_noise": own.at_noise})
    state = _state(report, result, check, check.verdict)
    return _row(symbol, state, [claim, measured, upper], whom, _next_step(report, check))


def _next_step(report: Report, check: Epsilon) -> str:
    own = check.currency or check
    if check.verdict == "undecided":
        return " ".join(dict.fromkeys(map(remedy, check.doubts[:2])))
    if check.verdict == "no-claim":
        return "State a claim, so that it can be tested."
    if check.verdict == "consistent":
        if report.scenario.get("secret_seed"):
            return "Make sure that it is seeded at random where it is really used."
        if report.of_code and not (check.proved or report.scenario.get("bound")):
            return "For a proof, give a ball in place of pairs: `around` and `bound`."
        if report.source == "log" or (report.of_code and not check.proved):
            return "Try inputs that are further apart, if your adjacency allows them."
        if check.outgrows:
            return "State the length of run in the claim, or audit the full length of yours."
        return "Nothing. Keep this as a test." if check.proved else _for_a_proof(own.upper)
    if check.refuted_by == ["floating-point"]:
        return "Round the noisy values to a coarse grid, or use a hardened sampler."
    if check.doubts and report.of_code:
        return remedy(check.doubts[0])
    if own.replay == float("inf") or check.doubts:
        return "Mend the cause that the findings name. No larger claim would be true."
    if "replay" not in check.refuted_by:
        return "Add noise, and audit it again."
    return how_to_mend(check, own.replay)


def _for_a_proof(upper: float | None) -> str:
    if upper is None or upper == float("inf"):
        return "Keep this as a test. A proof needs the obstacle that the verdict names removed."
    return "Keep this as a test. For a proof, claim the upper bound."


def _of_sensitivity(report: Report, result: Result, check: Sensitivity) -> list[Cell]:
    k, verdict = check.worst_iteration, verdict_of(check)
    bound, found = check.bound[k - 1] if check.bound else None, check.measured[k - 1]
    share = [f"{percent(check.worst_ratio)} of the bound"] if check.worst_ratio is not None else []
    steps = {
        "refuted": f"Look for what carries a difference into iteration {check.first_violation}.",
        "consistent": "Nothing. The bound held at every iteration."
        if check.proved
        else _for_a_proof(max(check.upper) if check.upper else None),
        "undecided": f"It cannot be judged: {check.reason}.",
        "no-claim": "State a bound, so that it can be tested.",
    }
    claimed = Cell(
        f"{number(bound, 4)} at k = {k}" if check.bound else "none", [], {"claimed": bound}
    )
    measured = Cell(f"{number(found, 5)} at k = {k}", share, {"measured": found})
    most = check.upper[k - 1] if check.upper else None
    upper = Cell(f"{at_most(most)} at k = {k}" if check.upper else "none", values={"upper": most})
    state = _state(report, result, check, verdict)
    return _row("Δ(k)", state, [claimed, measured, upper], "an eavesdropper", steps[verdict])
