"""Training code in torch, Opacus and pandas, in the form of `cut_programs`."""

import numpy as np
import opacus
import pandas as pd
import torch
from opacus.optimizers import AdaClipDPOptimizer, DPOptimizer
from torch.utils.data import DataLoader, TensorDataset

CASES = {}
UNIT, SAMPLED = {"epsilon": 4.378, "dp_delta": 1e-5}, {"epsilon": 2.86, "dp_delta": 1e-5}
_PUBLIC = torch.Generator().manual_seed(0)
X, Y = torch.randn(100, 4, generator=_PUBLIC), torch.randn(100, 1, generator=_PUBLIC)
Y[-1] = 1e4
ADDED, FEW = ((X[:-1], Y[:-1]), (X, Y)), ((X[-5:-1], Y[-5:-1]), (X[-5:], Y[-5:]))
ZEROED = (torch.cat([X[:-1], 0 * X[-1:]]), Y), (X, Y)
VECTORS = torch.zeros(3), torch.tensor([0.6, 0.0, 0.8])
TABLES = [pd.DataFrame({"town": list("abab"), "ill": [0, 1, 0, ill]}) for ill in (0, 1)]
PASS, FALSE, NO_PASS = "consistent", "refuted", "refuted undecided"


def case(pair, right, at_noise=None, **claim):
    def keep(function):
        CASES[function.__name__] = (function, [pair], claim, right, at_noise)
        return function

    return keep


def full_batches(data, kind=DPOptimizer, multiplier=2.0, **options):
    model = opacus.GradSampleModule(torch.nn.Linear(4, 1))
    optimizer = kind(
        torch.optim.Adam(model.parameters(), lr=0.1),
        noise_multiplier=multiplier,
        max_grad_norm=1.0,
        expected_batch_size=5,
        **options,
    )
    for _ in range(4):
        optimizer.zero_grad()
        torch.nn.functional.mse_loss(model(data[0]), data[1]).backward()
        optimizer.step()
    return model.state_dict()


@case(FEW, PASS, 4.377, **UNIT)
def secure_mode(data):
    return full_batches(data, secure_mode=True)


@case(
    ((X[-5:], torch.cat([Y[-5:-1], -Y[-1:]])), (X[-5:], Y[-5:])), PASS, epsilon=10.1, dp_delta=1e-5
)
def adaptive_clipping(data):
    """A record is replaced, which can move the sum by two clipping norms."""
    options = {"target_unclipped_quantile": 0.5, "clipbound_learning_rate": 0.2}
    options |= {"max_clipbound": 10.0, "min_clipbound": 0.1, "unclipped_num_std": 4.0}
    return full_batches(data, AdaClipDPOptimizer, **options)


def usual_loop(data, model, shuffle=False, **options):
    model, optimizer, loader = opacus.PrivacyEngine().make_private(
        module=model,
        optimizer=torch.optim.SGD(model.parameters(), lr=0.1, momentum=0.9),
        data_loader=DataLoader(TensorDataset(*data), 10, shuffle),
        noise_multiplier=1.0,
        max_grad_norm=1.0,
        **options,
    )
    for features, targets in loader:
        optimizer.zero_grad()
        torch.nn.functional.mse_loss(model(features), targets).backward()
        optimizer.step()
    return model


@case(ZEROED, PASS, 2.854, **SAMPLED)
def with_dropout(data):
    layers = (
        torch.nn.Linear(4, 16, bias=False),
        torch.nn.Dropout(0.2),
        torch.nn.Linear(16, 1, False),
    )
    return usual_loop(data, torch.nn.Sequential(*layers))


@case(ZEROED, NO_PASS, 4.377, **SAMPLED)
def shuffled_loader(data):
    return usual_loop(data, torch.nn.Linear(4, 1, False), shuffle=True, poisson_sampling=False)


@case(ZEROED, NO_PASS, **SAMPLED)
def seeded_noise(data):
    seeded = torch.Generator().manual_seed(0)
    return usual_loop(data, torch.nn.Linear(4, 1, False), noise_generator=seeded)


@case(ADDED, PASS, 2.854, **SAMPLED)
def written_by_hand(data):
    weights = torch.nn.Parameter(0.1 * torch.randn(4, 1))
    optimizer = torch.optim.RMSprop([weights], lr=0.05)
    for _ in range(10):
        chosen = torch.bernoulli(torch.full((len(data[0]),), 0.1)).bool()
        features, targets = data[0][chosen], data[1][chosen]
        each = features * (features @ weights.detach() - targets)
        weights.grad = (each / each.norm(dim=1, keepdim=True).clamp(min=1)).sum(0).view(4, 1)
        weights.grad.add_(torch.randn_like(weights)).div_(10)
        optimizer.step()
    return weights


@case(VECTORS, PASS, 4.377, **UNIT)
def numpy_noise_on_a_tensor(update):
    return torch.relu(update + torch.from_numpy(np.random.normal(size=3)).float())


@case(VECTORS, PASS, 4.377, **UNIT)
def from_a_distribution(update):
    return torch.distributions.Normal(update, 1.0).rsample().topk(2).indices


@case(VECTORS, PASS, 4.377, **UNIT)
def embedding_start(update):
    table = torch.nn.Embedding(3, 2)
    table.weight.data.normal_(0, 0.1)
    return table((update + torch.empty(3).normal_()).argmax())


@case(VECTORS, FALSE, **UNIT)
def reseeded_for_each_layer(update):
    seed, sent = torch.seed(), []
    for layer in update:
        torch.manual_seed(seed)
        sent.append(layer + torch.randn(1))
    return sent


@case(VECTORS, NO_PASS, **UNIT)
def rare_channel_dropout(update):
    return update + torch.nn.functional.dropout1d(torch.ones(1, 3), 1e-4)[0] * torch.randn(3)


@case(TABLES, PASS, 1, epsilon=1)
def noisy_group_sums(table):
    sums = table.groupby("town")["ill"].sum()
    return (sums + np.random.laplace(size=len(sums))).round().clip(lower=0).to_frame()


@case(TABLES, PASS, 1, epsilon=1)
def noisy_column(table):
    sums = table.groupby("town", as_index=False)["ill"].sum()
    sums["ill"] += np.random.laplace(size=len(sums))
    return sums[sums["ill"] > 0.5]
