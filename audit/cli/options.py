"""The options that commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

DEFAULT_OUT = Path("privaudit-report")
_SIZE, _SETTING, _THREAT = "Size of the audit", "What is audited", "Adversaries and attacks"

MechanismName = Annotated[
    str, Argument(metavar="MECH", help="A built-in name, or path/to/file.py:Class.")
]
MechanismNames = Annotated[
    list[str], Argument(metavar="MECH...", help="Built-in names, or path/to/file.py:Class.")
]
ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A TOML file, or a preset's name.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the report.")]
Strict = Annotated[
    bool, Option("--strict", help="Exit with 1 if a claim is refuted, and 3 if it is undecided.")
]
AllowUndecided = Annotated[
    bool, Option("--allow-undecided", help="Exit with 0, and not 3, if a claim is undecided.")
]
Json = Annotated[
    bool | None, Option("--json", help="Print report.json's content, and all else on stderr.")
]
NoReport = Annotated[
    bool | None, Option("--no-report", help="Give the verdict, and draw and write nothing.")
]
Jobs = Annotated[int | None, Option(min=1, help="Worker processes. Default: every core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster, and not on local cores.")
]

Trials = Annotated[int | None, Option(help="Independent runs.", rich_help_panel=_SIZE)]
Iterations = Annotated[int | None, Option(help="Iterations of each run.", rich_help_panel=_SIZE)]
Seed = Annotated[int | None, Option(help="Decides all randomness.", rich_help_panel=_SIZE)]
Confidence = Annotated[
    float | None, Option(help="Of bounds and floors. Default: 0.95.", rich_help_panel=_SIZE)
]

Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="A mechanism parameter.", rich_help_panel=_SETTING),
]
Delta = Annotated[
    float | None,
    Option(help="The most that a gradient or a start may change.", rich_help_panel=_SETTING),
]
Adjacency = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="In place of the claim's: gradient-l1, gradient-l2, start-l1, start-l2, "
        "add-remove-record, replace-record, add-remove-person, replace-person, "
        "add-remove-agent or replace-agent.",
        rich_help_panel=_SETTING,
    ),
]
DpDelta = Annotated[
    float | None,
    Option(help="The dp_delta of --epsilon. Default: each claim's.", rich_help_panel=_SETTING),
]
Curvature = Annotated[
    str | None,
    Option(
        metavar="LEAST,MOST",
        help="In place of the claim's: the range of the eigenvalues of the costs' Hessians.",
        rich_help_panel=_SETTING,
    ),
]
RequireProof = Annotated[
    bool | None,
    Option(
        "--require-proof",
        help="Exit with 3 unless each claim is proved, and allow a proof far more work. "
        "Noise that is scaled to an ε is scaled to a proved one.",
    ),
]
Epsilon = Annotated[
    float | None,
    Option(help="Scale each mechanism's noise until it replays to this.", rich_help_panel=_SETTING),
]
Dimension = Annotated[int | None, Option(help="The length of a state.", rich_help_panel=_SETTING)]
NetworkName = Annotated[
    str | None,
    Option(
        "--network",
        help="complete:3, ring:8, ... (see `privaudit list`), or a file.",
        rich_help_panel=_SETTING,
    ),
]
Pairs = Annotated[
    list[str] | None,
    Option(
        "--pair",
        metavar="AGENT,PART,BY",
        help="Also replay a change to an agent's measurement, sensor or regularization.",
        rich_help_panel=_SETTING,
    ),
]

_DATA = "Your data"
DataFile = Annotated[
    str | None,
    Option(
        "--data",
        metavar="FILE",
        help="A table or a bundled set; for images, a folder of IDX files or mnist.",
        rich_help_panel=_DATA,
    ),
]
AgentColumn = Annotated[
    str | None, Option(help="The agent who holds each row.", rich_help_panel=_DATA)
]
PersonColumn = Annotated[
    str | None, Option(help="The person whom each row is about.", rich_help_panel=_DATA)
]
Attribute = Annotated[
    str | None, Option(help="A column that adversaries try to guess.", rich_help_panel=_DATA)
]
Checks = Annotated[
    list[str] | None,
    Option(
        "--check",
        help="Run only those named: leakage, membership, sensitivity, epsilon, cost.",
        rich_help_panel=_THREAT,
    ),
]
TargetColumn = Annotated[str | None, Option(help="What is predicted.", rich_help_panel=_DATA)]
Drop = Annotated[list[str] | None, Option(help="A column to leave out.", rich_help_panel=_DATA)]
Model = Annotated[
    str | None, Option(help="ridge, logistic, cnn, softmax or file.py:Name.", rich_help_panel=_DATA)
]
Split = Annotated[
    str | None, Option(help="With no agent column: even or skew.", rich_help_panel=_DATA)
]
Clip = Annotated[
    bool | None,
    Option("--clip/--no-clip", help="Clip gradients, so that δ is true.", rich_help_panel=_DATA),
]
Encoding = Annotated[
    str | None, Option(help="Of a table that is not Unicode.", rich_help_panel=_DATA)
]
ShowValues = Annotated[
    bool | None,
    Option(
        "--show-values/--hide-values", help="Show secrets in the report.", rich_help_panel=_DATA
    ),
]

Category = Annotated[
    list[str] | None, Option("--category", help="A column of categories.", rich_help_panel=_DATA)
]
DropMissing = Annotated[
    bool | None,
    Option("--drop-missing", help="Leave out rows with a missing value.", rich_help_panel=_DATA),
]

_DOUBT = "Where a file leaves a doubt"


def _doubt(flags: str, about: str, **more: Any) -> Any:
    return Option(flags, help=about, rich_help_panel=_DOUBT, **more)


Header = Annotated[bool | None, _doubt("--header/--no-header", "Of the data's first row.")]
Sheet = Annotated[str | None, _doubt("--sheet", "The sheet or the array that holds the data.")]
DecimalComma = Annotated[
    bool | None, _doubt("--decimal-comma/--decimal-point", "The other sign groups thousands.")
]
KeepNa = Annotated[bool | None, _doubt("--keep-na", "NA and the like are names, and not missing.")]
LargestPart = Annotated[
    bool | None, _doubt("--largest-part", "Cut a network that is in parts to the largest.")
]
NetworkLayout = Annotated[
    str | None, _doubt("--network-layout", "edges, matrix or adjacency-list.")
]
NetworkHeader = Annotated[
    bool | None, _doubt("--network-header/--no-network-header", "Of the network's first row.")
]
NetworkColumns = Annotated[
    str | None,
    _doubt("--network-columns", "The two ends, and any weight, by name or number.", metavar="A,B"),
]
NetworkSheet = Annotated[
    str | None, _doubt("--network-sheet", "The sheet or the array that holds the network.")
]
KeepCase = Annotated[bool | None, _doubt("--keep-case", "North and north are two agents.")]

Target = Annotated[str | None, Option(help="The agent under attack.", rich_help_panel=_THREAT)]
Coalitions = Annotated[
    list[str] | None,
    Option(
        "--coalition",
        metavar="A,B,...",
        help="A coalition's members. Default: the target's neighbours.",
        rich_help_panel=_THREAT,
    ),
]
Taps = Annotated[
    list[str] | None,
    Option(
        "--tap",
        metavar="A,B",
        help="A link that the eavesdropper hears. Default: all.",
        rich_help_panel=_THREAT,
    ),
]
Colluding = Annotated[
    bool,
    Option(
        "--colluding", help="Coalitions hear what the eavesdropper does.", rich_help_panel=_THREAT
    ),
]
Attacks = Annotated[
    list[str] | None,
    Option(
        "--attack",
        help="Run only the built-in attacks named, or add file.py:Class.",
        rich_help_panel=_THREAT,
    ),
]
Secrets = Annotated[
    list[str] | None,
    Option("--secret", help="gradient or data. Default: both.", rich_help_panel=_THREAT),
]
Estimator = Annotated[str | None, Option(help="ksg (ours) or npeet.", rich_help_panel=_THREAT)]
LeakMap = Annotated[
    bool | None,
    Option("--leak-map/--no-leak-map", help="Attack every agent.", rich_help_panel=_THREAT),
]
FitUnknowns = Annotated[
    int | None,
    Option(help="The most unknowns that the fit takes on. Default: 80.", rich_help_panel=_THREAT),
]
Varied = Annotated[
    str | None,
    Option(
        "--sweep",
        metavar="NAME=A,B,C",
        help="Vary a parameter, the network, or the size of the coalition.",
        rich_help_panel=_SETTING,
    ),
]
Sweep = Annotated[
    int | None,
    Option(
        "--coalition-sweep",
        metavar="SIZE",
        help="Search for the worst coalition of each size up to this.",
        rich_help_panel=_THREAT,
    ),
]
EpsilonMap = Annotated[
    bool | None,
    Option(
        "--epsilon-map/--no-epsilon-map",
        help="Measure each agent's ε on each other agent.",
        rich_help_panel=_THREAT,
    ),
]
Observers = Annotated[
    list[str] | None,
    Option(
        "--coalition",
        metavar="A,B,...",
        help="Judge the claim against these agents. Default: against its own observer.",
        rich_help_panel=_THREAT,
    ),
]
ClaimTarget = Annotated[
    str | None,
    Option("--target", help="The agent whose cost changes. Default: any.", rich_help_panel=_THREAT),
]

ClaimedEpsilon = Annotated[float | None, Option("--epsilon", help="The claimed ε to test.")]
ClaimedDpDelta = Annotated[float | None, Option("--dp-delta", help="The claim's δ of (ε, δ)-DP.")]
FloatingPoint = Annotated[
    bool | None,
    Option("--floating-point", help="Let the last bits of the values refute the claim."),
]
Inputs = Annotated[
    str | None,
    Option(
        "--pairs",
        metavar="NAME",
        help="The file's list of adjacent inputs, or a saved counterexample. Default: PAIRS.",
    ),
]
SecretSeed = Annotated[
    bool | None, Option("--secret-seed", help="Take a constant seed to be a secret.")
]
