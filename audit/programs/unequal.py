"""The loss where the two inputs get noise of different sizes, or from different draws."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from audit.loss.evaluating import loss_of
from audit.loss.events import Composition, Mixtures, Shifts, moved
from audit.loss.measured import Loss, measured, unbounded, unknown
from audit.loss.tolerances import ROUNDINGS_IN_A_CALL, SOLVED
from audit.programs.layers import Layers, OwnDraws, SharedDraws, numbers_of
from audit.programs.scripted import Scripted
from mechanisms.arrays import Array
from reports.results import Doubt
from reports.wording import number

UNEQUAL = Doubt(cause="unequal-noise")


def _marginals(program: Scripted, model: Layers) -> tuple[Array, np.ndarray]:
    """Each output's scale and law. The scale is 0 unless its noise is independent of the rest."""
    scales, laws = np.zeros(len(model.moved)), np.full(len(model.moved), "gaussian", dtype=object)
    layer = model.layers[0] if model.layers else None
    if isinstance(layer, OwnDraws):
        scales[layer.rows], laws[layer.rows] = abs(layer.scales), program.laws[layer.columns]
    elif isinstance(layer, SharedDraws):
        own, matrix = layer.noise.innovations, abs(layer.noise.matrix)
        alone = np.bincount(own.groups)[own.groups] == 1
        gaussian = matrix @ (layer.noise.laws != "gaussian") == 0
        scales[numbers_of(layer.rows)] = own.norms * (alone & gaussian)
    return scales, laws


def unequal_loss(
    programs: tuple[Scripted, Scripted],
    models: tuple[Layers, Layers],
    dp_delta: float,
    probes: Callable[[Scripted], Iterable[Array]],
    doubt: Doubt,
) -> Loss:
    """From each input's own first layer, which must hold on all that input's `probes`.

    That can pass a claim only if it is the whole view. `doubt` is for a part of the view in which
    the noise has not been shown to differ.
    """
    if programs[0].base.any() or programs[1].base.any():
        return unknown(doubt)
    name_of = programs[0].output.name_of
    (ours, laws), (theirs, their_laws) = map(_marginals, programs, models)
    for noisy, other, which in ((ours, models[1], "second"), (theirs, models[0], "first")):
        if (bare := (noisy > 0) & ~other.moved).any() and not other.gap:
            return unbounded(f"{name_of(int(np.argmax(bare)))} has no noise on the {which} input")
    if not (both := (ours > 0) & (theirs > 0) & (laws == their_laws)).any():
        return unknown(doubt)
    for program, model in zip(programs, models, strict=True):
        for units in probes(program):
            if (row := model.first_layer_fails(program, units)) is not None:
                return unknown(program.not_affine(row))
    means = [program.output.values for program in programs]
    roundoff = np.maximum(models[0].roundoff, models[1].roundoff)
    errors = (ROUNDINGS_IN_A_CALL * roundoff * (1 + np.abs(means).max(axis=0) / ours))[both]
    ratios, laws = (theirs / ours)[both], laws[both]
    sizes = np.maximum(np.abs(means[0] - means[1])[both] / ours[both] - errors, 0)
    still = ~(models[0].moved | models[1].moved) & (means[0] == means[1])
    whole = (both | still).all() and not any(m.gap or len(m.unused) for m in models)
    if (equal := np.abs(ratios - 1) <= errors).all():
        shifts, why = Shifts.of(sizes, laws), "the shifts of outputs that have independent noise"
        loss = measured(loss_of(shifts, dp_delta), why, SOLVED)
        if whole:
            return replace(loss, shifts=[shifts], gaussian=shifts.are_all("gaussian"))
        return loss.doubted(doubt)
    worst = int(np.argmax(np.abs(np.log(ratios))))
    why = (
        f"the noise of {name_of(int(np.flatnonzero(both)[worst]))} is "
        f"{number(float(ratios[worst]), 6)} times as large on the second input as on the first"
    )
    if not dp_delta:
        return unbounded(why)
    steps = _steps(laws[~equal], sizes[~equal], ratios[~equal])
    event = Composition(steps, Shifts.of(sizes[equal], laws[equal]))
    loss = measured(loss_of(event, dp_delta), why).noted(f"{why[0].upper()}{why[1:]}.")
    return loss if whole else loss.doubted(UNEQUAL)


def _steps(laws: np.ndarray, sizes: Array, ratios: Array) -> list[Mixtures]:
    """Gaussian values that have one ratio can be turned, so that only one of them is shifted."""
    ratios, sizes = np.exp(_to_digits(np.log(ratios))), _to_digits(sizes)
    normal = np.flatnonzero(laws == "gaussian")
    _, first, alike = np.unique(ratios[normal], return_index=True, return_inverse=True)
    norms, sizes[normal] = np.sqrt(np.bincount(alike, sizes[normal] ** 2)), 0.0
    sizes[normal[first]] = norms
    return list(map(moved, laws.tolist(), sizes.tolist(), ratios.tolist()))


def _to_digits(values: Array) -> Array:
    """Rounded towards zero, to about four digits, so that equal values group together."""
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.trunc(fractions * 2**14) / 2**14, exponents))
