import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest


def blocks(path):
    return re.findall(r"```(\w+)\n(.*?)```", path.read_text(encoding="utf-8"), flags=re.DOTALL)


def follow(page, cli, folder, capsys):
    """Does what a guide says, and returns each command's report.

    A block that opens with a file's name is saved, and a block of text is some of the last output.
    """
    said, reports, source = "", [], None
    for language, text in blocks(page):
        if named := re.match(r"# (\w+\.(?:py|toml))\n", text):
            (source := folder / named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, {})
            said = capsys.readouterr().out
        elif language == "sh":
            for line in text.splitlines():
                words = shlex.split(line, comments=True)[1:]
                done = cli(*words, out=words[-1] if "--out" in words else "privaudit-report")
                assert done.status == int("# exits with 1" in line), line
                said, reports = done.out, [*reports, done.report]
        elif language == "text":
            assert all(line in said for line in text.splitlines()), text
        else:
            assert language == "diff"
            old, new = ("".join(re.findall(f"^[{s}](.*\n)", text, re.MULTILINE)) for s in "-+")
            source.write_text(
                source.read_text(encoding="utf-8").replace(old, new), encoding="utf-8"
            )
    return reports


@pytest.mark.slow
@pytest.mark.parametrize("guide", ["paper", "claim", "code", "report", "ci"])
def test_a_guide_does_what_it_says(guide, root, cli, tmp_path, capsys):
    assert follow(root / f"docs/guides/{guide}.md", cli, tmp_path, capsys)


@pytest.mark.slow
def test_the_comparison_has_the_guides_table(root, cli, tmp_path, capsys):
    page = root / "docs/guides/compare.md"
    rows = re.findall(r"\| `.*` \| (.*) \|", page.read_text(encoding="utf-8"))
    for row, result in zip(rows, follow(page, cli, tmp_path, capsys)[0]["results"], strict=True):
        best = [e for e in result["leakage"] if e["strongest"] and e["secret"] == "gradient"]
        shown = [float(cell) for cell in row.split(" | ")]
        assert [each["m_nmi"] for each in best] == pytest.approx(shown, abs=0.02)


@pytest.mark.slow
def test_the_study_of_people_finds_what_it_says(root, cli, tmp_path, capsys):
    reports = follow(root / "docs/guides/people.md", cli, tmp_path, capsys)
    found = [report["results"][0] for report in reports]
    verdicts = [(own["epsilon"]["verdict"], own["epsilon"]["proved"]) for own in found]
    assert verdicts == [("consistent", True), ("refuted", False), ("consistent", True)]
    figures = [(own["membership"][0]["auc"], own["utility"]["reached"]) for own in found]
    assert [round(x, 2) for own in figures for x in own] == [1, 0.74, 1, 0.74, 0.58, 0.5]


def test_the_readmes_example_runs(root, capsys):
    (code,) = (text for language, text in blocks(root / "README.md") if language == "python")
    exec(code, {})
    assert "refuted 2.0" in capsys.readouterr().out


@pytest.mark.slow
def test_the_notebook_goes_from_a_refutation_to_a_proof_and_a_table(root, tmp_path, monkeypatch):
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(root / "examples/from_algorithm_to_proof.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    shown = [
        out["data"]["text/html"]
        for c in notebook.cells
        for out in c.get("outputs", ())
        if "data" in out
    ]
    for page, words in zip(shown, ["Refuted", "Proved", "M-NMI", "<table"], strict=True):
        assert words in page


def test_the_citation_has_the_packages_version(root):
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert f"\nversion: {project['version']}\n" in (root / "CITATION.cff").read_text(
        encoding="utf-8"
    )


@pytest.mark.slow
def test_the_development_page_adds_an_adjacency(root, capsys):
    exec(blocks(root / "docs/development.md")[-1][1], {})
    assert capsys.readouterr().out == "4.0\n"


@pytest.mark.slow
def test_the_development_page_adds_a_check_to_a_copy_of_the_packages(root, tmp_path):
    for package in ("attacks", "audit", "mechanisms", "reports"):
        shutil.copytree(root / package, tmp_path / package)
    *modules, (_, diff), _ = blocks(root / "docs/development.md")
    for _, text in modules:
        (tmp_path / text.split()[1]).write_text(text, encoding="utf-8")
    for name, lines in re.findall(r"--- (.*)\n((?:[ +].*\n)+)", diff):
        old, new = ("".join(re.findall(f"^[{s}](.*\n)", lines, re.MULTILINE)) for s in (" ", " +"))
        text = (tmp_path / name).read_text(encoding="utf-8")
        (tmp_path / name).write_text(text.replace(old, new), encoding="utf-8")
    code = "import audit; audit.compare('dgd', 'dpop', checks=['noiseless'], trials=5, out='out')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Messages without noise" in page
    assert page.split('id="findings"')[1].count("has no declared noise") == 1
    assert (tmp_path / "out/noiseless.csv").read_text().split()[1:] == ["dgd,x", "dpop,"]


def test_the_readmes_links_lead_somewhere(root):
    """The manual's own are checked when its site is built."""
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", (root / "README.md").read_text("utf-8"))
    for target, anchor in links:
        assert (root / target).exists(), target
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in (root / target).read_text("utf-8").lower()
