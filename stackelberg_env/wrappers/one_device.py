"""One device of the household in each episode."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from stackelberg_env.arrays import Array
from stackelberg_env.scenarios.fixed import FixedSettings
from stackelberg_env.simulation.simulator import read_actions
from stackelberg_env.wrappers.anchored import ANCHORED_SIZE
from stackelberg_env.wrappers.base import GameVectorWrapper
from stackelberg_env.wrappers.features import feature_names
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


class VectorOneDevice(GameVectorWrapper):
    """`OneDevice` over `VectorAnchoredAction`, in any autoreset mode. Each slot draws as a single environment does."""

    changes = Part.ACTION

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        game = game_of(env)
        self._shape, self._choices = (env.num_envs, game.n_devices, -1), incentivized_devices(game)
        self._first_period = feature_names(game).index("first_period")
        self._slots, self._devices = np.arange(env.num_envs), np.zeros(env.num_envs, np.int64)
        self._generators = np.random.default_rng().spawn(env.num_envs)
        self.single_observation_space = feature_space(game, 1)
        self.single_action_space = Box(-1.0, 1.0, (ANCHORED_SIZE,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        features, info = self.env.reset(seed=seed, options=options)
        for slot in np.flatnonzero(info["_usage"]):
            own = seed[slot] if np.ndim(seed) else None if seed is None else int(seed) + int(slot)
            if own is not None:
                self._generators[slot] = np.random.default_rng(own)
        return self._begin(info["_usage"], features), self._own(info)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        joint = np.zeros((*self._shape[:2], ANCHORED_SIZE))
        joint[self._slots, self._devices] = read_actions(actions, (self.num_envs, ANCHORED_SIZE))
        features, _, terminated, truncated, info = self.env.step(joint.reshape(self.num_envs, -1))
        gains, final = info["device_gain"], {}
        if "final_obs" in info:
            ended, last = info["_final_obs"], info["final_obs"]
            gains = np.where(ended[:, None], info["final_info"]["device_gain"], gains)
            for slot in np.flatnonzero(ended):
                last[slot] = last[slot].reshape(self._shape[1:])[self._devices[slot]]
            final = {key: info[key] for key in info if "final_" in key} | {"final_info": self._own(info["final_info"])}
        rewards = gains[self._slots, self._devices]
        features = self._begin(features[:, self._first_period] == 1, features)
        return features, rewards, terminated, truncated, self._own(info) | final

    def _begin(self, starts: Array, features: Array) -> Array:
        """Draw a device in the slots that start an episode, and pick each slot's features."""
        for slot in np.flatnonzero(starts):
            self._devices[slot] = self._generators[slot].choice(self._choices)
        return features.reshape(self._shape)[self._slots, self._devices]

    def _own(self, info: dict[str, Any]) -> dict[str, Any]:
        own = {key: info[key][self._slots, self._devices, None] for key in PER_DEVICE_INFO}
        own["device"] = self._devices * info["_usage"]
        return own | {f"_{key}": info["_usage"].copy() for key in own}
