import copy

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from stackelberg_env.scenarios.loading import load_scenario
from tests.playing import L, Q, episode

FEEDER = {"capacity": 0.8, "overload_cost": 5}


def test_leaked_readings_sum_to_the_exact_total():
    scenario = load_scenario("IncentiveDesignCrosstalk-v0", epsilon=0, max_usage=100, horizon=3)
    for period in episode(scenario, lambda t: (0.1 * t, -0.02), households=200)[0]:
        assert np.abs(period.seen.usage - period.step.usage).mean() > 0.1
        np.testing.assert_allclose(period.seen.usage.sum(axis=1), period.seen.aggregate, rtol=1e-14)


def test_each_device_leaks_a_uniform_share_to_one_uniform_partner():
    scenario = load_scenario("IncentiveDesignCrosstalk-v0", epsilon=0, max_usage=100, horizon=2)
    before, after = episode(scenario, lambda t: np.outer(np.arange(5) == 1, (0.1 * t, 0)), households=1000)[0]
    credited = (after.seen.usage - before.seen.usage) / (after.step.usage - before.step.usage)[:, [1]]
    others = np.delete(credited, 1, axis=1)
    assert ((np.abs(others) > 1e-9).sum(axis=1) == 1).all()
    assert stats.kstest(1 - credited[:, 1], stats.uniform(0, 0.3).cdf).pvalue > 0.001
    assert stats.chisquare(np.bincount(others.argmax(axis=1))).pvalue > 0.001


def test_the_weather_holds_for_a_day_and_is_a_stationary_process():
    scenario = load_scenario("IncentiveDesignRebound-v0", horizon=72, n_devices=1, variation={})
    periods, shape = episode(scenario, households=3000)[0], np.tile(scenario.game.day.usage, 3)
    levels = np.log([period.natural_usage[:, 0] for period in periods] / shape[:, None]).reshape(3, 24, -1)
    assert np.ptp(levels, axis=1).max() < 1e-12
    for lag in (1, 2):
        assert np.std(levels[lag, 0] - levels[0, 0]) == pytest.approx(0.07 * np.sqrt(2 - 2 * 0.8**lag), rel=0.04)


def test_the_observation_ends_with_the_forecasts_and_the_capacity():
    day = {"usage": [0.5, 1, 2], "energy_cost": [0, 3, 1], "weather": 0.2, "forecast": 5}
    env = gym.make("IncentiveDesign-v0", household=[Q, Q], horizon=7, day=day, feeder=FEEDER)
    steps = [env.reset(seed=3), *(env.step(np.zeros(4)) for _ in range(7))]
    factors = [step[-1]["usage"][0] / 2 for step in steps[1:]] + [0] * 5
    costs = [0, 3, 1, 0, 3, 1, 0] + [0] * 5
    for t, (observation, *_) in enumerate(steps):
        assert observation in env.observation_space
        np.testing.assert_allclose(observation[11:], [t / 7, *factors[t : t + 5], *costs[t : t + 5], 3.2])
        seen = env.unwrapped.game.decode(observation)
        assert [*seen.usage_forecast, *seen.cost_forecast, seen.capacity] == observation[12:].tolist()
        assert (seen.period, len(seen)) == (t, 6)


def test_a_day_serves_any_satisfaction():
    day = {"usage": [1, 0.5], "energy_cost": [0, 1]}
    periods, _ = episode(load_scenario(household=[L], max_usage=100, horizon=2, day=day))
    for period, k, cost in zip(periods, (1, 0.5), (1, 2), strict=True):
        (alone,), _ = episode(load_scenario(household=[L], max_usage=100, horizon=1, energy_cost=cost))
        assert period.step.regret == pytest.approx(k * alone.step.regret)
        assert period.oracle_usage == pytest.approx(k * alone.oracle_usage)


def test_a_household_is_the_same_in_any_batch_and_after_a_partial_reset():
    env = gym.make_vec("IncentiveDesignFeeder-v0", 130, horizon=30, meter={"leak": [0, 0.3]})
    alone = gym.make("IncentiveDesignFeeder-v0", horizon=30, meter={"leak": [0, 0.3]})
    action = np.tile([0.3, -0.1], 10)
    env.reset(seed=0)
    for _ in range(20):
        env.step(np.tile(action, (130, 1)))
    env.reset(seed=500, options={"reset_mask": np.arange(130) % 2 == 1})
    for slot, seed, played in ((61, 561, 0), (122, 122, 20)):
        alone.reset(seed=seed)
        expected = [alone.step(action) for _ in range(played + 1)][-1]
        observations, rewards, _, _, info = copy.deepcopy(env).step(np.tile(action, (130, 1)))
        assert observations[slot].tolist() == expected[0].tolist()
        assert (rewards[slot], info["regret"][slot]) == (expected[1], expected[4]["regret"])


@pytest.mark.parametrize("name", ["day", "rebound", "feeder"])
def test_a_mechanism_can_be_switched_off(name):
    assert getattr(load_scenario("IncentiveDesignFeeder-v0", **{name: None}).game, name) is None


def test_prices_that_do_not_converge_give_a_warning():
    feeder = {"capacity": 0.1, "overload_cost": 1e12}
    with pytest.warns(RuntimeWarning, match="upper bound"):
        episode(load_scenario(beta=[1e-12, 1], energy_cost=0, horizon=2, n_devices=2, feeder=feeder))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"meter": {"leak": [0, 1.5]}}, "meter.leak must be"),
        ({"meter": {"leak": [0.3, 0.1]}}, "meter.leak is a range"),
        ({"meter": {"leak": 0.1}, "n_devices": 1}, "meter.leak.*n_devices"),
        ({"day": {"usage": [1, 2], "energy_cost": [1, 2, 3]}}, "day.usage and day.energy_cost"),
        ({"day": {"usage": []}}, "day.usage and day.energy_cost"),
        ({"day": {"usage": [1, 0]}}, "day.usage must be"),
        ({"day": {"forcast": 2}}, "Did you mean 'forecast'"),
        ({"day": True}, "day must be a table"),
        ({"rebound": {"persistence": 0.5}}, "needs rebound.share"),
        ({"rebound": {"share": 0.5, "persistence": 1}}, "rebound.persistence must be"),
        ({"rebound": {"share": 0.5}}, "rebound needs voluntary"),
        ({"rebound": {"share": 0.5}, "voluntary": True, "tracking_weight": 1}, "rebound needs tracking_weight"),
        ({"feeder": {"capacity": 0.8}}, "needs feeder.overload_cost"),
        ({"feeder": FEEDER | {"capacity": 0}}, "feeder.capacity must be"),
        ({"feeder": FEEDER, "beta": 0}, "feeder needs voluntary.*beta"),
        ({"feeder": FEEDER, "household": [L]}, "feeder needs a household"),
        ({"feeder": FEEDER, "household": [{"polynomial": [1, 0.1]}]}, "feeder needs a household"),
        ({"feeder": FEEDER, "scenario": "IncentiveDesignPolynomial-v0"}, "feeder needs population.kind"),
        ({"feeder": FEEDER, "horizon": 10**6}, "horizon"),
    ],
)
def test_what_the_oracle_cannot_serve_is_refused_by_name(settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make("IncentiveDesign-v0", **settings)


def test_one_key_of_a_table_can_be_changed_and_dropping_the_others_is_warned_of():
    whole = load_scenario("IncentiveDesignFeeder-v0").to_dict()
    changed = gym.make("IncentiveDesignFeeder-v0", **{"day.forecast": 3}).unwrapped.game
    assert changed == load_scenario(whole | {"day": whole["day"] | {"forecast": 3}}).game
    with pytest.warns(UserWarning, match=r"drops day\.usage.*day\.forecast"):
        load_scenario("IncentiveDesignFeeder-v0", day={"forecast": 3})
    with pytest.warns(UserWarning, match=r"drops meter\.leak"):
        load_scenario("IncentiveDesignCrosstalk-v0", meter={"bias": 0.9})


def test_a_replaced_observation_keeps_its_capacity():
    env = gym.make("IncentiveDesignFeeder-v0")
    seen = env.unwrapped.game.decode(env.reset(seed=0)[0])
    assert seen._replace(period=1)._asdict()["capacity"] == seen.capacity > 0
