"""A few models that all the tests of the host share, since each one costs a compilation."""

import json
from dataclasses import dataclass

import pytest

import hybridlang
from hybridlang import cli

MODELS = {
    "store": """
model Store {
  "A store that fills until it is full."
  param capacity: kWh = 10
  param start: kWh
  param shares[2] = [1, 0]
  param outside: degC = 20
  input supply: kW = 2
  state energy: kWh = start
  var warmth: degC = outside + energy*1[K/kWh]
  mode Filling { der(energy) = supply*(shares[1] + 2*shares[2]) }
  mode Full { der(energy) = 0 }
  Filling -> Full when energy >= capacity
  measure stored: kWh = final(energy)
  measure warmest: degC = maximum(warmth)
  measure filled: h = first_time(self is Full)
  defaults until = 2[h]
}
""",
    "walk": """
model Walk {
  param pull = 1
  param drift = 0
  param level = 0.5
  param floor = -100
  state x = 1
  noise W
  d(x) = (drift - pull*x)*dt + d(W)
  var root = sqrt(x - floor)
  measure last = final(x)
  measure high = final(x > level)
  measure roots = average(root)
  defaults until = 1, step = 0.05
}
""",
    "draws": """
model Draws {
  param centre = 0.5
  param chance = 0.01
  param pace = 2
  param divisor = 1
  param z = Normal(centre, 1)
  param lucky = Bernoulli(chance)
  param size = Exponential(1)
  discrete count = 0
  at rate pace { count := count + 1 }
  measure value = z/divisor
  measure positive = z > 0
  measure rare = lucky > 0
  measure loss = 100*lucky*size
  measure arrivals = final(count)
  defaults until = 1
}
""",
}


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name, text in MODELS.items():
        (folder / f"{name}.hyb").write_text(text.lstrip(), encoding="utf-8")
    return {name: str(folder / f"{name}.hyb") for name in MODELS}


@pytest.fixture(scope="session")
def store(files):
    return hybridlang.load(files["store"], params={"start": 1})


@pytest.fixture(scope="session")
def walk(files):
    return hybridlang.load(files["walk"])


@pytest.fixture(scope="session")
def draws(files):
    return hybridlang.load(files["draws"])


@pytest.fixture
def hybridc(files, capsys, tmp_path, monkeypatch):
    """Runs a command line in a scratch folder. The name of a shared model stands for its file."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = cli.run([files.get(word, word) for word in line.split()])
        return Outcome(status, *capsys.readouterr())

    return run
