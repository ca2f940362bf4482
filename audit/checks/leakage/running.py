"""Runs every attack of every adversary on a source."""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from attacks.attack import Attack, Guess, Skipped
from attacks.catalog import is_built_in, name_of
from attacks.fit.attack import Fit
from attacks.messages import Evidence
from audit.checks.leakage.scoring import Attempt, GuessCollector, Scorer, ThreatModel
from audit.estimators.ksg import ESTIMATORS
from audit.estimators.m_nmi import LeakageEstimator
from audit.planning.experiment import Experiment
from audit.sources.simulated_trace import RunFailed
from audit.sources.source import StartedAttack, Trace, Watch
from mechanisms.errors import DivergedError, InputError, blame
from reports.results import SecretKind

_LOOK_BACK = 128
"""Built-in attacks guess at checkpoints, or as soon as a message carries the gradient."""
_EXACT = 1e-3
"""A guess this near, as a share of the secret's spread, has 10 bits of each coordinate."""


def estimator_of(experiment: Experiment) -> LeakageEstimator:
    """For samples of this size."""
    source = experiment.source
    return LeakageEstimator(ESTIMATORS[experiment.scenario.estimator], source.trials, source.seed)


def run_attacks(experiment: Experiment, models: Sequence[ThreatModel]) -> list[Scorer]:
    """Score each threat model."""
    estimator = estimator_of(experiment)
    scorers = [Scorer(model, estimator, experiment.secrets) for model in models]
    collect_guesses(experiment, scorers)
    for scorer in scorers:
        scorer.arrange([name_of(attack) for attack in experiment.attacks])
    return scorers


def collect_guesses(
    experiment: Experiment, collectors: Sequence[GuessCollector], watch: Watch | None = None
) -> None:
    """The fit is costly, so it gets a pass of its own, where the data is not yet solved for."""
    costly = [a for a in experiment.attacks if isinstance(a, Fit) and not a.is_asked_for]
    rest = [attack for attack in experiment.attacks if all(attack is not a for a in costly)]
    solved = _one_pass(experiment, rest, collectors, watch)
    if costly and (unsolved := [each for each in collectors if each not in solved]):
        _one_pass(experiment, costly, unsolved, None)


def _one_pass(
    experiment: Experiment,
    attacks: Sequence[Attack],
    collectors: Sequence[GuessCollector],
    watch: Watch | None,
) -> list[GuessCollector]:
    """Gives the collectors whose target's data was guessed exactly.

    The attack that has read least goes next, so little is ever buffered.
    """
    targets = [each.model.target for each in collectors]
    look_back = _LOOK_BACK if all(map(is_built_in, attacks)) else None
    trace = experiment.source.trace(targets, look_back, watch)
    distinct: dict[object, _RunningAttack] = {}
    for each in collectors:
        for started in trace.start(attacks, each.model.adversary, each.model.target):
            key = (started.attack, each.model.target) if started.common else len(distinct)
            if key in distinct:
                started.close()
                distinct[key].collectors.append(each)
            else:
                distinct[key] = _RunningAttack(started, trace, each, experiment.source.trials)
    running = list(distinct.values())
    queue = [(0, place) for place in range(len(running))]
    try:
        while queue:
            _, place = heapq.heappop(queue)
            if running[place].advance():
                heapq.heappush(queue, (running[place].started.position(), place))
            else:
                running[place].started.close()
        while watch and trace.advance():
            pass
    except RunFailed as failure:
        raise failure.error from failure.error.__cause__
    return [each for attack in running if attack.is_exact for each in attack.collectors]


class _RunningAttack:
    """Hands one attack's guesses, each with its truth, to collectors that have one target."""

    def __init__(
        self, started: StartedAttack, trace: Trace, collector: GuessCollector, trials: int
    ) -> None:
        self.started, self._attack = started, started.attack
        self._trace, self.collectors, self._trials = trace, [collector], trials
        self._guesses: Iterator[Guess | None] | None = None
        self.is_exact = False

    def advance(self) -> bool:
        """Let the attack run to its next yield. False once it is done."""
        try:
            with np.errstate(all="ignore"):
                if self._guesses is None:
                    self._guesses = iter(self.started.guesses())
                guess = next(self._guesses)
        except StopIteration:
            return False
        except Skipped as skipped:
            for collector in self.collectors:
                collector.skip(name_of(self._attack), str(skipped))
            return False
        except Exception as error:
            if not is_built_in(self._attack):
                raise blame(error, self._attack) from error
            if not isinstance(error, InputError | DivergedError | np.linalg.LinAlgError):
                raise
            # A shadow runs the mechanism on made-up costs, which it need not survive.
            why = f"its shadow run failed ({str(error).splitlines()[0]})"
            self._fail(self.collectors[0].secrets[0], why)
            return False
        if guess is not None:
            self._score(guess)
        return True

    def _score(self, guess: object) -> None:
        name, collector = name_of(self._attack), self.collectors[0]
        if not isinstance(guess, Guess) or guess.secret not in ("gradient", "data"):
            raise InputError(f"attack {name} must yield None, or a Guess at 'gradient' or 'data'")
        # A user's attack may go on to change its array.
        values = guess.values if isinstance(guess, Evidence) else np.array(guess.values, np.float64)
        if not 1 <= values.ndim <= 3 or len(values) != self._trials or not values.size:
            raise InputError(
                f"attack {name} guessed an array of shape {values.shape}, but it needs one row for "
                f"each of the {self._trials} trials"
            )
        if guess.shortlist and values.ndim != 3:
            raise InputError(
                f"attack {name} needs a shortlist shaped (trials, estimates, dimension)"
            )
        if guess.secret not in collector.secrets:
            return
        secret = self._trace.secret(collector.model.target, guess)
        if isinstance(secret, str):
            self._fail(guess.secret, secret)
            return
        if guess.shortlist and values.shape[2] != secret.shape[1]:
            raise InputError(
                f"attack {name} listed estimates of {values.shape[2]} entries, but the secret has "
                f"{secret.shape[1]}"
            )
        if guess.secret == "data" and values.shape == secret.shape:
            near = np.abs(values - secret) <= _EXACT * secret.std(axis=0)
            self.is_exact |= bool(near.mean() > 0.99)
        layout = guess.layout if isinstance(guess, Evidence) else None
        attempt = Attempt(
            name,
            guess.secret,
            guess.iteration,
            secret,
            values,
            guess.learn,
            layout,
            guess.shortlist,
        )
        for collector in self.collectors:
            for what in guess.unexamined if isinstance(guess, Evidence) else ():
                collector.omit(guess.secret, what)
            collector.score(attempt)

    def _fail(self, kind: SecretKind, why: str) -> None:
        for collector in self.collectors:
            collector.fail(name_of(self._attack), kind, why)
