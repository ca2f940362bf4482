"""The tables of an audit on images."""

from reports.results import Report, Result
from reports.tables.content import Cell, Table, Value, plain
from reports.wording import accuracy, noise_level, number


def learning_table(report: Report) -> Table:
    """Accuracy, and the nominal ε beside the one that real changes imply."""
    if not any(result.bounds_gradients for result in report.results):
        return _measured_table(report)
    rows = [
        [plain("mechanism", result.label), *_accuracies(result), _nominal(result), *_real(result)]
        for result in report.results
    ]
    caption = (
        "Each agent classifies with its own weights: its own training images, and its share of the "
        "test images. BatchNorm uses the statistics of the batch in hand, so none is shared. The "
        "last two columns replace an agent's images and replay the run on the same messages and "
        "minibatches. The implied ε sums distance over noise scale, as the nominal one does, but "
        "with the distances that occur. 'Shown' is the exact loss of the messages that were sent."
    )
    headings = ["Mechanism", "Training accuracy", "Test accuracy", "Nominal ε"]
    headings += ["Implied ε, one image", "Implied ε, all images"]
    return Table("learning", "Accuracy, and what ε is worth", caption, headings, rows)


def _measured_table(report: Report) -> Table:
    rows = []
    for result in report.results:
        check = result.epsilon
        at = [f"dp_delta = {number(check.dp_delta)}"] if check and check.dp_delta else []
        loss = Cell(number(check.replay, 4), at, {"replay": check.replay}) if check else Cell("–")
        rows.append([plain("mechanism", result.label), *_accuracies(result), loss])
    caption = (
        "Each agent classifies with its own weights: its own training images, and its share of the "
        "test images. The ε is measured by replay, on data that the search chooses."
    )
    headings = ["Mechanism", "Training accuracy", "Test accuracy", "Measured ε"]
    return Table("learning", "Accuracy at the measured ε", caption, headings, rows)


def _accuracies(result: Result) -> list[Cell]:
    if (found := result.classification) is None:
        return [Cell("diverged", values={name: None}) for name in ("train", "test")]
    tested: dict[str, Value] = {"test": found.test, "test_of_average": found.test_of_average}
    return [
        Cell(accuracy(found.train), values={"train": found.train}),
        Cell(
            accuracy(found.test), [f"averaged weights: {accuracy(found.test_of_average)}"], tested
        ),
    ]


def _nominal(result: Result) -> Cell:
    claimed, conditions = result.claimed_epsilon, result.conditions
    values: dict[str, Value] = {"claimed_epsilon": claimed}
    details = []
    if conditions:
        details = [f"δ = {number(conditions.delta)}"] + (["clipped"] if conditions.clipped else [])
        values |= {"delta": conditions.delta, "clipped": "yes" if conditions.clipped else "no"}
        values["network"] = conditions.network
    return Cell("no claim" if claimed is None else number(claimed), details, values)


def _real(result: Result) -> list[Cell]:
    cells = []
    for change in result.real_changes or ():
        figures = change.model_dump(include={"implied", "observed", "difference"})
        values = {f"{change.change.replace(' ', '_')}_{k}": v for k, v in figures.items()}
        details = [f"gradient moved by {number(change.difference)}"]
        if change.observed is not None:
            details.append(f"shown: {number(change.observed)}")
        if change.still_growing:
            details.append("still growing")
        cells.append(Cell(number(change.implied), details, values, alarming=result.nominal))
    return [*cells, Cell("–"), Cell("–")][:2]


def inversion_table(report: Report) -> Table:
    """One row for each mechanism and noise level."""
    rows = []
    for result in report.results:
        for found in result.inversions or ():
            level = noise_level(found.noise_factor, result.claimed_epsilon)
            blind = [f"without the messages: {number(found.blind)} dB"] if found.images else []
            counts: dict[str, Value] = {"identified": found.identified, "images": len(found.images)}
            rows.append(
                [
                    plain("mechanism", result.label),
                    Cell(level, values={"noise_factor": found.noise_factor}),
                    Cell(
                        f"{number(found.psnr)} dB" if found.images else "not attacked",
                        blind,
                        {"psnr": found.psnr, "blind_psnr": found.blind},
                    ),
                    Cell(
                        f"{found.identified} of {len(found.images)}" if found.images else "–",
                        values=counts,
                        alarming=found.detected(report.confidence),
                    ),
                ]
            )
    first = next(found for result in report.results for found in result.inversions or ())
    caption = (
        f"An eavesdropper reads each agent's first gradient, on a batch of {first.batch}, from the "
        "messages, and searches for images that give it. A higher PSNR is a better likeness. An "
        f"image is identified if it matches the reconstruction best in a line-up of "
        f"{first.line_up:,}. Each ε here is nominal, unless its row is clipped."
    )
    headings = ["Mechanism", "Noise", "Mean PSNR", "Identified"]
    return Table("inversion", "Gradient inversion", caption, headings, rows)
