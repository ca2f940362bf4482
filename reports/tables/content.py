"""What the tables hold, whatever their format."""

from dataclasses import dataclass, field
from typing import TypeAlias

from reports.results import Leakage, Report, Result, SecretKind, Threat
from reports.wording import against, duration, listed, number, percent, share

Value: TypeAlias = str | float | None


@dataclass(frozen=True)
class Cell:
    """`text` and `details` are for readers. `values` are for spreadsheets, one column each."""

    text: str
    details: list[str] = field(default_factory=list)
    values: dict[str, Value] = field(default_factory=dict)
    alarming: bool = False


@dataclass(frozen=True)
class Table:
    """A table, with the name of its files."""

    name: str
    title: str
    caption: str
    headings: list[str]
    rows: list[list[Cell]]


def tables_of(report: Report) -> list[Table]:
    """The summary tables. The first is the report's main one."""
    results = report.results
    claims = any(result.sensitivity or result.epsilon for result in results)
    tables = [_privacy(report)] if not claims or any(r.leakage for r in results) else []
    tables += [_claims(report)] if claims else []
    return tables + ([_coalitions(report)] if any(r.worst_coalitions for r in results) else [])


def _plain(column: str, text: str) -> Cell:
    return Cell(text, values={column: text})


def _m_nmi(entry: Leakage) -> str:
    if entry.m_nmi is None:
        return "diverged" if entry.reason == "the run diverged" else "unknown"
    return f"{'≥ ' * entry.at_least}{share(entry.m_nmi)}"


def _strongest(prefix: str, result: Result, threat: Threat | None, secret: SecretKind) -> Cell:
    entry = threat and result.leak(threat.label, secret)
    if threat is None or entry is None:
        return Cell("–")
    values: dict[str, Value] = {
        f"{prefix}adversary": threat.label,
        f"{prefix}m_nmi": entry.m_nmi,
        f"{prefix}attack": entry.attack if entry.m_nmi is not None else entry.reason,
        f"{prefix}bits": entry.bits,
        f"{prefix}noise_floor": entry.selection_floor,
        f"{prefix}relative_error": entry.error,
        f"{prefix}trials": entry.trials,
    }
    details = []
    if entry.detected:
        details = [f"{entry.attack} attack", f"{number(entry.bits, 3)} bits"]
    elif entry.m_nmi is not None:
        details = [f"under the floor, {share(entry.selection_floor)}"]
    if entry.key_bits:
        details.append(f"ciphertexts, N = {entry.trials}")
    data = result.leak(threat.label, "data") if secret == "gradient" else None
    if data and data.m_nmi is not None:
        details.append(f"data: {_m_nmi(data)}")
        values[f"{prefix}data_m_nmi"] = data.m_nmi
    return Cell(_m_nmi(entry), details, values, alarming=entry.at_least and entry.detected)


def _papers(prefix: str, result: Result, threat: Threat | None) -> Cell:
    entry = threat and result.leak(threat.label, "gradient", "paper")
    published = getattr(result.published, threat.kind, None) if threat else None
    values: dict[str, Value] = {f"{prefix}paper_attack_m_nmi": entry.m_nmi if entry else None}
    if published is None:
        return Cell(_m_nmi(entry) if entry else "–", [], values)
    values[f"{prefix}published_m_nmi"] = published
    return Cell(_m_nmi(entry) if entry else "–", [f"published: {published:g}"], values)


def _performance(result: Result) -> list[Cell]:
    accuracy, cost, published = result.accuracy, result.cost, result.published
    residual = accuracy.residual if accuracy else None
    values: dict[str, Value] = {"residual": residual}
    details = []
    if published and published.accuracy is not None:
        details = [f"published: {number(published.accuracy, 2)}"]
        values["published_accuracy"] = published.accuracy
    needs = "an honest neighbour" if result.needs_honest_neighbour else "none"
    cells = [
        Cell("diverged" if result.diverged else number(residual, 2), details, values),
        _plain("topological_assumption", needs),
    ]
    if cost is None:
        return [*cells, Cell("–")]
    details = [f"{cost.bytes:,.0f} bytes"] + (
        [f"{cost.key_bits}-bit keys"] if cost.key_bits else []
    )
    if published and published.efficiency:
        details.append(f"published: {published.efficiency.lower()} efficiency")
    measured: dict[str, Value] = {
        "seconds_per_iteration": cost.seconds,
        "bytes_per_iteration": cost.bytes,
    }
    return [*cells, Cell(duration(cost.seconds), details, measured)]


def _privacy(report: Report) -> Table:
    """As in the paper if each row has one adversary of each kind; else a row for each adversary."""
    entries = [entry for result in report.results for entry in result.leakage or ()]
    secret: SecretKind = "gradient" if any(e.secret == "gradient" for e in entries) else "data"
    with_paper = any(entry.attack == "paper" for entry in entries)
    wide = all(len({t.kind for t in r.threats}) == len(r.threats) for r in report.results)
    kinds = [
        kind for kind in ("eavesdropper", "coalition") if any(e.adversary == kind for e in entries)
    ]
    varied = len({t.label for r in report.results for t in r.threats}) > len(kinds)

    def leaks(prefix: str, result: Result, threat: Threat | None) -> list[Cell]:
        best = _strongest(prefix, result, threat, secret)
        if wide and varied and threat and threat.members:
            best.details.append(f"by {listed(threat.members, 3)}")
        return [best, _papers(prefix, result, threat)][: 1 + with_paper]

    rows = []
    for result in report.results:
        name = _plain("mechanism", result.label)
        if wide:
            by_kind: dict[str, Threat] = {threat.kind: threat for threat in result.threats}
            cells = [cell for k in kinds for cell in leaks(f"{k}_", result, by_kind.get(k))]
            rows.append([name, *cells, *_performance(result)])
        for threat in () if wide else result.threats:
            who = _plain("adversary", threat.label)
            rows.append([name, who, *leaks("", result, threat), *_performance(result)])
    attacks = ["strongest attack", "paper's attack"][: 1 + with_paper]
    headings = [f"{kind.capitalize()}, {attack}" for kind in kinds for attack in attacks]
    if not wide:
        headings = ["Adversary", *(attack.capitalize() for attack in attacks)]
    caption = (
        f"M-NMI of agent {report.network.target}'s {secret}, from {report.trials:,} trials of "
        f"{report.iterations:,} iterations: 0 is no leak, and 1 is all that this sample can show. "
    ) * bool(entries) + (
        "Accuracy is the residual: the mean squared distance of the last states from the optimum, "
        "summed over agents. Cost is processor time and traffic for one iteration."
    )
    headings = ["Mechanism", *headings, "Accuracy (residual)", "Topological assumption", "Cost"]
    return Table("privacy", "The privacy table", caption, headings, rows)


def _claims(report: Report) -> Table:
    with_epsilon = any(result.epsilon for result in report.results)
    with_bound = any(result.sensitivity for result in report.results)
    rows = [
        [_plain("mechanism", result.label)]
        + (_epsilon_cells(result) if with_epsilon else [])
        + (_sensitivity_cells(result) if with_bound else [])
        for result in report.results
    ]
    headings = ["Mechanism"] + ["Claimed ε", "Replay", "Attack", "Verdict"] * with_epsilon
    headings += ["Sensitivity bound", "Largest Δ(k) / bound"] * with_bound
    caption = (
        "Replay is the privacy loss of the worst trace found. Attack is a lower bound at "
        f"{percent(report.confidence)} confidence. The true ε is at least as large as both. "
    ) * with_epsilon + "Δ(k) is how far one agent's cost can move iteration k, in L1." * with_bound
    return Table("claims", "The claims", caption.strip(), headings, rows)


def _epsilon_cells(result: Result) -> list[Cell]:
    check = result.epsilon
    if check is None:
        return [Cell("–")] * 3 + [_plain("verdict", "diverged")]
    at = [f"dp_delta = {number(check.dp_delta)}"] if check.dp_delta else []
    most = [f"of at most {number(d.most, 2)}"] if (d := check.attack_details) else []
    growing = ["still growing"] if check.replay_details.still_growing and check.replay else []
    claimed = "none" if check.claimed is None else number(check.claimed, 6)
    return [
        Cell(claimed, at, {"claimed_epsilon": check.claimed, "dp_delta": check.dp_delta}),
        Cell(against(check.replay, check.claimed), growing, {"replay": check.replay}),
        Cell(number(check.attack), most, {"attack": check.attack}),
        Cell(check.verdict, [], {"verdict": check.verdict}, check.verdict == "refuted"),
    ]


def _sensitivity_cells(result: Result) -> list[Cell]:
    check = result.sensitivity
    if check is None:
        return [_plain("sensitivity", "diverged"), Cell("–")]
    states = {True: "holds", False: "violated", None: "unknown" if check.bound else "none claimed"}
    ratio = Cell("–", values={"largest_ratio": None})
    if check.worst_ratio is not None:
        at = [f"at k = {check.worst_iteration}"]
        ratio = Cell(against(check.worst_ratio, 1 + 1e-9), at, {"largest_ratio": check.worst_ratio})
    state = states[check.holds]
    return [Cell(state, [], {"sensitivity": state}, check.holds is False), ratio]


def _figure_cells(entry: Leakage, floor: float | None) -> list[Cell]:
    low, high = entry.interval or (None, None)
    interval = [f"{share(low)} to {share(high)}"] if entry.interval else [entry.reason or ""]
    bits = None if entry.bits is None else max(entry.bits, 0.0)
    return [
        Cell(_m_nmi(entry), interval, {"m_nmi": entry.m_nmi, "low": low, "high": high}),
        Cell(share(floor), [], {"noise_floor": floor}),
        Cell(number(bits), [f"N = {entry.trials:,}"], {"bits": entry.bits, "trials": entry.trials}),
        Cell(number(entry.error, 2), [], {"relative_error": entry.error}),
    ]


_FIGURES = ["M-NMI", "Noise floor", "Bits", "Relative error"]


def _coalitions(report: Report) -> Table:
    rows = [
        [
            _plain("mechanism", result.label),
            _plain("members", ", ".join(worst.members)),
            _plain("search", f"{'all' if worst.exhaustive else 'greedy,'} {worst.tried}"),
            _plain("attack", worst.leakage.attack),
            *_figure_cells(worst.leakage, worst.leakage.selection_floor),
        ]
        for result in report.results
        for worst in result.worst_coalitions or ()
    ]
    caption = (
        f"For each size, the coalition that learned most of agent {report.network.target}'s data, "
        "measured again on fresh trials of a shorter run."
    )
    headings = ["Mechanism", "Members", "Tried", "Attack", *_FIGURES]
    return Table("coalitions", "The worst coalitions", caption, headings, rows)


def attack_table(results: list[Result]) -> Table:
    """Every attack's figure, and what the optimum alone gives away."""
    rows = []
    for result in results:
        baselines = [entry for threat in result.threats for entry in threat.from_optimum]
        for entry in [*(result.leakage or ()), *baselines]:
            name = "the optimum alone" if entry in baselines else entry.attack
            best = ["strongest"] if entry.strongest and entry not in baselines else []
            rows.append(
                [
                    _plain("mechanism", result.label),
                    _plain("adversary", entry.threat),
                    _plain("secret", entry.secret),
                    Cell(name, best, {"attack": name, "warnings": " ".join(entry.warnings)}),
                    *_figure_cells(entry, entry.noise_floor),
                    Cell(str(entry.iteration or "–"), [], {"iteration": entry.iteration}),
                ]
            )
    caption = (
        "Under each M-NMI is its interval. Relative error is 1 for a blind guess and 0 for an "
        "exact one. 'The optimum alone' uses no message, only the exact optimum and the "
        "coalition's own data: no algorithm that finds the optimum exactly can hide that."
    )
    headings = ["Mechanism", "Adversary", "Secret", "Attack", *_FIGURES, "At iteration"]
    return Table("attacks", "Every attack", caption, headings, rows)
