"""From a mechanism and an observer to the model of the noise in that observer's view."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from audit.loss.tolerances import SINGLE
from audit.loss.whitening import rows_within_limits, whiten
from audit.replay.modelling.probing import Prober, TooLargeError
from audit.replay.modelling.recording import record, script_of
from audit.replay.noise.model import Block, NoiseModel, UnmodelledError
from audit.replay.noise.script import Draw, OffScript, Realization, Script
from audit.replay.replayer import Replayer
from audit.replay.search.pairs import across_zero
from audit.scenarios.pair import Pair
from mechanisms.arrays import Mask
from mechanisms.errors import DivergedError, InputError
from reports.results import Doubt, DoubtCause
from reports.wording import listed

_MOST_VALUES = 4_000_000
"""The most values of states, messages and draws in the iterations that are modelled."""


def _plainest_pair(replayer: Replayer) -> Pair:
    """Linear costs with small gradients, on which the noise of most updates is affine."""
    line = np.ones(replayer.setting.problem.dimension)
    return across_zero(replayer, int(np.argmax(replayer.targets)), line)


def with_noise_model(
    replayer: Replayer, pair: Pair | None = None, realization: Realization | None = None
) -> Replayer:
    """The replayer with the model of P, over as many of its iterations as the limits allow.

    Raises:
        UnmodelledError: The view is not affine in the noise, or even its start is too large.
    """
    pair, plain = pair or _plainest_pair(replayer), replace(replayer, noise=None)
    if not replayer.setting.is_cheap:
        raise UnmodelledError("too-large", "0")
    try:
        model = _within_limits(plain, pair, realization or Realization(replayer.seed))
    except OffScript:
        raise UnmodelledError(
            "not-affine", "a draw whose shape or place varies from run to run"
        ) from None
    except (InputError, DivergedError) as error:
        raise UnmodelledError("search-failed", str(error).split("\n")[0]) from None
    covert = replayer.diagnostics.covert if replayer.adversary.taps == "all" else None
    diagnostics = replace(replayer.diagnostics, random=False, draws=False, covert=covert)
    return replace(replayer, noise=model, iterations=model.iterations, diagnostics=diagnostics)


def _within_limits(replayer: Replayer, pair: Pair, realization: Realization) -> NoiseModel:
    setting, start = replayer.setting, replace(replayer, iterations=min(replayer.iterations, 3))
    draws = record(start, pair)
    drawn = sum(draw.size for draw in draws) // start.iterations
    values = max(drawn, setting.network.size * setting.problem.dimension)
    length = min(replayer.iterations, _MOST_VALUES // values)
    if length > start.iterations:
        draws = record(replace(replayer, iterations=length), pair)
    while length >= min(2, replayer.iterations):
        try:
            kept = [draw for draw in draws if draw.iteration <= length]
            return _model(replace(replayer, iterations=length), pair, kept, realization)
        except TooLargeError as error:
            length = min(int(0.9 * error.share * length), length - 1)
    raise UnmodelledError("too-large", "0")


def _model(
    replayer: Replayer, pair: Pair, draws: list[Draw], realization: Realization
) -> NoiseModel:
    """Uniform draws count as noise unless that fails, as it does where they are coins."""
    uniform, others = {draw.line for draw in draws if draw.law == "uniform"}, set[str]()
    while True:
        script = script_of(draws, realization, others)
        try:
            prober = Prober(replayer, script, pair)
        except (OffScript, InputError):
            if others >= uniform:
                raise
            others |= uniform
            continue
        # A cast to single precision can hide in the middle of an update.
        for roundoff in dict.fromkeys([prober.first.roundoff, max(prober.first.roundoff, SINGLE)]):
            if (
                prober.first.is_affine(roundoff)
                and (response := prober.matrix(roundoff)) is not None
            ):
                return _whitened(replayer, pair, prober.first.blocks, response, script, roundoff)
        culprits = prober.nonlinear_sites(roundoff)
        if not (coins := uniform.intersection(culprits) - others):
            cause: DoubtCause = "not-affine" if culprits else "own-draws"
            raise UnmodelledError(cause, listed(culprits or script.lines(noise=False), 3))
        others |= coins


def _whitened(
    replayer: Replayer,
    pair: Pair,
    blocks: list[Block],
    response: sparse.csr_array,
    script: Script,
    roundoff: float,
) -> NoiseModel:
    unknown = ~_known_draws(replayer, blocks, response, script)
    matrix = sparse.csr_array(response.multiply(unknown[None])) if not unknown.all() else response
    matrix.eliminate_zeros()
    length, rows = (
        replayer.iterations,
        rows_within_limits(matrix) if matrix.nnz else matrix.shape[0],
    )
    if rows < matrix.shape[0]:
        length = next(block.iteration for block in blocks if block.entries.stop > rows) - 1
        blocks = [block for block in blocks if block.iteration <= length]
        if not blocks:
            raise UnmodelledError("too-large", "0")
        response, matrix = response[: blocks[-1].entries.stop], matrix[: blocks[-1].entries.stop]
    innovations, laws = whiten(matrix, roundoff), script.per_column(lambda draw: draw.law)
    return NoiseModel(matrix, innovations, laws, roundoff, pair, script, length, blocks, response)


def _known_draws(
    replayer: Replayer, blocks: list[Block], response: sparse.csr_array, script: Script
) -> Mask:
    """A coalition knows the draws that are its own by their shape, and any other that it uses.

    With the view held, a member's messages and state move only with draws that it uses, unless
    agents exchange values outside their messages. An aggregated sum is no one agent's message.
    """
    members, known = replayer.real_observer.members, np.zeros(script.size, dtype=bool)
    for draw in script.draws if members.any() else ():
        if draw.size and (owners := draw.owners) is not None:
            known[draw.columns] = np.repeat(members[owners], draw.size // len(owners))
    if blocks and not replayer.diagnostics.covert:
        made = [members[b.senders] & (b.form[3] != "aggregator") for b in blocks]
        own = np.concatenate([np.repeat(m, b.width) for m, b in zip(made, blocks, strict=True)])
        known[response[own].indices] = True
    return known


def model_doubts(plain: Replayer, modelled: Replayer) -> list[Doubt]:
    """The ways in which a model may credit the run with more noise, or less loss, than it has."""
    model, doubts = modelled.noise, []
    assert model is not None
    if model.iterations < plain.iterations:
        doubts.append(Doubt(cause="too-large", detail=f"{model.iterations:,}"))
    if not model.is_resolved:
        doubts.append(Doubt(cause="faint-noise"))
    for draw in model.script.draws if plain.adversary.members else ():
        if model.used[draw.columns].any() and draw.owners is None:
            return [*doubts, Doubt(cause="unowned-draw", detail=draw.line)]
    return doubts
