"""Why a check could have missed a loss."""

from typing import Literal, TypeAlias

from reports.results.base import Number, Record

DoubtCause: TypeAlias = Literal[
    "own-draws",
    "unseeded",
    "unknown-noise",
    "not-affine",
    "shared-draw",
    "unowned-draw",
    "unmarked",
    "random-choices",
    "mixed-noise",
    "faint-noise",
    "too-large",
    "mixed-trials",
    "unused-cost",
    "nothing-sent",
    "rounding",
    "unreached",
    "unbounded",
    "varying",
    "unmasked",
    "control-flow",
    "search-failed",
    "small-problem",
    "small-sample",
    "batches-interact",
    "sampling-bounds",
    "other-records",
    "several-records",
    "sampled-map",
    "dimension",
    "currency",
    "short-run",
    "some-coalitions",
    "some-persons",
    "estimate",
    "random-start",
    "branches",
    "hidden-state",
    "unequal-noise",
    "rare-leak",
    "key-order",
    "budget",
    "partial-search",
    "no-bound",
    "jump",
    "contradiction",
    "at-noise",
    "bypass",
    "raw-noise",
    "lost-noise",
    "unequal-sites",
    "shared-stream",
    "many-values",
]
FormerCause: TypeAlias = Literal[
    "few-pairs",
    "not-intercepted",
    "other-draws",
    "not-additive",
    "growing",
    "many-shared-draws",
    "same-outputs",
    "curvature",
]
"""Stored reports may have these. All but the last mean the same as one of the present causes."""


class Doubt(Record):
    """A way in which a check could have missed a loss above the claim.

    Attributes:
        detail: The message, class or error that it concerns.
        figure: For a doubt that has a size, the ε that could not be ruled out. For a small sample,
            the most that it could have shown.
    """

    cause: DoubtCause | FormerCause
    detail: str = ""
    figure: Number | None = None
