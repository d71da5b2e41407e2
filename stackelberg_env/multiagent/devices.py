"""One agent for each device's contract."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from stackelberg_env.arrays import Array
from stackelberg_env.env import IncentiveDesignEnv
from stackelberg_env.game import PER_DEVICE, observation_space
from stackelberg_env.multiagent.face import Face
from stackelberg_env.scenarios.loading import DEFAULT_ID, Source
from stackelberg_env.simulation.simulator import read_actions


def devices_env(env: Source = DEFAULT_ID, **settings: Any) -> ParallelEnv:
    """A parallel environment in which the agents ``device_0``, ``device_1``, … each offer their device's contract.

    An agent acts with its device's two numbers of the action. It observes its device's five numbers, and then all that
    follows the devices in the plain observation. Its reward is its ``device_gain``.
    ``state()`` is the whole observation.

    Args:
        env: An id or a scenario file.
        **settings: The environment's keyword arguments.
    """
    return _Devices(IncentiveDesignEnv(settings.pop("scenario", env), **settings))


class _Devices(Face, ParallelEnv):
    def __init__(self, env: IncentiveDesignEnv) -> None:
        self.state_space = observation_space(env.game)
        places, end = np.arange(self.state_space.shape[0]), PER_DEVICE * env.game.n_devices
        own = places[:end].reshape(-1, PER_DEVICE)
        self._places = {f"device_{d}": np.append(row, places[end:]) for d, row in enumerate(own)}
        low, high = self.state_space.low, self.state_space.high
        observations = {agent: Box(low[at], high[at], dtype=np.float64) for agent, at in self._places.items()}
        super().__init__(env, "devices", observations, {agent: Box(-1.0, 1.0, (2,)) for agent in self._places})

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        self._state, info = self._env.reset(seed=seed, options=options)
        self.agents = self.possible_agents.copy()
        return self._observations(), self._infos(info)

    def step(self, actions: Mapping[str, Array]) -> tuple[Any, Any, Any, Any, Any]:
        self._check_running()
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            raise ValueError(f"step takes a dict with one action for each of device_0 to {self.agents[-1]}.")
        action = np.concatenate([read_actions(actions[agent], (2,)) for agent in self.agents])
        self._state, _, ended, _, info = self._env.step(action)
        agents, self.agents = self.agents, [] if ended else self.agents
        rewards = dict(zip(agents, info["device_gain"].tolist(), strict=True))
        ends = dict.fromkeys(agents, ended), dict.fromkeys(agents, False)
        return self._observations(), rewards, *ends, self._infos(info)

    def state(self) -> Array:
        return self._state.copy()

    def _observations(self) -> dict[str, Array]:
        return {agent: self._state[at] for agent, at in self._places.items()}

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, float]]:
        """A device's own ``usage``, ``payment`` and ``device_gain``, and the household's ``regret``."""
        return {
            agent: {name: float(value[d]) if np.ndim(value) else value for name, value in info.items()}
            for d, agent in enumerate(self.possible_agents)
        }
