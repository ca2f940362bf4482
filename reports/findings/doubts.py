"""Why a claim is undecided, and what its author can do about that."""

from reports.results import Doubt
from reports.wording import number

SAMPLING = "An attack on samples can refute a claim, but cannot support one."
_MORE_NOISE = "Add noise or raise the claim to cover that figure, or check that case by hand."

_SENTENCES: dict[str, tuple[str, str]] = {
    "own-draws": (
        "It makes a draw that is not normal or Laplace noise, and that the observer is not shown "
        "({detail}). The search cannot cover every effect of such a draw.",
        "In a mechanism, claim the upper bound if there is one. If the draw is public, broadcast "
        "it before it is used; in a program, take it from a generator with a constant seed.",
    ),
    "unseeded": (
        "It may draw randomness that the audit cannot choose or repeat, as a compiled library or "
        "another process does: {detail}.",
        "Draw from run.rng; in a program, from NumPy, random or torch.",
    ),
    "not-affine": (
        "What the observer hears is not a fixed linear function of the noise from {detail}, as "
        "when noise is clipped, rounded or scaled by the data.",
        "If that step only follows the noise, audit the noisy values themselves, since "
        "post-processing costs no privacy. Otherwise, in a mechanism, declare the noise where it "
        "is sent, as in run.broadcast(name, x, noise=Laplace(scale)).",
    ),
    "shared-draw": (
        "The noise from {detail} has no axis of trials, so all trials share it.",
        "Draw noise for every trial, with size=x.shape.",
    ),
    "unowned-draw": (
        "Nothing says which agent draws the noise from {detail}. It was taken to be unknown to the "
        "coalition, which can refute a claim but cannot support one.",
        "In a mechanism, draw it shaped (trials, agents, ...) or (trials, links, ...). In a "
        "script, draw it inside audit.acting_as.",
    ),
    "unmarked": (
        "A value travels by a way that no mark shows: {detail}, though every marked message was "
        "held equal. No observer is shown that way.",
        "Mark that message with audit.send, name all its receivers, and let them use the value "
        "that send returns. Each pair must change the data of one agent.",
    ),
    "random-choices": (
        "The loss depends on the random choices at {detail}, and the worst of them may not have "
        "been tried.",
        "Audit it with those choices fixed at their worst, such as with every link up.",
    ),
    "mixed-noise": (
        "Replay has only bounds on what this noise hides, as when several messages share draws "
        "that are not all Gaussian. The upper one is {figure}.",
        _MORE_NOISE,
    ),
    "faint-noise": (
        "Some values that the observer hears differ from a combination of the others by less than "
        "a millionth. Replay cannot tell what that difference gives away from rounding.",
        "Audit fewer iterations, or the claim against an observer who also eavesdrops.",
    ),
    "too-large": (
        "Its noise is too large to be modelled past the first {detail} iterations.",
        "Audit fewer iterations, a smaller network or a smaller dimension.",
    ),
    "unknown-noise": (
        "Replay does not handle the density of its noise class, {detail}.",
        "Use Laplace or Gaussian noise for an exact figure.",
    ),
    "mixed-trials": (
        "Its trials affect each other, so only a few pairs of problems could be replayed, and no "
        "attack could be run.",
        "Draw noise for every trial, with size=x.shape, and reduce along the last axis only.",
    ),
    "unused-cost": (
        "It never uses an agent's cost, which is all that differs between adjacent problems, so "
        "no pair could have refuted the claim.",
        "If its secret is the start, claim the adjacency start-l1 or start-l2.",
    ),
    "nothing-sent": (
        "No change to the secret moved anything that the observer has of this run, so no pair "
        "could have refuted the claim.",
        "Audit enough iterations for a gradient to reach a message; for a program, give inputs "
        "that differ in something that it uses.",
    ),
    "rounding": (
        "Rounding hides too much of {detail}: the loss could be as large as {figure}.",
        "Compute in double precision, keep large constants out of values that depend on a cost, "
        "or end the run before the noise falls to the size of a rounding error.",
    ),
    "unreached": (
        "The loss could be as large as {figure} if {detail}, though no pair of costs was found "
        "that does this.",
        _MORE_NOISE,
    ),
    "unbounded": (
        "The loss keeps growing with the size of the gradient or of earlier noise, up to the "
        "largest size tried, so it probably has no bound.",
        "Clip each update before its noise is added, and before any step that selects its entries "
        "or scales by its size.",
    ),
    "varying": (
        "The loss varies from trace to trace, so replay has only a lower bound at this dp_delta. "
        "The largest shifts seen would give {figure}.",
        _MORE_NOISE,
    ),
    "curvature": (
        "It is false on costs that are flatter than this problem's, but on costs as curved as "
        "those, the largest loss found is {detail}.",
        "If it is meant for all costs, add noise. If it assumes strong convexity, list pairs of "
        "such costs and set search = false.",
    ),
    "unmasked": (
        "A large change of cost moves message {detail!r} where it has no noise, or moves the scale "
        "of that noise, but no adjacent pair was found that shows this.",
        "Give that message noise whose scale does not depend on the cost.",
    ),
    "control-flow": (
        "What it sends depends on the cost ({detail}), but no adjacent pair was found that shows "
        "this.",
        "Decide which messages are sent, and on which links, from values that were received.",
    ),
    "search-failed": (
        "Part of the search for the worst pair could not be run: {detail}.",
        "Make it run on linear costs, and on gradients that are zero or very large.",
    ),
    "small-problem": (
        "A neural network allows only a short search. On a small problem, the full search gives "
        "{figure}, or cannot decide.",
        "Verify it without images.",
    ),
    "batches-interact": (
        "The shifts from its batches are not fixed amounts that add up, or its noise is a mix of "
        "draws, so replay cannot credit the sampling of records.",
        "Add Gaussian noise to each batch's sum before anything else is done with it, or claim the "
        "loss without sampling.",
    ),
    "sampling-bounds": (
        "Replay has only bounds on what the sampling of records is worth here, as when a batch "
        "moves later messages too. The upper one is {figure}.",
        "Add noise to each batch's sum before it enters momentum or any other state, and state the "
        "claim for records.",
    ),
    "other-records": (
        "What one record adds depends on the other records in its batch, as when their sum is "
        "clipped or is divided by the real size of the batch, so replay has only a lower bound.",
        "Clip each record, and divide by the expected size of the batch.",
    ),
    "several-records": (
        "It reads single records, and a bound on the change of an agent's gradient does not bound "
        "the changes of several records.",
        "State the claim for add-remove-record or replace-record.",
    ),
    "sampled-map": (
        "It samples records, which the map does not credit.",
        "Name a coalition and a target.",
    ),
    "dimension": (
        "The search ran in a few dimensions, and its shifts could not be confirmed in all those of "
        "the model.",
        "Declare the noise, and verify it without images at the model's dimension.",
    ),
    "currency": (
        "A claim of {detail} is about the whole curve of ε, which replay has only where all traces "
        "have the same shifts or all the noise is Gaussian.",
        "State the claim as an epsilon with a dp_delta.",
    ),
    "short-run": (
        "The claim is for {detail} iterations, and this shorter run spends less.",
        "Leave out the number of iterations, so that the claim's own is used.",
    ),
    "some-coalitions": (
        "There are too many coalitions of that size to try each, so only {detail} were tried.",
        "Name the coalitions that matter, or verify it on a smaller network.",
    ),
    "some-persons": (
        "Many persons have their rows spread over the agents in different ways, and only the "
        "{detail} with the most were tried.",
        "Keep each person's rows with one agent, or verify it on a part of the table.",
    ),
    "small-sample": (
        "A perfect attack on these logs could show no more than ε = {figure}, so they could not "
        "have refuted the claim.",
        "{detail}",
    ),
    "estimate": (
        "If its loss is that of a Gaussian mechanism, the samples put ε at {figure} or more. That "
        "is an estimate, and cannot refute the claim.",
        "Audit the code itself with verify_program, which needs no such assumption.",
    ),
    "random-start": (
        "For an observer who knows the uniform draws at {detail}, the loss could be as large as "
        "{figure}.",
        "If they are public, as initial weights are, return them too, or draw them outside the "
        "function.",
    ),
    "branches": (
        "Its noise decides which draws it makes, or the shape of what it returns.",
        "Return the noisy values before they are tested, and run a fixed number of rounds.",
    ),
    "hidden-state": (
        "Some noise reaches later rounds in a way that the returned values do not show, so replay "
        "covers only the rounds up to there.",
        "Return each noisy value, and not only sums of them.",
    ),
    "unequal-noise": (
        "The two inputs get different noise, for which replay has only a lower bound.",
        "Make the size and the number of the draws independent of the input.",
    ),
    "rare-leak": (
        "For some draws, {detail} tells the two inputs apart for certain, but those draws may be "
        "rarer than dp_delta.",
        "Compute that value from the noisy ones alone.",
    ),
    "key-order": (
        "A dictionary that it returns has its keys in another order for each input, which an "
        "observer may see.",
        "Sort the keys.",
    ),
    "budget": (
        "The audit did not finish within its budget of {detail}.",
        "Allow more calls or seconds, or audit fewer rounds.",
    ),
    "partial-search": (
        "The search could not try every pair that matters ({detail}), so it may have missed the "
        "worst.",
        "Give the pairs yourself, or audit something smaller. For a program, allow more calls.",
    ),
    "no-bound": (
        "A traced run shows a path from the secret that nothing bounds: {detail}.",
        "Clip what takes that path, or give it noise.",
    ),
    "jump": (
        "A traced run shows a jump that the claim does not pay for: {detail}.",
        "Take that step on noisy values alone, or calibrate the noise to the size of the jump.",
    ),
    "at-noise": (
        "An observer of every noisy value would learn {detail}. The output may show less, so that "
        "figure cannot refute the claim.",
        "Add noise or raise the claim to cover that figure. If the noisy values are sent, return "
        "them too.",
    ),
    "bypass": (
        "The input has a way past the noise: with all noisy values held equal, {detail}.",
        "Compute what is returned from the noisy values alone.",
    ),
    "raw-noise": (
        "It uses noise before adding it: {detail}. That may matter only in rare runs.",
        "Add the noise as it is drawn, and round or clip the sum. If the draw is public, take it "
        "from a generator with a constant seed.",
    ),
    "lost-noise": (
        "The noise from {detail} could not be followed to where it is added.",
        "Add it straight to the value that it hides, without converting it first.",
    ),
    "unequal-sites": (
        "With all earlier noisy values held equal, the two inputs get different noise at {detail}.",
        "Make the size and the number of the draws independent of the input.",
    ),
    "shared-stream": (
        "The generator at {detail} is in a state that an earlier draw has used in another way, so "
        "the two draws depend on each other.",
        "Give each generator a seed of its own, as SeedSequence.spawn does.",
    ),
    "many-values": (
        "One run has too many noisy values to be compared with another.",
        "Audit fewer steps, or a smaller model.",
    ),
    "contradiction": (
        "A lower bound lies above the upper bound ({detail}). That is a fault in privaudit, unless "
        "the mechanism runs otherwise when it is traced, so neither bound is used.",
        "Please report it, with the mechanism's file.",
    ),
}
_FORMER = {
    "few-pairs": "partial-search",
    "not-intercepted": "unseeded",
    "other-draws": "own-draws",
    "not-additive": "not-affine",
    "growing": "unbounded",
    "many-shared-draws": "too-large",
    "same-outputs": "nothing-sent",
}


def causes() -> dict[str, tuple[str, str, list[str]]]:
    """Each cause's reason and remedy, with blanks for their details, and its former names."""
    return {
        cause: (
            reason.format(detail="…", figure="…"),
            advice.format(detail="…", figure="…"),
            [former for former, now in _FORMER.items() if now == cause],
        )
        for cause, (reason, advice) in sorted(_SENTENCES.items())
    }


def why(doubt: Doubt) -> str:
    """The reason, in one or two sentences."""
    return _filled(_SENTENCES[_FORMER.get(doubt.cause, doubt.cause)][0], doubt)


def clause(doubt: Doubt) -> str:
    """The reason, to follow a colon."""
    reason = why(doubt)
    return reason[0].lower() + reason[1:].removesuffix(".")


def remedy(doubt: Doubt) -> str:
    """What would let the claim be decided."""
    return _filled(_SENTENCES[_FORMER.get(doubt.cause, doubt.cause)][1], doubt)


def _filled(sentence: str, doubt: Doubt) -> str:
    return sentence.format(detail=doubt.detail or "its own code", figure=number(doubt.figure, 4))
