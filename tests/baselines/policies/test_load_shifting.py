from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize

import baselines
from baselines.evaluation import seeds
from baselines.evaluation.rollout import rollout
from baselines.policies.planner.terms import best_terms
from stackelberg_env.game import device_rules
from stackelberg_env.inference import usage_filter
from stackelberg_env.inference.bids import bid
from stackelberg_env.scenarios.loading import load_scenario
from tests.playing import Q, play, started

REBOUND, FEEDER = "IncentiveDesignRebound-v0", "IncentiveDesignFeeder-v0"


@cache
def score(policy, env):
    return baselines.evaluate(policy, env, households=60, seed=seeds.TUNING).score


@pytest.mark.parametrize(("env", "flat", "planned"), [(REBOUND, 0.30, 0.62), (FEEDER, 0.40, 0.78)])
def test_planning_beats_one_hour_alone_which_beats_a_flat_rebate(env, flat, planned):
    assert flat < score("flat-rebate", env) < score("planner(lookahead=false)", env) < score("planner", env) - 0.05
    assert score("planner", env) > planned


@pytest.mark.parametrize("env", [REBOUND, FEEDER])
@pytest.mark.parametrize("beta", [0, 0.4])
def test_a_planner_that_knows_the_household_is_the_oracle(env, beta):
    known = {"kind": "appliance", "elasticity": -0.3, "natural_usage": 2}
    settings = {"population": known, "variation": {}, "epsilon": 0, "rebound": {"share": 0.6, "persistence": 0.5}}
    assert baselines.evaluate("planner", env, households=3, beta=beta, energy_cost=0.2, **settings).score > 0.99


def test_the_filters_errors_are_as_large_as_it_says():
    scenario = load_scenario(REBOUND, horizon=66)
    *_, move = rollout(baselines.make_policy("planner", scenario.game), scenario, 0, 100)
    mean, variance = move.state.beliefs["mean"], np.diagonal(move.state.beliefs["cov"], axis1=2, axis2=3)
    truths = {
        usage_filter.RESPONSE: -0.5 / move.period.curves["quadratic"] / move.period.natural_usage,
        usage_filter.SHARE: started(scenario, 100).per_device("share"),
        usage_filter.OWED: move.period.owed,
    }
    for part, truth in truths.items():
        errors = mean[..., part] - truth
        assert np.std(errors / np.sqrt(variance[..., part])) == pytest.approx(1, abs=0.3)
        assert np.std(errors) < 0.5 * np.std(truth)


@pytest.mark.parametrize("motive", [1.0, 0.4, -0.4])
def test_the_terms_are_as_good_as_a_search_over_sampled_households(motive):
    rng, rules = np.random.default_rng(0), device_rules(load_scenario(REBOUND).game)[0]
    usage, sensitivity = rng.normal(2.5, 0.05, 20_000), rng.normal(0.7, 0.05, 20_000)

    def gain(xi):
        y = (usage + sensitivity * xi[0]) / (1 - 2 * sensitivity * xi[1])
        paid = (xi[0] + xi[1] * y) * y
        return np.mean((paid >= (usage - y) ** 2 / (2 * sensitivity)) * (motive * (usage - y) - paid))

    prediction = usage_filter.Prediction(2.5, 0.7, 0.05**2, 0.05**2, 0.0)
    offered = bid(prediction, rules, *best_terms(prediction, rules, motive, 0.0)[:2])
    best = -optimize.minimize(lambda xi: -gain(xi), offered, method="Nelder-Mead").fun
    assert gain(offered) > 0.98 * best > 0


def test_the_flat_rebate_pays_below_the_baseline_in_dear_hours_only():
    day = {"usage": [0.5, 1, 1.5], "energy_cost": [0, 0, 1]}
    env = gym.make(REBOUND, household=[Q], day=day, variation={}, epsilon=0, rebound=None)
    offers = [xi[0] for xi, _, _ in play(env, baselines.make_policy("flat-rebate", env.unwrapped.game, rebate=0.4), 6)]
    np.testing.assert_allclose(offers, [(0, 0), (0, 0), (0.4, -0.4 / 3)] * 2, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "settings", "reason"),
    [
        ("planner", {}, "no day"),
        ("planner", {"day": {}}, "may decline"),
        ("planner", {"day": {}, "voluntary": True, "meter": {"leak": 0.1}}, "its own device"),
        ("flat-rebate", {"day": {"energy_cost": 1}}, "no hour is dearer"),
    ],
)
def test_they_say_where_they_do_not_apply(name, settings, reason):
    with pytest.raises(baselines.NotApplicableError, match=reason):
        baselines.make_policy(name, load_scenario(**settings).game)


@pytest.mark.parametrize(
    ("settings", "least"),
    [
        ({"coefficient_bounds": (1e5, 1e5)}, 0.75),
        ({"max_usage": 1e8}, 0.75),
        ({"price": 4}, 0.2),  # Some devices use nothing.
        ({"max_payment": 0.05}, 0.5),
    ],
    ids=str,
)
def test_the_planner_holds_up_in_other_games(settings, least):
    assert baselines.evaluate("planner", FEEDER, households=12, seed=seeds.TUNING, **settings).score > least
