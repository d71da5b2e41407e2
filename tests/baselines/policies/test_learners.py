"""What is particular to break-even, response-fit and bayes."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import least_squares

import baselines
from baselines.evaluation import seeds
from baselines.evaluation.rollout import rollout
from stackelberg_env import Satisfaction
from stackelberg_env.scenarios.loading import load_scenario
from tests.playing import C, L, Q, exact_env, play


def last(name, households, options=None, **settings):
    scenario = load_scenario(**settings)
    *_, move = rollout(baselines.make_policy(name, scenario.game, **options or {}), scenario, seeds.TUNING, households)
    return move


def tuning_score(name, options=None, **settings):
    def factory(game):
        return baselines.make_policy(name, game, **options or {})

    return baselines.evaluate(factory, households=20, seed=seeds.TUNING, **settings).metrics


@pytest.mark.parametrize("f", [Q, C, L])
@pytest.mark.parametrize("energy_cost", [0.7, 1, 1.5])
def test_break_even_settles_at_the_optimum_of_any_concave_household(f, energy_cost):
    env = exact_env(f, energy_cost=energy_cost, horizon=500)
    *_, (_, _, info) = play(env, baselines.make_policy("break-even", env.unwrapped.game), 500)
    assert 0.75 * f.derivative(info["usage"][0]) == pytest.approx(energy_cost, rel=0.005)


@pytest.mark.parametrize("settings", [{"tracking_weight": 1}, {"beta": 0}, {"voluntary": True}])
def test_break_even_says_where_it_does_not_apply(settings):
    with pytest.raises(baselines.NotApplicableError, match="does not apply"):
        baselines.make_policy("break-even", load_scenario(**settings).game)


def observe(policy, xi, usage, enrolled=None):
    """Feed one device's log to a policy, whatever it would have offered."""
    state = None
    for t, (pair, y) in enumerate(zip(xi, usage, strict=True), start=1):
        took = 1 if enrolled is None else enrolled[t - 1]
        _, state = policy.predict(np.array([*pair, y, took, 0, y, t / policy.game.horizon]), state)
    return state


def test_response_fit_equals_scipy_on_a_log_longer_than_its_window():
    rng = np.random.default_rng(0)
    xi = rng.uniform((-1, -0.3), (1, 0.1), (200, 2))

    def response(alpha):
        return (alpha[0] - 1 + xi[:, 0]) / (-2 * (alpha[1] + xi[:, 1]))

    usage = response(Q.polynomial) + rng.uniform(-0.1, 0.1, 200)
    state = observe(baselines.make_policy("response-fit", load_scenario(n_devices=1, horizon=200).game), xi, usage)
    expected = least_squares(lambda alpha: response(alpha) - usage, Q.polynomial).x
    np.testing.assert_allclose(state.alpha[0, 0], expected, rtol=5e-4)


def test_response_fit_reads_boundaries_and_declined_offers_rightly():
    env = exact_env(Q, voluntary=True)
    xi = [(1, 0.4), (0.5, 0), (1 / 3, -0.2), (-3, 0.7), (1, 0)]
    usage, enrolled = [10, 2.5, 2, 10, 3], [1, 1, 0, 1, 1]
    state = observe(baselines.make_policy("response-fit", env.unwrapped.game), xi, usage, enrolled)
    assert state.satisfaction().polynomial == pytest.approx(Q.polynomial, rel=1e-3)


def test_response_fit_stays_concave_when_usage_rises_with_price():
    state = observe(
        baselines.make_policy("response-fit", exact_env(Q).unwrapped.game), [(0, 0), (1, 0), (-1, 0)], [2, 1, 3]
    )
    assert state.alpha[0, 0, 1] < 0


def test_response_fit_reports_errors_that_cover_the_truth():
    move = last("response-fit", 100, {"probe": 0.6})
    truth = np.stack([move.period.curves["linear"], move.period.curves["quadratic"]], axis=-1)
    assert 0.9 < np.mean(np.abs(move.state.alpha - truth) < 1.96 * move.state.standard_error) < 0.99


def test_forgetting_lets_response_fit_follow_drift():
    forgetful, faithful = (
        tuning_score("response-fit", o, env="IncentiveDesignDrift-v0") for o in ({}, {"forgetting": 1})
    )
    assert forgetful["score"] > faithful["score"] + 0.2


def test_the_particles_match_the_exact_posterior():
    xi, usage = np.array([(0, 0), (0.4, -0.15), (-0.3, 0), (0.33, -0.12)]), [3.05, 2.20, 2.12, 2.40]
    state = observe(baselines.make_policy("bayes", load_scenario(n_devices=1).game, particles=4000), xi, usage)
    rng = np.random.default_rng(0)
    alpha0, natural = rng.uniform(1.6, 2.6, 10**6), np.exp(rng.uniform(np.log(1.5), np.log(8), 10**6))
    alpha1 = (1 - alpha0) / (2 * natural)
    kept = (np.abs((alpha0 - 1 + xi[:, :1]) / (-2 * (alpha1 + xi[:, 1:])) - np.array(usage)[:, None]) <= 0.1).all(
        axis=0
    )
    for name, exact in (("linear", alpha0[kept]), ("quadratic", alpha1[kept])):
        assert state.particles[name].mean() == pytest.approx(exact.mean(), abs=0.15 * exact.std())
        assert state.particles[name].std() == pytest.approx(exact.std(), rel=0.15)


@pytest.mark.parametrize("polynomial", [(6, -2.5), (1.5, -0.028), (6, -0.27)])
def test_outside_its_prior_bayes_ends_as_well_as_the_policy_that_needs_none(polynomial):
    household = [Satisfaction(polynomial)]
    assert last("bayes", 10, household=household).state.outside_prior.mean() > 0.8
    bayes, prior_free = (tuning_score(name, household=household)["late_score"] for name in ("bayes", "response-fit"))
    assert bayes > max(prior_free - 0.1, 0.5)


def test_bayes_trusts_its_prior_on_households_drawn_from_it():
    assert last("bayes", 20).state.outside_prior.mean() < 0.01


def test_bayes_survives_with_very_few_particles_and_an_exact_meter():
    assert tuning_score("bayes", {"particles": 16}, epsilon=0)["late_score"] > 0.95


def test_thompson_sampling_learns_and_depends_on_its_seed():
    assert tuning_score("bayes", {"thompson": True})["score"] > 0.9
    env = gym.make("IncentiveDesign-v0")
    observation, _ = env.reset(seed=0)
    first, again, other = (
        baselines.make_policy("bayes", env.unwrapped.game, thompson=True, seed=seed).predict(observation)[0]
        for seed in (0, 0, 1)
    )
    assert (first == again).all()
    assert (first != other).any()
