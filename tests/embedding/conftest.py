import pytest

import hybridlang

PLANT = r"""
model Pläne {
  "Quotes ', */ and ??/ with <b> & ü"
  param R: K/kW = 5  "R < 10 & */"
  param twice: K/kW = 2*R
  input extra: kW = 0
  input outside: degC = 10[degC] + 2[K]*sin(t/1[h])
  state T: degC = Uniform(19, 21)
  var heat: kW
  noise W
  1[kWh/K]*d(T) + 2*(T - outside)/twice*dt = (heat + extra)*dt + 0.4[kWh/h^0.5]*d(W)
  mode Off { heat = 0 }
  mode On { heat = 4[kW] }
  Off -> On when T <= 18[degC]
  On -> Off when T >= 22[degC]
  On -> Off at rate 0.1[1/h]
  assert T < 40[degC], "too hot */ ??/ ü"
  measure energy: kWh = integral(heat)
  defaults until = 24[h]
}
"""
BALL = """
model Ball {
  param e = 0.7
  state h = 1; state v = 0
  mode Flying { der(h) = v; der(v) = -9.81 }
  mode Resting { h = 0; v = 0 }
  Flying -> Resting when h <= 0 and -0.1 < v < 0
  Flying -> Flying when h <= 0 and v < 0 { v := -e*v }
  measure height = maximum(h)
  defaults until = 3
}
"""
RELAY = """
model Relay {
  input supply = 3
  state T = 2; var heat; der(T) = heat - T
  mode Off { heat = 0 }; mode On { heat = supply }
  Off -> On when T <= 1; On -> Off when T >= 2
  measure last = final(T)
  defaults until = 10
}
"""


@pytest.fixture(scope="session")
def plant():
    return hybridlang.loads(PLANT)


@pytest.fixture(scope="session")
def ball():
    return hybridlang.loads(BALL)


@pytest.fixture(scope="session")
def relay():
    return hybridlang.loads(RELAY)
