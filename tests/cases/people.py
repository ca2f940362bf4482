"""Tables about people, made to order."""

import numpy as np
import pandas


def table(holdings, seed=0, features=2, noise=0.3):
    """`holdings[person][agent]` is a number of rows. A person's score follows from their rows."""
    rng, rows = np.random.default_rng(seed), []
    for person, own in enumerate(holdings):
        centre, smoker = rng.normal(size=features), person % 2
        for agent, count in enumerate(own):
            for _ in range(count):
                x = centre + 0.3 * rng.normal(size=features)
                score = x.sum() + noise * rng.normal()
                rows.append([f"secret-{person:03}", f"site {agent + 1}", *x, smoker, score])
    names = [f"x{n}" for n in range(features)]
    return pandas.DataFrame(rows, columns=["patient", "site", *names, "smoker", "score"])


def with_one(heavy, others=3):
    """One person with these holdings, and some with a single row at each of three agents."""
    return table([heavy, *np.tile(np.eye(3, dtype=int), (others, 1))])


COLUMNS = {"agent_column": "site", "person_column": "patient", "target_column": "score"}
