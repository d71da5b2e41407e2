"""How a household changes. In period t its usage at every price is multiplied by

    (1 + season·sin(2π·(t/horizon + phase)))·exp(level),

where the level follows an AR(1) process, or a random walk at persistence 1, within ±limit.
"""

import math

from stackelberg_env.arrays import Record
from stackelberg_env.compiling.decorators import inlined
from stackelberg_env.model.elementary import exp, sin_of_turns


@inlined
def first_level(rules: Record, shock: float) -> float:
    """A draw from the stationary distribution. A random walk starts at 0."""
    if rules.persistence >= 1.0:
        return 0.0
    return next_level(rules, 0.0, shock / math.sqrt(1.0 - rules.persistence**2))


@inlined
def next_level(rules: Record, level: float, shock: float) -> float:
    """The level one period later, given a shock of variance 1."""
    return min(max(rules.persistence * level + rules.volatility * shock, -rules.limit), rules.limit)


@inlined
def usage_factor(rules: Record, level: float, turn: float) -> float:
    """The multiplier of usage, where ``turn`` is t/horizon + phase."""
    season = 1.0 + rules.season * sin_of_turns(turn) if rules.season != 0.0 else 1.0
    return season * exp(level)
