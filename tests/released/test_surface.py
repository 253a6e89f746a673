"""What 0.1.0 documented keeps working. Today's product may offer more."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import released_surface as surface
from released_surface import command, keys, missing, read

RELEASE = Path(__file__).with_name("0.1.0")
PROGRAMS = sorted(file.relative_to(RELEASE).as_posix() for file in RELEASE.glob("programs/*/*.hyb"))


@pytest.mark.parametrize("kind", ["flags", "python", "library"])
def test_nothing_that_was_offered_is_gone(kind):
    assert missing(read("surface.json")[kind], getattr(surface, kind)()) == []


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_programs_of_its_manual_and_examples_compile(program):
    assert f"model {json.loads(command(f'check {program} --json'))['model']}" in Path(program).read_text("utf-8")


@pytest.mark.parametrize("name", sorted(file.name for file in RELEASE.glob("printed/*.json")))
def test_json_has_the_keys_that_it_had(name):
    released = read(f"printed/{name}")
    today = json.loads(command(f"{released['command']} --json"))
    assert missing(keys(released["printed"]), keys(today)) == []
    assert today.get("format_version") == released["printed"].get("format_version")


def test_its_c_program_builds_and_runs_against_the_export(tmp_path):
    command(f"compile cellar.hyb -o {tmp_path / 'c'}")
    released, today = (surface.header((each / "hyb_Cellar.h").read_text("utf-8")) for each in (Path(), tmp_path / "c"))
    assert {"HYB_CELLAR_STIFF = 5", "int hyb_Cellar_count(int list);"} <= set(released)
    assert missing(released, today) == []

    (tmp_path / "c/example.c").write_bytes(Path("example.c").read_bytes())
    subprocess.run(["make", "-s", "CFLAGS=-O0 -Werror"], cwd=tmp_path / "c", check=True)
    with (tmp_path / "printed.csv").open("w") as printed:
        subprocess.run([tmp_path / "c/example", "7", "172800", "8"], stdout=printed, check=True)
    command(f"simulate cellar.hyb --seed 7 --every 6h --out {tmp_path / 'simulated.csv'}")
    printed, simulated = (pd.read_csv(tmp_path / name) for name in ("printed.csv", "simulated.csv"))
    np.testing.assert_allclose(printed[["t", "T", "cooling"]], simulated[["t", "T", "cooling"]], rtol=1e-9)
    assert [("Idle", "Running", "Broken")[number] for number in printed["mode"]] == list(simulated["mode"])
