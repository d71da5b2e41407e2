from itertools import islice

import gymnasium as gym
import numpy as np
import pytest
import tomli_w
from scipy import stats

from baselines import make_policy
from baselines.evaluation.rollout import rollout
from stackelberg_env.scenarios.loading import BUILT_IN, load_scenario
from tests.playing import IDS, Q


def periods(env_id, households, count=None, **settings):
    """Periods of a batch under no incentive."""
    scenario = load_scenario(env_id, **settings)
    moves = rollout(make_policy("no-incentive", scenario.game), scenario, 0, households)
    return [move.period for move in islice(moves, count)]


@pytest.mark.parametrize("env_id", IDS)
def test_the_bounds_hold_the_oracle(env_id):
    outside = [np.abs(p.oracle_coefficients) > p.rules["coefficient_bounds"] for p in periods(env_id, 300)[::7]]
    assert np.any(outside, axis=-1).mean() <= (3e-4 if load_scenario(env_id).game.rebound else 0)


@pytest.mark.parametrize("env_id", IDS)
def test_a_scenario_survives_being_written_and_read(env_id, tmp_path):
    scenario = load_scenario(env_id)
    (tmp_path / "copy.toml").write_text(tomli_w.dumps(scenario.to_dict()))
    assert load_scenario(tmp_path / "copy.toml") == scenario


def test_the_default_population_and_meter_have_the_stated_distributions():
    first, second = periods("IncentiveDesign-v0", 500, 2)
    errors = [(period.seen.usage - period.step.usage).ravel() for period in (first, second)]
    samples = [first.curves["linear"].ravel(), first.natural_usage.ravel(), *errors]
    laws = [stats.uniform(1.6, 1), stats.loguniform(1.5, 8), stats.uniform(-0.1, 0.2), stats.uniform(-0.1, 0.2)]
    assert all(stats.kstest(sample, law.cdf).pvalue > 0.001 for sample, law in zip(samples, laws, strict=True))
    assert np.abs(np.corrcoef(samples) - np.eye(4)).max() < 0.05


def test_polynomials_are_concave_and_of_every_degree():
    curves = periods("IncentiveDesignPolynomial-v0", 200, 1)[0].curves
    assert (curves["quadratic"] < 0).all()
    assert (curves["higher"] <= 0).all()
    assert set((2 + (curves["higher"] != 0).sum(axis=-1)).ravel()) == {2, 3, 4}


def test_references_span_the_stated_range_of_natural_usage():
    ratios = np.array([p.reference / p.natural_usage for p in periods("IncentiveDesignDemandResponse-v0", 100)])
    assert (ratios.min(), ratios.max()) == pytest.approx((0.45, 1.21), abs=0.01)


def test_drift_follows_a_season_of_twenty_percent_with_a_hidden_phase():
    natural = np.array([p.natural_usage for p in periods("IncentiveDesignDrift-v0", 100, max_usage=20)])
    first_harmonic = np.fft.rfft(natural / natural.mean(axis=0), axis=0)[1] / 25
    assert np.median(np.abs(first_harmonic)) == pytest.approx(0.2, abs=0.01)
    assert stats.kstest(np.angle(first_harmonic).ravel(), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.001


@pytest.mark.parametrize("env_id", ["IncentiveDesignDrift-v0", "IncentiveDesignHome-v0"])
def test_the_oracle_follows_a_changing_household(env_id):
    for period in periods(env_id, 20, max_usage=200)[::9]:
        r, bend = period.rules, -period.curves["quadratic"]
        closed_form = (r["energy_cost"] - r["beta"] * r["price"]) ** 2 / (4 * r["beta"] * bend) * r["incentivized"]
        np.testing.assert_allclose(period.step.regret, closed_form.sum(axis=1))


def test_variation_scales_the_usage_of_any_satisfaction():
    household = [Q, {"polynomial": [0.5, -0.1, -0.01], "log_weight": 4, "log_scale": 2}]
    played = periods(None, 1, household=household, variation={"season": 0.3})
    natural = np.array([period.natural_usage[0] for period in played])
    np.testing.assert_allclose(natural.max(axis=0) / natural.min(axis=0), 1.3 / 0.7, rtol=0.01)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_copy_saved_by_a_windows_editor_loads(encoding, tmp_path):
    text = BUILT_IN["IncentiveDesign-v0"].read_text("utf-8").replace("beta = 0.75", "beta = 0.5")
    (tmp_path / "mine.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    game = gym.make("IncentiveDesign-v0", scenario=tmp_path / "mine.toml", epsilon=0.2).unwrapped.game
    assert game == load_scenario(beta=0.5, epsilon=0.2).game


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"epsilion": 0.1}, "Did you mean 'epsilon'"),
        ({"epsilon": -1}, "epsilon must be at least 0"),
        ({"beta": float("nan")}, "beta must be"),
        ({"price": "1"}, "price must be a number"),
        ({"price": [1, 2]}, "each of the 10 devices"),
        ({"horizon": 2.5}, "whole number"),
        ({"reference": np.ones((49, 10))}, r"\(50, 10\)"),
        ({"reward": "gains"}, "Did you mean 'gain'"),
        ({"voluntary": "no"}, "true or false"),
        ({"household": [Q], "n_devices": 2}, "n_devices is 2"),
        ({"household": []}, "one Satisfaction per device"),
        ({"population": {"kind": "logarithmic"}}, "needs log_weight"),
        ({"scenario": "IncentiveDesignDrfit-v0"}, "Did you mean 'IncentiveDesignDrift-v0'"),
    ],
)
def test_an_impossible_setting_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make("IncentiveDesign-v0", **settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 1\nhorizen = 5", "Did you mean 'horizon'"),
        ("version = 1\n[meter]\nbais = 1", "Did you mean 'bias'"),
        ("horizon = 5", "version = 1"),
        ("version = 2", "Upgrade"),
        ("version = 1\nprice = [1,", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused(text, message, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_scenario(tmp_path / "bad.toml")
