import runpy

import numpy as np
import pytest

import audit
from mechanisms import InputError

SIZE = {"trials": 120, "iterations": 5}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "options", "suffix", "block"),
    [("algorithm1", "", "csv", 120), ("correlated-randomness", "--parquet", "parquet", 50)],
)
def test_auditing_an_export_gives_the_live_figures(
    cli, monkeypatch, mechanism, options, suffix, block
):
    monkeypatch.setattr("audit.sources.blocks._MOST_TRIALS", block)
    assert (
        cli(
            f"export {mechanism} --trials 120 --iterations 5 --dimension 2 "
            f"--network ring:5 --out log {options}"
        ).status
        == 0
    )
    live = audit.compare(
        mechanism, dimension=2, network="ring:5", attacks=["messages"], checks=["leakage"], **SIZE
    ).results[0]
    for file, secret in (("secrets", "data"), ("gradients", "gradient")):
        logged = audit.trace(
            f"log/messages.{suffix}", secrets=f"log/{file}.{suffix}", network="log/network.csv"
        )
        for entry in logged.results[0].leakage:
            same = live.leak(entry.threat, secret)
            assert (entry.m_nmi, entry.noise_floor) == pytest.approx((same.m_nmi, same.noise_floor))
            assert entry.recovered is None


def record(folder, shift=0.0, seed=0, trials=60):
    """Agent a sends its secret, 0 or `shift`, under Laplace noise of scale 1."""
    rng = np.random.default_rng(seed)
    with audit.Recorder(folder) as recorder:
        for trial in range(trials):
            recorder.secret(trial, "a", rng.normal())
            recorder.message(trial, 0, "a", "б", "x", shift + rng.laplace())
            recorder.message(trial, 0, "б", None, "wide", rng.normal(size=2))
    return folder / "messages.csv"


@pytest.mark.slow
def test_two_logs_bound_epsilon_and_two_of_one_problem_do_not(tmp_path):
    plain, same, shifted = (
        record(tmp_path / str(n), shift, n, 6000) for n, shift in enumerate((0, 0, 1.0))
    )
    found = audit.trace(plain, adjacent=shifted, epsilon=0.5, out=tmp_path).results[0].epsilon
    assert "is false" in (tmp_path / "report.html").read_text()
    assert found.verdict == "refuted"
    assert 0.7 < found.attack <= 1
    assert audit.trace(plain, adjacent=same, epsilon=0.1).results[0].epsilon.verdict == "consistent"


@pytest.mark.slow
def test_a_log_that_leaks_nothing_stays_at_the_floor_in_any_order(cli, tmp_path):
    path = record(tmp_path, trials=400)
    first = cli("trace messages.csv --secrets secrets.csv")
    assert "learned nothing" in first.out
    header, *rows = path.read_text(encoding="utf-8").splitlines()
    path.write_text("\n".join([header.upper(), *rows[::-1]]), encoding="utf-16")
    assert (
        cli("trace messages.csv --secrets secrets.csv").report["results"] == first.report["results"]
    )


@pytest.mark.parametrize(
    ("file", "edit", "cause"),
    [
        (
            "messages",
            lambda rows: [*rows, rows[3]],
            r"row 122: it repeats row 4 \(trial 1, iteration 0, message x",
        ),
        (
            "messages",
            lambda rows: [*rows, "0,1.5,a,б,x,1,"],
            "row 122, column 'iteration': '1.5' is not",
        ),
        (
            "messages",
            lambda rows: [*rows, "0,1,a,a,x,1,"],
            "row 122, column 'receiver': an agent sends to itself",
        ),
        (
            "messages",
            lambda rows: [*rows, "0,1,б,,wide,1,"],
            "row 122, column 'v1': the cell is empty",
        ),
        ("secrets", lambda rows: rows[:-1], "trial 59 of .* has no secret"),
        (
            "secrets",
            lambda rows: [row.replace(",a,", ",c,") for row in rows],
            "agent 'c', who is not in the log",
        ),
        (
            "secrets",
            lambda rows: [*rows[:-1], rows[-1].replace(",a,", ",a.,")],
            r"'a' and 'a\.' look like one agent",
        ),
    ],
)
def test_a_damaged_log_is_refused_with_the_place(tmp_path, file, edit, cause):
    record(tmp_path)
    path = tmp_path / f"{file}.csv"
    path.write_text(
        "\n".join(edit(path.read_text(encoding="utf-8").splitlines())), encoding="utf-8"
    )
    with pytest.raises(InputError, match=cause):
        audit.trace(tmp_path / "messages.csv", secrets=tmp_path / "secrets.csv")


def test_a_near_miss_among_the_senders_is_named_with_both_spellings(tmp_path):
    record(tmp_path)
    with (tmp_path / "messages.csv").open("a", encoding="utf-8") as file:
        file.write("0,1,A,б,x,1,\n")
    report = audit.trace(tmp_path / "messages.csv", secrets=tmp_path / "secrets.csv")
    assert "'A' and 'a' look like one agent" in report.model_dump_json()


def test_a_secret_that_is_sent_once_late_in_a_log_is_found(tmp_path):
    rng = np.random.default_rng(0)
    with audit.Recorder(tmp_path) as recorder:
        for trial, secret in enumerate(rng.normal(size=60)):
            recorder.secret(trial, 1, secret)
            recorder.message(trial, 45, 1, 2, "debug", secret)
            for k in range(1, 60):
                recorder.message(trial, k, 1, 2, "x", rng.normal())
    report = audit.trace(tmp_path / "messages.csv", secrets=tmp_path / "secrets.csv")
    found = report.results[0].leak("eavesdropper", "data")
    assert (found.m_nmi, found.iteration) == (pytest.approx(1), 45)


def test_the_recorder_copies_what_it_is_given(tmp_path):
    buffer = np.ones(2)
    with audit.Recorder(tmp_path) as recorder:
        recorder.message(1, 1, "a", None, "x", buffer[:])
        buffer[:] = 7
    assert (tmp_path / "messages.csv").read_text().splitlines()[1] == "1,1,a,,x,1.0,1.0"


def test_the_stored_sample_of_the_log_format_still_opens(root):
    samples = root / "tests/samples"
    report = audit.trace(samples / "messages-1.csv", secrets=samples / "secrets-1.csv")
    assert report.results[0].leak("eavesdropper", "data").error < 1e-6


@pytest.mark.slow
def test_tvopts_noisy_network_leaks_the_difference_of_coordinates(root, tmp_path):
    pytest.importorskip("tvopt")
    example = runpy.run_path(root / "examples/tvopt_audit.py")
    rng = np.random.default_rng(1)

    class Mended(example["RecordedNetwork"]):
        def send(self, sender, receiver, packet):
            super().send(sender, receiver, packet + rng.normal(size=packet.shape))

    leaks = []
    for network in (example["RecordedNetwork"], Mended):
        example["record"](tmp_path, network)
        report = audit.trace(tmp_path / "messages.csv", secrets=tmp_path / "secrets.csv")
        leaks.append(report.results[0].leak("eavesdropper", "data").m_nmi)
    assert leaks[0] > 0.95
    assert leaks[1] < 0.15
