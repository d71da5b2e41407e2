"""One policy for every device: each device of each household becomes a slot of a vector environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from stackelberg_env.model.jit import Array
from stackelberg_env.simulation.simulator import read_actions
from stackelberg_env.wrappers.history import feature_space
from stackelberg_env.wrappers.lookup import game_of, single_spaces


class SharedDevices(VectorWrapper):
    """Turn N households into N·K slots, one for each of the K incentivised devices, household by household.

    A slot observes its device's history features, acts for that device, and is rewarded with its gain,
    so the trained agent serves any number of devices. A single environment counts as N = 1, with
    next-step autoreset.
    """

    def __init__(self, env: VectorEnv | gym.Env) -> None:
        households = env if isinstance(env, VectorEnv) else SyncVectorEnv([lambda: env])
        super().__init__(households)
        game = game_of(households)
        observation_space, action_space = single_spaces(households)
        if observation_space != feature_space(game.n_devices):
            raise ValueError("SharedDevices splits the history features. Wrap the environment in those first.")
        if not game.incentivized.any():
            raise ValueError("No device is incentivised, so there is nothing to learn. Check `incentivized`.")
        self._shape = (households.num_envs, game.n_devices)
        self._devices = np.flatnonzero(game.incentivized)
        self._action_size = action_space.shape[0] // game.n_devices
        self.single_observation_space = feature_space(1)
        self.single_action_space = Box(-1.0, 1.0, (self._action_size,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        return self._shape[0] * len(self._devices)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Seeds count households. A ``reset_mask`` counts slots, and resets each household that it touches."""
        if options and "reset_mask" in options:
            options = options | {"reset_mask": np.reshape(options["reset_mask"], (self._shape[0], -1)).any(axis=1)}
        return self._split(self.env.reset(seed=seed, options=options)[0]), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        households, devices = self._shape[0], len(self._devices)
        checked = read_actions(actions, (self.num_envs, self._action_size))
        joint = np.zeros((*self._shape, self._action_size))
        joint[:, self._devices] = checked.reshape(households, devices, -1)
        observations, _, terminated, truncated, info = self.env.step(joint.reshape(households, -1))

        gain, slot_info = info["device_gain"], {}
        if "final_obs" in info:
            ended, last = info["_final_obs"], observations.copy()
            gain = np.where(ended[:, None], info["final_info"]["device_gain"], gain)
            last[ended] = np.stack(info["final_obs"][ended])
            final, mask = np.fromiter(self._split(last), dtype=object, count=self.num_envs), ended.repeat(devices)
            final[~mask] = None
            slot_info = {"final_obs": final, "_final_obs": mask, "final_info": {}, "_final_info": mask.copy()}
        rewards = gain[:, self._devices].ravel()
        return self._split(observations), rewards, terminated.repeat(devices), truncated.repeat(devices), slot_info

    def _split(self, observations: Array) -> Array:
        return observations.reshape(*self._shape, -1).take(self._devices, axis=1).reshape(self.num_envs, -1)
