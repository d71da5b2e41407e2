"""Rebound: a device that owes the energy s has the satisfaction f(y − s), so it would use s more.

The share κ of what is shed comes back, spread over later periods by the persistence ρ. Using more has the
opposite effect, which is pre-heating. All of this is for quadratic f.
"""

from stackelberg_env.arrays import Array, Record
from stackelberg_env.compiling.decorators import inlined
from stackelberg_env.model.curve import Quadratic


@inlined
def owing(f: Record, owed: float) -> Quadratic:
    """f(y − owed) as a curve in y, up to a constant that no choice depends on."""
    return Quadratic(f.linear - 2.0 * f.quadratic * owed, f.quadratic)


@inlined
def next_owed(owed: float, shed: float, share: float, persistence: float) -> float:
    """What is owed one period later. ``shed`` is measured from the usage with no contract in this period."""
    return persistence * owed + share * (1.0 - persistence) * shed


@inlined
def worth_of_shedding(cost: float, later_cost: float, share: float, persistence: float) -> float:
    """π: the cost of a unit now, less the cost of what comes back. See `fill_later_costs`."""
    return cost - share * (1.0 - persistence) * later_cost


@inlined
def fill_later_costs(costs: Array, persistence: float, out: Array) -> None:
    """For each period t, what a unit that is owed after t will cost in all: Σⱼ ρʲ⁻¹·costs[t + j], over j ≥ 1."""
    later = 0.0
    for t in range(len(costs) - 1, -1, -1):
        out[t] = later
        later = costs[t] + persistence * later


@inlined
def later_weight(periods_left: int, persistence: float) -> float:
    """That sum for a constant cost of 1, with ``periods_left`` periods after t."""
    return (1.0 - persistence ** max(periods_left, 0)) / (1.0 - persistence)
