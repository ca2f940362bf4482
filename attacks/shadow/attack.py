"""Reads the gradient from the gap between a message and a shadow run's version of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np
from scipy.linalg.blas import daxpy

from attacks.attack import Attack, Guess, runs
from attacks.shadow.assuming import IdleShadow, hears_target
from attacks.shadow.run import ShadowRun, silenced
from attacks.view import Observation, View
from mechanisms import Homomorphic
from mechanisms.arrays import Array

_IMPULSE = 2.0**-30
"""Small enough to pass through any clipping. The probe's other values are 0, so none is lost."""
_MEMORY = 128
"""A gradient that no message has depended on for this many iterations is forgotten."""


@dataclass(frozen=True)
class Shadow(Attack):
    """Runs the public algorithm on what was heard, with the target's gradient set to zero.

    A message then differs from the shadow's by Σ_c H_c g_c plus noise, where g_c is the target's
    c-th gradient and g_0 its start. A second shadow, with an impulse in place of each g_c,
    measures H. Forward substitution gives each gradient from the first message that depends on
    it. That is exact wherever messages are linear in the gradients. Its cost is quadratic, so it
    reads only the first `horizon` iterations.
    """

    name: ClassVar[str] = "shadow"
    horizon: int = 1000

    def applies(self, view: View) -> bool:
        return hears_target(view) and not runs(view, Homomorphic)  # which sends only ciphertexts

    def guess(self, view: View) -> Iterator[Guess | None]:
        horizon = min(self.horizon, view.iterations)
        shadow = IdleShadow(view)
        probe: _Probe | None = None
        calls = [(0, 0)]  # the start, then each gradient's iteration and its place there
        solved: dict[int, Array] = {}
        last_used: dict[int, int] = {}
        for seen in islice(view, horizon):
            step, pairs = shadow.follow(seen)
            calls += [(seen.iteration, place) for place in range(len(step.evaluations))]
            probe = probe or _Probe(view, min(max(len(calls) - 1, 1), 4) * horizon + 1)
            responses = probe.follow(seen)
            for heard, own in pairs:
                rows = heard.rows_from(view.target)
                if not len(rows) or own.mean.shape[2] != step.state.shape[2]:
                    continue
                response = (responses.get(heard.name) or [np.zeros(0)]).pop(0)[: len(calls)]
                moved = np.flatnonzero(response)
                if not len(moved) or (newest := int(moved[-1])) in last_used:
                    continue
                gap = (heard.values[:, rows] - own.mean[:, rows]).mean(axis=1)
                residual = gap.ravel()
                felt = moved[np.abs(response[moved]) > 1e-13 * abs(response[newest])]
                for call, weight in zip(felt.tolist(), response[felt].tolist(), strict=True):
                    if call in solved:
                        residual = daxpy(solved[call], residual, a=-weight)
                        last_used[call] = seen.iteration
                last_used[newest] = seen.iteration
                solved[newest] = residual / response[newest]
                if not np.abs(solved[newest]).max() < 1e100:
                    return  # noise has been amplified past any use
                if newest:
                    iteration, place = calls[newest]
                    yield Guess(iteration, solved[newest].reshape(gap.shape), evaluation=place)
            forgotten = seen.iteration - _MEMORY
            for call in [call for call in solved if last_used[call] <= forgotten]:
                del solved[call]
            yield None


class _Probe:
    """A shadow on silent messages whose trial c has an impulse in place of g_c."""

    def __init__(self, view: View, capacity: int) -> None:
        self._target, self._calls = view.target, 1
        self._dimension = view.setting.problem.dimension
        start = np.zeros((capacity + 1, *view.own_start.shape[1:]))
        start[0, view.target] = _IMPULSE
        self._run = ShadowRun(view.mechanism, view.setting, start, self._gradient)

    def _gradient(self, x: Array) -> Array:
        gradient = np.zeros_like(x)
        call = self._calls + len(self._run.process.log.evaluations)
        if call < len(x) - 1:  # the last trial is the baseline
            gradient[call, self._target] = _IMPULSE
        return gradient

    def follow(self, seen: Observation) -> dict[str, list[Array]]:
        """By name, how each of the target's messages responds to each gradient so far."""
        responses: dict[str, list[Array]] = {}
        step, pairs = self._run.follow(silenced(seen))
        self._calls += len(step.evaluations)
        for heard, own in pairs:
            rows = heard.rows_from(self._target)
            if len(rows) and own.mean.shape[2] == self._dimension:
                sent = own.mean[:, rows].mean(axis=(1, 2))
                responses.setdefault(heard.name, []).append((sent[:-1] - sent[-1]) / _IMPULSE)
        return responses
