"""Nonlinear least squares on the response, for one device with a concave quadratic f̂.

The unknowns are the natural usage u and the sensitivity c > 0, the usage that one unit of price
removes: f̂′(y) = p + (u − y)/c. The reading stands only on the left of this regression, so meter
noise does not bias it as it biases the KKT residual.
"""

from typing import TypeAlias

import numpy as np

from stackelberg_env.arrays import Array, Record
from stackelberg_env.compiling.decorators import inlined, kernel
from stackelberg_env.model.curve import slope
from stackelberg_env.model.meter import half_width
from stackelberg_env.model.response import best_response, respond

ROW = np.dtype([("xi1", "f8"), ("xi2", "f8"), ("usage", "f8"), ("enrolled", "?")], align=True)
"""One observation. The usage is the reading divided by the meter's bias."""

Cost: TypeAlias = tuple[float, float, float, float, float, float]
"""A sum of squares Σ w·(z − gᵤ·u − g꜀·c)², by its moments: uu, uc, cc, uz, cz, zz."""
NO_COST: Cost = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def set_curve(f: Record, rules: Record, u: float, c: float) -> None:
    """Write f̂ into the `QUADRATIC` record ``f``."""
    f.linear, f.quadratic = rules.price + u / c, -0.5 / c


@inlined
def plus(cost: Cost, weight: float, gu: float, gc: float, z: float) -> Cost:
    """``cost`` with one more square."""
    uu, uc, cc, uz, cz, zz = cost
    wu, wc = weight * gu, weight * gc
    return uu + wu * gu, uc + wu * gc, cc + wc * gc, uz + wu * z, cz + wc * z, zz + weight * z * z


@inlined
def scaled(cost: Cost, factor: float) -> Cost:
    uu, uc, cc, uz, cz, zz = cost
    return uu * factor, uc * factor, cc * factor, uz * factor, cz * factor, zz * factor


@inlined
def value_at(cost: Cost, u: float, c: float) -> float:
    uu, uc, cc, uz, cz, zz = cost
    return max(zz + u * (uu * u + 2.0 * (uc * c - uz)) + c * (cc * c - 2.0 * cz), 0.0)


@inlined
def covariance(cost: Cost, variance: float) -> tuple[float, float, float]:
    """The variance of u, the covariance, and the variance of c, given the variance of one reading."""
    uu, uc, cc = cost[0], cost[1], cost[2]
    factor = variance / max(uu * cc - uc * uc, 1e-14 * uu * cc, 1e-300)
    return cc * factor, -uc * factor, uu * factor


@inlined
def with_row(cost: Cost, weight: float, f: Record, rules: Record, u: float, c: float, row: Record) -> Cost:
    """``cost`` with the squared errors of one observation, linearised at the (u, c) that ``f`` holds."""
    xi1, xi2 = (row.xi1, row.xi2) if row.enrolled else (0.0, 0.0)
    y = best_response(f, rules, xi1, xi2)
    low, high = _near_ends(rules, row.usage)
    stiffness = 1.0 - 2.0 * c * xi2
    # A reading at the end that f̂ predicts says only that f̂ is not wrong, so it adds nothing.
    if not ((low and y == 0.0) or (high and y == rules.max_usage)) and stiffness > 0.0:
        if y == 0.0 or y == rules.max_usage:  # Follow the response past the end, or the error would be flat.
            y += (slope(f, y) - rules.price + xi1 + 2.0 * xi2 * y) * c / stiffness
        gu = 1.0 / stiffness
        gc = (xi1 + 2.0 * xi2 * y) * gu
        cost = plus(cost, weight, gu, gc, row.usage - y + gu * u + gc * c)
    if rules.voluntary and row.xi2 < 0.0:
        # A concave contract is taken when u is below a threshold. If f̂ chooses wrongly, the gap is an error.
        root = np.sqrt(1.0 - 2.0 * c * row.xi2)
        threshold = c * row.xi1 / (root - 1.0)
        takes = respond(f, rules, row.xi1, row.xi2, best_response(f, rules, 0.0, 0.0))[2]
        if takes != row.enrolled and takes == (u <= threshold) and root > 1.0:
            gc = -threshold * (1.0 / c + row.xi2 / (root * (root - 1.0)))
            cost = plus(cost, weight, 1.0, gc, threshold + gc * c)
    return cost


@kernel
def fit(
    f: Record, rules: Record, rows: Array, forgetting: float, past: Cost, u: float, c: float, least_c: float
) -> tuple[float, float, Cost]:
    """Gauss–Newton from (u, c), over ``rows`` (oldest first) and the fixed cost ``past``.

    Leaves f̂ in ``f``, and returns u, c and the cost linearised there.
    """
    most_c = 1e12 * least_c
    for row in rows:  # An interior response to a convex incentive shows that f bends more than it does.
        if row.enrolled and row.xi2 > 0.0 and _near_ends(rules, row.usage) == (False, False):
            most_c = min(most_c, 0.4999 / row.xi2)
    c = min(max(c, least_c), most_c)
    cost = _linearise(f, rules, rows, forgetting, past, u, c)
    for _ in range(40):
        uu, uc, cc, uz, cz, _zz = cost
        if uu <= 0.0:
            break
        leverage = cc - uc * uc / uu
        best_c = (cz - uc * uz / uu) / leverage if leverage > 1e-12 * cc else c
        best_c = min(max(best_c, least_c), most_c)
        du, dc = (uz - uc * best_c) / uu - u, best_c - c
        settled = abs(du) <= 1e-6 * abs(u) and abs(dc) <= 1e-5 * c
        error, improved = value_at(cost, u, c), False
        for _halving in range(12):
            trial = _linearise(f, rules, rows, forgetting, past, u + du, c + dc) if not settled else cost
            if settled or value_at(trial, u + du, c + dc) < error:
                u, c, cost, improved = u + du, c + dc, trial, True
                break
            du, dc = 0.5 * du, 0.5 * dc
        if settled or not improved:
            break
    set_curve(f, rules, u, c)
    return u, c, cost


@kernel
def _linearise(f: Record, rules: Record, rows: Array, forgetting: float, past: Cost, u: float, c: float) -> Cost:
    set_curve(f, rules, u, c)
    cost, weight = past, 1.0
    for i in range(len(rows) - 1, -1, -1):
        cost = with_row(cost, weight, f, rules, u, c, rows[i])
        weight *= forgetting
    return cost


@inlined
def _near_ends(rules: Record, usage: float) -> tuple[bool, bool]:
    """Whether the true usage may be 0, and whether it may be ȳ."""
    top = min(rules.bias * rules.max_usage - half_width(rules, rules.max_usage), rules.max_usage)
    return usage * rules.bias <= rules.epsilon, usage * rules.bias >= top
