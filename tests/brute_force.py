"""The game's rules in plain NumPy on a grid, written apart from the product, to test it against."""

import numpy as np


def satisfaction(f, y):
    return sum(a * y ** (i + 1) for i, a in enumerate(f.polynomial)) + f.log_weight * np.log(1 + y / f.log_scale)


def household_utility(f, xi, y, price=1.0):
    return satisfaction(f, y) - price * y + xi[0] * y + xi[1] * y**2


def leader_utility(f, y, v, *, beta, energy_cost, tracking_weight, reference, max_payment, **_):
    cost = v + 2 * np.abs(v - np.clip(v, 0, max_payment))
    return -energy_cost * y - tracking_weight * (y - reference) ** 2 + beta * satisfaction(f, y) - cost


def best_utility(f, settings, points=700):
    """The oracle's utility by the definition of c(y), over every pair of grid points."""
    top, price = settings["max_usage"], settings["price"]
    z = np.linspace(0, top, points)
    y = z[1:-1, None]
    slope = (satisfaction(f, y + 1e-6) - satisfaction(f, y - 1e-6)) / 2e-6
    with np.errstate(all="ignore"):
        c = np.nanmin(
            np.where(y == z, np.nan, -(satisfaction(f, z) - satisfaction(f, y) - slope * (z - y)) / (z - y) ** 2),
            axis=1,
        )
    interior = ((price - slope) * y)[:, 0] - c * y[:, 0] ** 2
    surplus = satisfaction(f, z) - price * z
    least = np.maximum(0, np.concatenate([[0], interior, [-surplus[-1]]]))
    if settings["voluntary"]:
        fine = np.linspace(0, top, 200_001)
        least = np.maximum(least, (satisfaction(f, fine) - price * fine).max() - surplus)
    return leader_utility(f, z, least, **settings).max()
