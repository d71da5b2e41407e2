import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.evaluation import seeds
from baselines.rl import models, weights
from baselines.rl.recipe import from_recipe
from baselines.rl.run import Run
from baselines.rl.training import train
from stackelberg_env import wrappers
from stackelberg_env.scenarios.loading import load_scenario
from stackelberg_env.wrappers.features import feature_names
from tests.playing import IDS, Q

TINY = {"steps": 960, "n_envs": 20, "n_steps": 24, "batch_size": 120}


def test_only_games_with_a_mechanism_get_more_features():
    widths = {env_id: len(feature_names(load_scenario(env_id).game)) for env_id in IDS}
    more = {env_id.removeprefix("IncentiveDesign") for env_id, width in widths.items() if width != 16}
    assert more == {"Crosstalk-v0", "Feeder-v0", "Rebound-v0"}


def test_the_features_and_the_action_on_a_feeder_match_a_calculation_by_hand():
    known = {"kind": "quadratic", "marginal_value": 3, "natural_usage": 2}
    settings = {"household": [Q, Q], "population": known, "variation": {}, "epsilon": 0, "day": {"usage": [1, 1.5]}}
    env = gym.make("IncentiveDesignFeeder-v0", rebound={"share": 0.8, "persistence": 0.5}, **settings)
    env = wrappers.AnchoredAction(wrappers.HistoryFeatures(env))
    env.reset(seed=0)
    observation, *_, info = env.step(np.array([0, -1 / 3, 0, 0, 0, 0]))  # A marginal price of 0.5, and nothing
    np.testing.assert_allclose(info["usage"], [1.5, 2], atol=0.01)
    np.testing.assert_allclose(info["payment"], [0.125, 0], atol=0.015)
    features = dict(zip(feature_names(env.unwrapped.game), observation.reshape(2, -1)[0], strict=True))
    expected = {"anchor": np.log(3.2 / 10), "owed": 0.2 / 3.2, "share": 0.8}
    expected |= {"overload_in_0": 6.2 / 3.2 - 1, "overload_in_1": 4.1 / 3.2 - 1, "feeder_sensitivity": 3 * 3 / 3.2}
    assert {name: features[name] for name in expected} == pytest.approx(expected, abs=0.01)


def test_recipes_follow_the_scenario():
    def discount(recipe, name):
        return from_recipe(recipe, load_scenario(f"IncentiveDesign{name}-v0"), 0, {}).hyperparameters["gamma"]

    assert discount("ppo-myopic", "Feeder") == 0 < discount("ppo", "") < discount("ppo", "Rebound")


@pytest.mark.parametrize(("recipe", "name"), [("ppo", "Crosstalk"), ("ppo", "Feeder"), ("ppo-guided", "Feeder")])
def test_the_agent_acts_as_the_model_does_in_its_training_stack(recipe, name, tmp_path):
    scenario = load_scenario(f"IncentiveDesign{name}-v0", horizon=24)
    run, settings = Run(tmp_path), from_recipe(recipe, scenario, 0, TINY)
    train(run, settings)
    model = models.make_model(settings)
    weights.import_state(model, run.checkpoint().arrays)
    model.env.training = False
    model.env.seed(seeds.TUNING)
    observation, paid = model.env.reset(), []
    for _ in range(23):
        observation = model.env.step(model.predict(observation, deterministic=True)[0])[0]
        paid.append(model.env.unwrapped.env.unwrapped._simulator.per_household("gain")[0])
    env = gym.make("IncentiveDesign-v0", scenario=scenario.to_dict())
    policy, (observation, _), state = baselines.load_policy(tmp_path, scenario.game), env.reset(seed=seeds.TUNING), None
    for expected in paid:
        action, state = policy.predict(observation, state)
        observation, reward, *_ = env.step(action)
        assert reward == pytest.approx(expected, abs=1e-3)
    assert np.abs(paid).max() > 0.01


def test_an_agent_refuses_a_game_with_other_mechanisms():
    with pytest.raises(baselines.NotApplicableError, match="mechanisms"):
        baselines.make_policy("ppo-pretrained", load_scenario(day={"usage": [0.5, 1]}).game)


def test_a_guided_agent_needs_a_game_for_the_planner(cli):
    result = cli("train", "--algo", "ppo-guided")
    assert (result.status, "planner does not apply" in result.err) == (2, True)


@pytest.mark.filterwarnings("ignore:A device owed more")
@pytest.mark.parametrize(
    "settings", [{"price": 30}, {"max_usage": 1}, {"variation": {"volatility": 0.5, "persistence": -0.9}}], ids=str
)
def test_features_stay_in_their_space(settings):
    env = gym.make_vec("anchored/IncentiveDesignFeeder-v0", 8, horizon=30, meter={"leak": [0, 0.3]}, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    assert all(env.step(env.action_space.sample())[0] in env.observation_space for _ in range(35))


def test_ppo_learns_to_relieve_the_feeder(tmp_path):
    scenario = load_scenario("IncentiveDesignFeeder-v0", horizon=48)
    train(Run(tmp_path), from_recipe("ppo", scenario, 0, {"steps": 120_000, "n_envs": 250, "n_steps": 48}))
    first, *_, last = Run(tmp_path).checkpoint().curve[:, 1]
    assert first < 0.1 < 0.4 < last
