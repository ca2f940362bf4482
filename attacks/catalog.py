"""The built-in attacks."""

from collections.abc import Iterable
from typing import ClassVar

from attacks.attack import Attack, runs
from attacks.conservation.admm import ADMMConservation
from attacks.conservation.decomposition import DecompositionConservation
from attacks.conservation.perturbation import PerturbationConservation
from attacks.conservation.push_sum import PushSumConservation
from attacks.factoring.common_divisor import CommonDivisor
from attacks.factoring.trial_division import Factoring
from attacks.fit.attack import Fit
from attacks.fit.linear import LinearFit
from attacks.learned import Learned
from attacks.messages import Messages, Screen
from attacks.neighbourhood import heard_agents
from attacks.paper.correlated import CorrelatedStep
from attacks.paper.descent import (
    Algorithm1AsPrinted,
    Algorithm1Step,
    DescentStep,
    TrackingStep,
)
from attacks.paper.encrypted import EncryptedStep
from attacks.shadow.attack import Shadow
from attacks.view import View
from attacks.whole_trace.correlated import CorrelatedWholeTrace
from attacks.whole_trace.encrypted import EncryptedWholeTrace
from attacks.whole_trace.generic import WholeTrace
from mechanisms import DGD, DPDGD, Algorithm1, GradientTracking


class _Gossip(LinearFit):
    name: ClassVar[str] = "gossip"


class _Sums(LinearFit):
    name: ClassVar[str] = "sums"


ATTACKS: tuple[Attack, ...] = (
    Algorithm1Step(),
    DescentStep(),
    TrackingStep(),
    CorrelatedStep(),
    EncryptedStep(),
    Algorithm1AsPrinted(),
    Shadow(),
    CorrelatedWholeTrace(),
    EncryptedWholeTrace(),
    WholeTrace(),
    LinearFit(),
    Fit(),
    Factoring(),
    CommonDivisor(),
    ADMMConservation(),
    DecompositionConservation(),
    PerturbationConservation(),
    PushSumConservation(),
    Learned(),
    Screen(),
)
"""Of the attacks that share a name, the first that applies is used."""
WHEN_NAMED: tuple[Attack, ...] = (Messages(), _Gossip(), _Sums())
_FROM_MESSAGES = (
    Algorithm1Step,
    DescentStep,
    TrackingStep,
    Algorithm1AsPrinted,
    Shadow,
    WholeTrace,
    Fit,
    Screen,
)

SUMMARIES = {
    "paper": "Undoes one step of a built-in mechanism's update rule, as the paper does.",
    "paper-printed": "The paper's information set for Algorithm 1, exactly as it is printed.",
    "shadow": "Runs the public algorithm on what it heard, and reads the gradient from the gap.",
    "whole-trace": "Fits the target's cost to all iterations at once, weighted by their noise.",
    "linear-fit": "A regression on what was heard, learned from the adversary's own simulations.",
    "fit": "Runs the rule on guessed costs and draws, and fits the guesses to what was heard.",
    "factoring": "Finds the secret weights among the divisors of two decrypted replies.",
    "common-divisor": "Finds the weight that packed coordinates share, from one decrypted reply.",
    "conservation": "Adds up all that has entered and left the target, which gives its gradient.",
    "learned": "A regressor on what was heard, fitted on other trials than those it predicts.",
    "screen": "Searches every value heard for the secret, or for its norm or another function.",
    "messages": "The last two on open messages alone, as for a log. It runs only when it is named.",
    "gossip": "Another name for linear-fit.",
    "sums": "Another name for linear-fit.",
}


def name_of(attack: Attack) -> str:
    """What reports call an attack."""
    return attack.name or type(attack).__name__


def is_built_in(attack: Attack) -> bool:
    """Whether it is one of ours, with any settings. A user's subclass is not."""
    return any(type(attack) is type(ours) for ours in (*ATTACKS, *WHEN_NAMED))


def applicable(attacks: Iterable[Attack], view: View) -> list[Attack]:
    """The first attack of each name that applies."""
    chosen: dict[str, Attack] = {}
    for attack in attacks:
        if name_of(attack) not in chosen and attack.applies(view):
            chosen[name_of(attack)] = attack
    return list(chosen.values())


def is_common(attack: Attack, view: View) -> bool:
    """Whether its guesses are the same for every adversary for whom this is true.

    They are where it uses only messages, which are all broadcast, and all heard.
    """
    broadcasts = runs(view, Algorithm1, DGD, DPDGD, GradientTracking)
    hears_all = len(heard_agents(view)) == view.network.size
    return broadcasts and hears_all and type(attack) in _FROM_MESSAGES
