from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import baselines
from baselines.rl.normalise import BatchNormalize
from stackelberg_env.wrappers import VectorHistoryFeatures

ID = "stackelberg_env:IncentiveDesignDemandResponse-v0"


def assert_same_episodes(ours, theirs):
    theirs.seed(3)
    np.testing.assert_allclose(ours.reset(), theirs.reset())
    for action in np.random.default_rng(0).uniform(-1, 1, (7, ours.num_envs, 20)):
        step, expected = ours.step(action), theirs.step(action)
        for part in range(3):
            np.testing.assert_allclose(step[part], expected[part], rtol=1e-5)
        for info, other in zip(step[3], expected[3], strict=True):
            assert set(info) == set(other)
            for key in {"usage", "payment", "device_gain", "regret", "terminal_observation"} & set(other):
                np.testing.assert_allclose(info[key], other[key], rtol=1e-5)
            if "episode" in other:
                assert not info["TimeLimit.truncated"]
                assert (info["episode"]["r"], info["episode"]["l"]) == pytest.approx((other["episode"]["r"], 3))


@pytest.mark.parametrize("wrap", [lambda env: env, VecNormalize])
def test_it_equals_dummy_vec_env_over_monitors(wrap):
    theirs = DummyVecEnv([lambda: Monitor(gym.make(ID, horizon=3))] * 2)
    assert_same_episodes(wrap(baselines.make_vec_env(ID, 2, seed=3, horizon=3)), wrap(theirs))


def test_it_equals_a_spawned_process():
    make = partial(gym.make, ID, horizon=3)
    theirs = SubprocVecEnv([lambda: Monitor(make())], start_method="spawn")
    try:
        assert_same_episodes(baselines.make_vec_env(ID, 1, seed=3, horizon=3), theirs)
    finally:
        theirs.close()


def test_plain_ppo_trains_on_it_and_can_be_evaluated():
    model = PPO("MlpPolicy", baselines.make_vec_env(num_envs=4), n_steps=64, n_epochs=1, seed=0).learn(256)
    assert [episode["l"] for episode in model.ep_info_buffer] == [50] * 4
    mean, _ = evaluate_policy(model, baselines.make_vec_env(num_envs=3, seed=7), 3)
    assert baselines.evaluate(model, households=3, seed=7).sums["gain"].mean() == pytest.approx(mean)


def test_another_autoreset_mode_is_refused():
    with pytest.raises(ValueError, match="SameStep"):
        baselines.SB3VecEnv(gym.make_vec(ID, 2))


def test_the_batch_size_also_goes_by_stable_baselines_name():
    assert baselines.make_vec_env(n_envs=4).num_envs == 4
    assert baselines.make_vec_env("anchored/IncentiveDesign-v0", n_envs=4).action_space.shape == (3,)
    with pytest.raises(ValueError, match="two names"):
        baselines.make_vec_env(num_envs=2, n_envs=4)


@pytest.mark.parametrize(
    ("make", "is_monitor"),
    [
        (lambda: VectorHistoryFeatures(gym.make_vec(ID, 2, autoreset_mode="SameStep")), True),
        (lambda: gym.wrappers.vector.NormalizeReward(gym.make_vec(ID, 2, autoreset_mode="SameStep")), False),
        (lambda: gym.make_vec(ID, 2, "sync", {"autoreset_mode": "SameStep"}, [gym.wrappers.NormalizeReward]), False),
        (lambda: gym.make_vec("anchored/IncentiveDesign-v0", 2, autoreset_mode="SameStep"), False),
    ],
)
def test_it_counts_as_a_monitor_only_where_rewards_are_the_true_ones(make, is_monitor):
    assert baselines.SB3VecEnv(make()).env_is_wrapped(Monitor) == [is_monitor] * 2


@pytest.mark.parametrize(
    "make",
    [
        lambda: baselines.make_vec_env(ID, 2),
        lambda: baselines.make_vec_env("anchored/IncentiveDesign-v0", 2),
        lambda: baselines.make_vec_env("anchored/IncentiveDesignHome-v0", 2),
    ],
)
def test_settings_cannot_be_changed_on_the_way(make):
    env = make()
    with pytest.raises(AttributeError, match="epsilon is fixed"):
        env.set_attr("epsilon", 0.5)
    env.set_options({"epsilon": 0.5})
    with pytest.warns(UserWarning, match="unknown options"):
        env.reset()


def test_the_quick_normaliser_equals_stable_baselines_own():
    ours, theirs = (
        normaliser(baselines.make_vec_env("anchored/IncentiveDesign-v0", 50, seed=0, horizon=3), clip_obs=2.0)
        for normaliser in (BatchNormalize, VecNormalize)
    )
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for action in np.random.default_rng(0).uniform(-1, 1, (7, 50, 3)):
        step, expected = ours.step(action), theirs.step(action)
        for part in range(3):
            np.testing.assert_allclose(step[part], expected[part], atol=1e-4)
        np.testing.assert_allclose(*(s[3][-1].get("terminal_observation", 0) for s in (step, expected)), atol=1e-4)
        np.testing.assert_array_equal(ours.get_original_obs(), theirs.get_original_obs())


@pytest.mark.parametrize(("prefix", "slots"), [("", 2), ("anchored/", 2), ("shared/", 6)])
def test_a_follower_of_ones_own_answers_once_for_all_households_and_devices(prefix, slots):
    shapes = []

    def follower(offer):
        shapes.append(offer.best.shape)
        return np.full_like(offer.best, 1.25), np.ones(offer.best.shape, bool)

    env = baselines.make_vec_env(f"{prefix}IncentiveDesign-v0", slots, n_devices=3, follower=follower)
    env.reset()
    infos = env.step(np.full((slots, *env.action_space.shape), -0.2))[3]
    assert shapes == [(2, 3)]
    assert {usage for info in infos for usage in np.ravel(info["usage"])} == {1.25}
