"""Noise: guards and extremes between steps, against the laws of Brownian motion."""

import math

import pytest
from known import failure, sampled
from scipy.integrate import quad
from scipy.stats import norm

import hybridlang


def reaches(level, drift=0.0, time=1.0):
    """The probability that W + drift*t reaches a level above zero."""
    root = math.sqrt(time)
    return norm.cdf((drift * time - level) / root) + math.exp(2 * drift * level) * norm.cdf(
        (-level - drift * time) / root
    )


@pytest.mark.parametrize("step", [1, 0.25])
def test_crossings_and_extremes_are_exact_at_any_step(step):
    body = """
      state x = 0; noise W; d(x) = d(W)
      measure near = ever(x >= 0.5); measure far = ever(x > 0.6); measure below = ever(x < -1)
      measure skipped = far > near
      measure top = maximum(x); measure bottom = minimum(x); measure agree = (maximum(x) >= 0.5) == near
      measure moving = ever(x >= 1 - 0.5*t); measure time = first_time(x >= 0.5); measure spread = final(x^2)
      defaults until = 1
    """
    expected = {"near": reaches(0.5), "far": reaches(0.6), "skipped": 0, "agree": 1, "spread": 1}
    expected |= {"time": quad(lambda t: 1 - reaches(0.5, time=t), 0, 1)[0]}
    sampled(body, expected, step=step, bias=1e-4)
    # Levels on both sides are exact only while one step is too short to reach both.
    others = {"top": math.sqrt(2 / math.pi), "bottom": -math.sqrt(2 / math.pi), "below": reaches(1)}
    sampled(body, others | {"moving": reaches(1, 0.5)}, step=step / 5)


def test_guards_on_several_noises_and_with_and():
    body = """
      state x = 0; state y = 0; noise W, V
      d(x) = d(W); d(y) = 0.6*d(W) + 0.8*d(V)
      state z = 0; noise U; d(z) = d(U)
      discrete other = 0; mode A {}; mode B {}
      A -> B when x + y >= 1 { other := x - y }
      measure sum = final(self is B); measure across = final(other); measure covariance = final(x*y)
      measure apart = ever(x - y >= 0.5); measure further = ever(2*x + 2*y > 2.2)
      measure late = ever(z >= 1 and t > 0.5); measure either = ever(z >= 1.5 or x >= 1.5)
      defaults until = 1, step = 0.2
    """
    late = norm.sf(1, scale=0.5**0.5) + quad(lambda z: norm.pdf(z, scale=0.5**0.5) * reaches(1 - z, time=0.5), -9, 1)[0]
    expected = {"sum": reaches(1 / math.sqrt(3.2)), "across": 0, "covariance": 0.6}
    expected |= {"apart": reaches(0.5 / math.sqrt(0.8)), "further": reaches(1.1 / math.sqrt(3.2))}
    sampled(body, expected | {"late": late, "either": 1 - (1 - reaches(1.5)) ** 2}, bias=0.001)


def test_curved_guards_and_narrow_windows():
    body = """
      state x = 0; state y = 0; state z = 0; noise W, V, U
      d(x) = d(W); d(y) = d(V); d(z) = d(U)
      measure window = ever(abs(x - 1) < 0.01); measure impossible = ever(y^2 < -0.001)
      measure cube = ever(z^3 >= 1)
      defaults until = 1, step = 0.02
    """
    sampled(body, {"window": reaches(0.99), "impossible": 0, "cube": reaches(1)}, bias=0.002)


@pytest.mark.parametrize("method", ["euler", "heun", "implicit"])
@pytest.mark.parametrize("action", ["", "{ n := n + 1 }"])
def test_a_relay_spends_the_right_share_of_time_on(method, action):
    """Mean passage times over a band of 1 are 1/drift. Switching at step ends would lengthen both."""
    body = f"""
      state x = 0; noise W; var push; discrete n = 0
      d(x) = push*dt + 0.3*d(W)
      mode Up {{ push = 1 }}
      mode Down {{ push = -0.25 }}
      Up -> Down when x >= 1 {action}
      Down -> Up when x <= 0 {action}
      measure share = (integral(push) + 0.25*300)/1.25/300; measure level = average(x)
      defaults until = 300, step = 0.05
    """
    level = 0.5 + 0.09 / 2 * (0.8 * 4 - 0.2 * 1)
    sampled(body, {"share": 0.2, "level": level}, paths=300, bias=0.003, method=method)


def test_a_reset_counts_as_a_renewal_process():
    body = """
      state x = 0; noise W; d(x) = dt + 0.5*d(W); discrete n = 0
      when x >= 1 { x := 0; n := n + 1 }
      every 0.37 { }
      measure travelled = final(n + x); measure top = maximum(x)
      defaults until = 20, step = 0.1
    """
    sampled(body, {"travelled": 20, "top": 1}, paths=20_000)


def test_an_event_that_keeps_its_mode_fires_at_most_once_a_step():
    body = """
      state x = 0; noise W; d(x) = d(W); discrete n = 0
      when x > 0 { n := n + 1 }
      measure count = final(n)
      defaults until = 4, step = 1
    """
    touched = 1 + sum(2 / math.pi * math.acos(math.sqrt(k / (k + 1))) for k in range(1, 4))
    sampled(body, {"count": touched})


def test_noise_that_stops_in_a_mode():
    body = """
      state x = 1; noise W
      mode Alive { d(x) = d(W) }
      mode Absorbed { d(x) = 0*dt }
      Alive -> Absorbed when x <= 0
      assert x >= 0, "below zero"
      measure dead = final(self is Absorbed); measure mean = final(x); measure touched = ever(x <= 0)
      measure beyond = ever(x < 0)
      defaults until = 1, step = 0.1
    """
    sampled(body, {"dead": reaches(1), "touched": reaches(1), "mean": 1, "beyond": 0})


@pytest.mark.parametrize(
    "store",
    [
        "der(E) = if E <= 0 and P < 0 then 0 else P",
        """mode Free { der(E) = P }; mode Empty { der(E) = 0 }
           Free -> Empty when E <= 0 and P < 0; Empty -> Free when P > 0""",
    ],
)
def test_a_store_that_a_noisy_power_empties(store):
    """Skorokhod: the store is the plain integral less its running minimum."""
    body = f"""
      state P = 0; state E = 0; state plain = 0; noise W
      d(P) = -P*dt + d(W); der(plain) = P
      {store}
      measure miss = final(E - plain) + minimum(plain); measure lowest = minimum(E)
      defaults until = 10, step = 0.01
    """
    sampled(body, {"miss": 0, "lowest": 0}, paths=2000, bias=0.002)


def test_a_large_store_hovers_at_its_limit_without_being_called_zeno():
    body = """
      state P = 0; state E = 2e7; state plain = 0; noise W
      d(P) = -P/3600*dt + 3*d(W); der(plain) = P
      der(E) = if E >= 2e7 and P > 0 then 0 else P
      measure miss = (final(E - 2e7 - plain) + maximum(plain))/1e6
      defaults until = 86400, step = 120
    """
    sampled(body, {"miss": 0}, paths=3000, bias=0.02)


def test_rates_that_follow_the_noise():
    body = """
      state x = 0; noise W; d(x) = d(W); discrete n = 0; discrete where = 0
      at rate 3*(x > 0) { n := n + 1 }
      at rate exp(x) { where := where + x }
      measure count = final(n); measure sum = final(where)
      defaults until = 1, step = 0.01
    """
    sampled(body, {"count": 1.5, "sum": quad(lambda t: t * math.exp(t / 2), 0, 1)[0]}, bias=0.008)


def test_a_loop_and_a_constraint_under_noise():
    loop = """
      state x = 0; noise W; d(x) = d(W); var y; y^3 + y = x
      measure reached = ever(y >= 0.5); measure square = final((y^3 + y)^2)
      defaults until = 1, step = 0.02
    """
    sampled(loop, {"reached": reaches(0.625), "square": 1}, paths=30_000, bias=0.002)
    tied = """
      state a = 0; state b = 0; var i; noise W
      d(a) = -i*dt + d(W) - a*dt; der(c) = a; state c = 0; der(b) = i; b = 2*c
      measure variance = final(a^2); measure gap = final(abs(b - 2*c))
      defaults until = 2, step = 0.02
    """
    sampled(tied, {"variance": 1 / 6, "gap": 0}, paths=20_000)


def test_a_ball_does_not_fall_through_the_floor_beside_noise():
    body = """
      state h = 1; state v = 0; state z = 0; noise W; d(z) = d(W); der(h) = v; der(v) = -9.81
      when h <= 0 { v := -0.8*v }
      measure height = final(h); defaults until = 10
    """
    for step in (0.05, 0.01, 0.001):
        error = failure(body, step=step, paths=2, until=4.5)
        assert "Zeno" in str(error)
        assert error.time == pytest.approx(9 * math.sqrt(2 / 9.81), abs=10 * step)


def test_a_shortfall_that_is_cut_off_at_zero_gets_the_bridge():
    body = """
      state x = 0; noise W; d(x) = d(W); var short = max(0, x - 1)
      measure any = ever(short > 0); measure some = ever(clamp(x, 0.9, 2) >= 1.1); measure none = ever(short < 0)
      measure unequal = ever(short != 0)
      defaults until = 1, step = 0.25
    """
    sampled(body, {"any": reaches(1), "some": reaches(1.1), "none": 0, "unequal": reaches(1)})


def test_each_relay_of_a_fleet_keeps_its_own_law():
    """The ends of a relay share a guard, and eight relays share a word of the bridge's random numbers."""
    fleet = hybridlang.loads("""
      model Relay {
        state x = 0; noise W; var push; d(x) = push*dt + 0.3*d(W)
        mode Up { push = 1 }; mode Down { push = -0.25 }
        Up -> Down when x >= 1; Down -> Up when x <= 0
      }
      model Fleet {
        part r[i in 1..70] = Relay()
        measure level = average(sum(r.x))/70; measure together = average(r[1].push*r[2].push)
        defaults until = 400, step = 0.05
      }
    """)
    found = fleet.estimate(seed=1, paths=64)
    assert found["level"].mean == pytest.approx(0.5 + 0.09 / 2 * (0.8 * 4 - 0.2 * 1), abs=0.002)
    assert found["together"].mean == pytest.approx(0, abs=0.005)


def test_an_extreme_stays_within_the_range_of_its_operand():
    body = """
      state x = 0; noise W, V; d(x) = 0.6*d(W) + 0.8*d(V)
      measure capped = maximum(2*min(x, 0.5)); measure over = capped > 1; measure wave = maximum(sin(3*x)) > 1
      measure negative = minimum((x - 0.3)^2) < 0; measure growth = log(maximum(exp(x)))
      defaults until = 1, step = 0.01
    """
    sampled(body, {"over": 0, "wave": 0, "negative": 0})
    sampled(body, {"capped": 2 * quad(reaches, 0, 0.5)[0], "growth": math.sqrt(2 / math.pi)}, bias=0.003)
