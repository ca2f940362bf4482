"""The table of claims and verdicts."""

from reports.findings.claims import observed_by, shows_estimate
from reports.findings.programs import SYMBOLS
from reports.findings.proofs import verdict_name
from reports.results import Report, Result
from reports.tables.content import Cell, Table, plain
from reports.wording import against, at_most, number, percent


def claims_table(report: Report, only_claims: bool = False) -> Table:
    """One row for each mechanism, or only for those that claim something."""
    with_epsilon = any(result.epsilon for result in report.results)
    with_bound = any(result.sensitivity for result in report.results)
    rows = [
        [plain("mechanism", result.label)]
        + (_epsilon_cells(report, result) if with_epsilon else [])
        + (_sensitivity_cells(result) if with_bound else [])
        for result in report.results
        if result.claims_something or not only_claims
    ]
    headings, caption = ["Mechanism"], ""
    if with_epsilon:
        headings += ["Claimed ε", "Replay", "Attack", "Upper bound", "Verdict"]
        caption += (
            "Replay is the privacy loss of the worst trace found. Attack is a lower bound at "
            f"{percent(report.confidence)} confidence. The true ε is at least as large as both, "
            "and no larger than the upper bound. "
        )
    if with_bound:
        headings += ["Sensitivity bound", "Largest Δ(k) / bound"]
        caption += "Δ(k) is how far one agent's cost can move iteration k, in L1."
    return Table("claims", "The claims", caption.strip(), headings, rows)


def _epsilon_cells(report: Report, result: Result) -> list[Cell]:
    check = result.epsilon
    if check is None:
        return [Cell("–")] * 4 + [plain("verdict", "diverged")]
    at = [f"dp_delta = {number(check.dp_delta)}"] if check.dp_delta else []
    most = [f"of at most {number(d.most, 2)}"] if (d := check.attack_details) else []
    if shows_estimate(report, check):
        most.append(f"estimate {number(check.estimate)}")
    most += [f"last bits {number(low.bound)}"] if (low := check.floating_point) else []
    growing = ["still growing"] if check.replay_details.still_growing and check.replay else []
    claimed = "none" if check.claimed is None else number(check.claimed, 6)
    if own := check.currency:
        symbol = SYMBOLS[own.name]
        at = [f"{symbol} = {number(own.claimed, 6)}", *at]
        growing = [f"{symbol} = {against(own.replay, own.claimed)}", *growing]
    return [
        Cell(claimed, at, {"claimed_epsilon": check.claimed, "dp_delta": check.dp_delta}),
        Cell(against(check.replay, check.claimed), growing, {"replay": check.replay}),
        Cell(number(check.attack), most, {"attack": check.attack}),
        Cell(at_most(check.upper), values={"upper": check.upper})
        if check.at_noise is None
        else Cell(
            against(check.at_noise, check.claimed),
            ["at the noise, on the traces tried"],
            {"upper": None, "at_noise": check.at_noise},
        ),
        Cell(
            verdict_name(check.verdict, check.proved),
            [observed_by(report, check)] if check.claimed is not None else [],
            {"verdict": check.verdict, "observer": check.observer, "proved": str(check.proved)},
            check.verdict in ("refuted", "undecided"),
        ),
    ]


def _sensitivity_cells(result: Result) -> list[Cell]:
    check = result.sensitivity
    if check is None:
        return [plain("sensitivity", "diverged"), Cell("–")]
    states = {True: "holds", False: "violated", None: "unknown" if check.bound else "none claimed"}
    ratio = Cell("–", values={"largest_ratio": None})
    if check.worst_ratio is not None:
        at = [f"at k = {check.worst_iteration}"]
        ratio = Cell(against(check.worst_ratio, 1 + 1e-9), at, {"largest_ratio": check.worst_ratio})
    state = states[check.holds]
    return [
        Cell(
            state, ["proved"] if check.proved else [], {"sensitivity": state}, check.holds is False
        ),
        ratio,
    ]
