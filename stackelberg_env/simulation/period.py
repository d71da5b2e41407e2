"""One played period with the truth behind it, for measuring and drawing. Never for a policy."""

from dataclasses import dataclass
from functools import cached_property

from stackelberg_env.game import Observation
from stackelberg_env.model.batch import best_incentives, outcomes
from stackelberg_env.model.jit import Array
from stackelberg_env.simulation.simulator import Simulator, Step


@dataclass(frozen=True)
class Period:
    """Arrays have the leading shape (households, D), except ``rules``, which is (D,)."""

    step: Step
    seen: Observation
    rules: Array
    curves: Array
    reference: Array
    natural_usage: Array
    oracle_gain: Array

    @staticmethod
    def play(simulator: Simulator, actions: Array) -> "Period":
        """Step ``simulator``, keeping the truth that the step replaces."""
        curves = simulator.curves()
        truth = [simulator.per_device(name) for name in ("reference", "natural", "oracle_gain")]
        step = simulator.step(actions)
        return Period(step, simulator.game.decode(step.observation), simulator.rules, curves, *truth)

    @cached_property
    def surplus_change(self) -> Array:
        """What the household gained against no incentive."""
        return outcomes(self.curves, self.rules, self.reference, self.seen.coefficients)["surplus_change"]

    @cached_property
    def oracle_coefficients(self) -> Array:
        return best_incentives(self.curves, self.rules, self.reference) * self.rules["incentivized"][:, None]

    @cached_property
    def oracle_usage(self) -> Array:
        return outcomes(self.curves, self.rules, self.reference, self.oracle_coefficients)["usage"]
