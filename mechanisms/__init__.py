"""What runs: the interface that a mechanism is written against, and the built-in mechanisms."""

from mechanisms.algorithms.algorithm1 import Algorithm1
from mechanisms.algorithms.correlated_randomness import CorrelatedRandomness
from mechanisms.algorithms.dgd import DGD
from mechanisms.algorithms.dp_dgd import DPDGD
from mechanisms.algorithms.gossip import Gossip
from mechanisms.algorithms.gradient_tracking import GradientTracking
from mechanisms.algorithms.homomorphic import Homomorphic
from mechanisms.errors import InputError
from mechanisms.mechanism import Claim, Mechanism
from mechanisms.noise import Gaussian, Laplace
from mechanisms.run import Run

__all__ = [
    "DGD",
    "DPDGD",
    "Algorithm1",
    "Claim",
    "CorrelatedRandomness",
    "Gaussian",
    "Gossip",
    "GradientTracking",
    "Homomorphic",
    "InputError",
    "Laplace",
    "Mechanism",
    "Run",
]
