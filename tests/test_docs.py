import re
import shlex
import shutil
import subprocess
import sys

import pytest


def blocks(path):
    return re.findall(r"```(\w+)\n(.*?)```", path.read_text(encoding="utf-8"), flags=re.DOTALL)


@pytest.mark.slow
def test_the_tutorial_does_what_it_says(root, cli, tmp_path):
    names, statuses, done = iter(["mine.py", "sgd.py"]), [], None
    for language, text in blocks(root / "docs/tutorial.md"):
        if language == "python" and "(Mechanism)" in text:
            (source := tmp_path / next(names)).write_text(text)
        elif language == "python":
            exec(text, scope := {})
            scope["test_my_claim"]()
        elif language == "sh":
            done = cli(*shlex.split(text)[1:])
            statuses.append(done.status)
        elif language == "text":
            assert all(line in done.out for line in text.splitlines())
        else:
            old, new = (
                "".join(re.findall(f"^[{sign}](.*\n)", text, re.MULTILINE)) for sign in "-+"
            )
            source.write_text(source.read_text().replace(old, new))
    assert statuses == [1, 1, 0, 1, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "refuted 2.0\n1.0101"),
        ("docs/programs.md", "consistent 1.0"),
        ("docs/commands.md", "dgd 1.0"),
    ],
)
def test_python_examples_run(root, tmp_path, monkeypatch, capsys, page, printed):
    monkeypatch.chdir(tmp_path)
    exec("".join(text for language, text in blocks(root / page) if language == "python"), {})
    assert printed in capsys.readouterr().out


@pytest.mark.slow
def test_the_commands_for_comparing_run(root, cli):
    lines = "".join(text for _, text in blocks(root / "docs/comparing.md")).splitlines()
    assert [cli(*shlex.split(line)[1:]).status for line in lines] == [0, 0, 0, 0]


@pytest.mark.slow
def test_the_study_of_people_finds_what_it_says(root, cli, tmp_path):
    (_, making), (_, scenario), (_, commands) = blocks(root / "docs/people.md")
    exec(making, {})
    (tmp_path / "study.toml").write_text(scenario)
    lines = [shlex.split(line)[1:] for line in commands.splitlines()]
    found = [cli(*line, out=line[-1]).report["results"][0] for line in lines]
    verdicts = [(own["epsilon"]["verdict"], own["epsilon"]["proved"]) for own in found]
    assert verdicts == [("consistent", True), ("refuted", False), ("consistent", True)]
    figures = [(own["membership"][0]["auc"], own["utility"]["reached"]) for own in found]
    assert [round(x, 2) for own in figures for x in own] == [1, 0.74, 1, 0.74, 0.58, 0.5]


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


def test_links_lead_somewhere(root):
    for page in [root / "README.md", *root.glob("docs/*.md")]:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8")
        ):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in anchors, f"{page.name} links to {target}#{anchor}"
