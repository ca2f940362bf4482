"""Findings on a user's data."""

from collections.abc import Iterator

from reports.results import DataSummary, Finding, Report
from reports.wording import listed, number

THIN = 20
"""With fewer rows than this, resampling them says little of how an agent's data could vary."""

_CLIPPED = (
    "Gradients are clipped to an L1 norm of δ/2, so δ holds for any change of data. Clipping also "
    "moves the point that the agents reach."
)
_RESAMPLED = (
    "Trials differ because each agent redraws its rows, with replacement. Leakage is about which "
    "rows it drew. Resamples differ less than agents do, so this understates what can be learned "
    "of an unknown agent. Read the figures for its data first: in directions where the rows barely "
    "vary, a gradient follows from the public point alone."
)


def of_data(report: Report) -> list[Finding]:
    """Where the randomness comes from, and whether δ covers real changes."""
    data = report.data
    if data is None or report.delta is None:
        return []
    bounded = any(result.bounds_gradients for result in report.results)
    warnings = list(_deltas(report, data, report.delta)) if bounded else []
    sizes = zip(report.network.agents, data.rows, strict=True)
    is_resampled = any(result.leakage for result in report.results)
    if is_resampled and (thin := [name for name, rows in sizes if rows < THIN]):
        warnings.append(
            f"Resampling is thin for agents with under {THIN} rows, so their leakage figures are "
            f"not reliable: {listed(thin)}."
        )
    notes = [_CLIPPED] if data.clipped else []
    if is_resampled:
        notes.append(_RESAMPLED)
    return [
        *(Finding(level="warning", mechanism="The data", text=text) for text in warnings),
        *(Finding(level="note", mechanism="The data", text=text) for text in notes),
    ]


def _deltas(report: Report, data: DataSummary, delta: float) -> Iterator[str]:
    changes = (
        ("row", "one row", data.row_delta),
        ("agent", "one whole agent's data", data.agent_delta),
    )
    for kind, what, needed in changes:
        if needed > delta * (1 + 1e-9):
            amounts = [
                f"{number(epsilon * getattr(result.needed_deltas, kind, needed) / delta)} for "
                f"{result.label}"
                for result in report.results
                if (epsilon := result.laplace_epsilon)
            ]
            text = (
                f"δ = {number(delta)} does not cover changing {what}, which moves a gradient by "
                f"up to {number(needed)}, or {number(needed / delta, 2)} times as much."
            )
            if amounts:
                text += f" Against that change, ε amounts to {listed(amounts)}."
            yield text
