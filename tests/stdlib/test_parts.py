"""Each part of the standard library, against a closed form or a balance of energy."""

import math

import pytest
from scipy.optimize import brentq

import hybridlang


def check(imports, body, expected, within=1e-6, **options):
    lines = "".join(f"from {module} import {names}\n" for module, names in imports.items())
    measures = "\n".join(f"measure m{k} = {each}" for k, each in enumerate(expected))
    model = hybridlang.loads(f"{lines}model M {{\n{body}\n{measures}\n}}")
    found = model.estimate(seed=1, rtol=1e-9, atol=1e-11, **options).values()
    near = [
        pytest.approx(value, abs=4.5 * each.stderr + within * max(abs(value), 1))
        for value, each in zip(expected.values(), found, strict=True)
    ]
    assert dict(zip(expected, (each.mean for each in found), strict=True)) == dict(zip(expected, near, strict=True))


def test_signals():
    body = """
      var ramp = t/1[s]
      part relay = Relay(u = sin(ramp), low = -0.5, high = 0.5); part limiter = Limiter(u = ramp - 2)
      part slew = RateLimiter(u = 5, rise = 2); part lag = Lag(u = 1, T = 2); part delay = DeadTime(u = ramp)
      part hold = SampleAndHold(u = ramp, period = 1.5); part pi_block = PI(u = if ramp < 3 then 0.5 else -0.5)
      defaults until = 4[s]
    """
    expected = {"integral(relay.y)": math.pi, "integral(limiter.y)": 0, "value_at(slew.y, 2[s])": 4}
    expected |= {"final(lag.y)": 1 - math.exp(-2), "final(delay.y)": 3, "final(hold.y)": 3}
    expected |= {"value_at(pi_block.y, 0.5[s])": 0.75, "value_at(pi_block.y, 3[s])": 0.5 - 0.5 * math.exp(-2)}
    check({"signals": "Relay, Limiter, RateLimiter, Lag, DeadTime, SampleAndHold, PI"}, body, expected)


def test_random_parts():
    body = """
      part wander = OrnsteinUhlenbeck(mean = 2, deviation = 3, T = 1[h]); part wind = TurbulentWind(length = 20000)
      part arma = ARMA(ar = [0.5], ma = [0.4], period = 0.5); part unit = Repairable(lifetime = 3, repair = 1)
      part load = StochasticLoad(deviation = 2, T = 1[h]); part plain = ARMA(q = 0, period = 0.5)
      part grid = Grid(request = 5, most_import = 4, outages = 1, repair = 1)
      part rest = Balance(); connect(load.bus, grid.bus, rest.bus)
      defaults until = 12[h], step = 3[min]
    """
    expected = {"final(wander.y^2)": 13, "final(wind.u^2)": 64 * (1 + 0.15**2), "final(arma.y^2)": 1 + 0.81 / 0.75}
    expected |= {"final(unit.working)": 0.75, "final((load.P/1[kW])^2)": 104, "final(rest.surplus/1[kW])": -8}
    expected["final(plain.y^2)"] = 1 / 0.75
    imports = {"processes": "OrnsteinUhlenbeck, TurbulentWind, ARMA, Repairable", "microgrid.power": "Grid, Balance"}
    check(imports | {"microgrid.loads": "StochasticLoad"}, body, expected, 1e-3)


def test_circuits_and_heat():
    body = """
      part ground = Ground(); part source = VoltageSource(voltage = 2); part diode = Diode()
      part coil = Inductor(); part bank = Capacitor()
      connect(source.p, diode.p); connect(diode.n, coil.p); connect(coil.n, bank.p)
      part pump = CurrentSource(current = 3); part r = Resistor(R = 2); part s = Resistor()
      part gate = Switch(closed = t < 1[s])
      connect(pump.p, r.p, gate.p); connect(gate.n, s.p)
      part converter = Converter(most_given = 0.4); part lamp = Resistor(R = 4); connect(converter.p, lamp.p)
      connect(ground.p, source.n, bank.n, pump.n, r.n, s.n, converter.n, lamp.n)
      part outside = Ambient(); part wall = Conductor(G = 1800); part room = Mass(); part fire = Heater(Q = 36000)
      connect(outside.surface, wall.a); connect(wall.b, room.surface, fire.surface)
      defaults until = 5[s]
    """
    expected = {"final(bank.v)": 4, "value_at(r.v, 0.5[s])": 2, "final(r.v)": 6, "final(lamp.v)": 40}
    expected["final(room.T - 0[degC])"] = 30 - 10 * math.exp(-2.5)
    parts = "Ground, VoltageSource, CurrentSource, Diode, Inductor, Capacitor, Resistor, Switch, Converter"
    check({"electrical": parts, "thermal": "Ambient, Conductor, Mass, Heater"}, body, expected)


def test_sun_wind_and_battery():
    body = """
      part plane = TiltedPlane(direct = 800, diffuse = 100, latitude = 40, tilt = 40, first_day = 81)
      part pv = PV(irradiance = 800, air = 20, limit = 5); part rotor = RotorTurbine(hub_height = 1280, wind = 5)
      part curve = CurveTurbine(wind = t*1[m/s]/0.4[h])
      part battery = Battery(request = if t < 6[h] then -9[kW] else 2[kW], charging = 0.9,
                             discharging = 0.8, lowest = 10)
      part leaky = Battery(leakage = 100, start = 100, request = -(t < 6[h])*1[kW])
      part rest = Balance(); connect(rest.bus, pv.bus, rotor.bus, curve.bus, battery.bus, leaky.bus)
      defaults until = 12[h]
    """
    up = math.cos(math.radians(40))
    expected = {"final(plane.irradiance)": 800 + 50 * (1 + up) + 0.1 * (800 * up + 100) * (1 - up)}
    expected |= {"final(pv.curtailed)": 7680 * 0.92 - 5000, "final(rotor.P)": 0.245 * math.pi * 49 * 1000}
    expected |= {"integral(curve.P)/1[kWh]": 4 * (13 + ((12**4 - 3**4) / 4 - 27 * 9) / (12**3 - 27))}
    expected |= {"integral(battery.P)/1[kWh]": 9 * 0.8 - 5 / 0.9, "final(leaky.soc)": math.exp(-0.25)}
    imports = {"microgrid.solar": "TiltedPlane, PV", "microgrid.wind": "RotorTurbine, CurveTurbine"}
    check(imports | {"microgrid.storage": "Battery", "microgrid.power": "Balance"}, body, expected)


def test_generators_and_loads():
    body = """
      part diesel = Diesel(request = 4, starting = 1[h]); part turbine = Microturbine(running = t < 5[h], fuel = 0.5)
      part chp = CHP(running = 1, heat_demand = 0, store = 20); part job = ShiftableLoad(allowed = 0, latest = 2)
      part dimmer = AdjustableLoad(pull = 0.5[kW]/1[h]); part lamp = Load(demand = 2, reactive = 0.5)
      part car = Car(share = -1, arrival = 1, stay = 4); part rest = Balance()
      connect(rest.bus, diesel.bus, turbine.bus, chp.bus, job.bus, dimmer.bus, lamp.bus, car.bus)
      defaults until = 6[h]
    """
    expected = {"integral(diesel.fuel)/1[kWh]": 6 * 8 + 5 * 10, "first_time(turbine is On)": 200 * math.log(3)}
    expected |= {"value_at(turbine.P, 4[h])": 40_000, "integral(chp.P)/1[kWh]": 10, "integral(job.P)/1[kWh]": 2}
    expected |= {"integral(dimmer.P)/1[kWh]": 5, "final(rest.reactive)": -1000}
    expected |= {"maximum(car.lack)/1[kWh]": 20, "final(car.lack)/1[kWh]": 0, "integral(car.P)/1[kWh]": 15}
    imports = {"microgrid.generators": "Diesel, Microturbine, CHP", "microgrid.power": "Balance"}
    check(imports | {"microgrid.loads": "ShiftableLoad, AdjustableLoad, Load, Car"}, body, expected)


CIRCUITS = {
    "a bridge": (
        """part d[i in 1..4] = LeakyDiode()
           connect(s.p, d[1].p, d[3].n); connect(s.n, d[2].p, d[4].n, g.p)
           connect(d[1].n, d[2].n, r.p); connect(d[3].p, d[4].p, r.n)""",
        2 / math.pi / 1.002,
    ),
    "a freewheeling diode": (
        """part a = LeakyDiode(); part b = LeakyDiode(); part coil = Inductor(L = 10[mH])
           connect(s.p, a.p); connect(a.n, b.n, coil.p); connect(coil.n, r.p); connect(s.n, b.p, r.n, g.p)""",
        1 / math.pi / 1.001,
    ),
    "a buck converter": (
        """part cell = VoltageSource(voltage = 12); part gate = LeakySwitch(closed = mod(t, 1[ms]) < 0.25[ms])
           part b = LeakyDiode(); part coil = Inductor(L = 10[mH])
           connect(cell.p, gate.p); connect(gate.n, b.n, coil.p); connect(coil.n, r.p)
           connect(s.n, cell.n, b.p, r.n, g.p)""",
        3 / 1.001,
    ),
}


@pytest.mark.parametrize(("circuit", "mean"), CIRCUITS.values(), ids=CIRCUITS)
def test_diodes_take_over_from_one_another(circuit, mean):
    body = f"""
      part s = VoltageSource(voltage = 1[V]*sin(2*pi*50[Hz]*t)); part g = Ground(); part r = Resistor()
      {circuit}
      defaults until = 0.4[s]
    """
    parts = "Ground, VoltageSource, LeakyDiode, LeakySwitch, Inductor, Resistor"
    check({"electrical": parts}, body, {"integral(if t > 0.3[s] then r.v else 0)/0.1[s]": mean}, 1e-5)


def test_a_switch_and_its_diode_show_no_instant_between_them():
    body = f"""
      part s = VoltageSource(); part g = Ground(); part r = Resistor(); {CIRCUITS["a buck converter"][0]}
      defaults until = 0.2[s]
    """
    parts = "Ground, VoltageSource, LeakyDiode, LeakySwitch, Inductor, Resistor"
    peak = 12 / 1.001 * math.expm1(-0.025 * 1.001) / math.expm1(-0.1 * 1.001)
    check({"electrical": parts}, body, {"maximum(gate.i)": peak, "maximum(gate.v)": 12 + peak / 1000}, 1e-5)


RECTIFIERS = {
    "half wave": ("part d = LeakyDiode(); connect(s.p, d.p); connect(d.n, c.p); connect(c.n, g.p)", 1),
    "bridge": (
        """part d[i in 1..4] = LeakyDiode(); connect(s.p, d[1].p, d[3].n); connect(g.p, d[2].p, d[4].n)
           connect(d[1].n, d[2].n, c.p); connect(d[3].p, d[4].p, c.n)""",
        2,
    ),
}


@pytest.mark.parametrize(("circuit", "pulses"), RECTIFIERS.values(), ids=RECTIFIERS)
def test_a_rectifier_with_a_capacitor_has_its_ripple(circuit, pulses):
    model = hybridlang.loads(f"""
      from electrical import Capacitor, Ground, LeakyDiode, Resistor, VoltageSource
      model M {{
        part s = VoltageSource(voltage = 325[V]*sin(2*pi*50[Hz]*t)); part g = Ground(); connect(s.n, g.p)
        part c = Capacitor(C = 2[mF]); part r = Resistor(R = 20); connect(c.p, r.p); connect(c.n, r.n); {circuit}
        measure trough = minimum(if t > 0.1[s] then c.v else 325[V]); measure surge = maximum(c.i)
        defaults until = 0.5[s]
      }}
    """)
    lag = 100 * math.pi * 0.04
    parting = math.pi - math.atan(lag)
    phase = brentq(
        lambda a: math.sin(parting) * math.exp((parting - a - 2 * math.pi / pulses) / lag) - math.sin(a), 0, 1.5
    )
    found = model.estimate()
    assert found["trough"].mean == pytest.approx(325 * math.sin(phase), rel=1e-3)
    assert found["surge"].mean == pytest.approx(325 * 100 * math.pi * 0.002, rel=5e-3)


def test_a_converter_keeps_its_voltage_with_no_load():
    body = """
      part g = Ground(); part idle = Converter(voltage = 12); part small = Converter(voltage = 12)
      part gate = Switch(closed = t < 1[s]); part r = Resistor(R = 0.95); connect(small.p, gate.p); connect(gate.n, r.p)
      part drained = Converter(voltage = 24); part sink = CurrentSource(current = -2); connect(drained.p, sink.p)
      connect(g.p, idle.n, small.n, r.n, drained.n, sink.n); defaults until = 2[s]
    """
    expected = {"final(idle.v)": 12, "minimum(small.v)": 11.4, "final(small.v)": 12, "final(drained.v)": 23.9}
    check({"electrical": "Ground, Converter, Switch, Resistor, CurrentSource"}, body, expected)
    with pytest.raises(hybridlang.HybridError, match="in `drained`: the circuit forces more current"):
        check({"electrical": "Ground, Converter, Switch, Resistor, CurrentSource"}, body.replace("-2", "2"), expected)


@pytest.mark.filterwarnings("ignore:.*other than 0")
def test_what_is_off_or_empty_gives_nothing():
    body = """
      part grid = Grid(Q = 5, outages = 1000, repair = 1e9); part diesel = Diesel(running = 0, Q = 7)
      part turbine = Microturbine(running = 1, powered = 0); part none = Battery(capacity = 0, request = 1)
      part deep = Battery(start = 10, lowest = 20, leakage = 100, request = -0.01, charging = 1)
      part rest = Balance(); connect(rest.bus, grid.bus, diesel.bus, turbine.bus, none.bus, deep.bus)
      defaults until = 10[h]
    """
    expected = {"final(rest.reactive)": 0, "integral(turbine.P)": 0, "integral(none.P)": 0, "final(deep.soc)": 0.11}
    imports = {"microgrid.generators": "Diesel, Microturbine", "microgrid.storage": "Battery"}
    check(imports | {"microgrid.power": "Grid, Balance"}, body, expected, paths=20)


@pytest.mark.parametrize(
    ("module", "part", "faults"),
    [
        ("microgrid.storage", "Battery", {"charging": 95, "discharging": 1.2, "start": 150, "rating": -5}),
        ("microgrid.solar", "PV", {"efficiency": 96, "derating": -0.4}),
        ("microgrid.wind", "CurveTurbine", {"rated": 2, "hub_height": -1}),
        ("microgrid.wind", "RotorTurbine", {"Cp": 40}),
        ("microgrid.power", "Grid", {"most_export": -100}),
        ("microgrid.generators", "Diesel", {"least": 120, "marginal_fuel": 0.3}),
        ("microgrid.generators", "CHP", {"restart": 100, "ramp": -1}),
        ("microgrid.loads", "Car", {"need": -1, "taper": -1}),
        ("signals", "Limiter", {"low": 5}),
        ("signals", "Lag", {"T": -1}),
    ],
)
def test_impossible_values_are_refused_by_name(module, part, faults):
    node = "part rest = Balance(); connect(own.bus, rest.bus)" if module != "signals" else ""
    imports = f"from {module} import {part}\nfrom microgrid.power import Balance"
    given = ", ".join(f"{name} = {name}" for name in faults if name in ("Cp", "most_export"))
    body = f"param Cp = 0.4; param most_export = 1; part own = {part}({given}); {node}; defaults until = 1[s]"
    model = hybridlang.loads(f"{imports}\nmodel M {{ {body} }}")
    model.simulate(seed=1)
    for name, value in faults.items():
        with pytest.raises(hybridlang.HybridError, match=rf"in `own`: [^\n]*{name}"):
            model.simulate(seed=1, params={name if given else f"own.{name}": value})


@pytest.mark.filterwarnings("ignore:.*other than 0")
def test_inputs_beyond_their_range_are_cut_off():
    body = """
      part eager = Car(share = 2, arrival = 0); part giving = Car(share = -3, arrival = 0)
      part turbine = Microturbine(running = 1, fuel = 2); part rotor = RotorTurbine(wind = -5)
      part pv = PV(irradiance = -3); part gusts = TurbulentWind(mean = 8[m/s]*(t < 1[min]), length = 30)
      part rest = Balance(); connect(rest.bus, eager.bus, giving.bus, turbine.bus, rotor.bus, pv.bus)
      defaults until = 15[min], step = 0.5[s]
    """
    expected = {"final(eager.P)": 9500, "final(giving.P)": -9500, "final(turbine.P)": 80_000}
    expected |= {"final(rotor.P)": 0, "final(pv.P)": 0, "final(gusts.speed)": 0}
    imports = {"microgrid.loads": "Car", "microgrid.generators": "Microturbine", "microgrid.wind": "RotorTurbine"}
    imports |= {"microgrid.solar": "PV", "processes": "TurbulentWind", "microgrid.power": "Balance"}
    check(imports, body, expected, paths=20)


def test_parts_can_start_in_either_mode_and_stay_certain():
    body = """
      part g = Ground(); part s = VoltageSource(); part r = Resistor(); part gate = Switch(closed = 0, start = 0)
      connect(s.p, gate.p); connect(gate.n, r.p); connect(g.p, s.n, r.n)
      part coil = Inductor(start = 2); part wheel = Diode(start = 1); part load = Resistor()
      connect(coil.n, load.p); connect(load.n, wheel.p, g.p); connect(wheel.n, coil.p)
      part relay = Relay(u = 0.5, start = 1); defaults until = 1[s]
    """
    imports = {"electrical": "Ground, VoltageSource, Resistor, Switch, Inductor, Diode", "signals": "Relay"}
    check(imports, body, {"maximum(r.v)": 0, "final(coil.i)": 2 / math.e, "minimum(relay.y)": 1})
    relay = hybridlang.loads("from signals import Relay\nmodel M { part r = Relay(u = 0.5); defaults until = 1 }")
    assert not relay.prepare({}).manifest.is_random
    assert relay.simulate(params={"r.start": 1}, vars="r.y").values.min() == 1
