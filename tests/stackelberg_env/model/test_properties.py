"""The response and the oracle against brute force, over the whole family of satisfaction functions."""

import numpy as np
import pytest

from stackelberg_env import Satisfaction
from stackelberg_env.game import device_rules
from stackelberg_env.model.batch import best_incentives, outcomes
from stackelberg_env.model.satisfaction import to_curves
from stackelberg_env.scenarios.loading import load_scenario
from tests import brute_force
from tests.playing import exact_env, offer, random_satisfaction


def cases(seed, count):
    rng = np.random.default_rng(seed)
    for i in range(count):
        f = random_satisfaction(rng) if i % 3 else Satisfaction((rng.uniform(-1, 4), rng.uniform(-0.6, 0.2)))
        settings = {
            "price": rng.uniform(0.2, 2),
            "beta": rng.uniform(0, 1.5),
            "energy_cost": rng.choice([0, 1, 3]),
            "tracking_weight": rng.choice([0, 0.1, 1]),
            "reference": rng.uniform(0, 11),
            "max_payment": rng.choice([0.3, 100]),
            "voluntary": bool(rng.integers(2)),
            "max_usage": 10,
        }
        yield rng, f, settings


def model(f, settings):
    return to_curves([f]), device_rules(load_scenario(household=[f], **settings).game), settings["reference"]


def test_no_usage_beats_the_response():
    grid, interior = np.linspace(0, 10, 4001)[:, None], 0
    for rng, f, settings in cases(0, 300):
        xi = rng.normal(0, (1, 0.1), (20, 2))
        usage = outcomes(*model(f, settings | {"voluntary": False}), xi)["usage"]
        reached, rivals = (brute_force.household_utility(f, xi.T, y, settings["price"]) for y in (usage, grid))
        assert (reached >= rivals.max(axis=0) - 1e-9).all(), f
        interior += ((usage > 0) & (usage < 10)).sum()
    assert interior > 1500


def test_the_gain_follows_the_leaders_rule():
    for rng, f, settings in cases(1, 60):
        result = outcomes(*model(f, settings), rng.normal(0, (1, 0.1), (20, 2)))
        with_incentive = brute_force.leader_utility(f, result["usage"], result["payment"], **settings)
        without = brute_force.leader_utility(f, result["natural_usage"], 0, **settings)
        np.testing.assert_allclose(result["gain"], with_incentive - without, atol=1e-9)
        taken, alone = (
            brute_force.household_utility(f, (0, 0), result[y], settings["price"]) for y in ("usage", "natural_usage")
        )
        assert not settings["voluntary"] or (taken + result["payment"] > alone - 1e-9).all()


def test_no_incentive_beats_the_oracle_and_one_comes_arbitrarily_near():
    for rng, f, settings in cases(2, 400):
        oracle_gain = offer(exact_env(f, **settings), (0, 0))[2]["regret"]
        arguments = model(f, settings)
        best = best_incentives(*arguments)
        assert outcomes(*arguments, best)["gain"][0] == pytest.approx(oracle_gain, abs=1e-4), (f, settings)
        nearby = best * (1 + rng.normal(0, 1, (500, 2)) * 10 ** rng.uniform(-6, 0, (500, 1)))
        anywhere = rng.normal(0, (2, 0.3), (1500, 2))
        assert outcomes(*arguments, np.vstack([nearby, anywhere]))["gain"].max() <= oracle_gain + 1e-7, (f, settings)


def test_the_oracle_is_as_good_as_a_grid_over_its_definition():
    for _, f, settings in cases(3, 60):
        _, utility, info = offer(exact_env(f, reward="utility", **settings), (0, 0))
        assert utility + info["regret"] >= brute_force.best_utility(f, settings) - 1e-3, (f, settings)


@pytest.mark.parametrize(
    "arguments", [{"polynomial": [1] * 9}, {"polynomial": [np.nan]}, {"polynomial": 3}, {"log_scale": 0}]
)
def test_an_impossible_satisfaction_is_refused(arguments):
    with pytest.raises(ValueError, match=r"polynomial|finite|log_scale"):
        Satisfaction(**arguments)
