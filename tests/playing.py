"""Short ways to play the game in tests."""

import gymnasium as gym
import numpy as np

from stackelberg_env import Satisfaction
from stackelberg_env.scenarios.loading import BUILT_IN
from stackelberg_env.simulation.period import Period
from stackelberg_env.simulation.simulator import Simulator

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


def started(scenario, households=1, seed=0):
    simulator, slots = Simulator(scenario, households), np.arange(households)
    simulator.seed(slots, range(seed, seed + households))
    simulator.reset(slots, simulator.blank_observations())
    return simulator


def episode(scenario, choose=lambda t: 0.0, households=1, seed=0):
    """The periods of an episode in which ``choose(t)`` gives the coefficients, and the hidden shares of rebound."""
    game, simulator = scenario.game, started(scenario, households, seed)
    shape = (households, game.n_devices, 2)
    periods = [Period.play(simulator, game.to_action(np.broadcast_to(choose(t), shape))) for t in range(game.horizon)]
    return periods, simulator.per_device("share")
