"""How a proof, or a program's loss at the noise, came about."""

from reports.results.base import Number, Record


class NoiseSite(Record):
    """A line of a program at which noise is added.

    Attributes:
        calls, values: How many calls for noise end there in one run, and their values in all.
        shift, scale: Those of its worst call. The shift is in L2 if Gaussian, and else in L1.
        cost: Shift over scale, for all its calls together.
    """

    file: str
    line: int
    law: str
    calls: int
    values: int
    shift: Number
    scale: Number
    cost: Number


class Cut(Record):
    """How a program's loss at the noise came about.

    Attributes:
        sites: Those of the worst of the `traces` that were tried.
        sampling, credited: How the code picks records, and whether that lowers the figure.
    """

    traces: int
    sites: list[NoiseSite]
    sampling: str | None = None
    credited: bool = False


class ProofRow(Record):
    """One message of a proof.

    Attributes:
        sensitivity: How far the secret can move it, given all that was seen before. That is in L2
            for Gaussian noise, and else in L1.
        noise: The scale of the noise that is left in it.
        relative: Whether both are multiples of a public value that varies from run to run.
        cost: Their ratio.
        measure: For other randomness than added noise, what the cost counts.
    """

    iteration: int
    message: str
    law: str
    sensitivity: Number
    noise: Number
    relative: bool = False
    cost: Number
    measure: str | None = None


class Proof(Record):
    """How an upper bound came about, for the agent who costs most.

    Attributes:
        composition: How the rows' costs make the bound.
        any_curvature: Whether it holds for costs of any curvature.
        still_growing: Whether the last tenth of the run adds over 0.1% of it.
    """

    agent: str
    observer: str = "eavesdropper"
    rows: list[ProofRow]
    composition: str
    any_curvature: bool
    still_growing: bool
