"""The table of a proof: for each message, its sensitivity, its noise and its cost."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from reports.results import Proof, ProofRow, Report
from reports.tables.content import Cell, Table, plain
from reports.wording import number, with_article

_MOST_ROWS = 24
_HEADINGS = ["Mechanism", "Iteration", "What is seen", "Sensitivity", "Noise", "Cost"]
_CAPTION = (
    "Sensitivity is how far the secret can move what is seen, given all that was seen before: in "
    "L2 under Gaussian noise, and else in L1. Noise is the scale of what is left hidden in it, and "
    "the cost is their ratio. proof.csv has a row for every message."
)


def proofs_of(report: Report) -> list[tuple[str, Proof]]:
    """Each bound on a claimed loss, by its mechanism."""
    checks = [(result.label, result.epsilon) for result in report.results if result.epsilon]
    return [
        (name, c.proof) for name, c in checks if c.proof and c.proof.rows and c.claimed is not None
    ]


def proof_table(report: Report, whole: bool = False) -> Table:
    """Unless it is `whole`, equal rows stand once, and the last of many stand as their total."""
    rows, sentences = [], [_CAPTION]
    for label, proof in proofs_of(report):
        own = (_row([row]) for row in proof.rows) if whole else _shortened(proof.rows)
        rows += [[plain("mechanism", label), *row] for row in own]
        sentences.append(
            f"For {label}, agent {proof.agent} costs most against {with_article(proof.observer)}. "
            f"{proof.composition}"
        )
    return Table(
        "proof", "The upper bound, message by message", " ".join(sentences), _HEADINGS, rows
    )


def _shortened(rows: Sequence[ProofRow]) -> Iterator[list[Cell]]:
    for kind in dict.fromkeys((row.message, row.law, row.measure) for row in rows):
        own = [row for row in rows if (row.message, row.law, row.measure) == kind]
        runs = [list(run) for _, run in groupby(own, lambda r: f"{r.cost:.9g} {r.noise:.9g}")]
        shown = len(runs) if len(runs) <= _MOST_ROWS else _MOST_ROWS // 2
        yield from map(_row, runs[:shown])
        if rest := [row for run in runs[shown:] for row in run]:
            costs = [row.cost for row in rest]
            total = math.hypot(*costs) if kind[1] == "gaussian" else sum(costs)
            cost = Cell(number(total, 6), ["together"], {"cost": total})
            yield [_iterations(rest), plain("message", kind[0]), Cell("–"), Cell("–"), cost]


def _iterations(run: Sequence[ProofRow]) -> Cell:
    first, last = run[0].iteration, run[-1].iteration
    text = str(first) if first == last else f"{first} to {last}"
    details = [f"{len(run):,} messages"] if len(run) > 1 else []
    return Cell(text, details, {"iteration": first, "messages": len(run)})


def _row(run: Sequence[ProofRow]) -> list[Cell]:
    row = run[0]
    if row.measure:
        details = [row.measure, *(["each"] if len(run) > 1 else [])]
        cost = Cell(number(row.cost, 6), details, {"cost": row.cost, "measure": row.measure})
        return [_iterations(run), plain("message", row.message), Cell("–"), Cell("–"), cost]
    relative = ["times a public value"] if row.relative else []
    return [
        _iterations(run),
        plain("message", row.message),
        Cell(number(row.sensitivity, 6), relative, {"sensitivity": row.sensitivity}),
        Cell(
            number(row.noise, 6), [row.law.title(), *relative], {"noise": row.noise, "law": row.law}
        ),
        Cell(number(row.cost, 6), ["each"] if len(run) > 1 else [], {"cost": row.cost}),
    ]
