import bz2
import gzip
import json
import lzma
import pickle
import tarfile
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import io, sparse

import audit
from audit.io.networks.links import NetworkOptions
from audit.io.networks.reading import network_from, read_network
from mechanisms import InputError

CASES = Path(__file__).parents[2] / "cases/networks"
HOUSE = nx.Graph([(0, 1), (0, 4), (0, 2), (1, 2), (2, 3), (3, 4)])
REFUSED = {
    "case_typo.csv": "'North' and 'north'.*--keep-case",
    "period_typo.csv": "'Anna' and 'Anna.'",
    "matrix_name_typo.csv": "'East'.*'Est'",
    "ego.edges": "2 parts.*--largest-part",
    "header_only.csv": "is empty",
}
OTHER = {
    "pajek_title.net": (3, 3),
    "nx_grid.edgelist": (6, 7),
    "pandas_edges_default_header1.csv": (6, 7),
}


def links(network):
    return set(zip(network.senders.tolist(), network.receivers.tolist(), strict=True))


def both_ways(graph):
    place = {node: n for n, node in enumerate(sorted(graph))}
    return {(place[a], place[b]) for a, b in graph.to_directed().edges()}


@pytest.mark.parametrize("name", sorted(file.name for file in CASES.iterdir()))
def test_each_saved_network_has_its_right_reading(name):
    if name in REFUSED:
        with pytest.raises(InputError, match=REFUSED[name]):
            read_network(CASES / name)
        return
    network = read_network(CASES / name)
    assert (network.size, len(network.senders) // 2) == OTHER.get(name, (5, 6))
    if name not in OTHER:
        assert links(network) == both_ways(HOUSE)
        assert "".join(network.labels) in ("01234", "12345", "ABCDE")
        assert (network.read_as == "a weight matrix") == ("W" in name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "option", "said"),
    [
        ("ego.edges", "--largest-part", "dropped 2 of the agents (7, 8)"),
        ("pandas_edges_default_header1.csv", "--network-header", "as an edge list"),
        ("id_first.csv", "--network-columns=2,target", "as an edge list"),
        ("adj01.csv", "--seed=0", "Metropolis"),
    ],
)
def test_the_terminal_and_the_saved_scenario_say_what_was_read(cli, name, option, said):
    done = cli("sensitivity dgd --iterations 3 --jobs 1 --network", CASES / name, option)
    assert ("5 agents and 6 links" in done.out, said in done.out) == (True, True)
    assert len(audit.run("privaudit-report/resolved-scenario.toml").network.edges) == 6


def test_a_first_row_that_may_be_a_header_is_named():
    (note,) = read_network(CASES / "pandas_edges_default_header1.csv").notes
    assert "--network-header" in note


def frame(graph):
    return nx.to_pandas_edgelist(graph)[["source", "target"]]


def matrix(graph):
    return nx.to_numpy_array(graph, sorted(graph))


def named(graph):
    return nx.to_pandas_adjacency(graph, sorted(graph))


def every_pair(graph):
    return named(graph).stack().rename_axis(["to", "from"]).rename("weight").reset_index()


def lines(start, form):
    def write(graph, file):
        head = start.format(n=len(graph), m=len(graph.edges))
        place = {node: n for n, node in enumerate(sorted(graph), 1)}
        file.write_text(head + "".join(form.format(place[a], place[b]) for a, b in graph.edges))

    return write


def dumped(make):
    return lambda graph, file: file.write_text(json.dumps(make(graph)))


def numbered(graph):
    return nx.convert_node_labels_to_integers(graph, ordering="sorted")


WRITERS = {
    "a.edgelist": nx.write_edgelist,
    "b.edgelist.gz": lambda g, f: nx.write_edgelist(g, f, data=False),
    "c.csv.bz2": lambda g, f: nx.write_edgelist(g, f, delimiter=","),
    "d.adjlist": nx.write_adjlist,
    "d.txt": nx.write_adjlist,
    "e.adjlist": nx.write_multiline_adjlist,
    "f.graphml": nx.write_graphml,
    "f.data": nx.write_graphml,
    "g.gexf": nx.write_gexf,
    "g.gml": nx.write_gml,
    "h.net": nx.write_pajek,
    "h.g6": lambda g, f: nx.write_graph6(g, str(f)),
    "h.s6": lambda g, f: nx.write_sparse6(g, str(f)),
    "i.json": dumped(nx.node_link_data),
    "j.json": dumped(nx.adjacency_data),
    "k.cyjs": dumped(nx.cytoscape_data),
    "l.json": dumped(nx.to_dict_of_lists),
    "m.json": dumped(nx.to_dict_of_dicts),
    "n.json": dumped(lambda g: {"edges": list(g.edges)}),
    "o.json": dumped(lambda g: matrix(g).tolist()),
    "p.json": lambda g, f: frame(g).to_json(f),
    "q.json": lambda g, f: frame(g).to_json(f, orient="split"),
    "r.jsonl": lambda g, f: frame(g).to_json(f, orient="records", lines=True),
    "r.json": lambda g, f: named(g).to_json(f),
    "s.csv": lambda g, f: frame(g).to_csv(f),
    "s.csv.zip": lambda g, f: frame(g).assign(id=7)[["target", "id", "source"]].to_csv(f, sep=";"),
    "s.csv.xz": lambda g, f: every_pair(g).to_csv(f, index=False),
    "s.tar.gz": lambda g, f: frame(g).set_axis([0, 1], axis=1).to_csv(f),
    "t.parquet": lambda g, f: every_pair(g).to_parquet(f),
    "t.feather": lambda g, f: frame(g).to_feather(f),
    "t.xlsx": lambda g, f: frame(g).to_excel(f),
    "u.csv": lambda g, f: named(g).to_csv(f),
    "u.tsv": lambda g, f: named(g).to_csv(f, sep="\t", index=False),
    "u.xlsx": lambda g, f: named(g).to_excel(f, startrow=2, startcol=1),
    "u.parquet": lambda g, f: named(g).rename(columns=str).to_parquet(f),
    "u.txt": lambda g, f: named(g).to_csv(f, sep=" ", index_label=False, quoting=2),
    "v.txt": lambda g, f: np.savetxt(f, matrix(g)),
    "v.csv": lambda g, f: np.savetxt(f, matrix(g), "%d", ","),
    "v.out": lambda g, f: np.savetxt(f, numbered(g).edges, header="source target"),
    "w.npy": lambda g, f: np.save(f, matrix(g).astype(bool)),
    "x.npy": lambda g, f: np.save(f, numbered(g).edges),
    "x.npz": lambda g, f: np.savez_compressed(f, A=matrix(g), order=np.arange(len(g))),
    "y.npz": lambda g, f: sparse.save_npz(f, nx.laplacian_matrix(g, sorted(g))),
    "y.mtx": lambda g, f: io.mmwrite(f, sparse.coo_array(matrix(g))),
    "z.mtx": lambda g, f: io.mmwrite(f, matrix(g)),
    "z.mat": lambda g, f: io.savemat(f, {"A": matrix(g), "n": len(g)}),
    "z4.mat": lambda g, f: io.savemat(f, {"A": matrix(g)}, format="4"),
    "zs.mat": lambda g, f: io.savemat(
        f, {"Problem": {"A": sparse.csc_array(matrix(g)), "name": "x"}}, do_compression=True
    ),
    "a.col": lines("c made\np edge {n} {m}\n", "e {} {}\n"),
    "a.gr": lines("p sp {n} {m}\nc arcs\n", "a {} {} 0\n"),
    "out.konect": lines("% sym unweighted\n% {m} {n} {n}\n", "{} {} 1 1230\n"),
    "snap.txt": lines("# Nodes: {n} Edges: {m}\n# FromNodeId\tToNodeId\n", "{}\t{}\n"),
    "counts.txt": lines("{n} {m}\n", "{} {}\n"),
    "bare.net": lines("*Vertices {n}\r\n*Arcs\r\n*Edges\r\n", "{} {}\r\n"),
    "a.dot": lambda g, f: f.write_text(
        "strict graph G {\n node [shape=box]; rankdir=LR\n"
        + "".join(f' "{a}" -- {b} [label="a -- b"]; // c\n' for a, b in g.edges)
        + "}"
    ),
}


def random_graph(seed):
    """Connected, of 3 to 14 agents. Paths, stars and rings are the easiest to misread."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 15)) if seed > 7 else 3 + seed // 2
    graph = (nx.path_graph, nx.cycle_graph, nx.empty_graph, nx.empty_graph)[seed % 4](size)
    if seed % 4 > 1:
        graph.add_edges_from(
            (int(rng.integers(n * (seed % 4 - 2) or 1)), n) for n in range(1, size)
        )
        graph.add_edges_from(nx.gnp_random_graph(size, 0.3 * (seed % 4 - 2), seed).edges)
    names = (lambda n: n, lambda n: n + 1, lambda n: f"site{n:02}")[seed % 3]
    return nx.relabel_nodes(graph, names)


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_a_random_graph_reads_back_the_same(tmp_path, name):
    for seed in range(24):
        graph = random_graph(seed)
        WRITERS[name](graph, tmp_path / name)
        network = read_network(tmp_path / name)
        rank = np.argsort(np.argsort([label.zfill(9) for label in network.labels]))
        assert {(rank[a], rank[b]) for a, b in links(network)} == both_ways(graph), seed


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_or_damaged_file_gets_an_error_that_names_it(tmp_path, name):
    """Plain text can be cut between two rows without a trace, and then gives a smaller network."""
    WRITERS[name](random_graph(11), file := tmp_path / name)
    whole, rng = file.read_bytes(), np.random.default_rng(0)
    for place in rng.integers(len(whole), size=12):
        for damaged in (whole[:place], whole[:place] + rng.bytes(2) + whole[place + 2 :]):
            file.write_bytes(damaged)
            try:
                message = name * (read_network(file).size > 1)
            except InputError as error:
                message = str(error)
            assert name in message


@pytest.mark.parametrize("name", ["a.col", "out.konect", "snap.txt", "counts.txt", "y.mtx"])
def test_a_format_that_counts_its_links_shows_a_lost_row(tmp_path, name):
    WRITERS[name](nx.complete_graph(6), file := tmp_path / name)
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match="cut short"):
        read_network(file)


def test_the_weights_of_a_matrix_are_kept(tmp_path):
    weights = np.eye(5) - 0.1 * nx.laplacian_matrix(HOUSE, range(5)).toarray()
    io.savemat(tmp_path / "w.mat", {"W": weights, "A": matrix(HOUSE)})
    with pytest.raises(InputError, match=r"several arrays \(W, A\).*--network-sheet"):
        read_network(tmp_path / "w.mat")
    network = read_network(tmp_path / "w.mat", NetworkOptions(sheet="W"))
    np.testing.assert_allclose(network.weights.toarray(), weights)
    parts = sparse.block_diag([np.eye(2), weights])
    cut = network_from(parts, "an array", NetworkOptions(largest_part=True))
    np.testing.assert_allclose(cut.weights.toarray(), weights)


@pytest.mark.parametrize(
    "make",
    [lambda g: g, frame, matrix, named, lambda g: list(g.edges), lambda g: np.array(g.edges).T],
)
def test_python_objects_are_taken_as_they_are(make):
    report = audit.sensitivity("dgd", network=make(HOUSE), iterations=2, trials=5)
    graph = nx.Graph([[report.network.agents[end] for end in e] for e in report.network.edges])
    assert nx.is_isomorphic(graph, HOUSE)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compression_is_told_by_content_and_the_limit_holds_inside(tmp_path, monkeypatch, pack):
    monkeypatch.setattr("audit.io.networks.reading.MOST_BYTES", 2**20)
    (file := tmp_path / "n.txt").write_bytes(pack((CASES / "W.npy").read_bytes()))
    assert read_network(file).size == 5
    for content, cause in (
        (b"1 2\n" * 2**19, "more than the limit"),
        (pickle.dumps(HOUSE), "pickle"),
    ):
        file.write_bytes(pack(content))
        with pytest.raises(InputError, match=cause):
            read_network(file)


def test_archives_and_arrays_that_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([HOUSE, None], dtype=object))
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        for name in ("adj01.csv", "arrow.txt"):
            archive.write(CASES / name, name)
    (tmp_path / "huge.mtx").write_text(
        "%%MatrixMarket matrix coordinate pattern general\n2000000000 2000000000 1\n1 2\n"
    )
    for name, cause in (("objects.npy", "pickled"), ("two.zip", "one file"), ("huge.mtx", "limit")):
        with pytest.raises(InputError, match=cause):
            read_network(tmp_path / name)


def test_konects_archive_with_two_kinds_of_agent(tmp_path):
    (tmp_path / "out.x").write_text("% bip unweighted\n1 1\n1 2\n2 2\n")
    with tarfile.open(tmp_path / "x.tar.bz2", "w:bz2") as archive:
        for name in ("x/meta.x", "x/out.x", "x/README.x"):
            archive.add(tmp_path / "out.x", name)
    assert read_network(tmp_path / "x.tar.bz2").labels == ("left 1", "left 2", "right 1", "right 2")


PATH = {
    "nodes": [{"id": n} for n in "abc"],
    "links": [{"source": "a", "target": "b"}, {"source": "b", "target": "c"}],
}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.json", json.dumps(PATH)),
        ("n.csv", "Source,Target\na,b\nb,c\nc,b\n"),
        ("n.csv", "My network\n\nb;c;0,5\r\na;b;2\r\n"),
        ("n.edgelist", "# made by networkx\na b {}\nb c {'weight': 2}\nc c {}\n"),
        ("n.csv", ",A,B,C\na,2/3,1/3,0\nc,0,1/3,2/3\nb,1/3,1/3,1/3\n"),
        ("n.csv", "Id,Type,Target,Source,Weight\n0,U,a,b,1\n1,U,c,b,1\n2,U,c,a,0.0\n"),
        ("n.csv", "km,from_city,to_city\n3,a,b\n4,b,c\n"),
        ("n.csv", "0,a,b\n1,b,c\n2,c,b\n"),
        ("n.txt", '"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n'),
        ("n.txt", "b likes a\nb likes c\n"),
        ("n.sif", "b\tpp\ta\tc\n"),
        ("n.gv", "digraph { b -> {a; c} }"),
        ("n.edgelist", "a b {'weight': 1}\nb c {}\na c {'weight': np.float64(0.0)}\n"),
        ("n.txt", "a b c\n0.667 0.333 0\n0.333 0.333 0.333\n0 0.333 0.667\n"),
    ],
)
def test_each_form_of_network_gives_the_same_path(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    network = read_network(tmp_path / name)
    assert network.labels == ("a", "b", "c")
    np.testing.assert_allclose(
        network.weights.toarray() * 3, [[2, 1, 0], [1, 1, 1], [0, 1, 2]], atol=3e-3
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.5,0.5\n0.4,0.6", r"symmetric W, but W\[1, 2\] = 0.5 and W\[2, 1\] = 0.4"),
        ("1.5,-0.5\n-0.5,1.5", r"non-negative weights, but W\[1, 2\] = -0.5"),
        ("0.5,0.4\n0.4,0.6", "agent 1's sums to 0.9"),
        (",a,b\na,0.5,0.5\nc,0.5,0.5", "'b' is in only one"),
        ("0,0,1\n1,0,2\n2,2,3\n3,3,4", "may be a saved index"),
        ("p,q,r\n1,2,3\n2,3,4\n3,4,1\n4,5,1", "--network-columns"),
        ("from,to\n1,2\nNA,2", "one is missing"),
        ("n/a,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0", "column '1': 'n/a' is not"),
        ("0,1,1,0,1\n1,0,1,0,0\n1,1,0,1,0\n0,0,1,0,1", "must be square"),
        ("0.5,0.25,0.25\n0.25,0.5,0.25", "must be square"),
        ("```\n1,2\n2,3\n```", "an edge needs two agents"),
        ("1,0\n0,1", "disconnected"),
        ("0.5,0.5\n0.5,x", "row 2, column '2': 'x' is not"),
        ("a,b\nb\nb,c", "row 2: an edge needs two agents"),
        ("a,b\nc,d\nd,e", "disconnected"),
    ],
)
def test_a_bad_matrix_or_edge_list_names_the_entry(tmp_path, text, cause):
    (tmp_path / "n.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_network(tmp_path / "n.csv")
