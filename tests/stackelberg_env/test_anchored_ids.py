import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from stackelberg_env import wrappers
from stackelberg_env.wrappers.anchored_id import REWARD_SCALE
from stackelberg_env.wrappers.features import feature_names
from tests.playing import IDS

HOME = "IncentiveDesignHome-v0"
WHOLE = ("Crosstalk", "Feeder")


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("env_id", IDS)
def test_it_passes_the_checker_and_is_made_again_from_its_spec(env_id):
    env = gym.make(f"stackelberg_env:anchored/{env_id}")
    check_env(env, skip_render_check=True)
    twin = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert str(twin) == str(env)
    assert data_equivalence(env.reset(seed=1), twin.reset(seed=1))


@pytest.mark.parametrize("env_id", IDS)
def test_it_is_the_wrappers_on_one_device_unless_devices_interact(env_id):
    env, whole = gym.make(f"anchored/{env_id}"), wrappers.AnchoredAction(wrappers.HistoryFeatures(gym.make(env_id)))
    game = whole.unwrapped.game
    (features, info), (expected, _) = env.reset(seed=3), whole.reset(seed=3)
    played = np.arange(game.n_devices) if any(name in env_id for name in WHOLE) else [info.get("device", 0)]
    assert (features.dtype, features.shape) == (np.float32, (len(played) * len(feature_names(game)),))
    for action in np.random.default_rng(0).uniform(-0.3, 0.3, (4, len(played), 3)):
        np.testing.assert_array_equal(features, expected.reshape(game.n_devices, -1)[played].ravel())
        joint = np.zeros((game.n_devices, 3))
        joint[played] = action
        (features, reward, *_), (expected, gain, *_) = env.step(action.ravel()), whole.step(joint.ravel())
        assert reward == pytest.approx(np.sign(gain) * np.log(1 + abs(gain) / (REWARD_SCALE * len(played))), abs=1e-9)


def test_unlike_devices_all_get_their_turn():
    env = gym.make(f"anchored/{HOME}")
    env.reset(seed=0)
    drawn = {env.reset()[1]["device"] for _ in range(100)}
    assert drawn == set(np.flatnonzero(env.unwrapped.game.incentivized))


@pytest.mark.parametrize("env_id", ["IncentiveDesign-v0", HOME, "IncentiveDesignFeeder-v0"])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_environment_equals_a_loop(env_id, mode):
    native = gym.make_vec(f"anchored/{env_id}", 2, autoreset_mode=mode, horizon=2)
    loop = gym.make_vec(f"anchored/{env_id}", 2, "sync", {"autoreset_mode": mode}, horizon=2)
    assert data_equivalence(native.reset(seed=2), loop.reset(seed=2))
    for _ in range(5):
        action = native.action_space.sample()
        assert data_equivalence(native.step(action), loop.step(action))
