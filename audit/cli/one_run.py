"""What `one-run` prints, and its exit status."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from audit.api.one_run import OneRun, one_run
from audit.cli.streams import json_output
from audit.io.canaries import read_canaries
from audit.io.tables.table import TableOptions
from mechanisms.errors import InputError
from reports.wording import number, percent, printable


def show_one_run(options: Mapping[str, Any]) -> int:
    """Gives 1 if a claim is refuted, and otherwise 0."""
    claims = {name: options[name] for name in ("epsilon", "mu") if options[name] is not None}
    if len(claims) > 1 or not all(claimed > 0 for claimed in claims.values()):
        raise InputError("claim one of --epsilon and --mu, with a value above 0")
    columns = options["score"], options["included"]
    table = TableOptions(options["encoding"], options["header"], options["sheet"], columns)
    with json_output(bool(options["json"])) as print_document:
        scores, included, notes = read_canaries(
            options["file"], *columns, table, options["decimal_comma"]
        )
        keys = ("dp_delta", "guesses", "confidence", "seed")
        settings = {key: options[key] for key in keys if options[key] is not None}
        found = one_run(-scores if options["losses"] else scores, included, **settings)
        refuted = any(getattr(found, name) > claimed for name, claimed in claims.items())
        for line in (*notes, *_sentences(found), *_verdict(claims, refuted)):
            print(printable(line))
        print_document(lambda: json.dumps(asdict(found) | {"refuted": refuted}))
    return int(refuted)


def _sentences(found: OneRun) -> list[str]:
    at = f" at dp_delta = {number(found.dp_delta)}" if found.dp_delta else ""
    sure = f"with {percent(found.confidence)} confidence"
    lines = [
        f"Of {found.guesses:,} guesses on {found.canaries:,} canaries, {found.right:,} are right.",
        f"That shows ε ≥ {number(found.epsilon, 4)}{at}, {sure}.",
        f"As Gaussian DP, the scores show μ ≥ {number(found.mu, 4)}, {sure}.",
    ]
    if found.gaussian_epsilon:
        lines.append(
            f"A Gaussian mechanism with that μ has ε = {number(found.gaussian_epsilon, 4)}. That "
            "is no bound for one with another trade-off curve, such as DP-SGD with sampling."
        )
    if 2 * found.right < found.guesses:
        lines.append(
            "Most guesses are wrong. If a low score means included, as for a loss, pass --losses."
        )
    return lines


def _verdict(claims: Mapping[str, float], refuted: bool) -> list[str]:
    outcome = "is false" if refuted else "is not refuted. One run cannot support a claim"
    symbols = {"epsilon": "ε", "mu": "μ"}
    return [f"The claimed {symbols[name]} = {value:g} {outcome}." for name, value in claims.items()]
