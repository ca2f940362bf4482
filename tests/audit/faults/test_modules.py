"""Two users' modules with one name are kept apart."""

import importlib
import sys

import pytest

import audit

HERE = "import sys, pathlib; sys.path.insert(0, str(pathlib.Path(__file__).parent / 'lib'))"
WAYS = {
    "at the top": ("from helper import FACTOR", "factor = FACTOR", "helper.py"),
    "when it runs": ("", "import helper; factor = helper.FACTOR", "helper.py"),
    "by importlib": (
        "import importlib",
        "factor = importlib.import_module('helper').FACTOR",
        "helper.py",
    ),
    "from a bare package": ("import utils.noise", "factor = utils.noise.FACTOR", "utils/noise.py"),
    "from a path of its own": (f"{HERE}; import helper", "factor = helper.FACTOR", "lib/helper.py"),
    "through another": ("import middle", "factor = middle.factor()", "helper.py"),
}
MIDDLE = "def factor():\n    import helper\n    return helper.FACTOR\n"


def verdicts(names, **keys):
    rows = [{"name": name, "label": str(place)} for place, name in enumerate(names)]
    settings = {"checks": ["epsilon"], "attack_trials": 200, "iterations": 20, **keys}
    report = audit.run("paper-table", mechanisms=rows, **settings)
    return [result.epsilon.verdict for result in report.results]


def both(rule, way):
    head, factor, file = WAYS[way]
    files = [{file: f"FACTOR = {value}", "middle.py": MIDDLE} for value in (1.0, 0.1)]
    return [rule(name, head, factor, **own) for name, own in zip("ab", files, strict=True)]


def test_the_scenario_with_two_helpers(faults):
    report = audit.run(faults / "two_helpers/both.toml", jobs=1)
    assert [result.epsilon.verdict for result in report.results] == ["consistent", "refuted"]


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("way", WAYS)
def test_each_file_gets_its_own_neighbour(rule, way, jobs):
    assert verdicts(both(rule, way), jobs=jobs) == ["consistent", "refuted"]


@pytest.mark.slow
@pytest.mark.parametrize("way", ["at the top", "when it runs", "from a bare package"])
def test_so_it_does_on_dask(rule, way):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as own:
        found = verdicts(both(rule, way), scheduler=own.scheduler_address)
    assert found == ["consistent", "refuted"]


@pytest.mark.parametrize("way", ["at the top", "when it runs"])
@pytest.mark.parametrize("loaded", [False, True])
def test_the_callers_own_helper_is_neither_used_nor_lost(rule, way, loaded, tmp_path, monkeypatch):
    (tmp_path / "shelf.py").write_text("FACTOR = 1.0")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "shelf", None)
    del sys.modules["shelf"]
    mine = importlib.import_module("shelf") if loaded else None
    head, factor, _ = (text.replace("helper", "shelf") for text in WAYS[way])
    assert verdicts([rule("b", head, factor, **{"shelf.py": "FACTOR = 0.1"})], jobs=1) == [
        "refuted"
    ]
    assert importlib.import_module("shelf").FACTOR == 1.0
    assert mine in (None, sys.modules["shelf"])
