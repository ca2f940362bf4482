"""The time that a proof takes as the run grows."""

from functools import partial

from measuring import fastest

from audit.planning.commands import plan_kind
from audit.proof.distances import bound_distances
from audit.proof.proving import bound_loss

RULES = {"algorithm1": {}, "dp-dgd": {"consensus": "true", "gradient": "true"}, "decor": {}}


def prove(name: str, iterations: int) -> None:
    """Both traced runs: that for ε, and that for Δ(k)."""
    settings = {"iterations": iterations, "parameters": RULES[name]}
    experiment = plan_kind("verify", [name], settings).experiments[0]
    replayer, unlimited = experiment.replayer(), float("inf")
    bounds = bound_loss(replayer, experiment.claimed, unlimited)
    if not (bounds.worst and bound_distances(replayer, unlimited).state):
        raise RuntimeError(f"{name} has no bound: {bounds.obstacle}")


if __name__ == "__main__":
    for name in RULES:
        taken = fastest({str(k): partial(prove, name, k) for k in (1000, 4000)}, 2)
        short, long = taken.values()
        print(f"{name}: {short:.1f} s; 4× the iterations take {long / short:.1f}×")
