"""The gaming household's search, against brute force, and the policies that must stand up to it."""

import itertools

import numpy as np
import pytest

import baselines
from baselines.evaluation import gaming, measure, seeds
from tests.playing import Q

DEFAULT, VOLUNTARY, FEEDER = (f"IncentiveDesign{name}-v0" for name in ("", "Voluntary", "Feeder"))


class Naive(baselines.Policy):
    """Takes each reading for the baseline, and breaks even at 0.8 of it."""

    def act(self, seen, state, deterministic):
        xi1 = 0.4 * (seen.period > 0)[:, None] * np.ones_like(seen.usage)
        return np.stack([xi1, -xi1 / np.maximum(0.8 * seen.usage, 1.0)], axis=-1)


def test_the_search_finds_what_brute_force_does_over_three_periods():
    """With f = 3y − y²/2 and p = 1, a pose can reach any usage. So the brute force is over the usages themselves."""
    game = {"household": [Q], "horizon": 3, "epsilon": 0}
    result = baselines.evaluate(Naive, follower="gaming", households=2, rehearsals=1536, **game)
    honest = list(itertools.accumulate(range(2), lambda last, _: 2.4 / (1 + 1 / last), initial=2.0))
    y = np.array([honest, *itertools.product(np.arange(1.4, 2.8, 0.02), repeat=3)])
    paid = np.column_stack([0 * y[:, 0], 0.4 * y[:, 1:] * (1 - y[:, 1:] / (0.8 * y[:, :-1]))])
    aims = (2 * y - 0.5 * y**2 - 2 + paid) @ 0.98 ** (50 * np.arange(3) / 3)
    gains, best = (0.75 * (3 * y - 0.5 * y**2 - 4) - y + 2 - abs(paid)).sum(axis=1), aims.argmax()
    assert result.sums["gaming_gain"][1] == pytest.approx(aims[best] - aims[0], rel=0.01)
    assert result.sums["gain"][1] == pytest.approx(gains[best], abs=0.02)
    np.testing.assert_allclose(result.episodes["usage"], y[[0, best]], atol=0.03)


@pytest.mark.parametrize("env_id", [DEFAULT, "IncentiveDesignPolynomial-v0", "IncentiveDesignRebound-v0", FEEDER])
def test_against_no_incentive_honesty_is_best(env_id):
    result = baselines.evaluate("no-incentive", env_id, follower="gaming", households=3, horizon=24)
    assert (result.score, result.metrics["gaming_gain"]) == (0, 0)


def test_the_search_takes_response_fit_far_below_no_incentive():
    result = baselines.evaluate("response-fit", VOLUNTARY, follower="gaming", households=6, seed=seeds.TUNING)
    assert result.score < -0.5
    assert result.metrics["gaming_gain"] > 1


def test_the_scored_episode_looks_like_a_rehearsal_and_batches_are_bounded(monkeypatch):
    class Watched(Naive):
        def start(self, households):
            sizes.append(households)
            return super().start(households)

    sizes, settings = [], {"follower": "gaming", "households": 4, "horizon": 5}
    whole = baselines.evaluate(Watched, **settings)
    assert sizes == [4 * 32] * 7
    monkeypatch.setattr(measure, "_DEVICES_PER_BATCH", 700)
    assert baselines.evaluate(Watched, **settings).metrics == pytest.approx(whole.metrics)
    assert sizes[7:] == [2 * 32] * 14


@pytest.mark.parametrize("horizon", [1, 2, 50])
def test_a_pose_that_is_the_same_at_every_knot_is_constant(horizon):
    np.testing.assert_allclose(gaming.knot_weights(horizon).sum(axis=1), 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rehearsals": 100}, "Add follower"),
        ({"follower": "gaming", "rehearsals": 1}, "rehearsals must be"),
        ({"follower": "gaming", "follower.slip": 0.1}, "no habits"),
    ],
)
def test_a_bad_option_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        baselines.evaluate("no-incentive", **settings)


def guarded(env_id, households, **settings):
    return baselines.evaluate("guarded", env_id, households=households, seed=seeds.TUNING, **settings).score


@pytest.mark.parametrize(("env_id", "least"), [(DEFAULT, (0.8, 0.33, 0.38)), (VOLUNTARY, (0.75, 0.13, 0.13))])
def test_guarded_holds_up_also_against_poses_of_another_shape(env_id, least, monkeypatch):
    assert guarded(env_id, 100) > least[0]
    assert guarded(env_id, 100, follower="human") > least[1]
    assert guarded(env_id, 80, follower="gaming", rehearsals=1536, n_devices=1) > least[2]
    t = np.arange(50)  # Steps that fit its watch, and a zigzag that feigns a human's slips.
    shapes = np.column_stack([np.eye(5)[np.digitize(t, [3, 4, 8, 20])], (t > 3) * (-1.0) ** t / 2])
    monkeypatch.setattr(gaming, "knot_weights", lambda horizon: shapes)
    assert guarded(env_id, 80, follower="gaming", rehearsals=1536, n_devices=1) > least[2]


def test_on_a_feeder_inflated_usage_raises_no_payment_of_guarded():
    def payments(name, size):
        follower = {"follower": lambda offer: offer.posed(size, 1)}
        return baselines.evaluate(name, FEEDER, households=6, horizon=48, **follower).metrics["payments"]

    assert payments("planner", 1.2) > 2 * payments("planner", 1)
    assert payments("guarded", 1.2) < 1.4 * payments("guarded", 1)
