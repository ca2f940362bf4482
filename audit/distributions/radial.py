"""The pure ε of vectors whose noise is drawn by its norm and its direction."""

import math
from collections import defaultdict
from collections.abc import Sequence

from audit.distributions.entries import Sides
from audit.proof.cases.conditions import combined, constant_of
from audit.proof.cases.radial import radial_scales
from audit.proof.values.scalars import Scalar


def radial_loss(moved: Sequence[Scalar], sides: Sides) -> float:
    """Each vector that is shifted by a constant loses the L2 norm of that, in scales."""
    vectors = defaultdict(list)
    for number in moved:
        vectors[number.draws].append(number)
    loss, used = 0.0, 0
    for draws, vector in vectors.items():
        if not draws & used and (own := _of_one(vector, sides)):
            loss, used = loss + own, used | draws
    return loss


def _of_one(vector: Sequence[Scalar], sides: Sides) -> float:
    if any(len(side.cases(number)) > 1 for side in sides for number in vector):
        return 0.0
    ours, theirs = ([side.cases(number)[0].value for number in vector] for side in sides)
    shifts = []
    for value, other, (noise, scale) in zip(ours, theirs, radial_scales(ours) or (), strict=False):
        gap = constant_of(combined((1, value), (-1, other)))
        rest = {key: c for key, c in value.items() if key is not noise}
        if gap is None or any(side.has_draws(rest) for side in sides):
            return 0.0
        shifts.append(float(gap / scale))
    return math.hypot(*shifts)
