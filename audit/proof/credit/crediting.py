"""A traced run that keeps every formula, and gives credit for the draws that stay secret."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from audit.proof.cases.conditions import UnfollowedError
from audit.proof.credit.added import added_noise
from audit.proof.credit.bags import Bag, report_of
from audit.proof.credit.credits import Credit
from audit.proof.credit.frontier import Enumerating, ToFrontier
from audit.proof.credit.grids import Grids
from audit.proof.credit.outcomes import few_outcomes
from audit.proof.credit.samples import Samples
from audit.proof.credit.secrecy import Secrecy
from audit.proof.observing import Leak, ObservedRun
from audit.proof.other_draws import Owners
from audit.proof.rules import entries
from audit.proof.rules.context import users_line
from audit.proof.rules.mapping import Cells
from audit.proof.rules.permuting import unordered
from audit.proof.values.forms import SEVERAL, UNSAMPLED, atoms_in, gravest, targets_of
from audit.proof.values.origins import Formula, Permutation
from audit.proof.values.scalars import CLOCK, Cell, Scalar, scalars_among
from mechanisms.noise import Law
from mechanisms.trace import Outgoing


class Credited(NamedTuple):
    """What one message, or one shuffle, costs. `leak` is what it is if its draws are not secret."""

    leak: Leak
    credits: Sequence[tuple[Credit, frozenset[int]]] = ()
    bag: Bag | None = None


class CreditedRun(ObservedRun):
    """With `post_processing`, a randomized value is seen as soon as it is sent or bent.

    Attributes:
        may_sample: Whether a secret draw has multiplied or picked what the secret moves.
        exposed: The sampled batches that a credited value depends on. They get no credit.
    """

    keeps_all = True

    def __init__(self, *args: Any, relabels: bool, **kwargs: Any) -> None:
        """Unless it `relabels`, a permutation of records is bounded as any other index is."""
        self.secrecy, self._grids = Secrecy(), Grids()
        self.credited: list[Credited] = []
        self.exposed: set[int] = set()
        self.may_sample = False
        self._relabels, self._noise, self._gated = relabels, 0, set[Scalar]()
        super().__init__(*args, **kwargs)
        self.samples = Samples(self.costs.rates, self.secrecy)

    def new_draw(self, owner: int | None, *, trusted: bool = False) -> int:
        bit, members = super().new_draw(owner), self.replayer.real_observer.members
        if not trusted and (members.any() if owner is None else members[owner]):
            self.secrecy.told |= bit
        return bit

    def unit_draws(self, law: type[Law], shape: tuple[int, ...], owners: Owners) -> Cells:
        draws = super().unit_draws(law, shape, owners)
        self._noise |= Scalar(inputs=[draw for draw in draws.flat if draw.noise]).draws
        return draws

    def made(self, result: Scalar, formula: Formula) -> None:
        if result not in self._gated:
            result.origin = formula
        self._grids.note(result, formula)

    def rule_for(self, rule: Callable[..., Any]) -> Callable[..., Any]:
        return partial(self._sampling, rule) if rule in (entries.multiply, entries.where) else rule

    def _sampling(self, rule: Callable[..., Any], *cells: Cell) -> Any:
        """A product with a secret coin, or a choice by one between a value and zero."""
        result, numbers = rule(*cells), scalars_among(cells)
        if len(numbers) != 2 or not isinstance(result, Scalar) or result in numbers:
            return result
        coin, part = sorted(numbers, key=lambda number: number.differs)
        if rule is entries.where and (cells[0] is not coin or cells[1] is not part or cells[2]):
            return result
        is_secret = bool(part.shift and coin.draws & ~self.secrecy.told) and not coin.differs
        self.may_sample |= is_secret
        if is_secret and part.vanishes is not None and self.samples.gate(result, coin, part):
            self._gated.add(result)
        return result

    def settle(self, values: Sequence[Scalar]) -> None:
        if self.post_processing:
            self._see_if_credited(values, f"the noisy value at {users_line()}")
        noisy = [value for value in values if value.refresh().noise]
        bent = Scalar(inputs=noisy).draws
        super().settle(noisy)
        self._noise &= ~bent

    def deliver(self, message: Outgoing, mean: Cells, values: Cells) -> Cells:
        if self.post_processing:
            read = np.broadcast_to(self.replayer.real_observer.rows(message), mean.shape[1])
            unread = scalars_among(list(values[:, ~read].flat))
            self._see_if_credited(unread, f"message {message.name!r}")
        return super().deliver(message, mean, values)

    def hold(self, cells: Cells, name: str) -> None:
        self.secrecy.told |= Scalar(inputs=scalars_among(list(cells.flat))).draws
        super().hold(cells, name)

    def see(self, values: Sequence[Scalar], name: str) -> None:
        values, secrecy = list(dict.fromkeys(values)), self.secrecy
        self._see_if_credited(values, name)
        for group in secrecy.sharing_draws(self._unusual(values)):
            if len(group) > 1 and any(value.shift for value in group):
                secrecy.told |= _in_two(group)
                self._see_if_credited(group, name)
        for value in self._unusual(values):
            if not value.differs and self.samples.show(value):
                value.draws = 0
        secrecy.told |= Scalar(inputs=values).draws
        self._publish(values, name)

    def _publish(self, values: Sequence[Scalar], name: str) -> None:
        super().see(values, name)
        for value in values:
            if value.draws or isinstance(value.origin, Formula):
                value.draws, value.origin = 0, None
            self._grids.forget(value)

    def _unusual(self, values: Sequence[Scalar]) -> list[Scalar]:
        """Those with a secret draw that is not added noise of the usual kinds."""
        usual = self.secrecy.told | self._noise
        return [value for value in dict.fromkeys(values) if value.draws & ~usual]

    def _see_if_credited(self, values: Sequence[Scalar], name: str) -> None:
        credits, seen = [], []
        for group in self.secrecy.sharing_draws(self._unusual(values)):
            atoms = atoms_in(value.refresh().shift for value in group)
            if atoms and self._may_credit(group) and (credit := self._credit(group)):
                self._rest_on(group, credit.draws)
                credits.append((credit, targets_of(atoms)))
                seen += group
        if credits:
            self.credited.append(Credited(_leak(name, seen), credits))
            for value in seen:
                value.shift = {}
            self._publish(seen, name)

    def _may_credit(self, values: Sequence[Scalar]) -> bool:
        """A credit is for the targets themselves, and not for the positions that stand for them."""
        batches = {atom.batch for atom in atoms_in(value.shift for value in values)}
        own = {batch.number for batch in self.samples.batches.values() if batch.is_relabelled}
        return not (any(v.undefined for v in values) or (own and batches & {SEVERAL, *own}))

    def _credit(self, group: Sequence[Scalar]) -> Credit | None:
        told = self.secrecy.told
        following, enumerating = ToFrontier(told), Enumerating(told, self._grids)
        try:
            with suppress(UnfollowedError):
                return added_noise(group, following, self._grids)
            with suppress(UnfollowedError):
                return few_outcomes(group, enumerating, told)
            return None
        finally:
            self.spend(4 * (following.work + enumerating.work))

    def _rest_on(self, values: Sequence[Scalar], private: int) -> None:
        """These values are seen, and only their `private` draws stay secret."""
        self.secrecy.claim(private)
        self.secrecy.told |= Scalar(inputs=values).draws & ~private
        self.exposed |= {a.batch for a in atoms_in(value.shift for value in values)} - {UNSAMPLED}

    def permuted(self, order: Permutation, rows: list[list[Cell]]) -> list[list[Cell]] | None:
        numbers = scalars_among([cell for row in rows for cell in row])
        if not Scalar(inputs=numbers).draws & ~self.secrecy.told:
            self.may_sample = True
            return self.samples.relabelled(order, rows) if self._relabels else None
        if not (any(number.refresh().shift for number in numbers) and self._may_credit(numbers)):
            return None
        reports, rested = [], []
        for row in rows:
            own = scalars_among(row)
            try:
                reports.append(report := report_of(row, self.secrecy, self._grids, self._noise))
                rested.append((own, report.draws))
            except UnfollowedError:
                if any(number.differs for number in own):
                    return None
                rested.append((own, 0))
        for own, private in rested:
            self._rest_on(own, private)
        self.secrecy.claim(order.draws)
        name = f"the shuffle at {users_line()}"
        self.credited.append(Credited(_leak(name, numbers), bag=Bag(reports, order.draws)))
        return [[Scalar(result.range) for result in row] for row in unordered(rows)]


def _in_two(values: Sequence[Scalar]) -> int:
    once = twice = 0
    for value in values:
        once, twice = once | value.draws, twice | once & value.draws
    return twice


def _leak(name: str, values: Sequence[Scalar]) -> Leak:
    blame = gravest(atom.blame for atom in atoms_in(value.shift for value in values))
    return Leak(CLOCK.iteration, name, users_line(), "no noise", blame)
