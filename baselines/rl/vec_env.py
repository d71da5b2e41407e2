"""The Stable-Baselines3 face of the native vector environment."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from stackelberg_env.model.jit import Array
from stackelberg_env.scenarios.loading import DEFAULT_ID, Source
from stackelberg_env.vector import IncentiveDesignVectorEnv


def make_vec_env(env: Source = DEFAULT_ID, num_envs: int = 1, seed: int | None = None, **settings: Any) -> "SB3VecEnv":
    """A Stable-Baselines3 ``VecEnv`` for an id or a scenario file, with the environment's keyword arguments."""
    scenario = settings.pop("scenario", env)
    vec_env = SB3VecEnv(IncentiveDesignVectorEnv(num_envs, scenario, AutoresetMode.SAME_STEP, **settings))
    if seed is not None:
        vec_env.seed(seed)
    return vec_env


class SB3VecEnv(VecEnv):
    """A Gymnasium vector environment in same-step autoreset mode, wrapped or not, as a ``VecEnv``.

    It records episode statistics as ``Monitor`` does. The slots share one object, so an attribute that
    is read or set holds for all of them.
    """

    def __init__(self, env: VectorEnv) -> None:
        if env.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise ValueError('Stable-Baselines3 resets in the same step. Pass autoreset_mode="SameStep" to make_vec.')
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, np.int64)
        self._started = time.time()

    def reset(self) -> Array:
        observations, info = self.env.reset(seed=self._seeds[0])
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0.0, 0
        self.reset_infos = self._per_slot(info)
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        dones, cut_off = terminated | truncated, {"TimeLimit.truncated": truncated & ~terminated}
        infos = self._per_slot(info | cut_off)
        self._returns += rewards
        self._lengths += 1
        if dones.any():
            finals, elapsed = self._per_slot(info["final_info"] | cut_off), round(time.time() - self._started, 6)
            returns, lengths = self._returns.tolist(), self._lengths.tolist()
            for slot in np.flatnonzero(dones).tolist():
                self.reset_infos[slot], infos[slot] = infos[slot], finals[slot]
                infos[slot]["terminal_observation"] = info["final_obs"][slot]
                infos[slot]["episode"] = {"r": returns[slot], "l": lengths[slot], "t": elapsed}
            self._returns[dones], self._lengths[dones] = 0.0, 0
        return observations, rewards, dones, infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all("set_attr", indices)
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        self._require_all("env_method", indices)
        return [getattr(self._owner(method_name), method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def _owner(self, name: str) -> VectorEnv:
        return self.env if hasattr(self.env, name) else self.env.unwrapped

    def _require_all(self, method: str, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError(f"The slots share one environment, so {method} applies to all. Leave indices out.")

    def _per_slot(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, column in info.items():
            if isinstance(column, np.ndarray) and not key.startswith(("_", "final_")):
                for slot_info, value in zip(infos, column.tolist() if column.ndim == 1 else column, strict=True):
                    slot_info[key] = value
        return infos
