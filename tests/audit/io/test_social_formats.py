"""Pajek, UCINET's DL, LGL, GraphML with spaces, and names that nearly match."""

import pytest

from audit.io.networks.links import NetworkOptions
from audit.io.networks.reading import read_network
from mechanisms import InputError

PATH = {("a", "b"), ("b", "c")}
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="k" for="node" attr.name="on" attr.type="boolean"><default> false </default></key>
<graph edgedefault="undirected"><node id="a"><data key="k">
   true
</data></node><node id="b"/><node id="c"/>
<edge source="a" target="b"/><edge source="b" target="c"/></graph></graphml>"""
FILES = {
    "title.net": 'My net\n\n*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Edges\n1 2\n2 3\n',
    "matrix.net": '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Matrix\n0 1.5 0\n1.5 0\n1 0 1 0\n',
    "full.dl": "DL N=3\nFORMAT = FULLMATRIX\nLABELS:\na,b,c\nDATA:\n0 1 0\n1 0 1\n0 1 0",
    "saved.txt": 'DL\nN=3\nROW LABELS:\n"a"\n"b"\n"c"\nCOLUMN LABELS:\n"a"\n"b"\n"c"\n'
    'LEVEL LABELS:\n"Page 1"\nDATA:\n 0 1 0\n 1 0 1\n 0 1 0\n',
    "embedded.dl": "dl n=3\nlabels embedded\ndata:\n a b c\na 0 1 0\nb 1 0 1\nc 0 1 0\n",
    "lower.dl": "dl n=3 format=lowerhalf diagonal=absent\nlabels:\na b c\ndata:\n1\n0 1\n",
    "upper.dl": "dl n=3 format=upperhalf\nlabels:\na b c\ndata:\n0 1 0\n0 1\n0\n",
    "edges.dl": "dl n=3 format=edgelist1\nlabels:\na,b,c\ndata:\n1 2 1\n2 3 4.5\n1 3 0\n",
    "named.dl": "dl\nformat=edgelist1\nn=3\nlabels embedded:\ndata:\na b\nb c\n",
    "nodes.dl": "dl n = 3, format = nodelist1\nlabels embedded\ndata:\nb a c\n",
    "plain.lgl": "# a\nb\n# b\nc\n",
    "lgl.txt": "# a\nb\n# b\nc\n",
    "weights.lgl": "# b\na 0.5\nc 2\n",
    "spaces.graphml": GRAPHML,
}


def links_of(path, **options):
    network = read_network(path, NetworkOptions(**options))
    ends = zip(network.senders, network.receivers, strict=True)
    return {tuple(sorted((network.labels[a], network.labels[b]))) for a, b in ends}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_each_is_the_same_path(name, newline, tmp_path):
    (tmp_path / name).write_text(FILES[name], newline=newline)
    assert links_of(tmp_path / name) == PATH


@pytest.mark.parametrize(("name", "count"), [("pajek_title.net", 3), ("pajek_matrix.net", 6)])
def test_files_as_pajek_saves_them(name, count, root):
    assert len(links_of(root / "tests/cases/networks" / name)) == count


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("*Vertices 3\n*Matrix\n0 1 0\n1 0 1\n", "needs 9 numbers"),
        ("dl n=3\ndata:\n0 1 0\n1 0 1\n0 1", "needs 9 numbers"),
        ("dl n=3 nm=2\ndata:\n0 1 0\n", "several matrices"),
        ("dl nr=2 nc=3\ndata:\n0 1 0\n1 0 1", "two kinds of agent"),
        ("dl n=3 format=edgelist1\ndata:\n1 2\n2 4\n", "declares 3 agents"),
        ("dl n=3 format=edgelist1\nlabels embedded\ndata:\na b\nb c\nc a.\n", "declares 3 agents"),
    ],
)
def test_one_that_is_cut_short_or_holds_more_is_refused(text, words, tmp_path):
    (tmp_path / "n.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        links_of(tmp_path / "n.txt")


@pytest.mark.parametrize(
    ("ours", "slip"),
    [
        ("Anna", "Anna."),
        ("Anna", "\uff21\uff4e\uff4e\uff41"),
        ("Anna", "\u0410nna"),
        ("Anna", "An\u00adna"),
        ("Anna", "\x1b[32mAnna\x1b[0m"),
        ("Jose", "Jos\u00e9"),
        ("St Mary", "St. Mary"),
        ("node-1", "node_1"),
        ("O'Neil", "O\u2019Neil"),
    ],
)
def test_a_near_miss_is_named_with_both_spellings(ours, slip, tmp_path):
    file = tmp_path / "n.csv"
    file.write_text(f"from,to\n{ours},Ben\nBen,Carl\nCarl,{slip}\n", encoding="utf-8")
    with pytest.raises(InputError, match="look like one agent") as caught:
        links_of(file)
    assert all(repr(name) in str(caught.value) for name in (ours, slip))
    assert len(links_of(file, keep_case=True)) == 3


@pytest.mark.parametrize(
    "names",
    [
        ("n1.2", "n12"),
        ("(1, 23)", "(12, 3)"),
        ("(0, -1)", "(0, 1)"),
        ("r1-12", "r11-2"),
        ("A+", "A-"),
        ("A", "A'"),
        ("\u304b", "\u304c"),
        ("\u03b1", "a"),
    ],
)
def test_names_that_are_meant_to_differ_are_kept(names, tmp_path):
    file = tmp_path / "n.csv"
    file.write_text('from,to\n"{}",hub\nhub,"{}"\n'.format(*names), encoding="utf-8")
    assert len(links_of(file)) == 2
