"""Extreme scales, households and actions. SOAK_DEVICE_STEPS=10000000 runs the long version."""

import os

import gymnasium as gym
import numpy as np
import pytest

from stackelberg_env import Satisfaction
from stackelberg_env.scenarios.loading import load_scenario
from tests.playing import IDS, random_satisfaction

DEVICE_STEPS = int(os.environ.get("SOAK_DEVICE_STEPS", 400_000))


def awkward_household(rng, count):
    near = 10 ** rng.uniform(-16, -6) * rng.choice([-1, 1])
    choices = [
        Satisfaction(),
        Satisfaction((1,)),  # flat at the price
        Satisfaction((1 + near, -near / 10)),
        Satisfaction((0, 0.1 + near)),  # convex, with both ends nearly tied
        Satisfaction(np.add(-np.polynomial.polynomial.polyfromroots([2, 2, 7, 7])[1:] / 50, [1 + near, 0, 0, 0])),
        random_satisfaction(rng),
    ]
    return [choices[i] for i in rng.integers(len(choices), size=count)]


def rescaled(contents, price, usage):
    """The same scenario in other units of money and energy."""
    factors = {
        "price": price, "energy_cost": price, "marginal_value": price, "tracking_weight": price / usage,
        "max_usage": usage, "epsilon": usage, "natural_usage": usage, "log_scale": usage,
        "max_payment": price * usage, "log_weight": price * usage, "coefficient_bounds": (price, price / usage),
        "overload_cost": price,
    }  # fmt: skip
    result = dict(contents)
    for key, value in contents.items():
        if key in factors:
            result[key] = np.multiply(value, factors[key]).tolist()
        elif key == "polynomial":
            result[key] = [alpha * price / usage**i for i, alpha in enumerate(value)]
        elif key == "household":
            result[key] = [rescaled(f, price, usage) for f in value]
        elif key in ("population", "day", "feeder"):
            result[key] = rescaled(value, price, usage)
    return result


@pytest.mark.filterwarnings("ignore:A device owed more")
@pytest.mark.parametrize("env_id", IDS)
def test_nothing_breaks_at_the_extremes(env_id):
    rng, done = np.random.default_rng(IDS.index(env_id)), 0
    while done < DEVICE_STEPS / len(IDS):
        settings = {"horizon": 10, "voluntary": bool(rng.integers(2)), "beta": rng.choice([0, 0.75, 1, 3])}
        game = load_scenario(env_id).game
        devices = game.n_devices
        if game.rebound:  # Its oracle serves concave quadratics that may decline. Here the bounds on usage bind.
            settings |= {"horizon": 30, "voluntary": True, "max_usage": rng.choice([1, 3, 10])}
            settings |= {"price": rng.choice([1, 1, 6]), "max_payment": rng.choice([0, 100])}
        elif rng.random() < 0.6:
            settings["household"] = awkward_household(rng, devices)
        price, usage = 10.0 ** rng.choice([-3, 4, rng.uniform(-3, 4)], 2)
        env = gym.make_vec(
            env_id, 200 // devices, scenario=rescaled(load_scenario(env_id, **settings).to_dict(), price, usage)
        )
        assert env.reset(seed=done)[0] in env.observation_space
        for _ in range(settings["horizon"]):
            shape = env.action_space.shape
            kinds = [
                rng.integers(-1, 2, shape),
                rng.uniform(-1, 1, shape) * 10 ** rng.uniform(-18, 0, shape),
                rng.normal(0, 1e30, shape),
            ]
            observation, reward, _, _, info = env.step(np.choose(rng.integers(3, size=(shape[0], 1)), kinds))
            assert observation in env.observation_space
            assert all(np.isfinite(x).all() for x in (reward, info["payment"], info["device_gain"], info["regret"]))
            assert info["regret"].min() >= 0, (settings, price, usage)
            done += info["usage"].size


def test_rounding_is_not_negative_regret_when_nothing_is_used():
    almost_flat = Satisfaction((1 - 1e-14, 1e-15))
    env = gym.make("IncentiveDesignAggregate-v0", household=[almost_flat], voluntary=True, beta=0.75)
    env.reset(seed=0)
    info = env.step([0, -1])[-1]
    assert (info["usage"][0], info["regret"]) == (0, 0)
