"""Chooses how one pair of inputs is replayed, and says what replay cannot judge."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from audit.estimators.epsilon_bounds import clopper_pearson_lower
from audit.loss.measured import Loss, unbounded, unknown
from audit.loss.tolerances import DOUBLE, ROUNDINGS_IN_A_CALL, STEADY
from audit.programs.alignment import Aligner, Alignment, UnalignedError
from audit.programs.calling import BudgetSpentError
from audit.programs.layers import Layers, SharedDraws
from audit.programs.outputs import difference_in_layout
from audit.programs.probing import find_layers
from audit.programs.scripted import OffScriptError, Scripted
from audit.programs.shifts import Accountant
from audit.programs.unequal import UNEQUAL, unequal_loss
from audit.programs.varying import varying_loss
from mechanisms.arrays import Array, Integers, Mask
from mechanisms.randomness import stream
from reports.results import Doubt

_FEWEST_PROBES, _MOST_PROBES, _PROBED_VALUES, _PROBE_STEPS = 24, 400, 400_000, 4e6
_MISMATCH_TRACES, _RISK = 24, 1e-6


@dataclass(eq=False)
class PairJudge:
    """Both inputs must give the same outputs for the same draws. `model` is the first one's."""

    first: Scripted
    second: Scripted
    dp_delta: float
    claimed: float | None
    known: Layers | None = None

    @cached_property
    def model(self) -> Layers:
        """The first input's layers."""
        return self.known or find_layers(self.first)

    def loss(self) -> Loss:
        """The best that the budget allows."""
        best: Loss | None = None
        try:
            for loss in self._losses():
                # A later figure may correct the model of an earlier one, but keeps its doubts.
                best = replace(loss, bound=best.bound.from_above() | loss.bound) if best else loss
        except BudgetSpentError:
            doubt = Doubt(cause="budget", detail=self.first.caller.budget)
            return best.doubted(doubt) if best else unknown(doubt)
        except OffScriptError:
            doubt = Doubt(cause="branches")
            return best.doubted(doubt) if best else unknown(doubt)
        assert best is not None
        if self.first.output.order != self.second.output.order and best.epsilon != math.inf:
            return best.doubted(Doubt(cause="key-order"))
        return best

    def _losses(self) -> Iterator[Loss]:
        ours, theirs = self.first.output, self.second.output
        if ours.layout != theirs.layout:
            self._unmoved()
            yield unbounded(difference_in_layout(ours, theirs))
            return
        doubts = []
        signs = np.signbit(ours.values) != np.signbit(theirs.values)
        if (bare := ~self.model.moved & (signs | (ours.values != theirs.values))).any():
            bare &= self._unmoved()
            if (zeros := bare & (ours.values == theirs.values)).any():
                name = ours.name_of(int(np.argmax(zeros)))
                yield unbounded(f"{name} is a zero whose sign differs between the two inputs")
                return
            sizes = ours.roundoff * np.abs(ours.values) + DOUBLE * self.first.peak
            if (
                clear := bare & (np.abs(ours.values - theirs.values) > ROUNDINGS_IN_A_CALL * sizes)
            ).any():
                name = ours.name_of(int(np.argmax(clear)))
                yield unbounded(f"{name} has no noise, and differs between the two inputs")
                return
            if bare.any():
                name = f"{ours.name_of(int(np.argmax(bare)))}, which has no noise"
                doubts.append(Doubt(cause="rounding", detail=name, figure=math.inf))
        same_draws, unequal = self.first.script.noise == self.second.script.noise, None
        row = self._unlike_row() if same_draws else None
        if not same_draws or row is not None:
            both, models = (self.first, self.second), (self.model, find_layers(self.second))
            probes = partial(self._probes, least=_FEWEST_PROBES)
            why = UNEQUAL if row is None else self.first.not_affine(row)
            unequal = unequal_loss(both, models, self.dp_delta, probes, why)
            yield unequal.doubted(*doubts)
            if not (same_draws and unequal.bound.doubts):
                return
        for loss in self._aligned(self.model):
            yield (loss | unequal if unequal else loss).doubted(*doubts)

    def _unlike_row(self) -> int | None:
        """An output for which the first layer of the first input is not that of the second."""
        if not self.model.probes or not np.array_equal(self.first.base, self.second.base):
            return None
        try:
            return self.model.first_layer_fails(self.second, self.model.probes[0][0])
        except OffScriptError:  # alignment finds where
            return None

    def _probes(
        self, program: Scripted, columns: Integers | None = None, least: int = 0
    ) -> Iterator[Array]:
        """Draws from typical ones to the furthest, for these columns. Small programs get more."""
        size, rng = len(program.base), stream(program.seed, "unmoved")
        most = min(_PROBED_VALUES // (size + len(program.output.values) + 1), _MOST_PROBES)
        for count in program.caller.rounds(least, most, _PROBE_STEPS):
            units = program.typical("probe", count)
            if count < 2:
                units = program.furthest * np.full(size, 1 - 2.0 * count)
            elif count % 2:
                units = program.furthest * rng.uniform(-1, 1, size)
            if columns is not None:
                units = np.where(np.isin(np.arange(size), columns), units, program.base)
            yield units

    def _unmoved(self, columns: Integers | None = None) -> Mask:
        """The outputs that these draws, or any, change on neither input.

        Raises:
            OffScriptError: They change a layout.
        """
        moved = []
        for program in (self.first, self.second):
            centre = program.output.values
            furthest, turned = np.zeros(len(centre)), np.zeros(len(centre), dtype=bool)
            for units in self._probes(program, columns, _FEWEST_PROBES if len(program.base) else 0):
                output = program.outcome(units)
                if output.layout != program.output.layout:
                    raise OffScriptError
                np.maximum(furthest, np.abs(output.values - centre), out=furthest)
                turned |= (output.values == centre) & (
                    np.signbit(output.values) != np.signbit(centre)
                )
            sizes = program.output.roundoff * np.abs(centre) + DOUBLE * program.peak
            moved.append(turned | (furthest > ROUNDINGS_IN_A_CALL * sizes))
        return ~(moved[0] | moved[1]) if len(moved[0]) == len(moved[1]) else moved[0][:0]

    def _aligned(self, model: Layers) -> Iterator[Loss]:
        """Where a layer turns out not to follow the model, the earlier ones give a lower bound."""
        if not model.gap and len(model.unused) and not (still := self._unmoved(model.unused)).all():
            model = replace(model, gap=self._not_affine(int(np.argmin(still))))
        while model.layers or not model.gap:
            aligner = Aligner(self.first, self.second, model)
            try:
                if (layer := aligner.hidden_state()) is not None:
                    model = model.before(layer + 1, Doubt(cause="hidden-state"))
                    aligner = Aligner(self.first, self.second, model)
                for loss in self._traced(Accountant(aligner, self.dp_delta)):
                    yield _with_doubts_of(model, loss)
                return
            except UnalignedError as error:
                model = model.without_fault(error.layer, error.row, self._not_affine(error.row))
        assert model.gap is not None
        yield unknown(model.gap)

    def _not_affine(self, row: int | None) -> Doubt:
        if row is None:
            return Doubt(cause="branches")
        return self.first.not_affine(row)

    def _traced(self, accountant: Accountant) -> Iterator[Loss]:
        aligner, first = accountant.aligner, self.first
        first.caller.stage, model = "aligning the two inputs", aligner.model
        simple = len(model.layers) == 1 and not (model.moved & ~model.in_layers).any()
        traces = [aligner.follow(thorough=not simple)]
        change, odd = traces[0].change, None
        if traces[0].mismatch is None:
            odd = next(self._disagreeing(aligner, change), None)
            for count in range(0 if simple else 2):
                traces.append(self._following(aligner, first.typical("layers", count)))
            if odd is not None:
                traces.append(self._following(aligner, odd))
        if found := next((trace for trace in traces if trace.mismatch is not None), None):
            yield self._mismatched(accountant, found, traces[0])
        elif odd is None or (all(_alike(trace, traces[0]) for trace in traces) and simple):
            yield accountant.exact(traces[0])
        else:
            usual = traces if not self.dp_delta else traces[:-1]
            for each in varying_loss(accountant, usual, self.claimed):
                yield (
                    each if isinstance(each, Loss) else self._mismatched(accountant, each, usual[0])
                )

    def _disagreeing(self, aligner: Aligner, change: Array) -> Iterator[Array]:
        """The draws on which this change does not align the two inputs."""
        tests = [*aligner.model.probes]
        fresh = ((units, None) for units in self._probes(self.first))
        for group in (tests, fresh):
            for units, known in group:
                with suppress(OffScriptError):
                    if aligner.agrees(units, change, known):
                        continue
                yield units

    def _following(self, aligner: Aligner, units: Array) -> Alignment:
        return aligner.follow(lambda layer, _: units[layer.columns])

    def _mismatched(self, accountant: Accountant, trace: Alignment, centre: Alignment) -> Loss:
        """An output that only one input can give has an infinite loss, if it is likely enough."""
        assert trace.mismatch is not None
        name, aligner = self.first.output.name_of(trace.mismatch), accountant.aligner
        why = (
            f"{name} has no noise beyond what the other outputs show, and with those held equal it "
            "differs between the two inputs"
        )
        if not self.dp_delta:
            return unbounded(why)
        found = 0
        for count in range(1, _MISMATCH_TRACES + 1):
            found += (
                self._following(aligner, self.first.typical("rare", count)).mismatch is not None
            )
            if clopper_pearson_lower(found, count, _RISK / _MISMATCH_TRACES) > self.dp_delta:
                return unbounded(why)
        return unknown(Doubt(cause="rare-leak", detail=name))


def _alike(trace: Alignment, other: Alignment) -> bool:
    gap = np.abs(trace.change - other.change) - ROUNDINGS_IN_A_CALL * (trace.errors + other.errors)
    return bool(gap.clip(0).sum() <= STEADY * np.abs(other.change).sum())


def _with_doubts_of(model: Layers, loss: Loss) -> Loss:
    if model.gap:
        loss = replace(loss.doubted(model.gap), shifts=(), gaussian=False)
    if not all(each.noise.is_resolved for each in model.layers if isinstance(each, SharedDraws)):
        loss = loss.doubted(Doubt(cause="faint-noise"))
    return loss
