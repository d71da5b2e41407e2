import gymnasium as gym
import numpy as np
import pytest

from tests.playing import Q, exact_env, offer


def test_the_text_frame_sets_the_period_beside_the_oracle():
    env = exact_env(Q, render_mode="ansi", device_names=["oven\x1b[2J"])
    offer(env, (1, 0))
    headline, _, _, row = env.render().splitlines()
    assert "regret so far 3.667" in headline
    assert row.split() == [
        "oven\\x1b[2J",
        "1.000",
        "0.000",
        "0.333",
        "-0.200",
        "3.000",
        "3.000",
        "1.667",
        "3.000",
        "yes",
    ]


def test_rendering_does_not_change_the_episode():
    plain, shown = (gym.make("IncentiveDesignDrift-v0", render_mode=mode) for mode in (None, "ansi"))
    for env in (plain, shown):
        env.reset(seed=0)
        env.step(np.full(20, 0.1))
    shown.render()
    np.testing.assert_array_equal(plain.step(np.zeros(20))[0], shown.step(np.zeros(20))[0])


def test_a_video_has_a_different_frame_for_each_period(tmp_path):
    import imageio.v3 as imageio

    env = gym.wrappers.RecordVideo(
        exact_env(Q, render_mode="rgb_array", horizon=2, device_names=["$x^$"]), str(tmp_path / "videos")
    )
    env.reset(seed=0)
    env.step([0.0, 0.0])
    env.step([0.05, 0.0])
    env.close()
    frames = list(imageio.imiter(next((tmp_path / "videos").glob("*.mp4"))))
    assert [frame.shape for frame in frames] == [(720, 1120, 3)] * 3
    assert np.abs(frames[1].astype(int) - frames[2]).max() > 100


def test_human_mode_opens_gymnasiums_window():
    with pytest.warns(UserWarning, match="HumanRendering"):
        env = exact_env(Q, render_mode="human")
    env.reset(seed=0)
    assert env.window.get_size() == (1120, 720)
    env.close()


def test_frames_show_the_load_where_it_can_shift():
    text, picture = (gym.make("IncentiveDesignFeeder-v0", render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
        observation, *_, info = env.step(np.zeros(20))
    total, line = f"{info['usage'].sum():.3f}", text.render().splitlines()[-1]
    assert line.startswith(f"Total usage {total}, with no incentive {total}")
    assert line.endswith(f"capacity {observation[-1]:.3f}")
    assert picture.render().shape == (992, 1120, 3)
