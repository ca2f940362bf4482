"""The privacy table: leakage, accuracy and cost side by side."""

from reports.findings.leaks import is_exposed
from reports.results import Report, Result, Threat
from reports.tables.content import Cell, Table, Value, fit_in_words, fit_values, m_nmi_text, plain
from reports.tables.leakage import LeakCells
from reports.wording import duration, listed, number, share


def privacy_table(report: Report) -> Table:
    """As in the paper if each row has one adversary of each kind; else a row for each adversary."""
    entries = [entry for result in report.results for entry in result.leakage or ()]
    secret = report.leading_secret
    with_paper = secret == "gradient" and any(entry.attack == "paper" for entry in entries)
    wide = all(len({t.kind for t in r.threats}) == len(r.threats) for r in report.results)
    kinds = [
        kind for kind in ("eavesdropper", "coalition") if any(e.adversary == kind for e in entries)
    ]
    varied = len({t.label for r in report.results for t in r.threats}) > len(kinds)

    shared = LeakCells(report)

    def leaks(prefix: str, row: int, threat: Threat | None) -> list[Cell]:
        result, best = report.results[row], _strongest(prefix, shared, row, threat)
        if wide and varied and threat and threat.members:
            best.details.append(f"members: {listed(threat.members, 3)}")
        return [best, _papers(prefix, result, threat)][: 1 + with_paper]

    rows, performs = [], report.source not in ("log", "script")  # no accuracy or cost is known
    for row, result in enumerate(report.results):
        name, performance = plain("mechanism", result.label), _performance(result) * performs
        if wide:
            by_kind: dict[str, Threat] = {threat.kind: threat for threat in result.threats}
            cells = [cell for k in kinds for cell in leaks(f"{k}_", row, by_kind.get(k))]
            rows.append([name, *cells, *performance])
        for threat in () if wide else result.threats:
            who = plain("adversary", threat.label)
            rows.append([name, who, *leaks("", row, threat), *performance])
    attacks = ["strongest attack", "paper's attack"][: 1 + with_paper]
    headings = [f"{kind.capitalize()}, {attack}" for kind in kinds for attack in attacks]
    if not wide:
        headings = ["Adversary", *(attack.capitalize() for attack in attacks)]
    captions = []
    if entries:
        captions.append(
            f"M-NMI of agent {report.network.target}'s {secret}, from {report.trials:,} trials of "
            f"{report.iterations:,} iterations: 0 is no leak, and 1 is all that this sample can "
            f"show. {shared.caption()}"
        )
    if performs:
        headings += ["Accuracy (residual)", "Topological assumption", "Cost"]
        captions.append(
            "Accuracy is the residual: the mean squared distance of the last states from the "
            "optimum, summed over agents. Cost is processor time and traffic for one iteration."
        )
    return Table("privacy", "The privacy table", " ".join(captions), ["Mechanism", *headings], rows)


def _strongest(prefix: str, shared: LeakCells, row: int, threat: Threat | None) -> Cell:
    """The shared cell, with its attack, its floor and the other secret."""
    names = [n for n, own in shared.columns.items() if row in own and own[row].threat is threat]
    standing = shared.columns[names[0]][row] if names else None
    if threat is None or standing is None or (entry := standing.entry) is None:
        return Cell("–")
    cell, result = shared.cell(names[0], row, prefix), standing.result
    values: dict[str, Value] = {
        f"{prefix}adversary": threat.label,
        f"{prefix}m_nmi": entry.m_nmi,
        f"{prefix}attack": entry.attack if entry.m_nmi is not None else entry.reason,
        f"{prefix}bits": entry.bits,
        f"{prefix}noise_floor": entry.selection_floor,
        f"{prefix}relative_error": entry.error,
        f"{prefix}trials": entry.trials,
        f"{prefix}detectable_bits": entry.detectable_bits,
    }
    other = result.leak(threat.label, "data" if entry.secret == "gradient" else "gradient")
    before, after = [], []
    if other and other.m_nmi is not None:
        values[f"{prefix}{other.secret}_m_nmi"] = other.m_nmi
        after = [] if standing.is_withheld else [f"{other.secret}: {m_nmi_text(result, other)}"]
    if standing.is_ranked and entry.detected:
        before = [f"{entry.attack} attack" if entry.attack == "paper" else entry.attack]
    elif standing.is_ranked:
        before = [f"under the floor, {share(entry.selection_floor)}"]
        if entry.detectable_bits is not None:
            before.append(f"could show {number(entry.detectable_bits, 2)} bits")
    details = list(dict.fromkeys([*before, *cell.details, *after]))
    alarming = standing.is_withheld or (entry.at_least and entry.detected)
    return Cell(cell.text, details, values | cell.values, alarming)


def _papers(prefix: str, result: Result, threat: Threat | None) -> Cell:
    entry = result.leak(threat.label, "gradient", "paper") if threat else None
    published = getattr(result.published, threat.kind, None) if threat else None
    values: dict[str, Value] = {f"{prefix}paper_attack_m_nmi": entry.m_nmi if entry else None}
    if published is None:
        return Cell(m_nmi_text(result, entry) if entry else "–", [], values)
    values[f"{prefix}published_m_nmi"] = published
    return Cell(m_nmi_text(result, entry) if entry else "–", [f"published: {published:g}"], values)


def _assumption(result: Result) -> str:
    """What it says that it needs, or what this report shows: that only coalitions break it."""
    if result.needs_honest_neighbour:
        return "an honest neighbour"
    exposed = [threat for threat in result.threats if is_exposed(result, threat)]
    if exposed and all(threat.members for threat in exposed):
        return "an honest neighbour, at least (shown here)"
    return "no protection" if exposed else "none claimed"


def _performance(result: Result) -> list[Cell]:
    accuracy, cost, published = result.convergence, result.cost, result.published
    residual = accuracy.residual if accuracy else None
    values: dict[str, Value] = {"residual": residual, **fit_values(result)}
    details = fit_in_words(result)
    if published and published.accuracy is not None:
        details += [f"published: {number(published.accuracy, 2)}"]
        values["published_accuracy"] = published.accuracy
    cells = [
        Cell("diverged" if result.diverged else number(residual, 2), details, values),
        plain("topological_assumption", _assumption(result)),
    ]
    if cost is None:
        return [*cells, Cell("–", ["ideal primitive"] if result.ideal_primitive else [])]
    details = [f"{cost.bytes:,.0f} bytes", *cost.ciphers]
    details += [f"{cost.key_bits}-bit keys"] if cost.key_bits else []
    if published and published.efficiency:
        details.append(f"published: {published.efficiency.lower()} efficiency")
    measured: dict[str, Value] = {
        "seconds_per_iteration": cost.seconds,
        "bytes_per_iteration": cost.bytes,
    }
    return [*cells, Cell(duration(cost.seconds), details, measured)]
