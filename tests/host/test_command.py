import csv
import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from hybridlang.cli import simulate


def rows(name):
    with open(name, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_check_summarises_without_a_c_compiler(hybridc, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "Filling, Full" in hybridc("check store").out
    assert hybridc("check store --json").json["states"] == ["energy"]
    missing = hybridc("estimate store --set start=0")
    assert missing.status == 1
    assert "no-such-compiler" in missing.err


def test_show_writes_equations_and_a_graph(hybridc):
    assert "Filling" in hybridc("show store --graph modes.dot").out
    assert "digraph" in Path("modes.dot").read_text()


def test_estimate_prints_declared_units(hybridc):
    result = hybridc("estimate store --set start=500Wh --set supply=3 --until 90min --json").json
    assert result["paths"] == 1
    assert result["measures"]["stored"] == pytest.approx({"mean": 5, "stderr": 0, "low": 5, "high": 5, "unit": "kWh"})
    assert result["measures"]["warmest"]["mean"] == pytest.approx(25)
    assert result["parameters"]["start"] == 0.5


def test_a_drawn_seed_is_reported_and_repeats_the_run(hybridc):
    first = hybridc("estimate walk --json").json
    assert (first["paths"], first["method"], first["step"]) == (10_000, "heun", 0.05)
    assert hybridc(f"estimate walk --json --seed {first['seed']}").json == first
    assert hybridc("estimate walk --json").json["seed"] != first["seed"]


def test_an_unbounded_interval_is_still_json(hybridc):
    out = hybridc("estimate walk --paths 1 --json").out
    assert json.loads(out, parse_constant=pytest.fail)["measures"]["last"]["high"] is None


def test_simulate_writes_rows_events_and_a_plot(hybridc):
    done = hybridc("simulate store --set start=7 --every 30min --out a.csv --events e.csv --plot a.png")
    assert done.status == 0
    table = rows("a.csv")
    assert [float(row["t"]) for row in table] == [0, 1800, 3600, 5400, 7200]
    assert [float(row["energy"]) for row in table] == pytest.approx([7, 8, 9, 10, 10])
    assert (table[0]["mode"], table[-1]["mode"]) == ("Filling", "Full")
    (event,) = rows("e.csv")
    assert (float(event["t"]), event["source"], event["target"]) == (pytest.approx(5400), "Filling", "Full")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_a_streamed_ensemble_is_the_same_as_a_held_one(hybridc, monkeypatch):
    line = "simulate walk --paths 40 --seed 1 --every 0.1 --vars x"
    hybridc(f"{line} --out held.csv --bands held-bands.csv")
    monkeypatch.setattr(simulate, "HELD_VALUES", 10)
    hybridc(f"{line} --out streamed.csv --bands streamed-bands.csv")
    assert rows("held.csv") == rows("streamed.csv")
    assert [row["t"] for row in rows("held.csv")[:4]] == ["0.0", "0.1", "0.2", "0.3"]
    assert rows("held-bands.csv")[-1]["x.q0.5"] == rows("streamed-bands.csv")[-1]["x.q0.5"]


def test_a_failed_path_is_cited_and_can_be_replayed(hybridc):
    failed = hybridc("estimate walk --set floor=-0.5 --seed 3")
    assert (failed.status, failed.out) == (1, "")
    assert "walk.hyb:9:" in failed.err
    assert "`root`" in failed.err
    replay = next(part for part in failed.err.split("`") if part.startswith("--first-path"))
    again = hybridc(f"simulate walk --set floor=-0.5 {replay} --every 0.01 --out a.csv")
    assert again.err.splitlines()[0] == failed.err.splitlines()[0]
    assert not Path("a.csv").exists()
    assert "a.partial.csv" in again.err
    assert 1 < len(rows("a.partial.csv")) <= 101
    assert math.isfinite(float(rows("a.partial.csv")[1]["x"]))


@pytest.mark.parametrize(
    "line, status, words",
    [
        ("estimate nothing.hyb", 1, "no such file"),
        ("estimate store", 1, "store.hyb:4:"),
        ("estimate draws --set divisor=0", 1, "the measure `value` is"),
        ("estimate walk --set pull=1000 --method euler", 1, "--method implicit"),
        ("simulate walk --out missing/a.csv", 1, "does not exist"),
        ("estimate store --set start=0 --input supply=nothing.csv:P", 1, "nothing.csv"),
        ("estimate", 2, "FILE"),
        ("estimate walk --pahts 3", 2, "`--paths`"),
        ("estimate walk --set pul=3", 2, "`pull`"),
        ("check walk --set pull=fast", 2, "not a number"),
        ("estimate walk --set pull", 2, "NAME=VALUE"),
        ("estimate walk --set pull=nan", 2, "not a finite"),
        ("estimate walk --set pull=[1,2]", 2, "one number"),
        ("estimate store --set start=3kW", 2, "cannot be converted"),
        ("estimate store --set start=3 --set shares=[1]", 2, "a value for each"),
        ("estimate store --set start=3 --input suply=a.csv:P", 2, "`supply`"),
        ("estimate store --set start=3 --set supply=1 --input supply=a.csv:P", 2, "both"),
        ("estimate walk --input-option u.fill=0", 2, "--input gives"),
        ("estimate walk --path nowhere", 2, "no folder"),
        ("estimate walk --paths 0", 2, "--paths"),
        ("estimate walk --paths 2.5", 2, "whole number"),
        ("estimate walk --seed -1", 2, "--seed"),
        ("estimate walk --threads 0", 2, "--threads"),
        ("estimate walk --until 2h", 2, "plain number"),
        ("estimate walk --step 0", 2, "above 0"),
        ("estimate walk --step 1e-300", 2, "past the limit"),
        ("estimate walk --rtol 2", 2, "below 1"),
        ("estimate walk --method eular", 2, "`euler`"),
        ("estimate walk --method rk", 2, "noise"),
        ("estimate walk --antithetic --paths 5", 2, "pairs"),
        ("estimate walk --quantiles 95", 2, "below 1"),
        ("estimate walk --precision lats=0.1", 2, "`last`"),
        ("estimate walk --below last=0.1", 2, "probability"),
        ("estimate walk --below 0.1", 2, "MEASURE=BOUND"),
        ("estimate walk --sweep pull=1,1", 2, "twice"),
        ("estimate walk --sweep pull=1,fast", 2, "fast"),
        ("estimate walk --plot a.png", 2, "--sweep"),
        ("estimate draws --gradient z", 2, "random"),
        ("simulate walk --vars y", 2, "--vars"),
        ("simulate walk --every 1e-12", 2, "too many rows"),
        ("simulate walk --out a.txt", 2, ".csv or .nc"),
        ("simulate walk --out a.csv --events a.csv", 2, "names too"),
    ],
)
def test_refusals(hybridc, line, status, words):
    refused = hybridc(line)
    assert (refused.status, refused.out) == (status, "")
    assert words in refused.err


def test_input_data_is_never_overwritten(hybridc):
    Path("a.csv").write_text("t,P\n0,1\n7200,1\n")
    assert hybridc("simulate store --set start=0 --input supply=a.csv:P --out a.csv").status == 2
    assert Path("a.csv").read_text().startswith("t,P")


def test_a_long_step_draws_a_warning(hybridc):
    warned = hybridc("estimate walk --set pull=20 --paths 100")
    assert warned.status == 0
    assert "inaccurate" in warned.err
    assert not hybridc("estimate walk --set pull=20 --paths 100 --method implicit").err


@pytest.mark.parametrize(
    "options, status", [("rare=0.02", 0), ("rare=0.005", 3), ("rare=0.0101 --paths 3000", 4), ("rare=2%", 0)]
)
def test_the_sequential_test_sets_the_exit_status(hybridc, options, status):
    assert hybridc(f"estimate draws --seed 1 --below {options}").status == status


def test_a_precision_that_is_not_reached_is_a_failure(hybridc):
    short = hybridc("estimate walk --precision 0.001 --paths 5000 --json")
    assert (short.status, short.json["converged"], short.json["paths"]) == (1, False, 5000)


def test_a_cached_run_imports_nothing_heavy(hybridc, files):
    line = ["estimate", files["store"], "--set", "start=500Wh", "--until", "1h"]
    assert hybridc(" ".join(line)).status == 0
    script = f"import sys, hybridlang.cli; assert hybridlang.cli.run({line}) == 0; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"sympy", "casadi", "scipy", "pandas", "pint", "lark", "matplotlib", "xarray", "rich"} & {*modules}


def test_ctrl_c_stops_a_run_whose_paths_would_take_hours(files, tmp_path):
    marker = tmp_path / "state.json"
    line = ["estimate", files["walk"], "--step", "1e-11", "--checkpoint", str(marker)]
    with subprocess.Popen(
        [sys.executable, "-m", "hybridlang", *line],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            deadline = time.monotonic() + 120
            while not marker.exists() and process.poll() is None and time.monotonic() < deadline:
                time.sleep(0.05)
            time.sleep(0.2)
            os.kill(process.pid, signal.SIGINT)
            assert (process.communicate(timeout=30)[1], process.returncode) == ("error: interrupted\n", 130)
        finally:
            process.kill()
