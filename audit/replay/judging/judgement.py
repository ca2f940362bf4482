"""What is asked of replay, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from audit.replay.accounting.worst_trace import WorstTrace, judge_by_replay
from audit.replay.replayer import Replayer
from audit.replay.search.adaptive import Search
from audit.replay.search.leads import Leads
from audit.replay.search.unbounded import UnboundedSearch
from audit.scenarios.pair import Pair
from reports.results import Doubt


@dataclass(frozen=True)
class Question:
    """The pairs to start from, whether to `adapt` the search, and the claim if there is one.

    With `whole_curve`, the claim is a μ or a ρ, for which `claimed` stands only if all is Gaussian.
    """

    pairs: Sequence[Pair]
    adapt: bool
    dp_delta: float
    claimed: float | None = None
    with_curve: bool = False
    whole_curve: bool = False
    leads: Leads = field(default_factory=Leads)

    def search(self, replayer: Replayer, begun: Search | None = None) -> Search:
        """Search with a replayer that has its diagnostics, or go on with one that was `begun`."""
        kind = Search if replayer.adjacency.bounded else UnboundedSearch
        search = begun or kind(replayer, self.pairs, squared=self.dp_delta > 0, leads=self.leads)
        if self.adapt and not (search.adapted or search.meets_ceiling):
            search.adapt()
        return search

    def replay(self, replayer: Replayer, pairs: Sequence[Pair]) -> Search:
        """Replay these pairs and no others."""
        return Search(replayer, pairs, squared=self.dp_delta > 0, probe=False, leads=self.leads)

    def worst(self, search: Search) -> WorstTrace:
        """The largest loss among a search's pairs."""
        return judge_by_replay(search, self.dp_delta, self.claimed, self.with_curve)

    def is_refuted_by(self, worst: WorstTrace) -> bool:
        """Whether this loss is certainly above the claim."""
        return self.claimed is not None and worst.bound.lower > self.claimed


@dataclass(frozen=True)
class Judgement:
    """The worst trace, and the search that an attack can take its pairs from."""

    worst: WorstTrace
    search: Search

    def doubted(self, *doubts: Doubt) -> "Judgement":
        """With more doubts."""
        return replace(self, worst=self.worst.doubted(*doubts))

    def noted(self, note: str) -> "Judgement":
        """With a sentence for the report."""
        return replace(self, worst=self.worst.noted(note))
