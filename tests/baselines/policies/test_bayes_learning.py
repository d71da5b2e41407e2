"""What bayes learns from the exact total, and what it will pay for a lesson."""

import numpy as np
import pytest

import baselines
from baselines.evaluation import seeds
from baselines.evaluation.rollout import rollout
from baselines.policies import demand
from baselines.policies.bayes import decision
from stackelberg_env.game import device_rules
from stackelberg_env.model.batch import outcomes
from stackelberg_env.model.curve import make_curves
from stackelberg_env.scenarios.loading import load_scenario


def moves(households, *source, **settings):
    scenario = load_scenario(*source, **settings)
    return list(rollout(baselines.make_policy("bayes", scenario.game), scenario, seeds.TUNING, households))


def test_linear_demand_has_the_model_s_usage_and_its_own_gradient():
    game, rng = load_scenario(price=1.2).game, np.random.default_rng(0)
    curves = game.population.curves(rng.random((300, 10, 2)), np.arange(10))
    points, xi = demand.coordinates(game, curves), rng.uniform(-1, 1, (300, 10, 2)) * game.coefficient_bounds
    usage, gradient = demand.response(game, points, xi)
    np.testing.assert_allclose(usage, outcomes(curves, device_rules(game), 0.0, xi)["usage"], atol=1e-9)
    for axis, step in enumerate(1e-7 * np.eye(2)):
        change = demand.response(game, points + step, xi)[0] - demand.response(game, points - step, xi)[0]
        np.testing.assert_allclose(gradient[..., axis], change / 2e-7, rtol=1e-4, atol=1e-6)


def test_the_totals_reveal_what_a_coarse_meter_hides():
    last = moves(10, n_devices=4, epsilon=0.5, horizon=16)[-1]
    error = np.abs(last.state.current["linear"] - last.period.curves["linear"])
    assert error.max() < 0.01 < np.median(last.state.particles["linear"].std(axis=-1))
    assert not last.state.learning.any()


def test_a_settled_household_is_learned_again_when_its_total_surprises():
    last = moves(2, n_devices=2, horizon=12)[-1]
    assert not last.state.learning.any()
    observation = last.period.step.observation.copy()
    observation[0, -2] += 0.05
    policy = baselines.make_policy("bayes", load_scenario(n_devices=2, horizon=12).game)
    assert policy.predict(observation, last.state)[1].learning.tolist() == [True, False]


def test_a_patient_leader_risks_more_refusals_to_learn_the_least_payment():
    rules, natural = device_rules(load_scenario(n_devices=1, voluntary=True).game), np.linspace(2.95, 3.05, 48)
    curves = make_curves(np.stack([np.full(48, 2.0), -0.5 / natural], axis=-1))[None]

    def outcome(patience):
        out, zero = np.zeros((1, 2)), np.zeros(1)
        decision.decide(np.zeros((1, 48, 4)), curves, rules, np.arange(1), zero, zero, zero + patience, zero, out)
        return outcomes(curves, rules, 0.0, out)

    greedy, patient = outcome(0), outcome(50)
    assert greedy["enrolled"].mean() > 0.85
    assert patient["enrolled"].mean() == pytest.approx(0.6, abs=0.15)  # A half would teach most.
    assert patient["gain"].mean() < greedy["gain"].mean()


def test_bayes_comes_near_the_oracle_when_households_may_decline():
    assert baselines.evaluate("bayes", "IncentiveDesignVoluntary-v0", households=20, seed=seeds.TUNING).score > 0.92


def test_few_clouds_collapse_on_polynomials_behind_an_exact_meter():
    assert moves(60, "IncentiveDesignPolynomial-v0", horizon=10)[-1].state.outside_prior.mean() <= 0.05


def test_bayes_runs_on_a_meter_that_leaks():
    assert baselines.evaluate("bayes", "IncentiveDesignCrosstalk-v0", households=10, seed=seeds.TUNING).score > 0


@pytest.mark.parametrize("settings", [{"beta": 0}, {"energy_cost": 0}, {"energy_cost": 3}], ids=str)
def test_probes_and_totals_do_no_harm_where_a_bound_binds(settings):
    assert baselines.evaluate("bayes", households=6, seed=seeds.TUNING, horizon=30, **settings).score > 0.8
