import pytest
from flatten.flat_models import codes, errors, flat, given, parameters, unit_of, value

from hybridc.quantities import UnitError
from hybridc.units import COMMON_UNITS, from_pint, parse_unit


def test_the_common_units_agree_with_pint():
    for name in COMMON_UNITS.keys() - {"%", "‰", "pu"} | {"degC", "K", "kg", "mol"}:
        ours, theirs = parse_unit(name), from_pint(name)
        assert (ours.scale, ours.offset) == pytest.approx((theirs.scale, theirs.offset), rel=1e-14), name
        assert ours.dimension == theirs.dimension, name


@pytest.mark.parametrize(
    ("text", "scale", "same_as"),
    [
        ("kWh/m²", 3.6e6, "kg/s^2"),
        ("€/MWh", 1 / 3.6e9, "EUR/J"),
        ("K/h^0.5", 1 / 60, "K/s^(1/2)"),
        ("degC/min", 1 / 60, "K/s"),
        ("kWs", 1e3, "J"),
        ("Nm", 1, "J"),
        ("kΩ", 1e3, "V/A"),
        ("mile", 1609.344, "m"),
    ],
)
def test_unit_expressions(text, scale, same_as):
    unit = parse_unit(text)
    assert (unit.scale, unit.offset, unit.dimension) == (pytest.approx(scale), 0, parse_unit(same_as).dimension)


@pytest.mark.parametrize("text", ["kW^", "W/m K", "2*m", "(m", "dB", "km^9999", "__import__", "m^(1/0)"])
def test_what_is_not_a_unit(text):
    with pytest.raises(UnitError):
        parse_unit(text)


@pytest.mark.parametrize(
    ("declaration", "expected"),
    [
        ("kW = 2", 2000),
        ("kW = 500[W]", 500),
        ("kW = sqrt(n)*2", 4000),
        ("kW = n*P", 12000),
        ("kW = share", 500),
        ("% = 50", 0.5),
        ("% = share", 0.5),
        ("% = P/6[kW]", 0.5),
        ("degC = 0", 273.15),
        ("degC = -5[degC]", 268.15),
        ("degC = 20[degC] + 2[K]", 295.15),
        ("degF = 212", 373.15),
        ("K = 30[degC] - 20[degC]", 10),
        ("m^4 = (1[km])^n", 1e12),
    ],
)
def test_a_bare_value_takes_the_declared_unit_and_others_are_converted(declaration, expected):
    model = flat(f"param n = 4; param P: kW = 3; param share = P/6[kW]; param x: {declaration}")
    assert parameters(model)["x"] == pytest.approx(expected)


def test_start_values_guesses_and_arguments_take_the_declared_unit():
    body = "state T: degC = Uniform(19, 21); var E: kWh guess 2; initially E = 1; part p = P(k = 2, u = 3)"
    model = flat(body, "model P { param k: km; input u: kW }")
    assert given(model, "T", **{model.draws[0].symbol.name: 20}) == pytest.approx(293.15)
    assert (given(model, "E"), model.variables[1].guess) == (3.6e6, 7200000)
    assert (parameters(model)["p.k"], given(model, "p.u")) == (2000, 3000)


def test_dimensions_are_inferred_in_any_order():
    body = "var c; var b; var a; c = sqrt(b*b); b*a = 2[kW]; a = 3[A]; state E = 0; der(E) = a*b; noise W; var x"
    model = flat(body + "; d(x) = 1[m/s^0.5]*d(W); measure m = integral(a)")
    assert [unit_of(model, name).text for name in "cEx"] == ["V", "J", "m"]
    assert model.measures[0].unit.text == "s*A"


def test_a_long_chain_of_unknown_dimensions():
    model = flat("var x[3000]; for i in 2..3000 { x[i - 1] = x[i] }; x[3000] = 1[kW]")
    assert unit_of(model, "x[1]").text == "W"


def test_nothing_is_checked_without_units():
    model = flat("state x = 1; der(x) = x + sin(t); after x { stop }", "model Unused { param P: kW = 1 }")
    assert not model.has_units
    assert unit_of(model, "x").text == ""


ROOM = "param P: kW = 1; state E: kWh = 0; state T: degC = 20; param Tset: degC = 21; param k = 2\n"


@pytest.mark.parametrize(
    "body",
    [
        "der(E) = P - E",
        "E = P",
        "var y: kW = 2",
        "var y = exp(P)",
        "var y = P^(t/1[s])",
        "var y = if P then 1 else 0",
        "var y = max(P, E)",
        "var y = if k > 1 then P else E",
        "der(T) = k*(Tset - T)",
        "when T > 21 { stop }",
        "after 5 { stop }",
        "at rate 2 { stop }",
        "after 1[s] { E := 5 }",
        "measure m: kW = integral(P)",
        "measure m = value_at(P, 1)",
        "param bill: EUR = 1[USD]",
        "noise W; d(E) = P*d(W)",
        "defaults until = 24",
    ],
)
def test_dimensions_must_match(body):
    assert codes(ROOM + body) == ["E0302"]


@pytest.mark.parametrize(
    "body",
    [
        "when T > 0 { stop }",
        "when T > Tset + 2[degC] { stop }",
        "when T < Tset - 2[degC] { stop }",
        "when abs(T - Tset) < 1[degC] { stop }",
        "var y = max(T, 0)",
        "var y: degC = 10[degC] - 5[degC]*cos(t/1[h])",
        "measure gap: degC = maximum(T - Tset)",
        "param T0: degC = Normal(20[degC], 1[degC])",
    ],
)
def test_a_temperature_is_not_a_difference(body):
    assert codes(ROOM + body) == ["E0303"]


@pytest.mark.parametrize(
    ("text", "kelvin"),
    [
        ("(T + Tset)/2", 297.075),
        ("k*T + (1 - k)*Tset", 305.85),
        ("Tset + k*(T - Tset)", 305.85),
        ("Tset - 2[K]*k", 290.15),
        ("(T^4)^0.25", 300),
        ("clamp(T, 0[degC], Tset)", 294.15),
    ],
)
def test_sound_uses_of_temperatures(text, kelvin):
    assert given(flat(f"{ROOM}var y: degC = {text}; when T - Tset > 0 {{ stop }}"), "y", T=300) == pytest.approx(kelvin)


def test_messages_name_the_kinds_and_the_declared_units():
    assert "`P` is a power (kW), but `E` is an energy (kWh)" in errors(ROOM + "der(E) = P - E")[0].message
    assert "`21[degC]`" in errors(ROOM + "when T > 21 { stop }")[0].advice
    assert "`2[K]`" in errors(ROOM + "when T > Tset + 2 { stop }")[0].advice
    assert errors("param P: kwh = 1")[0].advice == "Did you mean `kWh`?"


def test_times_are_in_seconds():
    model = flat("every 15[min] { stop }; defaults until = 1[d]")
    assert (value(model.events[0].trigger.period, {}), model.defaults["until"]) == (900, 86400)
