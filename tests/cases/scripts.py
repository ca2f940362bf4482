"""Decentralized scripts in the style of research code, with marks."""

import numpy as np

import audit


def ring(n):
    """Metropolis weights."""
    return (np.eye(n) + np.roll(np.eye(n), 1, 0) + np.roll(np.eye(n), -1, 0)) / 3


def muffliato(x0, sigma=1.0, rounds=5):
    n = len(x0)
    W = ring(n)
    with audit.acting_as(rows=range(n)):
        x = x0 + np.random.normal(0, sigma, size=x0.shape)
    for _ in range(rounds):
        x = W @ audit.send(x, along=W)
    return x


def decor(grads, sigma=1.0, cor=5.0, lr=0.1, rounds=6, fresh=True):
    """An agent's entry is one gradient, or one for each round."""
    n = len(grads)
    W, x, masks = ring(n), np.zeros(n), {}
    for t in range(rounds):
        for i in range(n):
            j = (i + 1) % n
            if fresh or (i, j) not in masks:
                with audit.acting_as([i, j]):
                    masks[i, j] = cor * np.random.randn()
                masks[j, i] = -masks[i, j]
        sent = np.zeros(n)
        for i in range(n):
            near = [(i - 1) % n, (i + 1) % n]
            with audit.acting_as(i):
                g = grads[i] if grads.ndim == 1 else grads[i, t]
                noisy = g + sum(masks[i, j] for j in near) + sigma * np.random.randn()
                sent[i] = audit.send(x[i] - lr * noisy, to=near)
        x = W @ sent
    return x


def moved(n, by=1.0):
    """For each agent, zeros against zeros with its entry changed."""
    return [(np.zeros(n), by * row) for row in np.eye(n)]


def coalition(*members):
    return {"kind": "coalition", "members": list(members)}


def checked(script, pairs=None, **keys):
    return audit.verify_program(script, pairs, **keys).results[0].epsilon
