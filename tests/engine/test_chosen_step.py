"""With no step given, the one that is chosen resolves what the model does."""

import math

import pytest
from known import model, sampled
from scipy.special import i0e


def test_the_chosen_step_follows_the_fastest_scale():
    body = """
      param pull = 1; param turns = 0; param spread = 0
      state x = 1; noise W; d(x) = (cos(turns*t) - pull*x)*dt + (0.1 + spread*x)*d(W)
      measure last = final(x)
      defaults until = 1
    """

    def chosen(**params):
        return model(body).prepare({"params": params}).summary()

    assert chosen()["step"] == 0.005
    assert 1e-5 <= chosen(pull=1000)["step"] <= 5e-5
    assert 1e-4 <= chosen(turns=300)["step"] <= 5e-4
    assert 1e-4 <= chosen(spread=3)["step"] <= 1e-3
    assert chosen(pull=1e9)["method"] == "implicit"
    sampled(
        body,
        {"last": (math.cos(300) + 300 * math.sin(300) + 90000 / math.e) / 90001},
        paths=2000,
        params={"turns": 300},
    )


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        pytest.param(
            """state x = 0.3; d(x) = d(W); when x <= 0 or x >= 1 { stop }
               measure won = final(x); measure time = final(t)""",
            {"won": 0.3, "time": 0.21},
            id="two levels",
        ),
        pytest.param(
            "state x = 0; state y = 0; noise V; d(x) = d(W); d(y) = d(V); measure time = first_time(x^2 + y^2 >= 1)",
            {"time": 0.5},
            id="a disc",
        ),
        pytest.param(
            "state x = 0; d(x) = -sign(x)*dt + d(W); measure size = average(abs(x))",
            {"size": 0.5},
            id="a switching drift",
        ),
        pytest.param(
            """state x = 0; var push; d(x) = push*dt + 0.5*d(W); mode Up { push = 1 }; mode Down { push = -1 }
               Up -> Down when x >= 0.5; Down -> Up when x <= -0.5; measure square = average(x^2)""",
            {"square": 1 / 12 + 1 / 32},
            id="a relay",
        ),
        pytest.param(
            "state x = 0; d(x) = d(W); every 1 { x := 0 }; measure fourth = average(x^4)", {"fourth": 1}, id="a reset"
        ),
    ],
)
def test_the_chosen_step_follows_what_confines_the_noise(body, expected):
    sampled(f"noise W; {body}; defaults until = 300", expected, paths=2000, bias=0.02 * min(expected.values()))


def test_the_chosen_step_follows_a_noisy_rate():
    counter = model("""
      state z = 0; discrete n = 0; noise W; d(z) = d(W); at rate exp(z) { z := 0; n := n + 1 }
      measure count = final(n); defaults until = 500
    """)
    chosen, fine = (counter.estimate(seed=1, paths=2000, step=step)["count"] for step in (None, 0.004))
    assert chosen.mean == pytest.approx(fine.mean, abs=5 * fine.stderr)


def test_a_rate_that_leaps_does_not_drive_the_step_to_nothing():
    body = """
      state x = Normal(0, 1); discrete n = 0; noise W; d(x) = -x*dt + sqrt(2)*d(W)
      at rate (if x > 1 then 2 else 0) { n := n + 1 }; measure count = final(n); defaults until = 100
    """
    assert model(body).prepare({}).step >= 0.005
    sampled(body, {"count": 100 * math.erfc(math.sqrt(0.5))}, paths=2000)


@pytest.mark.parametrize(
    ("pulse", "total"),
    [
        ("exp(-((mod(t, 24) - 18)/0.5)^2)", 365 * 0.5 * math.sqrt(math.pi)),
        ("exp(200*(cos(2*pi*(t - 18)/24) - 1))", 8760 * i0e(200)),
        ("exp(-((t - 5000)/4)^2)", 4 * math.sqrt(math.pi)),
    ],
)
def test_an_adaptive_step_does_not_pass_over_pulses(pulse, total):
    found = model(f"state x = 0; der(x) = {pulse}; measure last = final(x); defaults until = 8760").estimate()
    assert found["last"].mean == pytest.approx(total, rel=1e-3)


def test_a_clamp_does_not_hide_a_stiff_drift():
    body = """
      state x = 0; noise W; d(x) = -x/3600*dt + 0.02*d(W); state y = 0; der(y) = clamp((0.7 - y)/0.01, -1, 1)
      measure last = final(y); defaults until = 86400
    """
    sampled(body, {"last": 0.7}, paths=4, bias=1e-6)


def test_nor_does_it_in_a_mode_that_is_seldom_entered():
    body = """
      state x = 0; noise W; d(x) = -x/3600*dt + 0.02*d(W); var y
      mode Idle { y = 0 }; mode Busy { der(y) = clamp(2*(7 - y), -2, 2) }; Idle -> Busy at rate 1e-9
      defaults until = 3600
    """
    assert model(body).prepare({}).step <= 0.05
