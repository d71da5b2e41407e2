"""A Gymnasium environment for incentive design under noisy energy disaggregation.

Importing this package registers ``IncentiveDesign-v0`` and its variants.
"""

import gymnasium as _gym

from stackelberg_env.game import Game
from stackelberg_env.model.satisfaction import Satisfaction
from stackelberg_env.scenarios.loading import BUILT_IN as _BUILT_IN

__all__ = ["Game", "Satisfaction"]

for _id in _BUILT_IN:
    _gym.register(
        _id,
        entry_point="stackelberg_env.env:IncentiveDesignEnv",
        vector_entry_point="stackelberg_env.vector:IncentiveDesignVectorEnv",
        kwargs={"scenario": _id},
        # The environment checks its own input and order of calls, so these wrappers would only cost time.
        order_enforce=False,
        disable_env_checker=True,
    )
