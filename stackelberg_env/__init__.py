"""A Gymnasium environment for incentive design under noisy energy disaggregation.

Importing this package registers ``IncentiveDesign-v0`` and its variants, each also as ``anchored/<id>`` and
``shared/<id>``.
"""

import gymnasium as _gym

from stackelberg_env.game import Game
from stackelberg_env.model.satisfaction import Satisfaction
from stackelberg_env.scenarios.loading import BUILT_IN as _BUILT_IN
from stackelberg_env.simulation.offer import Offer

__all__ = ["Game", "Offer", "Satisfaction"]

for _id in _BUILT_IN:
    for _name, _single, _vector in (
        (_id, "env:IncentiveDesignEnv", "vector:IncentiveDesignVectorEnv"),
        (f"anchored/{_id}", "wrappers.anchored_id:make", "wrappers.anchored_id:make_vec"),
        (f"shared/{_id}", "wrappers.shared_id:refuse_single", "wrappers.shared_id:make_vec"),
    ):
        _gym.register(
            _name,
            entry_point=f"stackelberg_env.{_single}",
            vector_entry_point=f"stackelberg_env.{_vector}",
            kwargs={"scenario": _id},
            # The environment checks its own input and order of calls, so these wrappers would only cost time.
            order_enforce=False,
            disable_env_checker=True,
        )
