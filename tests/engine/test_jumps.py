"""Random jumps and draws, against closed forms and linear algebra."""

import math

import numpy as np
from known import model, sampled
from scipy import stats
from scipy.linalg import expm


def test_a_markov_chain_agrees_with_its_matrix_exponential():
    body = """
      mode A {}; mode B {}; mode C {}
      initial choose(3: A, 1: B)
      A -> choose(1: B, 2: C) at rate 1.5
      B -> C at rate 0.7
      * -> A at rate 0.4
      measure a = final(self is A); measure b = final(self is B); measure c = final(self is C)
      defaults until = 1.3
    """
    rates = np.array([[-1.5, 0.5, 1], [0.4, -1.1, 0.7], [0.4, 0, -0.4]])
    sampled(body, dict(zip("abc", np.array([0.75, 0.25, 0]) @ expm(1.3 * rates), strict=True)))


def test_rates_that_move_with_time_and_state():
    body = """
      state x = 1; der(x) = -x; discrete n = 0; discrete early = 0
      at rate 2*x { n := n + 1; x := x + 0.25 }
      at rate if t < 0.5 then 0 else 1 + cos(20*t) { early := early + 1 }
      measure level = final(x); measure count = final(n); measure forced = final(early)
      defaults until = 2
    """
    forced = 1.5 + (math.sin(40) - math.sin(10)) / 20
    sampled(body, {"level": math.exp(-1), "count": 4 * (1 - math.exp(-1)), "forced": forced}, paths=30_000)


def test_each_distribution_has_its_law():
    laws = {
        "Normal(1, 2)": stats.norm(1, 2),
        "Uniform(-1, 3)": stats.uniform(-1, 4),
        "Exponential(3)": stats.expon(scale=3),
        "LogNormal(0.5, 0.3)": stats.lognorm(0.3, scale=math.exp(0.5)),
        "Weibull(0.7, 2)": stats.weibull_min(0.7, scale=2),
        "Gamma(0.3, 2)": stats.gamma(0.3, scale=2),
        "Beta(0.5, 4)": stats.beta(0.5, 4),
    }
    body = "\n".join(f"param p{k} = {draw}; measure m{k} = p{k}" for k, draw in enumerate(laws))
    body += """
      param pace = Gamma(3, 2); discrete count = 0; discrete coin = Bernoulli(0.3)
      after 0.5 { count := Poisson(Gamma(Poisson(pace) + 1, 1)) }
      state y = Normal(x, 1); state x = Normal(2, 1); der(x) = 0; der(y) = 0
      measure mixed = final(count); measure heads = final(coin); measure linked = final(x*y)
      defaults until = 1
    """
    run = model(body).simulate(paths=5000, seed=1, every=1)
    for k, law in enumerate(laws.values()):
        assert stats.kstest(run.measures[f"m{k}"][0], law.cdf).pvalue > 1e-3
    sampled(body, {"mixed": 7, "heads": 0.3, "linked": 5})


def test_timers_are_drawn_afresh_at_each_entry():
    body = """
      mode Up { state wear = Uniform(0, 2); der(wear) = 1 }
      mode Down {}
      Up -> Down when wear >= 4
      Down -> Up after Gamma(2, 0.5)
      measure availability = average(self is Up)
      defaults until = 4000
    """
    sampled(body, {"availability": 0.75}, paths=200, bias=3e-4)
