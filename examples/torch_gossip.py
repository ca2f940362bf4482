"""Decentralized training in torch, and the ε of each neighbour. The audit adds the marked lines."""

import torch

import audit  # audit

AGENTS, ROUNDS, CLIP, NOISE, STEP = 5, 4, 1.0, 4.0, 0.1
CLAIM = {"epsilon": 4.4, "dp_delta": 1e-5}
NEIGHBOURS = {i: [(i - 1) % AGENTS, (i + 1) % AGENTS] for i in range(AGENTS)}


def train(data):
    """Each agent has rows of two features and a label."""
    models = [torch.zeros(2, requires_grad=True) for _ in range(AGENTS)]
    for _ in range(ROUNDS):
        sent = []
        for i, (model, rows) in enumerate(zip(models, data, strict=True)):
            loss = torch.nn.functional.mse_loss(rows[:, :2] @ model, rows[:, 2])
            (gradient,) = torch.autograd.grad(loss, model)
            gradient = gradient * torch.clamp(CLIP / gradient.norm(), max=1.0)
            with audit.acting_as(i):  # audit
                update = model.detach() - STEP * (gradient + NOISE * CLIP * torch.randn(2))
                update = audit.send(update, to=NEIGHBOURS[i])  # audit
            sent.append(update)
        mixed = [sum(sent[j] for j in [i, *NEIGHBOURS[i]]) / 3 for i in range(AGENTS)]
        models = [model.requires_grad_() for model in mixed]
    return models


def dataset(label):
    """Agent 0 has one row with this label, and the others have the same rows whatever it is."""
    rows = [torch.tensor([[1.0, 0.0, 0.5], [0.0, 1.0, -0.5]]) for _ in range(AGENTS - 1)]
    return [torch.tensor([[1.0, 1.0, label]]), *rows]


PAIRS = [(dataset(100.0), dataset(-100.0))]

if __name__ == "__main__":
    each = [{"kind": "coalition", "members": [agent]} for agent in range(1, AGENTS)]  # audit
    audit.verify_program(train, PAIRS, **CLAIM, adversaries=each, out="torch-report")  # audit
