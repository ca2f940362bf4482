"""Uses of draws that a few runs cannot vouch for, because they may matter only in rare ones."""

import numpy as np

from audit.loss.tolerances import SOLVED
from audit.programs.cut.choosing import Chooser, Uniforms
from audit.programs.cut.following import COMPARING, names
from audit.programs.cut.ledger import Ledger
from audit.programs.cut.tags import RETURNED
from mechanisms.arrays import Array
from mechanisms.draws.site import in_words
from reports.results import Doubt
from reports.wording import listed

_AS_WEIGHTS = names(
    "matmul rmatmul dot mm mv bmm addmm linear einsum tensordot conv1d conv2d conv3d embedding "
    "requires_grad requires_grad= add sub subtract mul multiply"
)
"""A draw that is used so is a random start or a random projection, and is taken to be public."""
_JUMPS = COMPARING | names(
    "eq ne bool int round around rint floor ceil trunc floordiv floor_divide mod remainder sign "
    "abs absolute fabs clip clamp maximum minimum max min amax amin argmax argmin sort argsort "
    "topk searchsorted digitize relu dropout"
)


def doubt_about_noise(first: Ledger, second: Ledger) -> list[Doubt]:
    """For noise that is used before it is added to anything.

    A jump in it is a doubt for replay too. After any other use, replay can still follow it.
    """
    found = []
    for ours, theirs in zip(first.releases, second.releases, strict=False):
        if ours.added or theirs.added or ours.use in _AS_WEIGHTS | {RETURNED}:
            continue
        if ours.use in _JUMPS:
            detail = f"`{ours.use}` is applied to the noise from {in_words(ours.place)}"
            found.append(Doubt(cause="raw-noise", detail=detail))
        else:
            found.append(Doubt(cause="lost-noise", detail=in_words(ours.place)))
    return found


def doubt_about_choices(first: Chooser, second: Chooser) -> list[Doubt]:
    """For choices that are not followed, and for coins whose chances depend on the input."""
    places = [*first.others, *second.others]
    for place in {**first.uniforms, **second.uniforms}:
        calls = first.uniforms.get(place, []), second.uniforms.get(place, [])
        if not _alike(*map(chances_of, calls)) or any(map(_is_choice, calls[0] + calls[1])):
            places.append(place)
    lines = list(dict.fromkeys(map(in_words, places)))
    return [Doubt(cause="own-draws", detail=listed(lines, 3))] if lines else []


def chances_of(calls: list[Uniforms]) -> Array:
    """Those of the draws that are coins."""
    chances = np.concatenate([np.zeros(0), *(call.chances for call in calls)])
    return np.asarray(chances[~np.isnan(chances)])


def _alike(ours: Array, theirs: Array) -> bool:
    if len(ours) != len(theirs):  # as when one input has a record more
        ours, theirs = np.unique(ours), np.unique(theirs)
    return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=SOLVED, atol=0)


def _is_choice(call: Uniforms) -> bool:
    return bool(call.uses & _JUMPS if call.centred else call.uses - _AS_WEIGHTS - {RETURNED})
