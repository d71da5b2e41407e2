import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_sb3_env

from tests.playing import IDS, Q, exact_env


@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_with_no_warning(env_id):
    env = gym.make(env_id).unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env)
        check_sb3_env(env)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_continues_identically(env_id, clone):
    env = gym.make(env_id, horizon=4)
    env.reset(seed=1)
    action = env.action_space.sample()
    env.step(action)
    twin = clone(env)
    for _ in range(3):
        assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)
    assert data_equivalence(env.step(action), twin.step(action), exact=True)


@pytest.mark.parametrize(
    "action", [np.full(20, np.nan), np.full(20, np.inf), np.zeros(19), np.zeros((10, 2)), "up", None]
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = gym.make("IncentiveDesignDrift-v0").unwrapped
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert data_equivalence(env.step(np.full(20, 0.1)), twin.step(np.full(20, 0.1)), exact=True)


def test_the_episode_terminates_at_the_horizon_and_then_needs_a_reset():
    env = gym.make("IncentiveDesign-v0", horizon=3)
    env.reset(seed=0)
    steps = [env.step(np.zeros(20)) for _ in range(3)]
    assert [step[2:4] for step in steps] == [(False, False), (False, False), (True, False)]
    assert [env.unwrapped.game.decode(step[0]).period for step in steps] == [1, 2, 3]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(20))


def test_the_observation_has_the_documented_layout():
    env = exact_env(Q, Q, horizon=2, reference=[[1, 2], [3, 4]], coefficient_bounds=(1, 0.5))
    assert env.reset(seed=0)[0].tolist() == [0, 0, 0, 0, 1, 0, 0, 0, 0, 2, 0, 0]
    assert env.step([7.0, 0, 0, -1])[0].tolist() == [1, 0, 3, 1, 3, 0, -0.5, 1, 1, 4, 4, 0.5]


def test_a_float64_action_keeps_its_precision():
    env = exact_env(Q)
    env.reset(seed=0)
    assert env.step(np.array([1 / 48, 0]))[0][0] == 1 / 3


def test_writing_to_returned_arrays_changes_nothing():
    env, twin = (gym.make("IncentiveDesignDemandResponse-v0") for _ in range(2))
    returned = [env.reset(seed=0)]
    twin.reset(seed=0)
    for _ in range(3):
        observation, info = returned[-1][0], returned[-1][-1]
        for array in (observation, info["usage"], info["payment"], info["device_gain"]):
            array[:] = -1
        returned.append(env.step(np.full(20, 0.1)))
        assert data_equivalence(returned[-1], twin.step(np.full(20, 0.1)), exact=True)
        assert (observation == -1).all()


def test_a_seed_fixes_references_and_noise_whatever_the_policy():
    def draws(action):
        env = gym.make("IncentiveDesignDemandResponse-v0")
        env.reset(seed=5)
        steps = [env.step(np.tile(action, 10)) for _ in range(5)]
        seen = env.unwrapped.game.decode([step[0] for step in steps])
        return seen.reference, seen.usage - [step[4]["usage"] for step in steps]

    np.testing.assert_allclose(draws([0.0, 0.0]), draws([0.3, -0.2]), atol=1e-12)


def test_the_game_hides_the_household_and_is_frozen():
    game = exact_env(Q).unwrapped.game
    assert pickle.dumps(game) == pickle.dumps(
        gym.make("IncentiveDesign-v0", n_devices=1, epsilon=0, coefficient_bounds=(16, 2)).unwrapped.game
    )
    with pytest.raises(AttributeError):
        game.horizon = 1
    with pytest.raises(ValueError, match="read-only"):
        game.price[0] = 2


def test_making_and_stepping_needs_no_import_and_loads_no_heavy_library():
    program = (
        "import sys, gymnasium; env = gymnasium.make('stackelberg_env:IncentiveDesign-v0'); env.reset();"
        "env.step(env.action_space.sample()); print({'torch', 'cvxpy', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"
