"""Events that hold a noisy value at a level, against the laws of reflected Brownian motion."""

import math

import pytest
from known import model, sampled
from scipy.stats import norm

pytestmark = pytest.mark.general

FOLDED = math.sqrt(2 / math.pi)
"""The mean of |W| at time 1, and of all that a floor at zero has given to W by then."""


@pytest.mark.parametrize(
    "floor",
    [
        "when x < 0 { x := 0; given := given - x }",
        "when x <= 0 { x := 0; given := given - x }",
        "when x < 0 { x := -x; given := given - 2*x }",
        "when x < 0 { x := -x/2; given := given - 1.5*x }",
        "when x < 0 { x := 1e-4; given := given + 1e-4 - x }",
        "param size = 7; var share = x/size; when share < 0 { x := 0; given := given - x }",
        "when -x > 0 { x := 0; given := given - x }",
        "when x < 0 or x > 100 { x := clamp(x, 0, 100); given := given + max(-x, 0) }",
    ],
)
def test_a_floor_reflects_the_noise(floor):
    """Against a drift of -1 the law is exponential with mean 1/2, and what the floor gives makes up for the drift."""
    body = f"""
      param first = Exponential(0.5); state x = first; state free = first; discrete given = 0; noise W
      d(x) = -dt + d(W); d(free) = -dt + d(W); {floor}
      measure level = final(x); measure pushed = final(given); measure balance = abs(final(x - free - given))
      defaults until = 4, step = 0.05
    """
    sampled(body, {"level": 0.5, "pushed": 4, "balance": 0}, paths=30_000, bias=1e-6)


@pytest.mark.parametrize("method", ["euler", "heun", "implicit"])
@pytest.mark.parametrize(
    "beside",
    [
        "",
        "every 0.013 { }",
        "at rate 100 { }",
        "state y = 0; noise V; d(y) = d(V); when y > 0.1 or y < -0.1 { y := 0 }",
    ],
)
def test_the_reflection_is_exact_whatever_else_happens_in_the_step(beside, method):
    body = f"""
      state x = 0; state free = 0; discrete given = 0; noise W; d(x) = d(W); d(free) = d(W)
      when x < 0 {{ x := 0; given := given - x }}; {beside}
      measure level = final(x); measure pushed = final(given); measure lowest = minimum(free)
      measure between = value_at(x, 0.25); measure deep = ever(free < -1)
      defaults until = 1, step = 0.1
    """
    expected = {"level": FOLDED, "pushed": FOLDED, "lowest": -FOLDED, "between": FOLDED / 2, "deep": 2 * norm.cdf(-1)}
    sampled(body, expected, paths=30_000, method=method)


def test_a_floor_that_moves():
    body = """
      param first = Exponential(0.5); state x = first; noise W; d(x) = d(W); when x < t { x := t }
      measure level = final(x - t); defaults until = 4, step = 0.05
    """
    sampled(body, {"level": 0.5}, paths=30_000)


@pytest.mark.parametrize("level", ["x", "x/3"])
def test_nothing_sees_beyond_a_floor(level):
    body = f"""
      state x = 0.1; state worn = 0; noise W; d(x) = d(W); der(worn) = sqrt(x); when {level} < 0 {{ x := 0 }}
      assert x >= 0, "below the floor"
      measure beyond = ever(x < -0.001); measure lowest = minimum(x) < -1e-6; measure time = integral(x < -1e-6)
      measure touched = ever(x <= 0); measure top = ever(x > 1.5)
      defaults until = 1, step = 0.02
    """
    top = 2 * (norm.sf(1.4) + norm.sf(1.6))
    sampled(body, {"beyond": 0, "lowest": 0, "touched": 2 * norm.cdf(-0.1), "top": top}, paths=30_000, bias=1e-4)
    sampled(body, {"time": 0}, paths=3000, bias=0.003)
    recorded = model(body).simulate(paths=200, seed=1, every=0.003, vars=["x"]).values
    assert recorded.min() >= 0


def test_a_floor_and_a_ceiling_spread_the_state_evenly():
    body = """
      state x = Uniform(0, 1); discrete spilt = 0; noise W; d(x) = d(W)
      when x < 0 { x := 0 }; when x > 1 { x := 1; spilt := spilt + x - 1 }
      measure square = final(x^2); measure mean = average(x); measure lost = final(spilt)
      defaults until = 2, step = 0.02
    """
    sampled(body, {"square": 1 / 3, "mean": 0.5, "lost": 1}, paths=20_000)


def test_a_round_boundary_spreads_the_states_evenly_over_its_disc():
    body = """
      state x = 0; state y = 0; noise W, V; d(x) = d(W); d(y) = d(V); var r = sqrt(x^2 + y^2)
      when x^2 + y^2 > 1 { x := x/r; y := y/r }
      measure square = final(r^2); measure outside = final(r > 1); defaults until = 3, step = 0.01
    """
    sampled(body, {"square": 0.5, "outside": 0}, paths=20_000)


def test_a_boundary_follows_its_action():
    modes = """
      state x = 0; discrete given = 0; noise W; d(x) = d(W)
      mode Floor { when x < 0 { x := 0; given := given - x } }
      mode Mirror { when x < 0 { x := -x; given := given - 2*x } }
      Floor -> Mirror after 0.33
      measure level = final(x); measure pushed = final(given); defaults until = 1, step = 0.1
    """
    sampled(modes, {"level": FOLDED, "pushed": FOLDED})
    refilled = """
      state x = 0; noise W; d(x) = d(W); when x < 0 { x := if t < 0.5 then 0 else 10 }
      measure refill = ever(x > 9); measure gain = final(x) - 10*refill; defaults until = 1, step = 0.01
    """
    sampled(refilled, {"refill": 0.5, "gain": FOLDED * math.sqrt(0.5)}, paths=30_000, bias=0.01)


def test_what_a_floor_gave_is_counted_when_the_path_stops():
    body = """
      state x = 0; state free = 0; discrete given = 0; noise W; d(x) = d(W); d(free) = d(W)
      when x < 0 { x := 0; given := given - x }; after 0.25 { stop }
      measure balance = abs(final(x - free - given)); defaults until = 1, step = 0.1
    """
    sampled(body, {"balance": 0}, paths=1000, bias=1e-6)


def test_one_event_for_two_floors():
    body = """
      state x = 0; state y = 0; discrete given = 0; noise W, V; d(x) = d(W); d(y) = d(V)
      when x < 0 or y <= 0 { x := max(x, 0); y := max(y, 0); given := given + max(-x, 0) + max(-y, 0) }
      measure first = final(x); measure second = final(y); measure pushed = final(given)
      defaults until = 1, step = 0.25
    """
    sampled(body, {"first": FOLDED, "second": FOLDED, "pushed": 2 * FOLDED})


def test_a_floor_catches_what_jumps_throw_below_it():
    body = """
      state x = 0; state free = 0; discrete given = 0; noise W; d(x) = d(W); d(free) = d(W)
      when x < 0 { x := 0; given := given - x }; at rate 3 { x := x - 0.5; free := free - 0.5 }
      measure balance = abs(final(x - free - given)); measure skorokhod = final(given) + minimum(free)
      measure below = final(x < 0); defaults until = 2, step = 0.1
    """
    sampled(body, {"balance": 0, "skorokhod": 0, "below": 0}, paths=20_000, bias=1e-6)


def test_two_stores_in_a_row():
    """What the first lacks it takes from the second, so together they hold what the second was given."""
    body = """
      state x = 0; state y = 0; state free = 0; discrete given = 0; noise W, V
      d(x) = d(W); d(y) = d(V); d(free) = d(W) + d(V)
      when x < 0 { x := 0; y := y + x }; when y < 0 { y := 0; given := given - y }
      measure first = final(x); measure balance = abs(final(x + y - free - given)); measure below = final(y < -1e-9)
      defaults until = 1, step = 0.1
    """
    sampled(body, {"first": FOLDED, "balance": 0, "below": 0}, paths=20_000, bias=1e-6)


@pytest.mark.parametrize("guard", ["abs(x) > 1", "x^2 > 1", "min(1 - x, 1 + x) < 0"])
def test_one_comparison_for_both_sides_of_a_box(guard):
    body = f"""
      state x = 0; noise W; d(x) = d(W); when {guard} {{ x := clamp(x, -1, 1) }}
      at rate 1 {{ x := x + Normal(0, 0.3) }}
      measure square = final(x^2); measure lost = final(abs(x) > 2); defaults until = 20
    """
    sampled(body.replace("at rate 1", "at rate 0"), {"square": 1 / 3}, paths=10_000, step=0.05, bias=0.005)
    sampled(body, {"lost": 0}, paths=10_000, step=0.2, bias=0.001)


def test_floors_hold_while_other_noisy_events_cut_the_step():
    body = """
      state x = 0; state y = 0; noise W, V; d(x) = d(W); d(y) = d(V)
      when min(x, y) < 0 { x := max(x, 0); y := max(y, 0) }; discrete n = 0; at rate 2*x { n := n + 1 }
      assert x >= 0, "below the floor"
      measure level = final(x); measure beyond = minimum(y) < -1e-6; defaults until = 1, step = 0.05
    """
    sampled(body, {"level": FOLDED, "beyond": 0})


def test_a_floor_that_acts_through_a_signal_holds_at_the_ends_of_steps():
    """Spitzer's formula gives the mean of a random walk that is cut off at zero."""
    body = """
      state x = 0; noise W; d(x) = d(W); signal low; when x < 0 { emit low }; on low { x := 0 }
      measure level = final(x); defaults until = 1, step = 0.01
    """
    sampled(body, {"level": sum(math.sqrt(0.01 / (2 * math.pi * k)) for k in range(1, 101))}, paths=30_000)
