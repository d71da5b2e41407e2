"""The guided action: two numbers per device that correct the price and the margin which ``planner`` would offer."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from baselines.policies.planner.policy import Planner
from stackelberg_env.arrays import Array
from stackelberg_env.compiling.decorators import kernel
from stackelberg_env.inference.bids import bid
from stackelberg_env.inference.usage_filter import predict
from stackelberg_env.wrappers.base import GameVectorWrapper
from stackelberg_env.wrappers.layers import Part
from stackelberg_env.wrappers.lookup import game_of


class Guide(Planner):
    """A planner whose offers can be corrected."""

    def corrected(self, state: Any, actions: Array) -> Array:
        """The coefficients with the price times 1 + a₀/2, and a margin of a₁ more standard errors. Zero is the plan."""
        coefficients = np.empty(state.terms.shape)
        corrections = np.clip(actions, -1.0, 1.0).astype(np.float64).reshape(coefficients.shape)
        _correct(state.beliefs, self._rules, state.terms, corrections, coefficients)
        return coefficients


class VectorGuidedAction(GameVectorWrapper):
    """Runs the guide on the environment's own observations, so it goes beneath the history features."""

    changes = Part.ACTION

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._guide = Guide(game_of(env))
        self._state: Any = None

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        self._state = self._guide.predict(result[0], self._state)[1]
        return result

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        result = self.env.step(self._guide.game.to_action(self._guide.corrected(self._state, actions)))
        self._state = self._guide.predict(result[0], self._state)[1]
        return result


@kernel
def _correct(beliefs: Array, rules: Array, terms: Array, actions: Array, out: Array) -> None:
    for n in range(beliefs.shape[0]):
        for d in range(beliefs.shape[1]):
            price, margin = terms[n, d, 0] * (1.0 + 0.5 * actions[n, d, 0]), terms[n, d, 1] + actions[n, d, 1]
            out[n, d, 0], out[n, d, 1] = bid(predict(beliefs[n, d]), rules[d], price, margin)
