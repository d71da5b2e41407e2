"""A compressed reward. A bad incentive can lose a thousand times what the best one gains."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorRewardWrapper

from stackelberg_env.arrays import Array
from stackelberg_env.scenarios.fixed import FixedSettings
from stackelberg_env.wrappers.base import GameVectorWrapper


def symlog(rewards: Any, scale: float) -> Array:
    """sign(r)·log(1 + |r|/scale): in proportion to r well below ``scale``, and logarithmic beyond."""
    return np.copysign(np.log1p(np.abs(rewards) / scale), rewards)


class CompressedReward(FixedSettings, gym.RewardWrapper, gym.utils.RecordConstructorArgs):
    """Reward with `symlog`."""

    def __init__(self, env: gym.Env, scale: float) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gym.RewardWrapper.__init__(self, env)
        self._scale = scale

    def reward(self, reward: Any) -> float:
        return float(symlog(reward, self._scale))


class VectorCompressedReward(GameVectorWrapper, VectorRewardWrapper):
    """`CompressedReward` for a vector environment."""

    def __init__(self, env: VectorEnv, scale: float) -> None:
        super().__init__(env)
        self._scale = scale

    def rewards(self, rewards: Array) -> Array:
        return symlog(rewards, self._scale)
