"""The feeder: the leader loses overload_cost·max(0, Y − C)²/C where the total usage Y passes the capacity C."""

from stackelberg_env.compiling.decorators import inlined


@inlined
def overload_loss(total: float, capacity: float, overload_cost: float) -> float:
    return overload_cost * max(total - capacity, 0.0) ** 2 / capacity


@inlined
def duality_gap(total: float, shadow_price: float, capacity: float, overload_cost: float) -> float:
    """How far the loss at ``total`` lies above its tangent of the slope ``shadow_price``: the feeder's own regret."""
    tangent = shadow_price * (total - capacity - shadow_price * capacity / (4.0 * overload_cost))
    return max(overload_loss(total, capacity, overload_cost) - tangent, 0.0)
