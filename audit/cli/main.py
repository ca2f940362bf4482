"""The commands. Each imports what it needs when it runs, so that --help answers at once."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from audit.cli import options as o
from audit.cli.groups import DATA, NETWORK, OUTPUT, PROOF, flattened, taking
from audit.cli.status import finish, status_of
from audit.cli.streams import json_output
from audit.cli.supervising import supervised
from audit.runtime.collecting import collect_less_often

app = typer.Typer(
    help="Audit the privacy of decentralized optimization. Start with: privaudit run paper-table",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"privaudit {version('privaudit')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _audit(kind: str, options: Mapping[str, Any]) -> None:
    from audit.cli.auditing import audit

    finish(lambda: audit(kind, flattened(options)))


def _study_command(kind: str, argument: Any, summary: str) -> None:
    @app.command(kind, help=summary)
    @taking(OUTPUT, PROOF, NETWORK, DATA)
    def command(
        subject: argument,
        out: o.Out = o.DEFAULT_OUT,
        strict: o.Strict = False,
        allow_undecided: o.AllowUndecided = False,
        jobs: o.Jobs = None,
        scheduler: o.Scheduler = None,
        trials: o.Trials = None,
        iterations: o.Iterations = None,
        seed: o.Seed = None,
        confidence: o.Confidence = None,
        parameters: o.Set = None,
        delta: o.Delta = None,
        dimension: o.Dimension = None,
        adjacency: o.Adjacency = None,
        epsilon: o.Epsilon = None,
        dp_delta: o.DpDelta = None,
        target: o.Target = None,
        coalitions: o.Coalitions = None,
        taps: o.Taps = None,
        colluding: o.Colluding = False,
        checks: o.Checks = None,
        attacks: o.Attacks = None,
        fit_unknowns: o.FitUnknowns = None,
        sweep: o.Varied = None,
        secrets: o.Secrets = None,
        estimator: o.Estimator = None,
        leak_map: o.LeakMap = None,
        epsilon_map: o.EpsilonMap = None,
        coalition_sweep: o.Sweep = None,
        show_values: o.ShowValues = None,
        **shared: Any,
    ) -> None:
        _audit(kind, locals())


_study_command("run", o.ScenarioName, "Run a full audit. Options replace the scenario's values.")
_study_command(
    "compare", o.MechanismNames, "Show leakage, accuracy and cost. --strict checks claims too."
)


@app.command()
@taking(OUTPUT, PROOF, NETWORK, DATA)
def sensitivity(
    subject: o.MechanismName,
    out: o.Out = o.DEFAULT_OUT,
    strict: Annotated[bool, typer.Option("--strict", hidden=True)] = True,
    allow_undecided: o.AllowUndecided = False,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    trials: o.Trials = None,
    iterations: o.Iterations = None,
    seed: o.Seed = None,
    confidence: o.Confidence = None,
    parameters: o.Set = None,
    delta: o.Delta = None,
    dimension: o.Dimension = None,
    adjacency: o.Adjacency = None,
    pairs: o.Pairs = None,
    **shared: Any,
) -> None:
    """Measure Δ(k) against the claimed bound. Exits with 1 if it fails."""
    _audit("sensitivity", locals())


@app.command()
@taking(OUTPUT, PROOF, NETWORK, DATA)
def verify(
    subject: o.MechanismName,
    out: o.Out = o.DEFAULT_OUT,
    strict: Annotated[bool, typer.Option("--strict", hidden=True)] = True,
    allow_undecided: o.AllowUndecided = False,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    trials: o.Trials = None,
    iterations: o.Iterations = None,
    seed: o.Seed = None,
    confidence: o.Confidence = None,
    parameters: o.Set = None,
    delta: o.Delta = None,
    dimension: o.Dimension = None,
    adjacency: o.Adjacency = None,
    pairs: o.Pairs = None,
    target: o.ClaimTarget = None,
    coalitions: o.Observers = None,
    taps: o.Taps = None,
    colluding: o.Colluding = False,
    epsilon_map: o.EpsilonMap = None,
    coalition_sweep: o.Sweep = None,
    **shared: Any,
) -> None:
    """Prove or refute the claimed ε. Exits with 1 if it is false, and 3 if undecided."""
    _audit("verify", locals())


@app.command("verify-program")
@taking(OUTPUT)
def verify_program(
    function: Annotated[str, typer.Argument(metavar="FILE.py:FUNCTION", help="Your own code.")],
    pairs: o.Inputs = None,
    around: Annotated[
        str | None, typer.Option(metavar="NAME", help="An input in the file, to search around.")
    ] = None,
    bound: Annotated[float | None, typer.Option(help="The most that it may change.")] = None,
    norm: Annotated[str | None, typer.Option(help="Of --bound: l1, l2 (default), linf.")] = None,
    epsilon: o.ClaimedEpsilon = None,
    dp_delta: o.ClaimedDpDelta = None,
    mu: Annotated[float | None, typer.Option(help="A claim of Gaussian DP instead.")] = None,
    rho: Annotated[float | None, typer.Option(help="A claim of zCDP instead.")] = None,
    floating_point: o.FloatingPoint = None,
    secret_seed: o.SecretSeed = None,
    out: o.Out = o.DEFAULT_OUT,
    strict: Annotated[bool, typer.Option("--strict", hidden=True)] = True,
    allow_undecided: o.AllowUndecided = False,
    calls: Annotated[int | None, typer.Option(help="The most calls of the function.")] = None,
    seconds: Annotated[float | None, typer.Option(help="The budget. Default: 300.")] = None,
    trials: o.Trials = None,
    seed: o.Seed = None,
    confidence: o.Confidence = None,
    target: o.ClaimTarget = None,
    coalitions: o.Observers = None,
    taps: o.Taps = None,
    colluding: o.Colluding = False,
    epsilon_map: o.EpsilonMap = None,
    require_proof: o.RequireProof = None,
    **shared: Any,
) -> None:
    """Test the claimed ε of existing code. Exits with 1 if it is false, and 3 if undecided."""
    _audit("program", {**locals(), "jobs": 1})


@app.command("compare-program")
@taking(OUTPUT)
def compare_program(
    function: Annotated[str, typer.Argument(metavar="FILE.py:FUNCTION", help="A marked script.")],
    draw: Annotated[
        str, typer.Option(metavar="NAME", help="A function in the file that draws one input.")
    ] = "draw",
    beside: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A mechanism to show too. Repeatable.")
    ] = None,
    target: o.Target = None,
    coalitions: o.Coalitions = None,
    taps: o.Taps = None,
    colluding: o.Colluding = False,
    secret_seed: o.SecretSeed = None,
    out: o.Out = o.DEFAULT_OUT,
    trials: o.Trials = None,
    seed: o.Seed = None,
    confidence: o.Confidence = None,
    **shared: Any,
) -> None:
    """Measure what each adversary learns from a script whose messages are marked."""
    _audit("script", {**locals(), "jobs": 1})


@app.command("one-run")
def one_run(
    file: Annotated[Path, typer.Argument(help="A table with a row for each canary.")],
    score: Annotated[str, typer.Option(help="Its column of scores, high if included.")] = "score",
    included: Annotated[str, typer.Option(help="Its column of coins, as 1 or 0.")] = "included",
    losses: Annotated[bool, typer.Option("--losses", help="A low score means included.")] = False,
    epsilon: o.ClaimedEpsilon = None,
    dp_delta: o.ClaimedDpDelta = None,
    mu: Annotated[float | None, typer.Option(help="A claim of Gaussian DP instead.")] = None,
    guesses: Annotated[
        int | None, typer.Option(help="Default: several, which share the risk.")
    ] = None,
    confidence: o.Confidence = None,
    seed: o.Seed = None,
    json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    encoding: o.Encoding = None,
    header: o.Header = None,
    sheet: o.Sheet = None,
    decimal_comma: o.DecimalComma = None,
) -> None:
    """Bound ε from below by the scores of one run's canaries. Exits with 1 if a claim is false."""
    options = dict(locals())
    from audit.cli.one_run import show_one_run

    raise typer.Exit(show_one_run(options))


@app.command()
@taking(NETWORK)
def tune(
    mechanism: o.MechanismName = "algorithm1",
    scenario: Annotated[
        str | None, typer.Option(help="Take the network, problem and δ from this file or preset.")
    ] = None,
    epsilon: Annotated[float | None, typer.Option(help="The budget to tune at.")] = None,
    strategy: Annotated[str, typer.Option(help="optimizer or coordinate.")] = "optimizer",
    objective: Annotated[str, typer.Option(help="simulated error, or its bound.")] = "simulated",
    evaluations: Annotated[int, typer.Option(help="How many candidates to try.")] = 200,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="A parameter to search.")
    ] = None,
    trials: o.Trials = None,
    iterations: o.Iterations = None,
    seed: o.Seed = None,
    parameters: o.Set = None,
    delta: o.Delta = None,
    dimension: o.Dimension = None,
    **shared: Any,
) -> None:
    """Choose parameters for accuracy, and print them ready to paste into a scenario."""
    options = flattened(locals())
    from audit.cli.tuning import show_tuning

    finish(lambda: show_tuning(options))


@app.command()
@taking(OUTPUT, NETWORK)
def trace(
    messages: Annotated[str, typer.Argument(metavar="MESSAGES", help="A log, as CSV or Parquet.")],
    secrets: Annotated[
        str | None, typer.Option(metavar="FILE", help="The secrets, for leakage.")
    ] = None,
    adjacent: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="An adjacent problem's log, for a bound on ε."),
    ] = None,
    epsilon: o.ClaimedEpsilon = None,
    dp_delta: o.ClaimedDpDelta = None,
    floating_point: o.FloatingPoint = None,
    out: o.Out = o.DEFAULT_OUT,
    strict: o.Strict = False,
    allow_undecided: o.AllowUndecided = False,
    jobs: Annotated[int | None, typer.Option(hidden=True)] = None,
    seed: o.Seed = None,
    confidence: o.Confidence = None,
    target: o.Target = None,
    coalitions: o.Coalitions = None,
    taps: o.Taps = None,
    colluding: o.Colluding = False,
    encoding: o.Encoding = None,
    decimal_comma: o.DecimalComma = None,
    show_values: o.ShowValues = None,
    **shared: Any,
) -> None:
    """Audit a log that other software wrote."""
    _audit("trace", {**locals(), "jobs": 1})  # each worker would need a copy of the whole log


@app.command()
@taking(NETWORK, DATA)
def export(
    subject: o.MechanismName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the log.")] = Path(
        "privaudit-log"
    ),
    parquet: Annotated[bool, typer.Option("--parquet", help="Write Parquet, and not CSV.")] = False,
    trials: o.Trials = None,
    iterations: o.Iterations = None,
    seed: o.Seed = None,
    parameters: o.Set = None,
    delta: o.Delta = None,
    dimension: o.Dimension = None,
    **shared: Any,
) -> None:
    """Write a simulation as a log, with its secrets."""
    options = flattened(locals())
    from audit.cli.auditing import export_simulation

    finish(lambda: export_simulation(options))


@app.command()
def init(
    file: Annotated[
        Path, typer.Argument(help="A .toml name gets a scenario, and a .py name a mechanism.")
    ] = Path("scenario.toml"),
    attack: Annotated[bool, typer.Option("--attack", help="Write an attack instead.")] = False,
    program: Annotated[
        bool, typer.Option("--program", help="Write a plain function for verify-program instead.")
    ] = False,
    script: Annotated[
        bool, typer.Option("--script", help="Write a decentralized script with marks instead.")
    ] = False,
    claim: Annotated[
        str | None,
        typer.Option(
            metavar="KIND",
            help="The kind of claim: gradient, start, record, agent, coalition or output.",
        ),
    ] = None,
) -> None:
    """Write a commented scenario, mechanism, attack, program or script to start from."""
    from audit.cli.starting import write_starter

    flags = {"attack": attack, "program": program, "script": script}
    write_starter(file, [kind for kind, chosen in flags.items() if chosen], claim)


@app.command("list")
def list_built_in() -> None:
    """Show the built-in mechanisms, attacks, presets and networks."""
    from audit.cli.starting import show_built_in

    show_built_in()


@app.command()
def render(
    report: Annotated[Path, typer.Argument(metavar="REPORT.json", help="A saved report.")],
    out: o.Out = o.DEFAULT_OUT,
    json: o.Json = None,
) -> None:
    """Draw a saved report again. Nothing is run."""
    from audit.cli.terminal import show_report, show_verdict
    from reports.output import read_report, require_writable, write_report

    saved = read_report(report)
    require_writable(out)
    write_report(saved, out)
    with json_output(bool(json)) as print_json:
        show_report(saved, out)
        show_verdict(saved, out, is_new=False)
        print_json(saved.model_dump_json)


@app.command()
def diff(
    old: Annotated[Path, typer.Argument(metavar="OLD.json", help="The report to keep up with.")],
    new: Annotated[Path, typer.Argument(metavar="NEW.json", help="One of the same scenario.")],
    confidence: Annotated[
        float | None, typer.Option(help="Over all the estimates together. Default: 0.99.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the changes as JSON.")] = False,
) -> None:
    """Show what changed beyond chance. Exits with 1 if NEW is worse, and 2 if incomparable."""
    from audit.cli.diffing import show_diff

    raise typer.Exit(show_diff(old, new, confidence, json))


def main() -> None:
    """Exit with 0 when done, 1 for a refuted claim, 2 for bad input and 3 for anything else."""
    collect_less_often()
    sys.exit(supervised(lambda: status_of(app)))
