"""Short ways to play the game in tests."""

import gymnasium as gym
import numpy as np

from stackelberg_env import Satisfaction
from stackelberg_env.scenarios.loading import BUILT_IN

IDS = list(BUILT_IN)
L = Satisfaction(log_weight=10, log_scale=1)
Q = Satisfaction((3, -0.5))
C = Satisfaction((4, -0.6, 0.02))


def exact_env(*household, **settings):
    """A fixed household behind an exact meter, with bounds that no test reaches."""
    defaults = {"epsilon": 0, "coefficient_bounds": (16, 2), "max_usage": 100 if household == (L,) else 10}
    return gym.make("IncentiveDesign-v0", household=list(household), **defaults | settings)


def offer(env, *coefficients):
    """Reset, issue one incentive per device, and return what is seen, the reward and the info."""
    game = env.unwrapped.game
    env.reset(seed=0)
    observation, reward, _, _, info = env.step(game.to_action(coefficients))
    return game.decode(observation), reward, info


def play(env, policy, periods, seed=0):
    """Yield the coefficients, the policy's state and the info of each period."""
    game, state = env.unwrapped.game, None
    observation, _ = env.reset(seed=seed)
    for _ in range(periods):
        action, state = policy.predict(observation, state)
        observation, _, _, _, info = env.step(action)
        yield game.to_coefficients(action), state, info


def random_satisfaction(rng):
    """Any member of the family: concave, convex, or with several humps on [0, 10]."""
    degree = rng.integers(0, 9)
    slopes = np.polynomial.Chebyshev(rng.normal(0, 1, degree + 1) / np.arange(1, degree + 2), domain=(0, 10)) + 1
    polynomial = slopes.convert(kind=np.polynomial.Polynomial).integ().coef[1 : degree + 1]
    log_weight = rng.uniform(-3, 10) if degree == 0 or rng.random() < 0.4 else 0.0
    return Satisfaction(polynomial, log_weight, 10 ** rng.uniform(-1, 1))
