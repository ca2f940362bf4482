"""Tables of ε by observer: named ones, single agents by their distance, and worst coalitions."""

from statistics import median

from reports.results import Epsilon, EpsilonMap, Graph, ObservedLoss, Report
from reports.tables.content import Cell, Table, plain
from reports.wording import at_most, listed, number

_LOWER_BOUND = "The true ε is at least as large as each figure, and no larger than an upper bound."


def by_distance(graph: Graph, found: EpsilonMap) -> dict[int, list[tuple[float, int, int]]]:
    """For each number of hops, every entry that has a figure, with its observer and target."""
    import networkx  # it is slow to load

    hops = dict(networkx.all_pairs_shortest_path_length(networkx.Graph(graph.edges)))
    entries: dict[int, list[tuple[float, int, int]]] = {}
    for observer, row in enumerate(found.epsilon):
        for target, loss in enumerate(row):
            if loss is not None and target in hops.get(observer, ()):
                entries.setdefault(hops[observer][target], []).append((loss, observer, target))
    return dict(sorted(entries.items()))


def _figure(column: str, loss: float | None, doubted: bool = False) -> Cell:
    return Cell(
        number(loss, 4), ["may be higher"] if doubted and loss is not None else [], {column: loss}
    )


def _upper(bound: float | None) -> Cell:
    return Cell(at_most(bound), values={"upper": bound})


def observer_table(report: Report) -> Table:
    """One row for each mechanism and observer."""
    rows = []
    for result in report.results:
        if result.epsilon and result.epsilon.others:
            rows.append(_observer_row(result.label, result.epsilon))
            rows += [_observer_row(result.label, other) for other in result.epsilon.others]
    headings = ["Mechanism", "Observer", "Target", "Replay", "Upper bound", "Verdict"]
    return Table("observers", "ε against each observer", _LOWER_BOUND, headings, rows)


def _observer_row(label: str, found: Epsilon | ObservedLoss) -> list[Cell]:
    return [
        plain("mechanism", label),
        plain("observer", found.observer),
        plain("target", "any agent" if found.target is None else f"agent {found.target}"),
        _figure("replay", found.replay, bool(found.doubts)),
        _upper(found.at_noise if found.upper is None else found.upper),
        plain("verdict", found.verdict or "not judged"),
    ]


def distance_table(report: Report) -> Table:
    """The map, summed up by the hops between observer and target."""
    rows, names = [], report.network.agents
    for result in report.results:
        found = by_distance(report.network, result.epsilon_map) if result.epsilon_map else {}
        for hops, entries in found.items():
            loss, observer, target = max(entries, key=lambda entry: float(f"{entry[0]:.6g}"))
            table = result.epsilon_map and result.epsilon_map.upper
            uppers = [table[row][column] if table else None for _, row, column in entries]
            rows.append(
                [
                    plain("mechanism", result.label),
                    Cell(str(hops), values={"hops": hops}),
                    Cell(f"{len(entries):,}", values={"pairs": len(entries)}),
                    _figure("median", median(entry[0] for entry in entries)),
                    _figure("largest", loss),
                    _upper(None if None in uppers else max(filter(None, uppers), default=0.0)),
                    plain("worst_pair", f"{names[observer]} on {names[target]}" if loss else "–"),
                ]
            )
    change = "gradient is offset by a constant δ on linear costs"
    caption = (
        f"One curious agent observes, and another's {'data differs' if report.of_code else change}"
        f". {_LOWER_BOUND} report.json has every pair."
    )
    headings = ["Mechanism", "Hops", "Pairs", "Median ε", "Largest ε", "Upper bound", "Worst pair"]
    return Table("epsilon-map", "ε by distance from the target", caption, headings, rows)


def coalition_loss_table(report: Report) -> Table:
    """The worst coalition of each size."""
    rows = [
        [
            plain("mechanism", result.label),
            Cell(str(size), values={"size": size}),
            plain("members", listed(found.members) or "–"),
            plain("target", found.target or "–"),
            _figure("replay", found.replay, bool(found.doubts)),
            _upper(found.upper),
            plain(
                "search",
                f"{'complete, all' if found.exhaustive else 'not complete,'} {found.tried:,} tried",
            ),
        ]
        for result in report.results
        for size, found in enumerate(result.coalition_losses or (), 1)
    ]
    caption = (
        f"Coalitions are ranked by a constant offset, and the worst is searched. {_LOWER_BOUND}"
    )
    headings = ["Mechanism", "Size", "Members", "Target", "Replay", "Upper bound", "Search"]
    return Table("epsilon-coalitions", "The worst coalitions, by ε", caption, headings, rows)
