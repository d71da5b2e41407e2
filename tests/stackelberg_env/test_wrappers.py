import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from stackelberg_env import wrappers
from stackelberg_env.wrappers.mean_features import FEATURES
from tests.playing import Q, exact_env

ID = "IncentiveDesignVoluntary-v0"


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_wrapped_environment_passes_the_checker():
    check_env(wrappers.AnchoredAction(wrappers.HistoryFeatures(gym.make(ID))), skip_render_check=True)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_vector_wrappers_equal_a_loop_over_single_ones(mode):
    native = gym.make_vec(ID, 3, autoreset_mode=mode, horizon=3)
    native = wrappers.VectorAnchoredAction(wrappers.VectorHistoryFeatures(native))
    loop = gym.make_vec(
        ID, 3, "sync", {"autoreset_mode": mode}, [wrappers.HistoryFeatures, wrappers.AnchoredAction], horizon=3
    )
    assert data_equivalence(native.reset(seed=2), loop.reset(seed=2))
    for t in range(9):
        action = native.action_space.sample()
        step = native.step(action)
        assert data_equivalence(step, loop.step(action))
        mask = (step[2] & (mode is AutoresetMode.DISABLED)) | [t == 0, False, False]
        if mask.any():
            assert data_equivalence(*(env.reset(options={"reset_mask": mask}) for env in (native, loop)))


def test_features_summarise_the_readings():
    env = wrappers.HistoryFeatures(exact_env(Q, coefficient_bounds=(1, 1)))
    env.reset(seed=0)
    env.step([0.0, 0.0])
    features = dict(zip(FEATURES, env.step([1.0, 0.0])[0], strict=True))
    anchor = (1 * 2 + 2 * 3) / 3
    expected = {
        "anchor": np.log(anchor / 10),
        "anchor_slope": 2 / 3,
        "last_usage": 3 / anchor - 1,
        "natural_usage": 2 / anchor - 1,
    }
    assert {name: features[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert features["demand_slope"] == pytest.approx(anchor, rel=0.02)  # Q's slope is 1, in units of the anchor.


def test_the_anchored_action_names_a_usage_a_slope_and_a_payment():
    env = wrappers.AnchoredAction(wrappers.HistoryFeatures(exact_env(Q, coefficient_bounds=(2, 2))))
    env.reset(seed=0)
    assert env.step([0.7, 0.0, 0.0])[4]["usage"] == 2
    target = 2 * np.exp(0.8 * (-0.5 / 4 - 0.75 * 0.5**3))
    info = env.step([-0.5, (target - 2) / 2, 1.0])[4]  # Q uses y where the slope is y − 2.
    assert (info["usage"][0], info["payment"][0]) == pytest.approx((target, 0.2 * 2 * 2), rel=1e-5)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_each_incentivised_device_becomes_a_slot_with_its_own_gain(mode):
    settings = {"household": [Q] * 3, "incentivized": [1, 0, 1], "horizon": 1, "autoreset_mode": mode}
    env = wrappers.SharedDevices(wrappers.VectorHistoryFeatures(gym.make_vec("IncentiveDesign-v0", 2, **settings)))
    assert env.reset(seed=0)[0].shape == (4, len(FEATURES))
    _, rewards, terminated, _, _ = env.step([[1, 0], [-0.5, 0], [0, 0], [1 / 3, -0.4]])
    assert rewards == pytest.approx([-3.625, -0.71875, 0, 1 / 24])
    assert terminated.tolist() == [True] * 4


def test_a_single_environment_can_be_shared_too():
    env = wrappers.SharedDevices(wrappers.HistoryFeatures(exact_env(Q, Q, coefficient_bounds=(1, 1))))
    env.reset(seed=0)
    assert env.step([[1, 0], [0, 0]])[1].tolist() == [-3.625, 0]


@pytest.mark.parametrize("wrapper", [wrappers.AnchoredAction, wrappers.SharedDevices])
def test_the_wrong_order_is_refused(wrapper):
    with pytest.raises(ValueError, match="history features"):
        wrapper(gym.make(ID))


def test_shared_devices_end_alike_in_every_autoreset_mode():
    def finish(mode):
        env = gym.make_vec(ID, 2, autoreset_mode=mode, horizon=1, n_devices=2)
        env = wrappers.SharedDevices(wrappers.VectorHistoryFeatures(env))
        env.reset(seed=0)
        return env, env.step(np.full((4, 2), 0.1))

    (_, same_step), (env, disabled) = finish("SameStep"), finish("Disabled")
    np.testing.assert_array_equal(np.stack(same_step[4]["final_obs"]), disabled[0])
    observations, _ = env.reset(options={"reset_mask": np.array([True, True, False, False])})
    np.testing.assert_array_equal(observations, [*same_step[0][:2], *disabled[0][2:]])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_slot_has_its_devices_info_and_its_households_regret(mode):
    settings = {"n_devices": 3, "incentivized": [1, 0, 1], "horizon": 1, "autoreset_mode": mode}
    plain = gym.make_vec("IncentiveDesign-v0", 2, **settings)
    env = wrappers.SharedDevices(wrappers.VectorHistoryFeatures(gym.make_vec("IncentiveDesign-v0", 2, **settings)))
    assert set(env.reset(seed=0)[1]) == set(plain.reset(seed=0)[1])
    info, whole = env.step(np.full((4, 2), 0.1))[4], plain.step(np.full((2, 6), 0.1))[4]
    info, whole = info.get("final_info", info), whole.get("final_info", whole)
    for key in ("usage", "payment", "device_gain"):
        assert info[key].tolist() == whole[key][:, [0, 2]].ravel().tolist()
        assert info[f"_{key}"].tolist() == [True] * 4
    assert info["regret"].tolist() == whole["regret"].repeat(2).tolist()


class Halved(gym.Wrapper):
    def __init__(self, env, factor=0.5):
        super().__init__(env)
        self.factor = factor

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward * self.factor, *rest


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.HistoryFeatures(gym.wrappers.ClipReward(gym.make(ID), -1, 1)),
        lambda: gym.wrappers.NormalizeReward(wrappers.HistoryFeatures(gym.make(ID))),
        lambda: wrappers.VectorHistoryFeatures(gym.wrappers.vector.NormalizeReward(gym.make_vec(ID, 2))),
        lambda: gym.make_vec(ID, 2, "sync", wrappers=[gym.wrappers.NormalizeReward, wrappers.HistoryFeatures]),
        lambda: wrappers.HistoryFeatures(Halved(gym.make("IncentiveDesign-v0"))),
    ],
)
def test_a_reward_wrapper_beneath_shared_devices_is_refused(make):
    def play():
        env = wrappers.SharedDevices(make())
        env.reset(seed=0)
        env.step(np.full(env.action_space.shape, 0.1))

    with pytest.raises(ValueError, match="Apply reward wrappers after SharedDevices"):
        play()


def test_a_wrapper_that_leaves_the_reward_alone_may_lie_beneath_shared_devices():
    inner = gym.wrappers.RecordEpisodeStatistics(Halved(exact_env(Q, Q, coefficient_bounds=(1, 1), horizon=1), 1))
    env = wrappers.SharedDevices(wrappers.HistoryFeatures(inner))
    env.reset(seed=0)
    _, rewards, _, _, info = env.step([[1, 0], [0, 0]])
    assert (rewards.tolist(), info["episode"]["r"].tolist()) == ([-3.625, 0], [-3.625] * 2)


def test_shared_devices_keep_the_bounds_of_a_rescaled_action():
    env = gym.wrappers.RescaleAction(wrappers.HistoryFeatures(gym.make(ID)), np.float32(0), np.float32(1))
    assert wrappers.SharedDevices(env).single_action_space == gym.spaces.Box(0, 1, (2,))


@pytest.mark.parametrize(
    "between",
    [
        lambda env: gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
        lambda env: gym.wrappers.ClipAction(gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))),
        lambda env: gym.wrappers.TransformAction(env, lambda action: action + 0.5, None),
        lambda env: gym.wrappers.TransformObservation(env, lambda features: features / 2, None),
        wrappers.AnchoredAction,
    ],
)
def test_a_wrapper_that_would_change_the_anchored_action_is_refused(between):
    with pytest.raises(ValueError, match="Apply it after the anchored action"):
        wrappers.AnchoredAction(between(wrappers.HistoryFeatures(gym.make(ID))))


@pytest.mark.parametrize(
    "harmless", [gym.wrappers.ClipAction, lambda env: gym.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))]
)
def test_zero_stays_no_incentive_over_a_wrapper_that_changes_nothing(harmless):
    env = wrappers.AnchoredAction(wrappers.HistoryFeatures(harmless(gym.make("IncentiveDesign-v0"))))
    env.reset(seed=0)
    assert env.step(np.zeros(30))[1] == 0


def test_on_a_feeder_a_slot_is_rewarded_with_its_own_credit():
    plain = gym.make_vec("IncentiveDesignFeeder-v0", 1)
    with pytest.warns(UserWarning, match="Halved would be lost"):
        env = wrappers.SharedDevices(wrappers.HistoryFeatures(Halved(gym.make("IncentiveDesignFeeder-v0"))))
    env.reset(seed=0), plain.reset(seed=0)
    for _ in range(24):
        rewards = env.step(np.tile([0.3, -0.1], (10, 1)))[1]
        assert rewards.tolist() == plain.step(np.tile([0.3, -0.1], (1, 10)))[4]["device_gain"][0].tolist()
