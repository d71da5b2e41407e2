"""The paper's three propositions, over random concave polynomials of order 2 to 5."""

import numpy as np
import pytest

import baselines
from stackelberg_env import Satisfaction
from tests.playing import exact_env, offer, play

PROBES = [(-0.7, 0), (1.5, 0)]  # Far apart. From close ones, usage converges before Y gains full rank.


def concave(rng, order):
    """f′ falls from α₀ to the price at the natural usage, along a polynomial with negative coefficients."""
    alpha0, natural, weights = rng.uniform(1.8, 2.6), rng.uniform(2, 5), rng.dirichlet(np.full(order - 1, 4))
    powers = np.arange(1, order)
    return Satisfaction([alpha0, *((1 - alpha0) * weights / natural**powers / (powers + 1))])


def preconditions_hold(usage, termination):
    """Interior observations, a Y of full rank, and a design at every step. A failed estimate is no excuse."""
    y = np.vander(usage / usage.max(), increasing=True)
    return ((usage > 0) & (usage < 10)).all() and np.linalg.cond(y) < 1e10 and "desired usage" not in termination


def learn(household, periods):
    env = exact_env(*household)
    played = list(
        play(env, baselines.make_policy("estimate-and-design", env.unwrapped.game, probes=PROBES), periods + 1)
    )
    return np.array([info["usage"] for _, _, info in played]), played[-1][1], played[-1][2]


def assert_known(f, state, usage, device=0):
    assert state.order[0, device] == len(f.polynomial)
    assert state.satisfaction(device).polynomial == pytest.approx(f.polynomial, rel=1e-4)
    assert f.derivative(usage) == pytest.approx(4 / 3, abs=1e-7)  # The leader's optimum, β·f′ = 1, to float32.


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_a_polynomial_is_known_after_as_many_periods_as_its_order(order):
    rng, held = np.random.default_rng(order), 0
    for _ in range(40):
        f = concave(rng, order)
        usage, state, info = learn([f], order)
        if preconditions_hold(usage[:order, 0], state.termination[0, 0]):
            held += 1
            assert_known(f, state, usage[-1, 0])
            assert info["regret"] < 1e-6
    assert held >= 30


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_a_history_as_long_as_the_order_makes_the_first_incentive_optimal(order):
    rng, held = np.random.default_rng(order), 0
    for _ in range(20):
        f = concave(rng, order)
        env, past = exact_env(f), rng.uniform((-0.5, -0.1), (0.5, 0), (order, 1, 2))
        usage = np.array([offer(env, *xi)[2]["usage"] for xi in past])
        policy = baselines.make_policy("estimate-and-design", env.unwrapped.game, history=(past, usage))
        ((_, state, info),) = play(env, policy, 1)
        if preconditions_hold(usage[:, 0], state.termination[0, 0]):
            held += 1
            assert_known(f, state, info["usage"][0])
    assert held >= 15


def test_devices_of_mixed_order_are_all_known_after_the_highest_order():
    rng, held = np.random.default_rng(0), 0
    for _ in range(30):
        orders = rng.integers(2, 6, size=4)
        household = [concave(rng, order) for order in orders]
        usage, state, info = learn(household, orders.max())
        if all(preconditions_hold(usage[:k, d], state.termination[0, d]) for d, k in enumerate(orders)):
            held += 1
            for d, f in enumerate(household):
                assert_known(f, state, usage[-1, d], d)
            assert info["regret"] < 1e-6
    assert held >= 20
