import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from helpers import SIR, chain, chances, regular_outbreak
from typer.testing import CliRunner

import broadstreet as bs
from broadstreet._cli import app

DISEASE = "--transmission 0.5 --recovery 0.3"
INFER = f"infer contacts.csv seen.csv {DISEASE}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for frame, name in zip(chain(), ["contacts.csv", "seen.csv"], strict=True):
        frame.to_csv(name, index=False)
    return tmp_path


def run(line, code=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_help_loads_neither_numba_nor_pandas():
    command = [sys.executable, "-X", "importtime", "-m", "broadstreet", "infer", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "pandas", "numpy"}


def test_results_go_to_stdout_and_assumptions_to_stderr():
    result = run(INFER)
    assert "The most likely source is b, with a probability of 45.0%." in result.stdout
    assert "infectious at 3, and not known to be" in result.stdout
    assert "5 people, 4 contacts, 3 steps of 1, 1 source infected at 0" in result.stderr
    expected = chances(bs.infer(*chain(), SIR))
    rows = [line.split(",") for line in run(f"{INFER} --format csv").stdout.splitlines()]
    assert {name: float(p) for name, p in rows[1:]} == expected
    printed = json.loads(run(f"{INFER} --format json").stdout)["sources"]
    assert {row["id"]: row["probability"] for row in printed} == pytest.approx(expected)


def test_values_by_id_come_from_flags_and_files(folder):
    (folder / "recovery.csv").write_text("id,recovery\na,0.1\nb,0.2\nc,0.3\nd,0.4\ne,0.5\n")
    line = "infer contacts.csv seen.csv --transmission 0.5 --recovery recovery.csv --format json"
    found = json.loads(run(f"{line} --source-weights e=30").stdout)["log_likelihood"]
    model = bs.Model(0.5, dict(zip("abcde", [0.1, 0.2, 0.3, 0.4, 0.5], strict=True)))
    assert found == bs.infer(*chain(), model, source_weights={"e": 30}).log_likelihood


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"infer nothing.csv seen.csv {DISEASE}", "nothing.csv: there is no such file"),
        (f"infer . seen.csv {DISEASE}", "cannot be read"),
        (f"infer seen.csv contacts.csv {DISEASE}", "seen.csv: a column is missing"),
        (f"infer seen.csv {DISEASE}", "Give two files"),
        ("infer contacts.csv seen.csv --transmission 2", "transmission is '2'"),
        (f"{INFER} --out seen.csv", "cannot be written"),
        (f"{INFER} --threads 0", "threads is 0"),
        (f"{INFER} --start 3", "seen.csv, row"),
        (f"{INFER} --workers 2 --scheduler x", "not both"),
        ("fit contacts.csv seen.csv --grid bp", "needs --out"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(line, message):
    result = run(line, code=2)
    said = [line for line in result.stderr.splitlines() if not line.startswith("Compiling")]
    assert (result.stdout, len(said)) == ("", 1)
    assert message in said[0]


def test_simulate_fit_and_evaluate(folder):
    regular_outbreak()[0].to_csv("town.csv", index=False)
    run(f"simulate town.csv {DISEASE} --end 7 --min-size 80 --hidden 0.1 --seed 1 --out truth")
    assert len(pd.read_csv("truth/observations.csv")) == 270
    fitted = run("fit town.csv truth/observations.csv --format json --grid bp --out fit")
    for row, truth in zip(json.loads(fitted.stdout)["estimates"], [0.5, 0.3], strict=True):
        assert row["estimate"] == pytest.approx(truth, abs=0.1)
    assert (folder / "fit/likelihood.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "Estimated from the data" in run("infer town.csv truth/observations.csv --out fit").stderr
    )
    assert not (folder / "fit/estimates.csv").exists()
    scored = run(f"evaluate town.csv {DISEASE} --end 3 --methods bp,jordan --outbreaks 4 --out e")
    assert "source ranked first" in scored.stdout
    assert list(pd.read_csv("e/evaluation.csv")["method"]) == ["bp", "jordan"]


def test_check_shows_what_was_understood(folder):
    (folder / "list.csv").write_text("case_id,date_of_onset\na,1\n,2\n")
    shown = run("check contacts.csv list.csv").stdout
    assert "list.csv: line list, 2 rows, 1 person and 1 with no id" in shown
    assert "Problem: list.csv, row 3: no id" in shown
    assert "Together: 6 people" in shown


def test_the_demo_shows_the_answer_beside_the_truth():
    shown = run("demo").stdout
    assert "simulated" in shown
    assert any(line.rstrip().endswith("the source") for line in shown.splitlines())


def test_ids_stay_text(folder):
    names = ["=1+1", "[red]x[/red]", "a\x1b[2Jb"]
    pd.DataFrame({"i": names[:2], "j": names[1:]}).to_csv("contacts.csv", index=False)
    pd.DataFrame({"id": names, "state": "I", "time": 3}).to_csv("seen.csv", index=False)
    shown = run(f"{INFER} --out out").stdout
    assert "[red]x[/red]" in shown
    assert "a\\x1b[2Jb" in shown
    assert "'=1+1" in set(pd.read_csv("out/sources.csv")["id"])
    run(f"simulate contacts.csv {DISEASE} --end 2 --out again")
    assert run(f"infer contacts.csv again/observations.csv {DISEASE}").stderr.count("3 people") == 1


def test_ctrl_c_stops_a_long_run():
    contacts, seen, _ = regular_outbreak(3000, hidden=0.9, end=12, min_size=1000)
    contacts.to_csv("contacts.csv", index=False)
    seen.to_csv("seen.csv", index=False)
    endless = f"{INFER} --method bp --tolerance 0 --max-iterations 1000000".split()
    command = [sys.executable, "-m", "broadstreet", *endless]
    options = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), "text": True}
    with subprocess.Popen(command, stderr=subprocess.PIPE, **options) as process:
        assert any("Passing messages" in line for line in process.stderr)
        time.sleep(0.2)
        os.kill(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        assert "Traceback" not in process.stderr.read()
