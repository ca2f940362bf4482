"""Adds up a replay: distances for sensitivity, and distances over scales for privacy loss."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from audit.replay.lockstep import Comparison, Gap
from mechanisms.arrays import Array, Mask
from mechanisms.errors import DivergedError
from mechanisms.noise import Gaussian

Cause: TypeAlias = Literal["fork", "rescaled", "bare", "hidden"]
"""Why a difference has no finite loss: control flow, noise that depends on data, no declared
noise, or a message that an eavesdropper cannot read."""


@dataclass(frozen=True)
class Breach:
    """The first difference of one kind in a trial."""

    iteration: int
    message: str
    agent: int


@dataclass(frozen=True)
class Shift:
    """The entries of one message that one agent's cost moved, in units of their noise."""

    iteration: int
    message: str
    agent: int
    gaussian: bool
    ratios: Array
    certain: Array


class Ledger:
    """Totals for each iteration (rows) and trial (columns).

    Attributes:
        state, sent: L1 distances between the states, and between all that was sent.
        state_slack, sent_slack: How much of each can be rounding.
        laplace: Σ distance/scale, the loss of the steered trace. `certain` takes rounding off.
        gaussian: Σ (distance/scale)² over Gaussian messages.
        signal: Σ (distance/scale)² over all messages, which is what a sampling attack can use.
        bare: The L1 distance between open messages that have no declared noise.
        shifts: For a ledger of one trial, every difference.
    """

    def __init__(self, comparisons: Iterable[Comparison], trials: int, iterations: int) -> None:
        def table() -> Array:
            return np.zeros((iterations + 1, trials))

        self.state, self.state_slack, self.sent, self.sent_slack = (table() for _ in range(4))
        self.laplace, self.certain, self.gaussian, self.signal, self.bare = (
            table() for _ in range(5)
        )
        self.resolved, self.unresolved = table() > 0, table() > 0
        self.breaches: list[dict[Cause, Breach]] = [{} for _ in range(trials)]
        self.shifts: list[Shift] = []
        self.variables: list[str] = []
        self.anything_open = False
        self.iterations = iterations
        self.diverged: str | None = None
        self._breached: dict[Cause, Mask] = {}
        try:
            for comparison in comparisons:
                self._enter(comparison)
        except DivergedError as error:
            self.diverged = str(error)

    def _enter(self, comparison: Comparison) -> None:
        k, allowance = comparison.iteration, comparison.allowance
        if comparison.fork:
            for breaches in self.breaches:
                breaches["fork"] = Breach(k, comparison.fork, -1)
            return
        self.state[k - 1] = _total(comparison.state_gap)
        # A state that came out equal can hide a difference too, so slack is never zero.
        self.state_slack[k - 1] = allowance * np.maximum(_total(comparison.state_gap > 0), 1)
        if len(comparison.gaps) > len(self.variables):
            self.variables = [gap.sent.name for gap in comparison.gaps]
        for gap in comparison.gaps:
            self.anything_open |= gap.sent.readers == "anyone"
            self.sent[k - 1] += _total(gap.raw)
            self.sent_slack[k - 1] += allowance * _total(gap.raw > 0)
            if k <= self.iterations:
                self._spend(k, gap, allowance[:, None, None])

    def _spend(self, k: int, gap: Gap, allowance: Array) -> None:
        self._note("rescaled", k, gap, gap.rescaled)
        if not gap.raw.any():
            return
        moved, noise = gap.distance > 0, gap.sent.noise
        self.resolved[k - 1] |= _total(moved) > 0
        self.unresolved[k - 1] |= _total(gap.raw) > 0
        if gap.sent.readers != "anyone":
            self._note("hidden", k, gap, moved)
            return
        scale = np.asarray(0.0 if noise is None else noise.scale)
        # Below this a ratio could overflow, and the noise is lost when it is added anyway.
        noisy = scale > 1e-140
        if not noisy.all():
            self._note("bare", k, gap, moved & ~noisy)
            self.bare[k - 1] += _total(gap.distance * ~noisy)
        divisor = np.where(noisy, scale, np.inf)
        ratios = np.minimum(gap.distance / divisor, 1e140)
        certain = np.minimum(np.maximum(gap.distance - allowance, 0) / divisor, 1e140)
        gaussian = isinstance(noise, Gaussian)
        self.signal[k - 1] += _total(ratios**2)
        if gaussian:
            self.gaussian[k - 1] += _total(ratios**2)
        else:
            self.laplace[k - 1] += _total(ratios)
            self.certain[k - 1] += _total(certain)
        if len(self.breaches) == 1:
            for row in np.flatnonzero(ratios[0].any(axis=1)):
                agent = int(gap.senders[row])
                shift = Shift(k, gap.sent.name, agent, gaussian, ratios[0, row], certain[0, row])
                self.shifts.append(shift)

    def _note(self, cause: Cause, k: int, gap: Gap, where: Mask) -> None:
        if not where.any():
            return
        rows = np.asarray(np.broadcast_to(where, gap.raw.shape).any(axis=2))
        seen = self._breached.setdefault(cause, np.zeros(len(rows), dtype=bool))
        for trial in np.flatnonzero(rows.any(axis=1) & ~seen):
            agent = int(gap.senders[np.argmax(rows[trial])])
            self.breaches[trial][cause] = Breach(k, gap.sent.name, agent)
            seen[trial] = True

    def unresolved_from(self, trial: int) -> int | None:
        """The iteration from which all a trial's differences could be rounding."""
        end = int(np.flatnonzero(self.resolved[:, trial]).max(initial=-1)) + 1
        return end + 1 if self.unresolved[end:, trial].any() else None

    def still_growing(self, trial: int) -> bool:
        """Whether the last tenth of what could be resolved adds over 0.1% of a trial's loss."""
        spent = self.laplace[:, trial] + self.gaussian[:, trial]
        end = (self.unresolved_from(trial) or self.iterations + 1) - 1
        return bool(spent[end - max(end // 10, 1) :].sum() > 1e-3 * spent.sum())

    def severity(self, trial: int) -> tuple[bool, float, float]:
        """Orders trials from the mildest to the worst. Rounding does not break ties."""
        unbounded = bool(self.breaches[trial].keys() - {"hidden"})
        spread = float(self.gaussian[:, trial].sum())
        loss = float(self.laplace[:, trial].sum()) + spread / 2 + 4 * spread**0.5
        return unbounded, float(f"{loss:.7g}"), float(f"{self.bare[:, trial].sum():.7g}")


def _total(values: np.ndarray) -> Array:
    """The sum over each trial's entries."""
    total: Array = values.sum(axis=(1, 2), dtype=np.float64)
    return total
