"""Tables about people."""

from reports.findings.people import measure_in_words
from reports.results import Membership, Report
from reports.tables.content import Cell, Table, plain
from reports.wording import number, percent


def membership_table(report: Report) -> Table:
    """A row for each mechanism and adversary."""
    rows = [
        [plain("mechanism", result.label), plain("adversary", found.threat), *_membership(found)]
        for result in report.results
        for found in result.membership or ()
    ]
    caption = (
        "The adversary knows all the other rows, and has to tell whether the person who is most "
        "exposed to it took part. The AUC is ½ for guessing and 1 for certainty. Each figure has "
        f"its {percent(report.confidence)} interval, from {report.trials:,} trials with the person "
        "and as many without."
    )
    headings = ["Mechanism", "Adversary", "AUC", "Found at 1% of false alarms", "At 0.1%"]
    return Table("membership", "Who took part", caption, [*headings, "ε is at least", "Rows"], rows)


def _membership(found: Membership) -> list[Cell]:
    low, high = found.interval
    values = {"auc": found.auc, "auc_low": low, "auc_high": high}
    details = [f"{low:.3f} to {high:.3f}", *([] if found.detected else ["within chance"])]
    shade = max(2 * found.auc - 1, 0.0) if found.detected else 0.0
    flags = "" if found.detected else "within chance"
    if found.score == "own rows":
        flags, details = "holds a row of every person", ["holds a row of every person"]
    cells = [Cell(f"{found.auc:.3f}", details, {**values, "flags": flags}, shade=shade)]
    for own in found.detections:
        key, (low, high) = f"tpr_at_{own.false_positive_rate:g}", own.interval
        values = {key: own.true_positive_rate, f"{key}_low": low, f"{key}_high": high}
        cells.append(
            Cell(
                percent(own.true_positive_rate), [f"{percent(low)} to {percent(high)}"], {**values}
            )
        )
    if not found.detections:
        return [*cells, *[Cell("–")] * 4]
    claim = [] if found.claimed is None else [f"claimed: {number(found.claimed)}"]
    if claim:
        claim += (
            ["refutes the claim"]
            if found.refutes
            else []
            if found.covered
            else ["the claim does not cover this"]
        )
    bound = {
        "epsilon_at_least": found.epsilon,
        "claimed": found.claimed,
        "claim": "; ".join(claim[1:]),
    }
    rows = Cell(f"{found.rows:,}", [found.person] if found.person else [], {"rows": found.rows})
    return [*cells, Cell(number(found.epsilon), claim, {**bound}, found.refutes), rows]


def attribute_table(report: Report) -> Table:
    """A row for each mechanism and adversary."""
    rows = []
    for result in report.results:
        for found in result.attributes or ():
            low, high = found.gain_interval
            gain, flag = (
                found.error_without - found.error_with,
                "" if found.detected else "within chance",
            )
            details = list(filter(None, [f"{low:.2f} to {high:.2f}", flag]))
            rows.append(
                [
                    plain("mechanism", result.label),
                    plain("adversary", found.threat),
                    plain("column", found.column),
                    Cell(
                        f"{found.error_without:.2f}", values={"error_without": found.error_without}
                    ),
                    Cell(f"{found.error_with:.2f}", values={"error_with": found.error_with}),
                    Cell(
                        f"{gain:.2f}",
                        details,
                        {"gain": gain, "low": low, "high": high, "flags": flag},
                    ),
                ]
            )
    caption = (
        "The adversary knows a person's other columns, and everyone else's rows. Its error is a "
        "share of the column's standard deviation among persons."
    )
    headings = [
        "Mechanism",
        "Adversary",
        "Column",
        "Error without the messages",
        "With them",
        "Gain",
    ]
    return Table("attributes", "Guessing a column", caption, headings, rows)


def person_table(report: Report) -> Table:
    """A row for each kind of person."""
    rows = [
        [
            plain("mechanism", result.label),
            Cell(f"{own.persons:,} of {own.among:,}", values={"persons": own.persons}),
            Cell(f"{own.records:,}", values={"records": own.records}),
            Cell(f"{own.agents:,}", values={"agents": own.agents}),
            Cell(number(own.replay, 4), values={"replay": own.replay}),
        ]
        for result in report.results
        for own in result.persons or ()
    ]
    caption = (
        "The worst pair, replayed for each number of records that a person has. Each figure is a "
        "lower bound. Of more than 12 kinds of person, 12 are shown, from the most records to "
        "the fewest."
    )
    headings = ["Mechanism", "Persons", "Records of each", "With agents", "Measured ε"]
    return Table("persons", "ε for each person", caption, headings, rows)


def utility_table(report: Report) -> Table:
    """A row for each mechanism."""
    rows, unit, measure = [], "", ""
    for result in report.results:
        if own := result.utility:
            figures = own.model_dump(exclude={"measure", "held_out"})
            cells = [Cell(measure_in_words(own, v), values={key: v}) for key, v in figures.items()]
            rows.append([plain("mechanism", result.label), *cells])
            unit, measure = own.held_out, own.measure
    caption = (
        f"The {measure} on {unit} that were held out of training, over five folds. With no privacy "
        "is the exact optimum of all the agents' rows, and alone is that of one agent's own."
    )
    headings = ["Mechanism", "Reached", "With no privacy", "Each agent alone", "A blind guess"]
    return Table("utility", f"Accuracy on unseen {unit}", caption, headings, rows)
