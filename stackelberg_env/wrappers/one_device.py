"""One device of the household in each episode, for libraries that take a single environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from stackelberg_env.arrays import Array
from stackelberg_env.scenarios.fixed import FixedSettings
from stackelberg_env.simulation.simulator import read_actions
from stackelberg_env.wrappers.anchored import ANCHORED_SIZE
from stackelberg_env.wrappers.history import feature_space
from stackelberg_env.wrappers.layers import Part
from stackelberg_env.wrappers.lookup import game_of, incentivized_devices
from stackelberg_env.wrappers.shared import PER_DEVICE_INFO


class OneDevice(FixedSettings, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Over `AnchoredAction`, play an incentivised device that is drawn at each reset, for its own gain.

    ``info`` is that device's, and names it as ``device``. It has no ``regret``, which would be the household's.
    """

    changes = Part.ACTION

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        game = game_of(env)
        self._n_devices, self._choices, self._device = game.n_devices, incentivized_devices(game), 0
        self.observation_space = feature_space(game, 1)
        self.action_space = Box(-1.0, 1.0, (ANCHORED_SIZE,), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        features, info = self.env.reset(seed=seed, options=options)
        self._device = int(self.np_random.choice(self._choices))
        return self._own(features, info)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        joint = np.zeros((self._n_devices, ANCHORED_SIZE))
        joint[self._device] = read_actions(action, (ANCHORED_SIZE,))
        features, _, terminated, truncated, info = self.env.step(joint.ravel())
        features, info = self._own(features, info)
        return features, info["device_gain"].item(), terminated, truncated, info

    def _own(self, features: Array, info: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
        own = {key: info[key][self._device, None] for key in PER_DEVICE_INFO}
        return features.reshape(self._n_devices, -1)[self._device], own | {"device": self._device}
