"""Tells P from P′ by learning, for a mechanism whose noise has no declared density."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from attacks.shadow.run import ShadowRun
from attacks.view import Listener
from audit.checks.epsilon.scores import boosted_trees
from audit.loss.tolerances import ROUNDINGS_IN_AN_ITERATION
from audit.replay.accounting.likelihood import Batch
from audit.replay.ledger import horizon
from audit.replay.replayer import Replayer
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from mechanisms.draws.declared import noisy_channel
from mechanisms.randomness import derive_seed, stream

_PILOT_TRIALS = 200
_ROWS, _COLUMNS, _MESSAGES = 3, 4, 10
"""How much of the trace is given to the models entry by entry. Two sums cover all of it."""


@dataclass(frozen=True)
class _Residual:
    """A message less P's noiseless shadow of it, and the same for P′'s shadow."""

    key: tuple[int, int]
    residual: Array
    shift: Array
    resolution: float


class Distinguisher:
    """Features of what the observer hears on one pair, and models fitted on them.

    A pilot finds each entry's spread, and which messages P′ moves most. Residuals are divided by
    that spread, so a draw that is reused at any scale cancels in their differences.
    """

    def __init__(self, replayer: Replayer, pair: Pair, iterations: int | None = None) -> None:
        """`iterations` is how many an earlier pilot found to be worth hearing."""
        self._replayer, self.pair = replayer, pair
        self.iterations = iterations or replayer.iterations
        self._spread: dict[tuple[int, int], Array] = {}
        self._rows: dict[tuple[int, int], np.ndarray] = {}
        signal: dict[tuple[int, int], float] = {}
        for heard in self._listen(_PILOT_TRIALS, derive_seed(replayer.seed, "pilot"), False):
            shift = np.sqrt((heard.shift**2).mean(axis=0))
            # A spread far above rounding, with features rounded later, hides the last bits.
            floor = np.maximum(1e-3 * shift, 1e7 * heard.resolution + 1e-140)
            self._spread[heard.key] = spread = np.maximum(heard.residual.std(axis=0), floor)
            by_row = ((shift / spread) ** 2).sum(axis=1)
            self._rows[heard.key] = np.argsort(-by_row, kind="stable")[:_ROWS]
            signal[heard.key] = float(by_row.sum())
        keys = list(signal)
        strongest = sorted(keys, key=signal.__getitem__, reverse=True)[: _MESSAGES // 2]
        self._detailed = sorted({*keys[: _MESSAGES // 2], *strongest})
        by_iteration = np.bincount([k for k, _ in keys], list(signal.values()), 2)[1:]
        needed = max([horizon(by_iteration.astype(np.float64)), *(k for k, _ in self._detailed)])
        self.iterations = iterations or min(needed, replayer.iterations)

    def _listen(self, trials: int, seed: int, adjacent: bool) -> Iterator[_Residual]:
        replayer, network = self._replayer, self._replayer.setting.network
        batch = replayer.batch([self.pair], trials)
        own_seed = derive_seed(seed, adjacent)
        channel = noisy_channel(stream(own_seed, "noise"))
        process = replayer.process(batch, adjacent, own_seed, channel)
        listener = Listener(replayer.adversary, network)

        def shadow(side: bool) -> ShadowRun:
            return ShadowRun(
                replayer.mechanism,
                replayer.setting,
                batch.start,
                lambda x: batch.gradient(x, side),
            )

        shadows = shadow(False), shadow(True)
        for k in range(1, self.iterations + 1):
            seen = listener.observe(process.advance())
            ours, theirs = (
                [(heard, own) for heard, own in run.follow_whole(seen)[1] if heard.known.any()]
                for run in shadows
            )
            for place, ((heard, own), (_, other)) in enumerate(zip(ours, theirs, strict=False)):
                if own.form == other.form:
                    # Shadows that draw outside run.rng are noisy, and their gap means nothing.
                    shift = (other.mean - own.mean) * (not replayer.diagnostics.unseeded)
                    values = np.where(heard.known[:, None], heard.values, own.mean)
                    shift = shift * heard.known[:, None]
                    resolution = (
                        ROUNDINGS_IN_AN_ITERATION
                        * process.log.roundoff
                        * float(np.abs(values[:50]).max())
                    )
                    yield _Residual((k, place), values - own.mean, shift, resolution)

    def features(self, chosen: Sequence[Batch], adjacent: bool) -> Array:
        """One row for each sampled trace. The first two columns are sums over the whole trace."""
        return np.vstack([self._batch(size, seed, adjacent) for size, seed in chosen])

    def _batch(self, trials: int, seed: int, adjacent: bool) -> Array:
        sums = np.zeros((trials, 2))
        blocks = {
            key: np.zeros((trials, *self._spread[key][self._rows[key], :_COLUMNS].shape))
            for key in self._detailed
        }
        for heard in self._listen(trials, seed, adjacent):
            spread = self._spread.get(heard.key)
            if spread is None or spread.shape != heard.residual.shape[1:]:
                continue
            rows = self._rows[heard.key]
            residual, shift = (v[:, rows] / spread[rows] for v in (heard.residual, heard.shift))
            sums[:, 0] += np.einsum("tij->t", np.abs(residual - shift) - np.abs(residual))
            sums[:, 1] += np.einsum("tij->t", shift * (shift / 2 - residual))
            if heard.key in blocks:
                in_order = np.argsort(rows)
                blocks[heard.key] = residual[:, in_order, :_COLUMNS]
        columns: list[Array] = [sums]
        previous: dict[object, Array] = {}
        for key, block in blocks.items():
            columns += [block, np.diff(block, axis=1), np.diff(block, axis=2)]
            kin = (key[1], block.shape)
            if kin in previous:
                columns.append(block - previous[kin])
            previous[kin] = block
        table = np.hstack([column.reshape(trials, -1) for column in columns])
        return np.round(np.clip(table, -1e9, 1e9), 5).astype(np.float64)


def fit_scores(original: Array, adjacent: Array) -> dict[str, Callable[[Array], Array]]:
    """Candidate scores, each larger for traces that look like P's."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    table = np.vstack([original, adjacent])
    labels = np.arange(len(table)) < len(original)
    # A little jitter keeps the direction in which neither class varies, which is the best one.
    jitter = 1e-3 * stream(0, "jitter").standard_normal(table.shape)
    linear = LinearDiscriminantAnalysis(tol=1e-8).fit(table + jitter, labels)
    return {
        "a Laplace-shaped sum of residuals": lambda features: features[:, 0],
        "a Gaussian-shaped sum of residuals": lambda features: features[:, 1],
        "a linear discriminant": linear.decision_function,
        "boosted trees": boosted_trees(original, adjacent),
    }
