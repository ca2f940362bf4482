"""The privacy table: leakage, accuracy and cost side by side."""

from reports.findings.leaks import is_exposed, leaked
from reports.results import Report, Result, SecretKind, Threat
from reports.tables.content import Cell, Table, Value, fit_in_words, fit_values, m_nmi_text, plain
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

    def leaks(prefix: str, result: Result, threat: Threat | None) -> list[Cell]:
        best = _strongest(prefix, result, threat, secret)
        if wide and varied and threat and threat.members:
            best.details.append(f"members: {listed(threat.members, 3)}")
        return [best, _papers(prefix, result, threat)][: 1 + with_paper]

    rows, performs = [], report.source != "log"  # a log tells nothing of accuracy or cost
    for result in report.results:
        name, performance = plain("mechanism", result.label), _performance(result) * performs
        if wide:
            by_kind: dict[str, Threat] = {threat.kind: threat for threat in result.threats}
            cells = [cell for k in kinds for cell in leaks(f"{k}_", result, by_kind.get(k))]
            rows.append([name, *cells, *performance])
        for threat in () if wide else result.threats:
            who = plain("adversary", threat.label)
            rows.append([name, who, *leaks("", result, threat), *performance])
    attacks = ["strongest attack", "paper's attack"][: 1 + with_paper]
    headings = [f"{kind.capitalize()}, {attack}" for kind in kinds for attack in attacks]
    if not wide:
        headings = ["Adversary", *(attack.capitalize() for attack in attacks)]
    captions = []
    if entries:
        captions.append(
            f"M-NMI of agent {report.network.target}'s {secret}, from {report.trials:,} trials of "
            f"{report.iterations:,} iterations: 0 is no leak, and 1 is all that this sample can "
            "show."
        )
    if performs:
        headings += ["Accuracy (residual)", "Topological assumption", "Cost"]
        captions.append(
            "Accuracy is the residual: the mean squared distance of the last states from the "
            "optimum, summed over agents. Cost is processor time and traffic for one iteration."
        )
    return Table("privacy", "The privacy table", " ".join(captions), ["Mechanism", *headings], rows)


def _strongest(prefix: str, result: Result, threat: Threat | None, secret: SecretKind) -> Cell:
    entry = result.leak(threat.label, secret) if threat else None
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
        f"{prefix}detectable_bits": entry.detectable_bits,
    }
    if threat.hears == "nothing" and entry.m_nmi is None:
        return Cell("hears nothing", [], values)
    details = []
    if entry.detected:
        bits = f"{'≥ ' if entry.at_least else ''}{number(entry.bits, 3)} bits"
        if entry.bound in ("coordinates", "covariance"):
            bits += " in all"
        details = [f"{entry.attack} attack" if entry.attack == "paper" else entry.attack, bits]
        details += [f"M-NMI of {entry.about}"] if entry.about else []
        if threat.hears == "nothing of the cost" and not leaked(result, threat):
            details.append("from the public point alone")
    elif entry.m_nmi is not None:
        details = [f"under the floor, {share(entry.selection_floor)}"]
        if entry.detectable_bits is not None:
            details.append(f"could show {number(entry.detectable_bits, 2)} bits")
    if entry.key_bits:
        details.append(f"ciphertexts, N = {entry.trials}")
    other = result.leak(threat.label, "data" if secret == "gradient" else "gradient")
    if other and other.m_nmi is not None:
        details.append(f"{other.secret}: {m_nmi_text(result, other)}")
        values[f"{prefix}{other.secret}_m_nmi"] = other.m_nmi
    return Cell(
        m_nmi_text(result, entry), details, values, alarming=entry.at_least and entry.detected
    )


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
