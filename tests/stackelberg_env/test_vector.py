import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from tests.playing import IDS


def pair(env_id, mode, **settings):
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **settings)
    return native, gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **settings)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_equals_gymnasiums_loop_over_single_environments(env_id, mode):
    native, loop = pair(env_id, mode, horizon=3)
    assert data_equivalence(native.reset(seed=7), loop.reset(seed=7), exact=True)
    native.action_space.seed(0)
    for t in range(10):
        action = native.action_space.sample()
        step = native.step(action)
        assert data_equivalence(step, loop.step(action), exact=True)
        mask = step[2] if mode is AutoresetMode.DISABLED else np.zeros(3, bool)
        mask = mask | [False, t == 0, False]  # One slot falls out of step with the others.
        if mask.any():
            ours, theirs = (env.reset(options={"reset_mask": mask}) for env in (native, loop))
            assert data_equivalence(ours, theirs, exact=True)


def test_it_equals_spawned_processes():
    native = gym.make_vec("IncentiveDesign-v0", 2)
    spawned = gym.make_vec("IncentiveDesign-v0", 2, "async", {"context": "spawn"})
    action = native.action_space.sample()
    try:
        assert data_equivalence(native.reset(seed=[4, 9]), spawned.reset(seed=[4, 9]), exact=True)
        assert data_equivalence(native.step(action), spawned.step(action), exact=True)
    finally:
        spawned.close()


def test_a_nan_in_the_last_slot_leaves_every_slot_as_it_was():
    native, loop = pair("IncentiveDesign-v0", AutoresetMode.NEXT_STEP)
    native.reset(seed=0), loop.reset(seed=0)
    action = np.zeros((3, 20))
    with pytest.raises(ValueError, match="NaN"):
        native.step(np.vstack([action[:2], np.full(20, np.nan)]))
    assert data_equivalence(native.step(action), loop.step(action), exact=True)


def test_without_autoreset_an_ended_slot_must_be_reset():
    env = gym.make_vec("IncentiveDesign-v0", 2, autoreset_mode="Disabled", horizon=1)
    env.reset(seed=0)
    env.step(np.zeros((2, 20)))
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        env.step(np.zeros((2, 20)))


@pytest.mark.parametrize(("size", "settings"), [(10**9, {}), (10**6, {}), (0, {}), (1, {"n_devices": 10**9})])
def test_a_size_past_the_limit_is_refused(size, settings):
    with pytest.raises(ValueError, match=r"num_envs|n_devices"):
        gym.make_vec("IncentiveDesign-v0", size, **settings)
