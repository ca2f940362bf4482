"""Findings on claimed ε and claimed sensitivity."""

from reports.findings.doubts import SAMPLING, remedy, why
from reports.findings.levels import Found, said
from reports.findings.programs import SYMBOLS, at_noise, caught, symbol_of
from reports.findings.proofs import ASSUMED, ASSUMED_OF_CODE, holds_for, why_unproved
from reports.findings.terms import change_in_words
from reports.results import Epsilon, LowBits, Report, Result, Sensitivity
from reports.wording import against, at_most, listed, number, percent, with_article

_SAMPLING_MISSES = (
    "That is weak evidence. Sampling misses a loss that is spread over many messages or that lies "
    "in rare runs, and any loss between other problems than these two, so the true ε can be many "
    "times the bound."
)


def observed_by(report: Report, check: Epsilon) -> str:
    """Whom a verdict is about."""
    if report.source == "log":
        return "against a reader of the whole log"
    if report.source == "program":
        return "against a reader of its output"
    target = "" if check.target is None else f", for agent {check.target}"
    return f"against {with_article(check.observer)}{target}"


def claim_in_words(check: Epsilon) -> str:
    """The budget, in its own currency."""
    if check.currency:
        return f"{SYMBOLS[check.currency.name]} = {number(check.currency.claimed, 6)}"
    return f"ε = {number(check.claimed, 6)}{_at(check)}"


def _at(check: Epsilon) -> str:
    return f" at dp_delta = {number(check.dp_delta)}" if check.dp_delta else ""


def _replayed(check: Epsilon) -> str:
    details, own = check.replay_details, check.currency or check
    if own.replay is None and own.at_noise is not None:
        return ""
    if own.replay is None:
        return f"Replay cannot judge: {details.explanation}."
    if own.replay == float("inf"):
        return f"Replay finds an unbounded loss: {details.explanation}."
    figure = against(own.replay, own.claimed)
    words = f"Replay finds a loss of {figure}{_at(check)}"
    if check.currency:
        words = f"Replay finds {SYMBOLS[check.currency.name]} = {figure}"
    if own.claimed and "replay" in check.refuted_by:
        ratio = own.replay / own.claimed
        more = f"{number(ratio, 2)} times" if ratio >= 1.95 else f"{percent(ratio - 1)} above"
        words += f", {more} the claim"
    elif own.claimed and (details.certain or 0) <= own.claimed < own.replay / (1 + 1e-11):
        words += ", whose excess rounding can explain"
    if check.currency and check.replay is not None:
        words += f". Its ε is {number(check.replay, 4)}{_at(check)}"
    return words + "."


def of_epsilon(report: Report, result: Result, check: Epsilon, ranked: bool) -> Found:
    """The verdict. A row that claims nothing and is `ranked` has its replay in the ranking."""
    details, attack = check.replay_details, check.attack_details
    replay, claimed = (
        (_replayed(check) + at_noise(check)).strip(),
        f"The claimed {claim_in_words(check)}",
    )
    attacked, whom = "", observed_by(report, check)
    on_its_curve = check.currency and check.currency.attack
    if attack and not (check.attack or on_its_curve):
        attacked = f" An attack on {attack.trials:,} trials found no loss."
    elif attack and on_its_curve:
        attacked = (
            f" An attack shows {symbol_of(check)} ≥ {number(on_its_curve)} with "
            f"{percent(attack.confidence)} confidence, on {attack.trials:,} trials."
        )
    elif attack:
        attacked = (
            f" An attack shows ε ≥ {number(check.attack)} with {percent(attack.confidence)} "
            f"confidence, from a sample that could show at most {number(attack.most, 2)}."
        )
    attacked += caught(check)
    if shows_estimate(report, check) and not any(
        doubt.cause == "estimate" for doubt in check.doubts
    ):
        attacked += f" The estimate that assumes Gaussian DP is {number(check.estimate)}."
    own = check.currency or check
    pairs = "No input in the ball" if report.of_code else "No pair of problems"
    upper = "" if own.upper is None else f" {pairs} can lose more than {at_most(own.upper)}."
    if check.claimed is None:
        if not ranked:
            yield "note", f"It claims no ε {whom}. {replay}{upper}{attacked}"
        for doubt in check.doubts if check.replay is not None else ():
            yield "warning", f"Its true ε may be above the replayed one. {why(doubt)}"
    elif check.verdict == "undecided":
        reasons = " ".join(map(why, check.doubts))
        remedies = " ".join(dict.fromkeys(map(remedy, check.doubts)))
        found = f" {SAMPLING}" if attack else ""
        if check.replay is not None or check.at_noise is not None:
            found = f" {replay}".rstrip()
        found = "" if report.source == "log" else found
        claim = f"{claimed} is undecided {whom}."
        yield "undecided", f"{claim} {reasons}{found}{upper}{attacked} {remedies}"
    elif check.verdict == "consistent":
        claim = f"{claimed} was not refuted {whom}."
        claim += f" It is tested, not proved, because {why_unproved(report, check)}."
        if check.proved:
            assumed = ASSUMED_OF_CODE if report.of_code else ASSUMED
            claim = f"{claimed} is proved {whom}.{upper} {assumed}"
        replay = "" if check.proved and check.replay is None else f" {replay}"
        text = f"{claim}{_scope(result, check)}{replay}{attacked}"
        if report.source == "log":
            yield "warning", f"{text} {_SAMPLING_MISSES}"
        else:
            weak = report.lacks_proof or (check.replay is None and check.at_noise is None)
            yield "warning" if weak and not check.proved else "note", text
    elif check.refuted_by == ["floating-point"]:
        yield "refuted", f"{claimed} is false {whom}, for floating-point numbers. {replay}"
    else:
        where = ""
        if details.spending and check.replay is not None and check.replay < float("inf"):
            top = details.spending[0]
            where = (
                f" Most goes in agent {top.agent}'s message {top.message!r}, in iterations "
                f"{top.first} to {top.last}."
            )
        if details.giveaway:
            where += f" The secret shows most in {details.giveaway}."
        figure = max(check.replay or 0.0, check.attack or 0.0)
        figure = (own.replay or 0.0) if check.currency else figure
        advice = (
            f" {how_to_mend(check, figure)}"
            if check.replay is not None and figure < float("inf") and not check.doubts
            else ""
        )
        claim = f"{claimed} is false {whom}."
        pair = attack.pair if attack and check.refuted_by == ["attack"] else details.pair
        shown = "" if report.source == "log" else f" The pair of problems has {pair}."
        shown = f" That is on {pair}." if report.of_code else shown
        if report.of_code and own.replay is None:  # why is of no more use
            replay = at_noise(check).strip()
        yield "refuted", f"{claim} {replay}".strip() + f"{upper}{where}{shown}{attacked}{advice}"
    if check.floating_point:
        yield "warning", _of_low_bits(check.floating_point, "floating-point" in check.refuted_by)
    if check.pairs:
        cut = check.at_noise is not None and any(each.replay is None for each in check.pairs)
        figures = [
            f"{against(each.at_noise if cut else each.replay, check.claimed)} on {each.pair}"
            for each in check.pairs
        ]
        yield "note", f"{'The cut at the noise' if cut else 'Replay'} finds {listed(figures)}."
    for other in check.stands_under:
        yield (
            "warning",
            f"The claim would stand under {other.adjacency}, in which "
            f"{change_in_words(report, other.adjacency)}, over {other.iterations:,} iterations. "
            f"Replay then finds {number(other.replay, 4)}. If that is what you meant, say so in "
            "the claim.",
        )
    if check.claimed is not None and (success := check.attacker_success) is not None:
        yield (
            "note",
            "The best attacker on the worst pair, held to 1% of false positives, detects the "
            f"change {percent(success)} of the time.",
        )
    if check.verdict == "refuted":
        for doubt in check.doubts:
            yield "warning", f"{why(doubt)} {remedy(doubt)}"
    if check.outgrows:
        yield (
            "warning",
            f"The loss is still growing at the last of the {report.iterations:,} iterations, and "
            "the claim states no length of run. A longer run spends more, and may break it.",
        )
    elif (
        details.still_growing
        and check.replay is not None
        and check.replay < float("inf")
        and not check.proved
    ):
        end = (
            f"the last of the {report.iterations:,} iterations"
            if details.unresolved_from is None
            else f"iteration {details.unresolved_from}, where rounding starts to hide it"
        )
        yield "warning", f"The loss is still growing at {end}, so a longer run spends more."
    for note in check.notes:
        yield "note", note


def shows_estimate(report: Report, check: Epsilon) -> bool:
    """A program's is shown only where it has no better figure."""
    better = check.at_noise is not None or (report.of_code and bool(check.refuted_by))
    return bool(check.estimate) and not better


def how_to_mend(check: Epsilon, figure: float | None) -> str:
    """For a claim that a finite loss refutes. Just above that loss, it could still be false."""
    own = check.currency or check
    safe = " The true loss may be higher, so audit the new claim too."
    if own.upper is not None:
        safe = f" A claim of {at_most(own.upper)} would be proved."
    return f"Add noise, or raise the claim above {against(figure, own.claimed)}.{safe}"


def _scope(result: Result, check: Epsilon | Sensitivity) -> str:
    return (
        f" The verdict is for {listed(parts, len(parts))}."
        if (parts := holds_for(result, check))
        else ""
    )


def _of_low_bits(found: LowBits, refutes: bool) -> str:
    return (
        f"The last bits of {found.value} show ε ≥ {number(found.bound)}. It is off the grid of "
        f"2^{found.exponent} in {found.counts[0]:,} of {found.trials:,} trials on one side, and in "
        f"{found.counts[1]:,} on the other, because textbook samplers cannot produce every "
        "floating-point number (Mironov 2012). Round noisy values to a fixed, coarse grid, or use "
        "a hardened sampler."
    ) + (" Only with --floating-point can this refute a claim." if not refutes else "")


def of_sensitivity(report: Report, result: Result, check: Sensitivity) -> Found:
    """Whether the bound held, and what became of the user's own pairs."""
    k = check.worst_iteration
    measured = number(check.measured[k - 1], 4)
    if check.holds is False and check.bound:
        yield said(
            "refuted",
            f"The claimed sensitivity is false: from iteration {check.first_violation}, one "
            f"agent's cost moves the algorithm further than claimed. At worst, Δ({k}) is "
            f"{measured} against a bound of {number(check.bound[k - 1], 4)}. Noise set by that "
            "bound is too small.",
        )
    elif check.reason and check.bound:
        yield "undecided", f"The claimed sensitivity cannot be judged: {check.reason}."
    elif check.reason:
        yield "warning", f"Its sensitivity cannot be judged: {check.reason}."
    elif check.holds:
        ratio = check.worst_ratio or 0.0
        tight = "is met with equality" if ratio > 1 - 1e-6 else f"is used up to {percent(ratio)}"
        text = (
            f"The claimed sensitivity held on all {check.pairs_tried} pairs of problems tried, and "
            f"the bound {tight}. It is tested, not proved, because {why_unproved(report, check)}."
        )
        if check.proved:
            text = f"The claimed sensitivity is proved at every iteration, and the bound {tight}."
        weak = report.lacks_proof and not check.proved
        yield said("warning" if weak else "note", text + _scope(result, check))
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
        if check.bound or not report.results[0].cost:
            yield "warning" if check.bound else "note", note
