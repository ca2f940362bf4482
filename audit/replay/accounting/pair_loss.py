"""What replay concludes of one pair, and the words for a loss that has no bound."""

from typing import NamedTuple

from audit.loss.measured import Loss
from audit.replay.accounting.giveaway import combination
from audit.replay.ledger import Ledger, Mismatch
from audit.replay.search.adaptive import Search
from audit.replay.search.replayed import Replayed


class PairLoss(NamedTuple):
    """`steady` says whether every trace has the same shifts, if that has been tested."""

    found: Replayed
    loss: Loss
    steady: bool | None = None


def where_sent(search: Search, mismatch: Mismatch) -> str:
    """A message in words."""
    agent, model = search.setting.network.labels[mismatch.agent], search.replayer.noise
    block = model.block_at(mismatch.iteration, mismatch.entry[0]) if model else None
    if mismatch.is_sum or (block and block.form[::3] == (mismatch.message, "aggregator")):
        return f"the aggregated sum {mismatch.message!r} at iteration {mismatch.iteration}"
    return f"agent {agent}'s message {mismatch.message!r} at iteration {mismatch.iteration}"


def why_unbounded(search: Search, ledger: Ledger) -> str | None:
    """What differs in a confirmed pair that no noise covers."""
    mismatches = ledger.mismatches[0]
    if search.diagnostics.covert:
        return f"agent {search.diagnostics.covert}'s cost reaches other agents outside any message"
    if fork := mismatches.get("fork"):
        return f"at iteration {fork.iteration}, {fork.message}"
    if bare := mismatches.get("bare"):
        if words := combination(search.replayer, bare.iteration, bare.entry):
            return f"the noise cancels in {words}, and what is left depends on the cost"
        why = f"{where_sent(search, bare)} depends on {_whose(search)} cost and has no noise"
        if site := search.diagnostics.fixed_seed:
            why += f" that is secret, since the seed at {site} is a constant"
        if search.replayer.adversary.members:
            why += " that the coalition does not know"
        return why
    if rescaled := mismatches.get("rescaled"):
        where = where_sent(search, rescaled)
        return f"the noise scale of {where} depends on its cost, and the tails show it"
    return None


def _whose(search: Search) -> str:
    return "its" if search.replayer.shows_own_loss else "the target's"
