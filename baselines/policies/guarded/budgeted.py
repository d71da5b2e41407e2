"""The rule for a feeder: ``planner``, kept from trusting what a household can stage."""

import numpy as np

from baselines.policies.planner.policy import Planner
from stackelberg_env.arrays import Array
from stackelberg_env.game import Game, Observation
from stackelberg_env.inference.usage_filter import LEVEL, RESPONSE, population_prior

_SLACK = 1.01
"""How far the devices' levels may add up to more than the usage that the feeder was sized for."""
_LEAST_DOUBT = 0.3
"""The share of the population's variance that the belief in a response keeps, so that no slip can settle it."""


class Budgeted(Planner):
    """Pays only for the overload that the feeder's sizing explains, so that inflating usage raises no price."""

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self._least_doubt = _LEAST_DOUBT * population_prior(game)["variance"][:, RESPONSE]

    def review(self, beliefs: Array, seen: Observation) -> Array:
        assert self.game.feeder
        doubt = beliefs["cov"][..., RESPONSE, RESPONSE]
        np.maximum(doubt, self._least_doubt, out=doubt)
        claimed = beliefs["mean"][..., LEVEL].sum(axis=1) * self.game.feeder.capacity / _SLACK
        return np.maximum(super().review(beliefs, seen), claimed)
