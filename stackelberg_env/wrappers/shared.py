"""One policy for every device: each device of each household becomes a slot of a vector environment."""

import warnings
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from stackelberg_env.arrays import Array
from stackelberg_env.game import Game
from stackelberg_env.simulation.simulator import read_actions
from stackelberg_env.wrappers.base import GameVectorWrapper
from stackelberg_env.wrappers.history import feature_space
from stackelberg_env.wrappers.layers import Part, changed_by, layers_of
from stackelberg_env.wrappers.lookup import game_of, incentivized_devices, single_spaces

PER_DEVICE_INFO = ("usage", "payment", "device_gain")
_IGNORED = "SharedDevices rewards each device with its own gain, so a change to the reward by {} would be lost."
_MEND = "Apply reward wrappers after SharedDevices."


class SharedDevices(GameVectorWrapper):
    """Turn N households into N·K slots, one for each of the K incentivised devices, household by household.

    A slot observes its device's history features, acts for that device, and is rewarded with its gain,
    so the trained agent serves any number of devices. Reward wrappers go above this one, and are refused beneath.
    In ``info``, a slot has its own ``usage``, ``payment`` and ``device_gain``, and its household's
    ``regret`` and other entries. With ``info=False`` only final observations are passed on, which is quicker.
    A single environment counts as N = 1, with next-step autoreset.
    """

    changes = Part.ACTION

    def __init__(self, env: VectorEnv | gym.Env, *, info: bool = True) -> None:
        households = env if isinstance(env, VectorEnv) else SyncVectorEnv([partial(_itself, env)])
        super().__init__(households)
        game = game_of(households)
        observation_space, action_space = single_spaces(households)
        self._watched = _wrappers_to_watch(households, game)
        if observation_space != feature_space(game):
            raise ValueError("SharedDevices splits the history features. Wrap the environment in those first.")
        self._info = info
        self._shape = (households.num_envs, game.n_devices)
        # For each slot, its place among all devices of all households, and its household.
        self._places = np.arange(np.prod(self._shape)).reshape(self._shape)[:, incentivized_devices(game)].ravel()
        self._households = self._places // game.n_devices
        self.single_observation_space = feature_space(game, 1)
        self.single_action_space = _share_of(action_space, game.n_devices)
        self._action_size = action_space.shape[0] // game.n_devices
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        return len(self._places)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Seeds count households. A ``reset_mask`` counts slots, and resets each household that it touches."""
        if options and "reset_mask" in options:
            options = options | {"reset_mask": np.reshape(options["reset_mask"], (self._shape[0], -1)).any(axis=1)}
        observations, info = self.env.reset(seed=seed, options=options)
        return self._split(observations), self._split_info(info)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        joint = np.zeros((self._shape[0] * self._shape[1], self._action_size))
        joint[self._places] = read_actions(actions, (self.num_envs, self._action_size))
        observations, rewards, terminated, truncated, info = self.env.step(joint.reshape(self._shape[0], -1))

        gain, slot_info = info["device_gain"], self._split_info(info)
        if "final_obs" in info:
            ended, last = info["_final_obs"], observations.copy()
            gain = np.where(ended[:, None], info["final_info"]["device_gain"], gain)
            last[ended] = np.stack(info["final_obs"][ended])
            slot_info["final_obs"] = np.fromiter(self._split(last), dtype=object, count=self.num_envs)
            slot_info["final_obs"][~slot_info["_final_obs"]] = None
        if self._watched and not np.allclose(rewards, gain.sum(axis=1), rtol=1e-5):
            raise ValueError(f"{_IGNORED.format(self._watched)} {_MEND}")
        ends = terminated[self._households], truncated[self._households]
        return self._split(observations), gain.take(self._places), *ends, slot_info

    def _split(self, observations: Array) -> Array:
        return observations.reshape(self._shape[0] * self._shape[1], -1).take(self._places, axis=0)

    def _split_info(self, info: dict[str, Any]) -> dict[str, Any]:
        split: dict[str, Any] = {}
        if not self._info and "final_obs" not in info:
            return split
        for key, column in info.items():
            if not self._info and "final_" not in key:
                continue
            if key in PER_DEVICE_INFO:
                split[key] = column.take(self._places)
            elif isinstance(column, np.ndarray) and column.shape[:1] == self._shape[:1]:
                split[key] = column[self._households]
            else:
                split[key] = self._split_info(column) if isinstance(column, dict) else column
        return split


def _itself(env: gym.Env) -> gym.Env:
    """Unlike a lambda, this can be pickled."""
    return env


def _share_of(space: Box, n_devices: int) -> Box:
    """One device's part of a household's action space."""
    bounds = np.nan_to_num([space.low, space.high], neginf=-1.0, posinf=1.0).reshape(2, n_devices, -1)
    if (bounds != bounds[:, :1]).any():
        raise ValueError("The devices' actions have different bounds. Rescale them after SharedDevices.")
    low, high = bounds[:, 0].astype(np.float32)
    return Box(low, high)


def _wrappers_to_watch(env: VectorEnv, game: Game) -> str:
    """Refuse the wrappers that change the reward, and name those of which only their steps can tell."""
    parts = {layer.__name__: changed_by(layer) for layer in layers_of(env)}
    if known := ", ".join(name for name, part in parts.items() if part is Part.REWARD):
        raise ValueError(f"{_IGNORED.format(known)} {_MEND}")
    unknown = ", ".join(name for name, part in parts.items() if part is Part.UNKNOWN)
    if unknown and (game.reward != "gain" or game.feeder):  # The gains do not add up to the reward.
        warnings.warn(f"{_IGNORED.format(unknown)} {_MEND}", stacklevel=3)
        return ""
    return unknown
