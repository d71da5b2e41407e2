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


def rollout(policy: Predictor, scenario: Scenario, first_seed: int, households: int, copies: int = 1) -> Iterator[Move]:
    """One episode for each of the seeds from ``first_seed`` on, in ``copies`` neighbouring rows each.

    The policy gets only observations.
    """
    rows = households * copies
    simulator, slots = Simulator(scenario, rows), np.arange(rows)
    simulator.seed(slots, [first_seed + row // copies for row in range(rows)])
    observation, state = simulator.blank_observations(), None
    simulator.reset(slots, observation)
    for t in range(scenario.game.horizon):
        started = time.perf_counter()
        decision = policy.predict(observation, state=state, episode_start=np.full(rows, t == 0), deterministic=True)
        seconds = time.perf_counter() - started
        if not isinstance(decision, tuple) or len(decision) != 2:
            raise ValueError("A policy's predict must return the pair (action, state). The state may be None.")
        action, state = decision
        period = Period.play(simulator, read_actions(action, (rows, 2 * scenario.game.n_devices)))
        observation = period.step.observation
        yield Move(period, state, seconds)
