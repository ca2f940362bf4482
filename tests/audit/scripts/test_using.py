"""The privacy table of a script, and the command line."""

import json
import math
import re
import time
from functools import partial

import numpy as np
import pytest
from typer.testing import CliRunner

import audit
from audit.cli.main import app
from cases.scripts import coalition, muffliato
from mechanisms import InputError
from reports.results import Report


def draw(rng):
    return rng.normal(size=8)


def test_the_bits_are_those_of_a_gaussian_channel_and_a_far_agent_learns_nothing():
    script = partial(muffliato, sigma=0.5, rounds=2)
    observers = [{"kind": "eavesdropper"}, coalition(2), coalition(5)]
    result = audit.compare_program(script, draw=draw, target=1, adversaries=observers).results[0]
    heard, near, far = (result.leak(threat.label, "data") for threat in result.threats)
    for found in (heard, near):
        assert found.bits == pytest.approx(math.log2(1 + 4) / 2, abs=0.15)
    assert not far.detected


def test_an_agent_two_hops_away_undoes_the_gossip():
    script = partial(muffliato, sigma=1e-6, rounds=4)
    report = audit.compare_program(script, draw=draw, target=1, adversaries=[coalition(3)])
    assert report.results[0].leak("coalition of agent 3", "data").m_nmi > 0.9


def test_mechanisms_stand_beside_it_and_the_report_opens_again(tmp_path):
    report = audit.compare_program(muffliato, draw=draw, beside=["dgd"], trials=200, out=tmp_path)
    assert [result.label for result in report.results] == ["muffliato", "dgd"]
    assert json.loads((tmp_path / "report.json").read_text())["format"] == 3
    assert (
        Report.model_validate_json((tmp_path / "report.json").read_text()).results == report.results
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"draw": lambda: 0}, "draw must take a generator"),
        ({"draw": draw, "target": 99}, "unknown agent"),
        ({"draw": draw, "trials": 1}, "trials"),
    ],
)
def test_bad_settings_are_named(keys, words):
    with pytest.raises(InputError, match=words):
        audit.compare_program(muffliato, **keys)


def test_a_script_without_marks_is_told_to_add_them():
    with pytest.raises(InputError, match=r"audit\.send"):
        audit.compare_program(np.sum, draw=draw)


def test_the_commands_in_the_starter_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = CliRunner()
    assert runner.invoke(app, ["init", "--script"]).exit_code == 0
    commands = re.findall(r"privaudit (.*)", (tmp_path / "my_script.py").read_text())
    verified, compared = (runner.invoke(app, command.split()) for command in commands)
    assert (verified.exit_code, compared.exit_code) == (0, 0)
    assert "proved" in verified.output
    assert "M-NMI" in compared.output


def test_a_script_that_hangs_is_undecided_for_the_observer_that_was_asked_about():
    def stalls(data):
        muffliato(data)
        while data[0] > 0.5:
            time.sleep(0.01)

    pair = np.zeros(8), np.eye(8)[0]
    report = audit.verify_program(stalls, [pair], epsilon=9, adversaries=[coalition(2)], seconds=1)
    found = report.results[0].epsilon
    assert (found.verdict, found.observer) == ("undecided", "coalition of agent 2")
