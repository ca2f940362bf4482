"""What real changes to the images do to a gradient, and to the privacy loss."""

import math
from dataclasses import dataclass
from functools import partial

from audit.checks.training.changed_images import ChangedImages
from audit.replay.accounting.likelihood import losses_of
from audit.replay.controls import diagnose
from audit.replay.gaps import Comparison
from audit.replay.ledger import Ledger, still_growing
from audit.replay.lockstep import Fork, Lockstep
from audit.replay.replayer import Replayer
from mechanisms.errors import DivergedError
from mechanisms.problems.neural.learning import LearningCosts
from mechanisms.simulation import Process
from mechanisms.trace import Step
from reports.results import ChangeKind, RealChange


@dataclass
class _Account:
    """One changed agent's figures so far. `unknown` says why its loss has none."""

    ledger: Ledger
    difference: float = 0.0
    observed: float = 0.0
    unknown: str | None = None


class RealChanges:
    """A replay that the training run leads. It refutes nothing, so it allows for no rounding."""

    def __init__(
        self, replayer: Replayer, leader: Process, costs: LearningCosts, target: int
    ) -> None:
        self._replayer = replayer
        self._pair = pair = ChangedImages(replayer.setting, costs, target)
        self._accounts = {
            agent: _Account(Ledger((), 1, replayer.iterations)) for agent in pair.agents.values()
        }
        follower = partial(replayer.process, pair, True, replayer.seed)
        self._lockstep: Lockstep | None = Lockstep(
            leader, follower, pair, replayer.observer, roundoff=0
        )
        diagnostics = diagnose(replayer)
        if diagnostics.unseeded or diagnostics.covert:
            self._give_up("it draws outside run.rng and np.random, or agents talk outside messages")
        elif diagnostics.unknown_noise:
            self._give_up(f"replay does not handle its noise class, {diagnostics.unknown_noise}")

    def follow(self, step: Step) -> None:
        """Take in one iteration of the training run."""
        for agent, change in self._pair.take_in(step):
            account = self._accounts[agent]
            account.difference = max(
                account.difference, self._replayer.adjacency.length(change).item()
            )
        if (lockstep := self._lockstep) is None:
            return
        try:
            comparison = lockstep.follow(step)
        except (Fork, DivergedError) as stop:
            self._give_up(f"the two runs part at iteration {step.iteration}: {stop}")
            return
        for agent, account in self._accounts.items():
            _spend(account, comparison.of_sender(agent), lockstep.follower.drew_randomness)

    def results(self) -> list[RealChange]:
        """One record for each change."""
        labels = self._replayer.setting.network.labels
        return [
            _result(change, labels[agent], self._accounts[agent])
            for change, agent in self._pair.agents.items()
        ]

    def _give_up(self, why: str) -> None:
        """Go on measuring gradients, but not the loss."""
        self._lockstep = None
        for account in self._accounts.values():
            account.unknown = why


def _spend(account: _Account, comparison: Comparison, drew_randomness: bool) -> None:
    account.ledger.enter([comparison])
    account.observed += float(losses_of([comparison], 1)[0])
    for gap in comparison.gaps:
        if not gap.observed:
            account.unknown = f"an eavesdropper cannot read message {gap.sent.name!r}"
        elif drew_randomness and (gap.distance * (gap.scale == 0)).any():
            account.unknown = "it draws randomness of its own, whose density is not known"


def _result(change: ChangeKind, agent: str, account: _Account) -> RealChange:
    implied = observed = None
    growing, ledger = False, account.ledger
    if not account.unknown:
        spent, observed = ledger.pure[:-1, 0], abs(account.observed)
        implied = math.inf if ledger.mismatches[0] or ledger.impure.any() else float(spent.sum())
        observed = math.inf if observed > 1e99 else observed
        # A change that has moved a gradient, and no message yet, is still to be paid for.
        growing = implied < math.inf and (
            still_growing(spent) if implied else account.difference > 0
        )
    return RealChange(
        change=change,
        agent=agent,
        difference=account.difference,
        implied=implied,
        observed=observed,
        reason=account.unknown,
        still_growing=growing,
    )
