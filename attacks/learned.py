"""Gathers features of the view for a regressor."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from attacks.attack import Attack, Guess, checkpoints
from attacks.columns import nearest_rows as nearest_rows
from attacks.columns import rows_near
from attacks.shadow.assuming import IdleShadow
from attacks.view import Observation, View
from mechanisms.arrays import Array
from mechanisms.errors import DivergedError, InputError

_ROWS = 6
"""How many agents' or links' rows of each message are used, nearest to the target first."""


@dataclass(frozen=True)
class Learned(Attack):
    """Hands a regressor what was heard near the target, at each checkpoint k.

    For iterations k and k + 1 the features are the messages, their gaps from a shadow run and
    the running sums of both, any ciphertexts, and the coalition's states and total gradient.
    """

    name: ClassVar[str] = "learned"

    def guess(self, view: View) -> Iterator[Guess | None]:
        features = _Features(view)
        wanted = checkpoints(view.iterations)
        recent: deque[list[Array]] = deque(maxlen=2)
        for seen in view:
            k = seen.iteration - 1
            recent.append(features.update(seen, collect=k in wanted or k + 1 in wanted))
            blocks = [block for collected in recent for block in collected if block.size]
            if blocks and (k in wanted or view.iterations == 1):
                values = arranged(blocks, view.setting.problem.dimension)
                yield Guess(max(k, 1), values, learn=True)
                yield Guess(seen.iteration, values, secret="data", learn=True)
            yield None


def arranged(blocks: list[Array], dimension: int) -> Array:
    """One table; or, in many dimensions, each coordinate's own features, which are far fewer."""
    trials = len(blocks[0])
    aligned = [b.reshape(trials, -1, dimension) for b in blocks if b.shape[-1] == dimension]
    if dimension > 3 and aligned:
        return np.concatenate(aligned, axis=1).transpose(0, 2, 1)
    return np.hstack([block.reshape(trials, -1) for block in blocks])


class _Features:
    def __init__(self, view: View) -> None:
        self._view = view
        self._rows = rows_near(view.network, view.target, _ROWS)
        self._shadow = IdleShadow(view)
        self._shadowing = True
        self._sums: dict[tuple[object, ...], Array] = {}

    def update(self, seen: Observation, collect: bool) -> list[Array]:
        """Bring the running sums up to date, and return this iteration's features if asked."""
        blocks = []
        for position, heard in enumerate(seen.messages):
            if heard.known.any():
                values = self._nearest(heard.values, heard.known, heard.per_link)
                blocks += [values, self._add(("heard", position, heard.name), values)]
            if heard.ciphertexts is not None and collect:
                on_tap = ~np.isnan(heard.ciphertexts[0, :, 0])
                blocks.append(self._nearest(heard.ciphertexts, on_tap, per_link=True))
        for position, (name, gap) in enumerate(self._gaps(seen)):
            blocks += [gap, self._add(("gap", position, name), gap)]
        if not collect:
            return []
        if self._view.adversary.members:
            members = self._view.adversary.member_mask(self._view.network)
            blocks.append(self._nearest(seen.states, members, per_link=False))
            blocks.append(self._view.own_costs.gradient(np.nan_to_num(seen.states)).sum(axis=1))
        return blocks

    def _gaps(self, seen: Observation) -> list[tuple[str, Array]]:
        if not self._shadowing:
            return []
        try:
            pairs = self._shadow.follow(seen)[1]
        except (DivergedError, InputError):
            pairs = []  # the mechanism cannot run on made-up costs; the messages still serve
        self._shadowing = bool(pairs) or seen.iteration < 10
        return [
            (heard.name, self._nearest(heard.values - own.mean, heard.known, heard.per_link))
            for heard, own in pairs
        ]

    def _nearest(self, values: Array, known: np.ndarray, per_link: bool) -> Array:
        return values[:, self._rows(known, per_link)]

    def _add(self, key: tuple[object, ...], values: Array) -> Array:
        key = (*key, values.shape)
        self._sums[key] = self._sums.get(key, 0.0) + values
        return self._sums[key]
