import gymnasium as gym
import numpy as np
import pytest

import baselines
from stackelberg_env import Satisfaction
from tests.playing import C, L, Q, exact_env, play


def paper(env, **options):
    return baselines.make_policy("estimate-and-design", env.unwrapped.game, **options)


def test_section_5_1_designs_once_and_then_terminates_on_a_cubic():
    env = exact_env(L)
    periods = play(env, paper(env, probes=[(10, -1), (15, -1)]), 4)
    third, state, info = [next(periods) for _ in range(3)][-1]
    assert (info["usage"][0], info["device_gain"][0]) == pytest.approx((6.562940, 0.305710), abs=1e-6)
    assert (state.order, state.terminated, state.desired_usage) == (2, False, pytest.approx(6.674026))
    fourth, state, _ = next(periods)
    assert "boundary" in state.termination[0, 0]
    assert state.satisfaction().polynomial == pytest.approx((2.568765, -0.092555), abs=1e-6)
    np.testing.assert_array_equal(fourth, third)


def test_a_cubic_is_known_after_three_periods():
    env = exact_env(C)
    *_, (third, _, _), (fourth, state, info) = play(env, paper(env, probes=[(0, 0), (0.5, -0.2)]), 4)
    np.testing.assert_allclose([third[0], fourth[0]], [(0.333333, -0.130711), (0.333333, -0.130902)], atol=1e-6)
    assert state.satisfaction().polynomial == pytest.approx(C.polynomial)
    assert (info["usage"][0], info["regret"]) == pytest.approx((2.546440, 0), abs=1e-6)


def test_the_default_probes_follow_the_bounds():
    env = gym.make("IncentiveDesignAggregate-v0")
    np.testing.assert_allclose([xi[0] for xi, _, _ in play(env, paper(env), 2)], [(0, 0), (0.5, -0.08)])


def test_each_device_terminates_alone_and_with_no_estimate_gets_no_incentive():
    env = exact_env(Q, Satisfaction((3, -0.4)))  # The second uses 2.5 under both probes, which float32 holds exactly.
    *_, (xi, state, _) = play(env, paper(env, probes=[(0, 0), (1.25, -0.25)]), 3)
    assert state.terminated.tolist() == [[False, True]]
    assert state.satisfaction(1) is None
    np.testing.assert_allclose(xi, [(1 / 3, -0.2), (0, 0)])


def test_a_boundary_observation_goes_through_p2():
    env = exact_env(Q)
    history = ([[(1, 0.4)], [(0, 0)], [(1, 0)]], [[10], [2], [3]])
    for xi, state, _ in play(env, paper(env, history=history), 2):
        assert state.on_boundary.all()
        np.testing.assert_allclose(xi, [(1 / 3, -0.2)], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probes": [(10, -1), (15, -1)]}, "outside coefficient_bounds"),
        ({"probes": [(0, 0)]}, "two pairs"),
        ({"probe": 1}, "Did you mean 'probes'"),
        ({"penalty": "huber"}, "Unknown penalty"),
        ({"history": ([(0, 0)], [1])}, "history takes"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        paper(gym.make("IncentiveDesign-v0"), **options)
