"""Playing a policy against a batch of households."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from baselines.policies.base import Predictor
from stackelberg_env.scenarios.loading import Scenario
from stackelberg_env.simulation.period import Period
from stackelberg_env.simulation.simulator import Simulator, read_actions


class Move(NamedTuple):
    """A period, the policy's state as it chose that period's action, and the seconds that took."""

    period: Period
    state: Any
    seconds: float


def rollout(policy: Predictor, scenario: Scenario, first_seed: int, households: int) -> Iterator[Move]:
    """One episode for each of the seeds from ``first_seed`` on. The policy gets only observations."""
    simulator, slots = Simulator(scenario, households), np.arange(households)
    simulator.seed(slots, range(first_seed, first_seed + households))
    observation, state = simulator.blank_observations(), None
    simulator.reset(slots, observation)
    for t in range(scenario.game.horizon):
        started = time.perf_counter()
        decision = policy.predict(
            observation, state=state, episode_start=np.full(households, t == 0), deterministic=True
        )
        seconds = time.perf_counter() - started
        if not isinstance(decision, tuple) or len(decision) != 2:
            raise ValueError("A policy's predict must return the pair (action, state). The state may be None.")
        action, state = decision
        period = Period.play(simulator, read_actions(action, (households, 2 * scenario.game.n_devices)))
        observation = period.step.observation
        yield Move(period, state, seconds)
