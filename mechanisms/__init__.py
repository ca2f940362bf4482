"""What runs: the interface that a mechanism is written against, and the built-in mechanisms."""

from mechanisms.algorithms.adaptive_clipping import AdaptiveClipping
from mechanisms.algorithms.aes_tracking import AESTracking
from mechanisms.algorithms.algorithm1 import Algorithm1
from mechanisms.algorithms.algorithm1_combined import Algorithm1Combined
from mechanisms.algorithms.componentwise_noise import ComponentwiseNoise
from mechanisms.algorithms.correlated_randomness import CorrelatedRandomness
from mechanisms.algorithms.decomposed_dual_averaging import DecomposedDualAveraging
from mechanisms.algorithms.decor import Decor
from mechanisms.algorithms.dgd import DGD
from mechanisms.algorithms.diadsp import DiaDSP
from mechanisms.algorithms.diff_tv_ab import DiffTVAB
from mechanisms.algorithms.dp_dgd import DPDGD
from mechanisms.algorithms.dp_sgd import DPSGD
from mechanisms.algorithms.dpop import DPOP
from mechanisms.algorithms.echo_of_neighbors import EchoOfNeighbors
from mechanisms.algorithms.fedavg import FedAvg
from mechanisms.algorithms.flame import Flame
from mechanisms.algorithms.function_perturbation import FunctionPerturbation
from mechanisms.algorithms.gossip import Gossip
from mechanisms.algorithms.gradient_tracking import GradientTracking
from mechanisms.algorithms.homomorphic import Homomorphic
from mechanisms.algorithms.homomorphic_admm import HomomorphicADMM
from mechanisms.algorithms.muffliato import Muffliato
from mechanisms.algorithms.pp_doagt import PPDOAGT
from mechanisms.algorithms.random_walk import RandomWalk
from mechanisms.algorithms.robust_tracking import RobustTracking
from mechanisms.algorithms.secure_aggregation import SecureAggregation
from mechanisms.algorithms.shuffled_sgd import ShuffledSGD
from mechanisms.algorithms.state_decomposition import StateDecomposition
from mechanisms.algorithms.subspace_perturbation import SubspacePerturbation
from mechanisms.algorithms.vra_gt import VRAGT
from mechanisms.algorithms.weakened_tracking import WeakenedTracking
from mechanisms.algorithms.weakening_factors import WeakeningFactors
from mechanisms.algorithms.zero_sum import ZeroSum
from mechanisms.algorithms.zero_sum_dual_averaging import ZeroSumDualAveraging
from mechanisms.draws.laws.gaussian import Gaussian
from mechanisms.draws.laws.laplace import Laplace
from mechanisms.draws.laws.logistic import Logistic
from mechanisms.draws.truncated import truncated_laplace
from mechanisms.errors import InputError
from mechanisms.mechanism import Claim, Mechanism
from mechanisms.run import Run

__all__ = [
    "DGD",
    "DPDGD",
    "DPOP",
    "DPSGD",
    "PPDOAGT",
    "VRAGT",
    "AESTracking",
    "AdaptiveClipping",
    "Algorithm1",
    "Algorithm1Combined",
    "Claim",
    "ComponentwiseNoise",
    "CorrelatedRandomness",
    "DecomposedDualAveraging",
    "Decor",
    "DiaDSP",
    "DiffTVAB",
    "EchoOfNeighbors",
    "FedAvg",
    "Flame",
    "FunctionPerturbation",
    "Gaussian",
    "Gossip",
    "GradientTracking",
    "Homomorphic",
    "HomomorphicADMM",
    "InputError",
    "Laplace",
    "Logistic",
    "Mechanism",
    "Muffliato",
    "RandomWalk",
    "RobustTracking",
    "Run",
    "SecureAggregation",
    "ShuffledSGD",
    "StateDecomposition",
    "SubspacePerturbation",
    "WeakenedTracking",
    "WeakeningFactors",
    "ZeroSum",
    "ZeroSumDualAveraging",
    "truncated_laplace",
]
