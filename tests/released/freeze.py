"""Writes what this release stores and offers into a folder that holds the models: `freeze.py FOLDER`.

It is run once for each release, by that release. What it wrote is never changed.
"""

import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "tests"))

import released_surface as surface  # noqa: E402

from hybridlang.estimation.checkpoints import Checkpoint  # noqa: E402

PRINTED = {
    "check": "check cellar.hyb",
    "simulate": "simulate cellar.hyb --seed 1 --every 12h",
    "estimate": "estimate stock.hyb --seed 1 --paths 4000 --quantiles 0.5 --check-step --below high=0.9",
    "gradient": "estimate stock.hyb --seed 1 --paths 4000 --gradient pace,level",
    "sweep": "estimate stock.hyb --seed 1 --paths 2000 --sweep pull=1,2 --compare",
    "rare": "estimate stock.hyb --seed 1 --rare high --set level=2",
    "optimize": "optimize heater.hyb --out plan.csv",
}
WRITTEN = [
    "simulate cellar.hyb --seed 1 --every 12h --paths 3 --out paths.csv --events events.csv --bands bands.csv",
    "estimate stock.hyb --seed 1 --paths 2000 --sweep pull=1,2 --out sweep.nc",
]
INTERRUPTED = {
    "precision": ("stock.hyb --precision high=0.008 --quantiles 0.99 --check-step --antithetic", 40),
    "given": ("stock.hyb --paths 4000 --step 0.03 --method euler --set pull=2 --below high=0.29", 20),
    "sweep": ("stock.hyb --paths 256 --sweep pull=1,1e6,2 --compare", 12),
    "score": ("stock.hyb --paths 4000 --gradient pace,level --sweep pull=1,2", 50),
    "differences": ("stock.hyb --precision 0.04 --gradient level,pull", 80),
    "adaptive": ("lagged.hyb --paths 1000 --sweep pace=30,50", 50),
}
"""Each study, and the number of chunks after which it is stopped."""


def write(file, value):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(json.dumps(value, indent=1, ensure_ascii=False) + "\n", "utf-8")


def interrupt(line, chunks):
    note, count = Checkpoint.note, iter(range(1, chunks + 1))

    def noted(*arguments):
        note(*arguments)
        if next(count) == chunks:
            raise KeyboardInterrupt

    with mock.patch.object(Checkpoint, "note", noted):
        surface.command(line, 130)


def programs(source):
    """The files of each page and example, in the order in which they are written."""
    block = re.compile(r"^```(hyb|csv) *(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
    for page in [source / "README.md", *sorted(source.glob("docs/*.md"))]:
        for number, (_, name, text) in enumerate(block.findall(page.read_text("utf-8")), 1):
            titled = re.match(r"# (\S+\.hyb)\n", text)
            file = Path("programs", page.stem.lower(), name or (titled[1] if titled else f"example{number}.hyb"))
            assert not file.exists(), file
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text, "utf-8")
    for file in [*source.glob("examples/*/*.hyb"), *source.glob("examples/*/*.csv")]:
        (folder := Path("programs", file.parent.name)).mkdir(exist_ok=True)
        shutil.copyfile(file, folder / file.name)


def main(folder):
    os.chdir(folder)
    programs(ROOT)
    with tempfile.TemporaryDirectory() as scratch:
        surface.command(f"compile cellar.hyb -o {scratch}/c")
        shutil.copyfile(f"{scratch}/c/hyb_Cellar.h", "hyb_Cellar.h")
        surface.command(f"compile cellar.hyb --target casadi -o {scratch}/casadi")
        shutil.copytree(f"{scratch}/casadi", "casadi", ignore=shutil.ignore_patterns(".*"))
    write("surface.json", {each.__name__: each() for each in (surface.flags, surface.python, surface.library)})
    for name, line in PRINTED.items():
        write(f"printed/{name}.json", {"command": line, "printed": json.loads(surface.command(f"{line} --json"))})
    for line in WRITTEN:
        surface.command(line)
    studies = {}
    for name, (options, chunks) in INTERRUPTED.items():
        line = f"estimate {options}"
        studies[name] = {"command": line, "unbroken": json.loads(surface.command(f"{line} --seed 5 --json"))}
        write("checkpoints/studies.json", studies)
        interrupt(f"{line} --seed 5 --checkpoint checkpoints/{name}.json", chunks)


if __name__ == "__main__":
    main(sys.argv[1])
