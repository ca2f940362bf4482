"""The parts of a run with credit, for one target. There are several ways to count, each sound."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

from audit.loss.families import FixedSample
from audit.proof.accounting import Part, parts_by_batch, parts_of
from audit.proof.credit.crediting import CreditedRun
from audit.proof.credit.credits import Credit, by_entry, by_norm
from audit.proof.credit.samples import Batch
from audit.proof.observing import Leak
from audit.proof.values.forms import SEVERAL, atoms_in
from audit.proof.values.ranges import times


class Counted(NamedTuple):
    """One way to count. Each of its `others` is a credited part, with what was seen and when."""

    parts: Sequence[Part]
    others: Sequence[tuple[Leak, Part]]

    @property
    def all_parts(self) -> tuple[Part, ...]:
        """Of both kinds."""
        return (*self.parts, *(part for _, part in self.others))


class Totals:
    """With `replaced`, the run is for a record against none, and each problem has its own."""

    def __init__(self, run: CreditedRun, replaced: bool) -> None:
        self._run, self._replaced = run, replaced
        self._releases = [r for r in run.releases if r.sizes.keys() - run.leaks.keys()]
        self._whole = parts_of(self._releases, run.costs.targets)
        self._batches = {batch.number: batch for batch in run.samples.batches.values()}
        own = {n: run.samples.rate_of(b) for n, b in self._batches.items() if not b.is_relabelled}
        self._rates = {
            n: rate if self._is_secret(n) else 1.0 for n, rate in (run.costs.rates | own).items()
        }
        self._by_batch = cache(lambda t: parts_by_batch(self._releases, t, self._rates, replaced))

    def _is_secret(self, batch: int) -> bool:
        return self._run.costs.removes and not self._run.exposed & {batch, SEVERAL}

    def ways(self, target: int) -> list[Counted]:
        """There is none if the target has a leak, which is then added to the run's."""
        credited = [self._credited(target, count) for count in (by_entry, by_norm)]
        if target in self._run.leaks:
            return []
        ways = product(self._added(target), credited)
        return list({way.all_parts: way for way in (Counted(*both) for both in ways)}.values())

    def _credited(
        self, target: int, count: Callable[[Sequence[Credit], int, float], list[Part]]
    ) -> list[tuple[Leak, Part]]:
        found, secrecy = [], self._run.secrecy
        for leak, credits, bag in self._run.credited:
            own = [credit for credit, targets in credits if target in targets]
            parts = bag.parts(target, secrecy) if bag else count(own, target, 1.0 + self._replaced)
            if parts is None or not all(secrecy.holds(credit.draws) for credit in own):
                self._run.leaks.setdefault(target, leak)
            found += [(leak, part) for part in parts or ()]
        return found

    def _added(self, target: int) -> Iterator[list[Part]]:
        """The shifts of normal and Laplace noise."""
        fixed = [b for b in self._batches.values() if b.is_fixed and target in b.owners.values()]
        if not any(batch.is_relabelled for batch in fixed):
            yield [part._replace(replaced=self._replaced) for part in self._whole[target]]
        group = {target, *(member for batch in fixed for member in batch.owners.values())}
        if group & self._run.leaks.keys() or any(self._by_batch(t) is None for t in group):
            return
        for release in self._releases if fixed else ():
            atoms = atoms_in(entry.shift for entry in release.entries)
            if len({atom.batch for atom in atoms if atom.targets & group}) > 1:
                return
        numbers = {batch.number for batch in fixed}
        own = [part for n, part in (self._by_batch(target) or {}).items() if n not in numbers]
        both = [found for batch in fixed if (found := self._fixed(batch))]
        if all(len({part.gaussian for part in self._members(b)}) < 2 for b in fixed):
            yield own + [told for told, _ in both]
            yield own + [secret for _, secret in both]

    def _members(self, batch: Batch) -> list[Part]:
        each = (
            (self._by_batch(member) or {}).get(batch.number) for member in batch.owners.values()
        )
        return [part for part in each if part]

    def _fixed(self, batch: Batch) -> tuple[Part, Part] | None:
        """To an observer who knows the permutation, and to one who does not.

        For the second, the target takes another's place, which is two changes against none.
        """
        if not (members := self._members(batch)):
            return None
        told, rate = (
            max(members, key=lambda part: part.size)._replace(rate=1.0),
            self._rates[batch.number],
        )
        if batch.is_relabelled and self._is_secret(batch.number) and not batch.is_spoilt:
            is_hidden = self._run.secrecy.holds(batch.draws)
            rate = times(len(members), 1 / len(batch.owners)) if is_hidden else 1.0
        if rate >= 1:
            return told, told
        return told, Part(False, times(2, told.size), family=FixedSample(told.gaussian, rate))
