"""The cases of a recorded number under one problem of a pair."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq

from audit.distributions.recording import Chosen
from audit.proof.cases.conditions import Among, Between, Linear, UnfollowedError, constant_of
from audit.proof.cases.expansion import Case, Expansion, exactly
from audit.proof.values.origins import Continuous, Picked, Truncated
from audit.proof.values.scalars import Cell, Scalar
from audit.replay.replayer import Replayer
from audit.scenarios.pair import Pair
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.problems.records import supposed_records

Symbols: TypeAlias = dict[Hashable, Scalar]
"""For a step and its arguments, the number that stands for its result under either problem."""


class UnderProblem(Expansion):
    """What was seen before stays unknown, so whatever is found holds on every trace."""

    def __init__(self, replayer: Replayer, pair: Pair, adjacent: bool, symbols: Symbols) -> None:
        """The pair's costs are linear."""
        super().__init__()
        problems, setting = replayer.batch([pair]), replayer.setting
        self.target = 1 << setting.network.position(pair.agent)
        zero, self._symbols = np.zeros_like(problems.start), symbols
        gradients = problems.oracle(adjacent)(zero, 0)
        if records := problems.record_oracle(adjacent):
            batch = records(zero, 0, setting.record_count)
        else:
            supposed = supposed_records(lambda _: gradients, setting.differing_records)
            batch = supposed(zero, 1.0, setting.record_count)
        self._chosen = {2: gradients[0], 3: batch[0]}

    def leaf(self, number: Scalar) -> list[Case] | None:
        is_public = not number.draws and not (
            number.uses & self.target if number.origin is None else number.uses
        )
        return [Case({}, {number: mpq(1)})] if is_public else None

    def needs(self, number: Scalar) -> Sequence[Cell]:
        if isinstance(origin := number.origin, Picked):
            return origin.candidates
        return [origin.centre] if isinstance(origin, Truncated) else super().needs(number)

    def unknown(self, number: Scalar, values: Sequence[Linear]) -> Linear:
        key = number, *(frozenset(value.items()) for value in values)
        return {self._symbols.setdefault(key, Scalar()): mpq(1)}

    def other(self, number: Scalar) -> list[Case]:
        origin = number.origin
        if isinstance(origin, Chosen):
            return [Case({}, exactly(self._chosen[len(origin.place)][origin.place]))]
        if isinstance(origin, Truncated) and origin.draws:
            return self._truncated(origin)
        if isinstance(origin, Picked) and origin.place.order.draws:
            return self._picked(origin)
        raise UnfollowedError

    def _truncated(self, cut: Truncated) -> list[Case]:
        (given, value), *others = self.cases(cut.centre)
        if given or others or (centre := constant_of(value)) is None:
            raise UnfollowedError
        low, high = (float(end - centre) / cut.scale for end in (cut.low, cut.high))
        draw, whole = Continuous(Laplace, cut.draws), -(math.expm1(low) + math.expm1(-high)) / 2
        self.supports[draw] = Between(Laplace, low, high, whole)
        return [Case({}, exactly(centre) | {draw: mpq(cut.scale)})]

    def _picked(self, picked: Picked) -> list[Case]:
        """Where all the candidates but one are equal, only that one's position matters."""
        each = [self.cases(candidate) for candidate in picked.candidates]
        if any(
            len(cases) > 1 or cases[0].given or self.has_draws(cases[0].value) for cases in each
        ):
            raise UnfollowedError
        values = [frozenset(cases[0].value.items()) for cases in each]
        usual = Counter(values[::-1]).most_common(1)[0][0]
        if not (odd := [place for place, value in enumerate(values) if value != usual]):
            return each[0]
        if len(odd) > 1:
            raise UnfollowedError
        order, position = picked.place
        masses = self.masses[key := self.place(picked.place, (order, "the position of", odd[0]))]
        here = frozenset([position])
        return [
            Case({key: Among(here, masses)}, dict(values[odd[0]])),
            Case({key: Among(frozenset(range(order.size)) - here, masses)}, dict(usual)),
        ]
