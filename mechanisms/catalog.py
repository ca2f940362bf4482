"""The built-in mechanisms, by the names that scenarios and the command line use."""

from mechanisms import (
    DGD,
    DPDGD,
    DPOP,
    PPDOAGT,
    Algorithm1,
    CorrelatedRandomness,
    DiaDSP,
    DiffTVAB,
    Gossip,
    GradientTracking,
    Homomorphic,
    Mechanism,
    RobustTracking,
    SubspacePerturbation,
    WeakeningFactors,
    ZeroSum,
)

MECHANISMS: dict[str, type[Mechanism]] = {
    "algorithm1": Algorithm1,
    "correlated-randomness": CorrelatedRandomness,
    "homomorphic": Homomorphic,
    "dgd": DGD,
    "gradient-tracking": GradientTracking,
    "dp-dgd": DPDGD,
    "dpop": DPOP,
    "pp-doagt": PPDOAGT,
    "diff-tv-ab": DiffTVAB,
    "diadsp": DiaDSP,
    "robust-tracking": RobustTracking,
    "weakening-factors": WeakeningFactors,
    "subspace-perturbation": SubspacePerturbation,
    "zero-sum": ZeroSum,
    "gossip": Gossip,
}
