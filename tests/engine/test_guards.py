"""Conditions without noise: none is missed, none fires twice, and each fires when it should."""

import math

import pytest
from known import exact, failure, model
from scipy.special import ellipk


def test_a_guard_that_oscillates_over_a_state_that_does_not():
    body = """
      state x = 0; der(x) = 1
      discrete n = 0
      when sin(200*x) > 0.9999 { n := n + 1 }
      measure count = final(n)
      measure share = average(sin(200*x) > 0.9999)
      measure top = maximum(x*sin(7*x))
      defaults until = 10*pi
    """
    top = max(x * math.sin(7 * x) for x in (30.7 + k * 1e-6 for k in range(100_000)))
    exact(body, {"count": 1000, "share": math.acos(0.9999) / math.pi, "top": top})
    exact(body, {"count": 1000}, rtol=1e-3, atol=1e-6)
    exact(body, {"count": 1000}, method="euler", step=0.1)


def test_conditions_that_hold_only_for_a_moment():
    body = """
      state x = 0; state y = 0; der(x) = 1
      der(y) = if abs(t - 700) < 1e-4 then 5000 else 0
      discrete equal = 0; discrete window = 0
      when x == 3 { equal := equal + 1 }
      when 40 < x < 40.000001 { window := window + 1 }
      measure equals = final(equal); measure windows = final(window); measure pulse = final(y)
      measure dip = first_time((x - 9)^4 < 1e-12)
      defaults until = 1000
    """
    exact(body, {"equals": 1, "windows": 1, "pulse": 1, "dip": 8.999}, rtol=1e-6, atol=1e-14)


def test_a_ball_comes_to_rest_on_its_floor():
    body = """
      param floor_level = 0
      state h = floor_level + 2; state v = 0; discrete n = 0
      mode Air { der(h) = v; der(v) = -10 }
      mode Rest { der(h) = 0; der(v) = 0 }
      Air -> Rest when h < floor_level and v > -1e-3 { v := 0 }
      Air -> Air when h < floor_level { v := -0.8*v; n := n + 1 }
      measure bounces = final(n); measure still = first_time(self is Rest); measure lowest = minimum(h) - floor_level
      defaults until = 10
    """
    speed = math.sqrt(40)
    bounces = math.ceil(math.log(1e-3 / speed) / math.log(0.8))
    still = speed / 10 + sum(2 * speed * 0.8**k / 10 for k in range(1, bounces + 1))
    for level in (0, 1.1):
        exact(body, {"bounces": bounces, "still": still, "lowest": 0}, 1e-6, params={"floor_level": level})


def test_kinks_and_stairs_cost_no_accuracy():
    body = """
      state x = 0; der(x) = 1
      measure rectified = integral(abs(sin(x))); measure stairs = integral(floor(x))
      measure ceiling = integral(ceil(-x))
      measure saw = integral(mod(x, 0.7)); measure clipped = integral(clamp(x - 2, 0, 3))
      measure root = integral(if x > 6 then sqrt(x - 6) else 0); measure ramp = integral(sqrt(max(x - 6, 0)))
      measure ridge = maximum(min(x, 5 - 2*x)); measure digits = floor(log10(1000)*final(x > 0))
      measure cliff = maximum(if x < 2 then x else 0)
      defaults until = 7
    """
    expected = {"rectified": 5 - math.cos(7), "stairs": 21, "ceiling": -21, "saw": 2.45, "clipped": 10.5}
    exact(body, expected | {"root": 2 / 3, "ramp": 2 / 3, "ridge": 5 / 3, "digits": 3, "cliff": 2})


def test_a_tank_runs_dry_where_its_equation_ends():
    body = """
      state h = 4
      var outflow
      mode Draining { outflow = sqrt(h) }
      mode Dry { outflow = 0 }
      der(h) = -outflow
      Draining -> Dry when h <= 0
      measure dry = first_time(self is Dry); measure drained = integral(outflow)
      defaults until = 6
    """
    exact(body, {"dry": 4, "drained": 4}, 1e-5)
    exact(body, {"dry": 4, "drained": 4}, 1e-3, rtol=1e-6, atol=1e-9)


def test_a_store_saturates_by_an_if_at_any_scale():
    body = """
      param size = 1
      state E = 0
      var P = size*sin(t)
      der(E) = if (E >= size and P > 0) or (E <= 0 and P < 0) then 0 else P
      assert 0 <= E <= size, "the store is out of range"
      measure last = final(E)/size; measure fullest = maximum(E)/size; measure spilt = integral(P - der(E))/size
      defaults until = 20.5*pi
    """
    for size in (1, 1e-3, 3.6e12):
        exact(body, {"last": 1, "fullest": 1, "spilt": 0}, 1e-6, params={"size": size})


def test_a_guard_that_leaves_its_level_with_no_slope():
    body = """
      state x = 0; state v = 0
      der(x) = v; der(v) = if t < 1 then 0 else 1
      measure moved = first_time(x > 0); measure cubic = first_time((t - 2)^3 > 0)
      defaults until = 3
    """
    exact(body, {"moved": 1, "cubic": 2}, 1e-6)


def test_events_of_one_step_come_in_order_of_time_and_of_one_instant_as_written():
    body = """
      state x = 0; der(x) = 0.1
      discrete log = 0
      when x >= 0.031 { log := 10*log + 5 }
      when t >= 0.3 { log := 10*log + 2 }
      after 0.1 + 0.2 { log := 10*log + 3 }
      when x >= 0.03 { log := 10*log + 4 }
      when x > 0.0299 { log := 10*log + 1 }
      measure order = final(log)
      defaults until = 1
    """
    for options in ({}, {"method": "heun", "step": 1}, {"method": "euler", "step": 0.1}, {"method": "stiff"}):
        exact(body, {"order": 12345}, **options)


def test_timers_neither_drift_nor_miss_the_ends():
    body = """
      discrete ticks = 0; discrete last = 0; discrete inner = 0
      every 0.1 from 0 { ticks := ticks + 1; last := t }
      mode A { every 0.3 { inner := inner + 1 } }
      mode B {}
      A -> B after 1
      B -> A when elapsed >= 1.5
      measure count = final(ticks); measure latest = final(last); measure own = final(inner)
      measure between = value_at(ticks, 0.3)
      defaults until = 10000
    """
    exact(body, {"count": 100_001, "latest": 10_000, "own": 12_000, "between": 4}, 1e-13)


def test_signals_reach_each_listener_once_for_each_emission():
    body = """
      signal go
      discrete heard = 0; discrete late = 0
      mode A {}
      mode B { on go { late := late + 1 } }
      after 1 { emit go; emit go }
      on go { heard := heard + 1 }
      A -> B on go
      measure all = final(heard); measure none = final(late); measure average_b = average(self is B)
      after 4 { stop }
      measure held = value_at(heard, 9)
      defaults until = 10
    """
    exact(body, {"all": 2, "none": 0, "average_b": 0.75, "held": 2})


def test_a_million_honest_switches_of_two_relays_in_step():
    body = """
      state x = 0; state y = 0; discrete up = 1; discrete rising = 1; discrete n = 0
      der(x) = up; der(y) = 3*rising
      when x >= 0.001 or x <= -0.001 { up := -up; n := n + 1 }
      when y >= 0.003 or y <= -0.003 { rising := -rising; n := n + 1 }
      measure count = final(n)
      defaults until = 1000
    """
    exact(body, {"count": 1_000_000}, 0)


def test_a_pendulum_against_a_wall_keeps_its_length_and_its_period():
    body = """
      state x = 1; state y = 0; state u = 0; state v = 0; var pull; discrete n = 0
      der(x) = u; der(y) = v; der(u) = -pull*x; der(v) = -pull*y - 1
      x^2 + y^2 = 1
      when x <= 0 { u := -u; n := n + 1 }
      measure hits = final(n); measure length = final(x^2 + y^2); measure tenth = first_time(n >= 10)
      defaults until = 100
    """
    quarter = ellipk(0.5)
    exact(body, {"hits": (100 + quarter) // (2 * quarter), "length": 1, "tenth": 19 * quarter}, 1e-6)
    exact(body, {"hits": 27, "length": 1}, 1e-5, rtol=1e-5, atol=1e-8)
    exact(body, {"hits": 27, "length": 1}, 1e-5, method="heun", step=0.01)


def test_an_action_moves_the_states_that_are_tied_to_what_it_sets():
    body = """
      state a = 1; state b = 2; var torque; discrete ratio = 2
      der(a) = 1 - torque; der(b) = torque; b = ratio*a
      after 3 { a := 10 }
      measure before = value_at(b, 1.5); measure moved = value_at(b, 3)
      defaults until = 4
    """
    exact(body, {"before": 3, "moved": 20})


def test_a_loop_follows_its_root_through_a_switch():
    body = """
      var v guess 1; var i; var source = 3*sin(t)
      i = 1e-9*(exp(v/0.026) - 1); source - v = 100*i
      var y; y + abs(y)*y = 6*(t - 1)
      measure top = maximum(v); measure level = final(y); measure reached = first_time(y >= 2)
      defaults until = 3
    """
    top = 0.4
    for _ in range(50):
        top = 0.026 * math.log((3 - top) / 100e-9 + 1)
    exact(body, {"top": top, "level": 3, "reached": 2})


def test_a_root_that_newton_overshoots_into_a_hollow_is_still_found():
    """A stiff source that saturates, against a resistor and a load of constant power."""
    body = """
      param source = 49.2 + Uniform(0, 1e-9); param start = 47.9; var v guess start
      clamp(100*(source - v), 0, 3000/max(v, 1)) = v/6 + clamp(100*(v - 48), -20, 1000/max(v, 1))
      measure level = final(v); defaults until = 1
    """
    size = 100 + 1 / 6
    exact(body, {"level": (4920 + math.sqrt(4920**2 - 4000 * size)) / (2 * size)}, paths=16, seed=1)


def test_a_pole_is_not_taken_for_a_root():
    body = "var y guess 3; 1/(y - 0.3) + y - 0.3 = 0; measure root = final(y); defaults until = 1"
    assert "could not be solved" in str(failure(body))


def test_results_hold_the_values_after_the_jumps():
    run = model("discrete n = 0; every 0.1 { n := n + 1 }; defaults until = 3").simulate(every=0.3)
    assert run.values[0, :, 0] == pytest.approx(range(0, 31, 3))


@pytest.mark.parametrize(
    ("condition", "first", "count"),
    [
        ("tan(t) < -1", math.pi / 2, 2),
        ("1/(t - 2.1) > 1", 2.1, 1),
        ("tanh(1/(t - 2.1)) > 0.5", 2.1, 1),
        ("atan(1/(t - 2) + 1/(t - 3)) > 1", 2, 2),
        ("atan((2*t - 5)/((t - 2)*(t - 3))) > 1", 2, 2),
        ("atan(tan(t)) < -1", math.pi / 2, 2),
        ("atan2(sin(t), cos(t)) < -3", math.pi, 1),
    ],
)
@pytest.mark.parametrize("options", [{}, {"method": "heun", "step": 0.013}])
def test_a_condition_that_turns_true_by_a_leap(condition, first, count, options):
    body = f"""
      discrete n = 0; when {condition} {{ n := n + 1 }}
      measure count = final(n); measure first = first_time({condition}); defaults until = 6
    """
    exact(body, {"count": count, "first": first}, **options)


@pytest.mark.parametrize(
    ("angle", "lowest", "highest"),
    [
        ("atan(zero/(w - 0.3))", 0, 0),
        ("atan(sin(w - 0.3)/(w - 0.3))", math.atan(math.sin(2.3) / 2.3), math.pi / 4),
        ("atan(w - 1/w)", -math.pi / 2, math.pi / 2),
        ("atan(1/w^2)", math.atan(0.25), math.pi / 2),
        ("atan(-1e12/(3 + w))", -math.pi / 2, -math.pi / 2),
        ("atan2(-zero*t, -1)", math.pi, math.pi),
    ],
)
def test_an_angle_leaps_only_where_it_should(angle, lowest, highest):
    body = f"""
      param zero = 0; state w = -2; der(w) = 1; var angle = {angle}; every 0.7 {{ }}
      measure lowest = minimum(angle); measure highest = maximum(angle); defaults until = 4
    """
    exact(body, {"lowest": lowest, "highest": highest})


@pytest.mark.parametrize(
    ("condition", "count"),
    [("tan(t) > 1000", 3), ("0.001/(t - 3.3) > 1", 1), ("1/(t - 3.3)^2 > 1e4", 1), ("1/(x^2 + 0.005^2) > 1e4", 1)],
)
def test_a_condition_that_holds_only_beside_a_pole(condition, count):
    body = f"""
      state x = -3.3; der(x) = 1; discrete n = 0; when {condition} {{ n := n + 1 }}
      measure count = final(n); defaults until = 10
    """
    exact(body, {"count": count})
