"""Values that were computed by brute force, apart from the product."""

import pytest

from stackelberg_env.scenarios.loading import Scenario
from tests.playing import L, Q, episode, exact_env, offer


@pytest.mark.parametrize(
    ("f", "xi", "usage"),
    [
        (L, (10, -1), 5.294362),
        (L, (15, -1), 7.582576),
        (L, (0, 0.006), 10.430784),
        (L, (0, 0.007), 100),
        (L, (1 / 3, -1 / 19.5), 6.5),
        (Q, (0, 0), 2),
        (Q, (1, 0), 3),
        (Q, (-2.5, 0), 0),
        (Q, (1, 0.4), 10),
        (Q, (-3, 0.55), 0),
        (Q, (-3, 0.7), 10),
    ],
)
def test_response(f, xi, usage):
    assert offer(exact_env(f), xi)[2]["usage"][0] == pytest.approx(usage, abs=1e-6)


@pytest.mark.parametrize(
    ("f", "xi", "gain"),
    [(Q, (1, 0), -3.625), (Q, (-0.5, 0), -0.71875), (Q, (1 / 3, -0.2), 0.041667), (L, (1 / 3, -0.051282), 0.342384)],
)
def test_gain(f, xi, gain):
    assert offer(exact_env(f), xi)[1] == pytest.approx(gain, abs=3e-6)


@pytest.mark.parametrize(
    ("f", "settings", "gain"),
    [
        (L, {}, 0.342384),
        (L, {"voluntary": True}, 0.163201),
        (Q, {}, 0.041667),
        (Q, {"voluntary": True}, 0.017857),
        (Q, {"energy_cost": 0, "tracking_weight": 1, "reference": 1}, 0.284091),
        (Q, {"energy_cost": 0, "tracking_weight": 1, "reference": 8}, 23.675),
        (Q, {"beta": 1}, 0),
    ],
)
def test_oracle_gain_is_the_regret_of_no_incentive(f, settings, gain):
    assert offer(exact_env(f, **settings), (0, 0))[2]["regret"] == pytest.approx(gain, abs=1e-6)


@pytest.mark.parametrize(
    ("f", "settings", "usage", "payment"),
    [
        (L, {}, 6.5, 0),
        (L, {"voluntary": True}, 7.75, 0.085314),
        (Q, {"energy_cost": 0, "tracking_weight": 1, "reference": 8}, 5.4, 3.78),
    ],
)
def test_oracle_usage_and_payment(f, settings, usage, payment):
    env = exact_env(f, **settings)
    period = episode(Scenario(env.unwrapped.game, (f,)))[0][0]
    info = offer(env, period.oracle_coefficients[0, 0])[2]
    assert (info["usage"][0], info["payment"][0]) == pytest.approx((usage, payment), abs=5e-6)


def test_the_papers_optimal_incentive_is_declined():
    seen, reward, info = offer(exact_env(L, voluntary=True), (1 / 3, -0.051282))
    assert (seen.enrolled[0], reward, info["payment"][0], info["usage"][0]) == (False, 0, 0, pytest.approx(9))


@pytest.mark.parametrize("xi", [(-2, 0.5), (-3.25, 0.625)])
def test_ties_go_to_the_lower_usage(xi):
    assert offer(exact_env(Q), xi)[2]["usage"][0] == 0


def test_payment_above_the_cap_costs_triple():
    assert offer(exact_env(Q, max_payment=1), (1, 0))[1] == pytest.approx(-3.625 - 2 * (3 - 1))


def test_utility_reward_is_the_gain_plus_the_utility_of_no_incentive():
    assert offer(exact_env(Q, reward="utility"), (1, 0))[1] == pytest.approx(-3.625 + (0.75 * 4 - 2))


def test_an_untargeted_device_gets_nothing_and_adds_nothing():
    seen, reward, info = offer(exact_env(Q, Q, incentivized=[True, False]), (1, 0), (1, 0))
    assert seen.coefficients.tolist() == [[1, 0], [0, 0]]
    assert (info["usage"].tolist(), seen.aggregate) == ([3, 2], 5)
    assert (reward, info["regret"]) == pytest.approx((-3.625, 3.625 + 1 / 24))
