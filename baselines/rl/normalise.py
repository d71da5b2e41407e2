"""Stable-Baselines3's normalisation, made quick for hundreds of slots."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from stackelberg_env.arrays import Array
from stackelberg_env.compiling.decorators import kernel


class BatchNormalize(VecNormalize):
    """`VecNormalize` of float32 features and of rewards, with the same results up to rounding.

    That class normalises final observations one by one, and costs several times what the game does.
    """

    obs_rms: Any
    ret_rms: Any

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self.old_obs, self.old_reward, seen, earned = np.asarray(observations), rewards, self.obs_rms, self.ret_rms
        if self.training:
            seen.count = _take_in(self.old_obs, seen.mean, seen.var, seen.count)
            moments = _take_in_returns(
                self.returns, rewards, self.gamma, float(earned.mean), float(earned.var), earned.count
            )
            earned.mean, earned.var, earned.count = moments
        if ended := dones.nonzero()[0].tolist():
            finals = self._standardised(np.array([infos[slot]["terminal_observation"] for slot in ended]))
            for slot, final in zip(ended, finals, strict=True):
                infos[slot]["terminal_observation"] = final
            self.returns[dones] = 0.0
        scaled = _scale(rewards, math.sqrt(earned.var + self.epsilon), self.clip_reward)
        return self._standardised(self.old_obs), scaled, dones, infos

    def _standardised(self, rows: Array) -> Array:
        return _standardise(rows, self.obs_rms.mean, self.obs_rms.var, self.epsilon, self.clip_obs)


@kernel
def _take_in(rows: Array, mean: Array, variance: Array, count: float) -> float:
    """Add ``rows`` to the running moments of each column, in place. Return the new count."""
    size, width = rows.shape
    shift, squares = np.zeros(width), np.zeros(width)
    for n in range(size):
        for k in range(width):
            shift[k] += rows[n, k] - mean[k]
            squares[k] += (rows[n, k] - mean[k]) ** 2
    for k in range(width):
        step = shift[k] / (count + size)
        mean[k] += step
        variance[k] = max((count * variance[k] + squares[k]) / (count + size) - step * step, 0.0)
    return count + size


@kernel
def _take_in_returns(
    returns: Array, rewards: Array, discount: float, mean: float, variance: float, count: float
) -> tuple[float, float, float]:
    for n in range(len(returns)):
        returns[n] = discount * returns[n] + rewards[n]
    means, variances = np.full(1, mean), np.full(1, variance)
    count = _take_in(returns.reshape(-1, 1), means, variances, count)
    return means[0], variances[0], count


@kernel
def _standardise(rows: Array, mean: Array, variance: Array, floor: float, limit: float) -> Array:
    out, factors = np.empty(rows.shape, np.float32), np.empty(len(mean))
    for k in range(len(mean)):
        factors[k] = 1.0 / math.sqrt(variance[k] + floor)
    for n in range(len(rows)):
        for k in range(len(mean)):
            out[n, k] = min(max((rows[n, k] - mean[k]) * factors[k], -limit), limit)
    return out


@kernel
def _scale(rewards: Array, scale: float, limit: float) -> Array:
    out = np.empty(len(rewards), np.float32)
    for n in range(len(rewards)):
        out[n] = min(max(rewards[n] / scale, -limit), limit)
    return out
