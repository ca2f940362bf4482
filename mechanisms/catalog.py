"""The built-in mechanisms, by the names that scenarios and the command line use."""

from mechanisms import (
    DGD,
    DPDGD,
    Algorithm1,
    CorrelatedRandomness,
    Gossip,
    GradientTracking,
    Homomorphic,
    Mechanism,
)

MECHANISMS: dict[str, type[Mechanism]] = {
    "algorithm1": Algorithm1,
    "correlated-randomness": CorrelatedRandomness,
    "homomorphic": Homomorphic,
    "dgd": DGD,
    "gradient-tracking": GradientTracking,
    "dp-dgd": DPDGD,
    "gossip": Gossip,
}
