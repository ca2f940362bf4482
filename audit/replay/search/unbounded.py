"""The search where a record or an agent can change by anything, so that only clipping bounds it."""

import numpy as np

from audit.replay.search.adaptive import Search
from audit.replay.search.pairs import LARGE, gradients_of, unbounded_pair, widest_pair
from audit.replay.search.replayed import Replayed
from audit.scenarios.pair import Pair
from mechanisms.arrays import Array
from mechanisms.randomness import stream

_SMALLEST = 1e-4
_PROPOSALS, _MOST_ROUNDS, _PATIENCE = 32, 40, 3
SIZES_OF_OTHERS = (-1e3, -1.0, -1e-3, 1e3)
"""Along the change. Where a sum is clipped or averaged, the others pull it the opposite way."""


class UnboundedSearch(Search):
    """Tries gradients of every size and direction, alone and beside other records and agents."""

    def _add_constant_changes(self, largest: float) -> None:
        replayer, ones = self.replayer, np.ones(self.setting.problem.dimension)
        agent, line = self._agent(self._best().pair), replayer.direction_of(self._best().pair)
        weak = [*(self.weakest.lines if self.weakest else ()), (agent, ones)]
        self._add([widest_pair(replayer, a, way, size) for a, way in weak for size in (1, largest)])
        agent, line = self._agent(self._best().pair), replayer.direction_of(self._best().pair)
        sizes = np.geomspace(_SMALLEST, largest, int(np.log10(largest / _SMALLEST)) + 2)
        # A step that drops large gradients is worst along any line, just under its threshold.
        lines = {each.tobytes(): each for each in (line, -replayer.adjacency.unit(ones))}.values()
        self._add([widest_pair(replayer, agent, each, size) for each in lines for size in sizes])
        self._add(self._attempt(lambda: self._refined(self._best(), largest)))
        self._add(self._among_others(self._best().pair))

    def _best(self) -> Replayed:
        linear = [found for found in self.replayed if found.pair.is_linear]
        return max(linear, key=lambda found: found.severity(self.squared))

    def _among_others(self, best: Pair) -> list[Pair]:
        """The same change at other places in a batch, and beside others who have gradients."""
        replayer, agent, records = self.replayer, self._agent(best), self.setting.record_count
        (before, after, _), line = gradients_of(replayer, best), replayer.direction_of(best)
        ends = [(before, after), (before, 1e3 * LARGE * line)]
        settings: list[dict[str, object]] = [
            {"gradient": (size * line + 0.0).tolist()} for size in SIZES_OF_OTHERS
        ]
        # The other agents' messages carry the state far away, in case the clipping depends on it.
        far = [size / self.setting.delta for size in (1e-2, 1e2)]
        settings += [{"perturbed": True, "perturbation_scale": min(size, 1e30)} for size in far]
        rate, pairs = self.diagnostics.rate, []
        if replayer.adjacency.of_records:
            if rate is None or (rate == 1 and records > 1):
                settings += [{**keys, "others": 1} for keys in settings if "gradient" in keys]
            slots = {records - 1, records // 2} - {0} if rate else set()
            pairs = [unbounded_pair(replayer, agent, before, after, slot=slot) for slot in slots]
            pairs += [unbounded_pair(replayer, agent, *ends[1], slot=slot) for slot in slots]
        changes = [(first, second) for first, second in ends if (first != second).any()]
        return pairs + [
            unbounded_pair(replayer, agent, a, b, **k) for k in settings for a, b in changes
        ]

    def _refined(self, start: Replayed, largest: float) -> list[Pair]:
        """Random steps of many sizes from the best pair, scored on the first iterations."""
        replayer, agent, spent = self.replayer, self._agent(start.pair), start.spent(self.squared)
        if start.unbounded or not spent.any():
            return []
        length = min(int(np.argmax(spent > 0)) + 3, self.iterations)
        rng, best, idle = stream(self.seed, "refining"), start.pair, 0
        for _ in range(_MOST_ROUNDS):
            ends = gradients_of(replayer, best)[:2]
            moved = [_moved(ends, step, rng) for step in np.geomspace(3, 1e-3, _PROPOSALS)]
            usable = [e for e in moved if np.abs(e).max() <= largest and (e[0] != e[1]).any()]
            pairs = [best, *(unbounded_pair(replayer, agent, *each) for each in usable)]
            strengths = replayer.explore(replayer.batch(pairs), length).strengths(self.squared)
            better = strengths.max() > strengths[0] * (1 + 1e-4)
            best, idle = (pairs[int(np.argmax(strengths))], 0) if better else (best, idle + 1)
            if idle == _PATIENCE:
                break
        return [best] if best is not start.pair else []


def _moved(ends: Array, step: float, rng: np.random.Generator) -> Array:
    """One gradient or both with another length, or with another direction. Zero stays zero."""
    lengths = np.linalg.norm(ends, axis=1, keepdims=True)
    steps = step * np.array([[1, 1], [1, 1], [1, 0], [0, 1]])[rng.integers(4), :, None]
    if rng.random() < 0.6:
        return np.asarray(ends * np.exp(steps * rng.normal()))
    turn = np.array([[-1], [1]]) * rng.normal(size=ends.shape[1]) / ends.shape[1] ** 0.5
    turned = ends + steps * lengths * turn
    return np.asarray(
        turned * lengths / np.maximum(np.linalg.norm(turned, axis=1)[:, None], 1e-300)
    )
