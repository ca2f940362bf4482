import re
import shlex

import pytest


def blocks(path):
    return re.findall(r"```(\w+)\n(.*?)```", path.read_text(encoding="utf-8"), flags=re.DOTALL)


def test_the_tutorial_does_what_it_says(root, cli, tmp_path):
    source, statuses, done = tmp_path / "mine.py", [], None
    for language, text in blocks(root / "docs/tutorial.md"):
        if language == "python" and not source.exists():
            source.write_text(text)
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
    assert statuses == [1, 1, 0]


@pytest.mark.parametrize(
    ("page", "printed"), [("README.md", "1.0101"), ("docs/commands.md", "dgd 1.0")]
)
def test_python_examples_run(root, tmp_path, monkeypatch, capsys, page, printed):
    monkeypatch.chdir(tmp_path)
    (code,) = (text for language, text in blocks(root / page) if language == "python")
    exec(code, {})
    assert printed in capsys.readouterr().out


def test_links_lead_somewhere(root):
    for page in [root / "README.md", *root.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
