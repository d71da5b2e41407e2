"""What Gymnasium's users, and the libraries built on it, expect of any environment."""

import copy
import pickle
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from stackelberg_env import wrappers
from stackelberg_env.simulation import replay
from stackelberg_env.simulation.period import Period

ID = "IncentiveDesignDemandResponse-v0"
MAKERS = {
    "single": lambda **settings: gym.make(ID, **settings),
    "vector": lambda **settings: gym.make_vec(ID, 3, **settings),
    "anchored": lambda **settings: gym.make(f"anchored/{ID}", **settings),
    "anchored vector": lambda **settings: gym.make_vec(f"anchored/{ID}", 3, **settings),
    "anchored home": lambda **settings: gym.make("anchored/IncentiveDesignHome-v0", **settings),
}
each_kind = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def two_episodes(env, seed=None):
    action = np.full(env.action_space.shape, 0.1)
    return [env.reset(seed=seed), env.step(action), env.reset(), env.step(action)]


@each_kind
def test_an_unknown_keyword_is_a_type_error_and_a_value_error(make):
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'frameskip'") as caught:
        make(frameskip=1)
    assert isinstance(caught.value, ValueError)


def test_a_misnamed_batch_size_suggests_the_right_name():
    with pytest.raises(ValueError, match="Did you mean 'num_envs'"):
        gym.make_vec(ID, n_envs=4)


@each_kind
def test_np_random_seed_replays_unseeded_episodes(make):
    env = make()
    unseeded = two_episodes(env)
    assert data_equivalence(unseeded, two_episodes(env, env.np_random_seed), exact=True)
    assert not data_equivalence(unseeded, two_episodes(make()))


@each_kind
def test_an_assigned_generator_decides_the_next_episodes(make):
    def after(first_seed, generator_seed):
        env = make()
        env.reset(seed=first_seed)
        env.np_random = np.random.default_rng(generator_seed)
        return two_episodes(env)

    assert data_equivalence(after(0, 5), after(1, 5), exact=True)
    assert not data_equivalence(after(0, 5), after(0, 6))


@each_kind
def test_unknown_reset_options_are_warned_of(make):
    with pytest.warns(UserWarning, match="unknown options.*epsilon"):
        make().reset(options={"epsilon": 0.5})
    with warnings.catch_warnings(action="error"):
        make().reset(options={})


@each_kind
@pytest.mark.parametrize("name", ["epsilon", "horizon", "household"])
def test_a_setting_cannot_be_assigned(make, name):
    env = make()
    for layer in (env, env.unwrapped):
        with pytest.raises(AttributeError, match=f"{name} is fixed"):
            setattr(layer, name, 3)
    with pytest.raises(AttributeError, match="game is fixed"):
        env.unwrapped.game = None


def test_set_attr_is_refused_through_gymnasiums_wrappers():
    envs = gym.make_vec(ID, 2, "sync", wrappers=[gym.wrappers.RecordEpisodeStatistics])
    with pytest.raises(AttributeError, match="epsilon is fixed"):
        envs.set_attr("epsilon", 0.5)
    envs.set_attr("note", [1, 2])
    assert envs.get_attr("note") == (1, 2)


def test_a_render_mode_plays_no_period_twice_until_a_frame_is_asked_for(monkeypatch):
    played, play = [], Period.play
    monkeypatch.setattr(Period, "play", lambda *arguments: played.append(1) or play(*arguments))
    env = gym.make(ID, render_mode="ansi")
    two_episodes(env, 0)
    assert not played
    assert env.render() == env.render()
    assert len(played) == 1


@pytest.mark.parametrize("seed", [None, 3])
@pytest.mark.parametrize("kept", [2, 100])
@pytest.mark.parametrize("env_id", ["IncentiveDesignDrift-v0", "IncentiveDesignFeeder-v0"])
def test_a_late_frame_shows_the_episode_that_was_played(env_id, seed, kept, monkeypatch):
    monkeypatch.setattr(replay, "_MAX_PERIODS", kept)
    env = gym.make(env_id, render_mode="ansi", n_devices=1)
    two_episodes(env, seed)
    env.reset()
    action, regret = np.zeros(2), 0.0
    for t in range(9):
        action += 0.01  # The caller may write to what it passed.
        info = env.step(action)[4]
        regret += info["regret"]
        if t in (3, 8):
            frame = pickle.loads(pickle.dumps(env)).render() if t == 8 else env.render()
            assert f"regret so far {regret:.4g}" in frame
            assert f"{info['usage'][0]:.3f}" in frame


def test_a_long_episode_with_a_render_mode_keeps_few_actions(monkeypatch):
    monkeypatch.setattr(replay, "_MAX_PERIODS", 10)
    env = gym.make("IncentiveDesign-v0", render_mode="ansi", n_devices=100, horizon=10**6)
    action = two_episodes(env, 0) and np.zeros(200)
    tracemalloc.start()
    for _ in range(1000):
        env.step(action)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 100 * action.nbytes


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_shared_devices_over_a_single_environment_can_be_copied(clone):
    env = wrappers.SharedDevices(wrappers.HistoryFeatures(gym.make(ID)))
    env.reset(seed=0)
    twin, action = clone(env), env.action_space.sample()
    assert data_equivalence(env.step(action), twin.step(action), exact=True)


@pytest.mark.parametrize("env_id", [ID, f"anchored/{ID}"])
def test_torchrl_makes_the_environment_from_its_id(env_id):
    from torchrl.envs import GymEnv

    env, plain = GymEnv(env_id), gym.make(env_id)
    env.set_seed(0)
    played = env.rollout(3)
    plain.reset(seed=0), plain.reset()
    rewards = [plain.step(action.numpy())[1] for action in played["action"]]
    assert played["next", "reward"].ravel().tolist() == pytest.approx(rewards, rel=1e-5)


@pytest.mark.parametrize("mode", ["SameStep", "Disabled"])
@pytest.mark.parametrize("prefix", ["anchored", "shared"])
def test_torchrl_wraps_a_batch_with_a_slot_for_each_device(mode, prefix):
    from torchrl.envs import GymWrapper

    env, by_hand = (gym.make_vec(f"{prefix}/{ID}", 6, autoreset_mode=mode, horizon=2, n_devices=3) for _ in range(2))
    env = GymWrapper(env)
    played = env.rollout(5, tensordict=env.reset(seed=4), auto_reset=False, break_when_any_done=False)
    by_hand.reset(seed=4)
    for t in range(5):
        _, rewards, terminated, _, _ = by_hand.step(played["action"][:, t].numpy())
        assert played["next", "reward"][:, t, 0].tolist() == pytest.approx(rewards, rel=1e-5)
        if terminated.all():  # TorchRL then resets, in either mode.
            by_hand.reset()


def test_a_subclass_may_have_an_attribute_with_the_name_of_a_setting():
    class Mine(wrappers.HistoryFeatures):
        def __init__(self, env):
            super().__init__(env)
            self.beta = 0.9

    env = Mine(gym.make("IncentiveDesign-v0"))
    env.set_wrapper_attr("beta", 0.5)
    assert env.beta == 0.5
    with pytest.raises(AttributeError, match="fixed"):
        env.set_wrapper_attr("epsilon", 0.5)
