"""Stable-Baselines3's normalisation, made quick for hundreds of slots."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from stackelberg_env.model.jit import Array, kernel


class BatchNormalize(VecNormalize):
    """`VecNormalize` for float32 features, with the same results.

    That class normalises final observations one by one, and costs several times what the game does.
    """

    obs_rms: Any

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self.old_obs, self.old_reward = np.asarray(observations), rewards
        if self.training:
            self.obs_rms.update_from_moments(*_moments(self.old_obs), self.num_envs)
            self._update_reward(rewards)
        if ended := dones.nonzero()[0].tolist():
            finals = self._standardised(np.array([infos[slot]["terminal_observation"] for slot in ended]))
            for slot, final in zip(ended, finals, strict=True):
                infos[slot]["terminal_observation"] = final
            self.returns[dones] = 0.0
        return self._standardised(self.old_obs), self.normalize_reward(rewards), dones, infos

    def _standardised(self, rows: Array) -> Array:
        return _standardise(rows, self.obs_rms.mean, self.obs_rms.var + self.epsilon, self.clip_obs)


@kernel
def _moments(rows: Array) -> tuple[Array, Array]:
    """The mean and variance of each column, summed in NumPy's order and precision."""
    count, width = rows.shape
    mean, variance = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for n in range(count):
        for k in range(width):
            mean[k] += rows[n, k]
    for k in range(width):
        mean[k] /= count
    for n in range(count):
        for k in range(width):
            variance[k] += (rows[n, k] - mean[k]) * (rows[n, k] - mean[k])
    for k in range(width):
        variance[k] /= count
    return mean, variance


@kernel
def _standardise(rows: Array, mean: Array, variance: Array, limit: float) -> Array:
    out = np.empty(rows.shape, np.float32)
    for k in range(rows.shape[1]):
        scale = math.sqrt(variance[k])
        for n in range(rows.shape[0]):
            out[n, k] = min(max((rows[n, k] - mean[k]) / scale, -limit), limit)
    return out
