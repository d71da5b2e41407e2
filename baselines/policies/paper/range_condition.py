"""Estimation from interior observations: the lowest order for which b lies in the range of Y.

The rows [Y | b | 2ξ₂] are kept as the triangular factor of their QR decomposition. It takes a new
row in constant time, and gives the least-squares fit and the residual of every order at once.
"""

import math

import numpy as np

from stackelberg_env.arrays import Array
from stackelberg_env.compiling.decorators import kernel
from stackelberg_env.model.curve import MAX_DEGREE

_B, _CURVATURE = MAX_DEGREE, MAX_DEGREE + 1
WIDTH = MAX_DEGREE + 2
_RANK_TOLERANCE = 1e-12
_RANGE_TOLERANCE = 1e-12


@kernel
def add_rows(factors: Array, chosen: Array, prices: Array, rows: Array) -> None:
    """Fold the observation rows[i] = (ξ₁, ξ₂, y) into factors[chosen[i]], by Givens rotations."""
    row = np.empty(WIDTH)
    for i, device in enumerate(chosen):
        r, xi1, xi2, y = factors[device], rows[i, 0], rows[i, 1], rows[i, 2]
        power = 1.0
        for j in range(MAX_DEGREE):
            row[j] = (j + 1) * power
            power *= y
        row[_B], row[_CURVATURE] = prices[i] - xi1 - 2.0 * xi2 * y, 2.0 * xi2
        for j in range(WIDTH):
            length = math.sqrt(r[j, j] ** 2 + row[j] ** 2)
            if length > 0.0:
                cos, sin = r[j, j] / length, row[j] / length
                for k in range(j, WIDTH):
                    r[j, k], row[k] = cos * r[j, k] + sin * row[k], cos * row[k] - sin * r[j, k]


@kernel
def lowest_order(factors: Array, chosen: Array, errors: Array, alphas: Array, orders: Array, residuals: Array) -> None:
    """Fit each chosen device. Its order is 0 if Y loses rank before any order explains the data.

    A meter error e moves a row's residual by e·(2ξ₂ + f″), which bounds what ``errors`` can explain.
    """
    for i, device in enumerate(chosen):
        r, alpha = factors[device], alphas[i]
        orders[i] = 0
        for order in range(2, MAX_DEGREE + 1):
            if abs(r[order - 1, order - 1]) <= _RANK_TOLERANCE * _column_norm(r, order - 1, 0):
                break
            for j in range(order - 1, -1, -1):
                alpha[j] = r[j, _B]
                for k in range(j + 1, order):
                    alpha[j] -= r[j, k] * alpha[k]
                alpha[j] /= r[j, j]
            sensitivity = 0.0
            for j in range(WIDTH):
                entry = r[j, _CURVATURE]
                for k in range(1, order):
                    entry += (k + 1) * alpha[k] * r[j, k - 1]
                sensitivity += entry * entry
            residuals[i] = _column_norm(r, _B, order)
            explicable = errors[i] * math.sqrt(sensitivity) if errors[i] < np.inf else np.inf
            if residuals[i] <= explicable + _RANGE_TOLERANCE * _column_norm(r, _B, 0):
                orders[i] = order
                break


@kernel
def _column_norm(r: Array, column: int, first_row: int) -> float:
    total = 0.0
    for j in range(first_row, column + 1):
        total += r[j, column] ** 2
    return math.sqrt(total)
