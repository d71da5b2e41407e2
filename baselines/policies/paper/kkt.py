"""Program P-2: the polynomial that comes nearest to the KKT conditions, boundary observations included."""

import warnings
from typing import NamedTuple

import numpy as np

from stackelberg_env.arrays import Array

PENALTIES = ("squared", "l1", "l2", "max")
ADMISSIBLE_SETS = ("any", "concave", "nonnegative")
_CONCAVITY_POINTS = 33
_SOLVER_TOLERANCE = 1e-6
_TIE_BREAK = 1e-5
"""With too few interior observations P-2 has many solutions. This picks the one with the least multipliers."""


class Program(NamedTuple):
    """P-2 for a batch of devices, which share nothing but one call to the solver."""

    rows: Array
    """(devices, T, 3): ξ₁, ξ₂ and usage."""
    present: Array
    """(devices, T): which rows are observations and not padding."""
    price: Array
    max_usage: Array
    error: Array

    def subset(self, devices: Array) -> "Program":
        return Program(*(array[devices] for array in self))


class Solution(NamedTuple):
    """Per device. All is NaN where the solver failed."""

    alpha: Array
    multipliers: Array
    residual: Array
    tolerance: Array
    """The residual that the meter's error, and the solver's, can explain."""


def is_admissible(alpha: Array, max_usage: Array, admissible: str) -> Array:
    """Whether each row of ``alpha`` lies in the set 𝒜."""
    if admissible == "concave":
        grid = max_usage[:, None] * np.linspace(0, 1, _CONCAVITY_POINTS)
        return _combine(_derivative_basis(grid, alpha.shape[1], 2), alpha).max(axis=1) <= 0
    return (alpha.min(axis=1) >= 0) | (admissible == "any")


def solve(program: Program, order: int, penalty: str, admissible: str) -> Solution:
    """Solve P-2 at one order. If the solver fails, halve the batch until the failing devices stand alone."""
    solution = _solve_together(program, order, penalty, admissible)
    devices = len(program.rows)
    if solution is not None:
        return solution
    if devices == 1:
        shapes = ((1, order), (*program.present.shape, 2), 1, 1)
        return Solution(*(np.full(shape, np.nan) for shape in shapes))
    halves = [solve(program.subset(half), order, penalty, admissible) for half in np.array_split(np.arange(devices), 2)]
    return Solution(*(np.concatenate(parts) for parts in zip(*halves, strict=True)))


def _solve_together(program: Program, order: int, penalty: str, admissible: str) -> Solution | None:
    import cvxpy as cp

    xi1, xi2, y = np.moveaxis(program.rows, -1, 0)
    present = program.present
    b = (program.price[:, None] - xi1 - 2 * xi2 * y) * present
    room = program.max_usage[:, None] - y
    # The solver works in units where the largest usage and the largest b are 1.
    usage_unit = np.maximum((y * present).max(axis=1), 1e-3 * program.max_usage)[:, None]
    price_unit = np.maximum(np.abs(b).max(axis=1), 1e-12)[:, None]

    def over(points: Array, derivative: int) -> cp.Expression:
        basis = _derivative_basis(points / usage_unit, order, derivative)
        return sum(cp.multiply(basis[..., k], scaled[:, k : k + 1]) for k in range(order))

    scaled = cp.Variable((len(y), order))
    lower, upper = cp.Variable(y.shape, nonneg=True), cp.Variable(y.shape, nonneg=True)
    parts = [
        cp.multiply(present, over(y, 1)) - b / price_unit + lower - upper,
        cp.multiply(np.where(present, y, 1.0), lower),
        cp.multiply(np.where(present, room, 1.0), upper),
    ]
    if penalty == "squared":  # Its root has the same minimiser, and the solver finds that more precisely.
        objective = cp.sum(cp.norm(cp.hstack(parts), 2, axis=1))
    else:
        per_observation = cp.vstack([cp.vec(part, order="C") for part in parts])
        objective = cp.sum(cp.norm(per_observation, {"l1": 1, "l2": 2, "max": "inf"}[penalty], axis=0))
    constraints = [scaled >= 0] if admissible == "nonnegative" else []
    if admissible == "concave":
        constraints = [over(program.max_usage[:, None] * np.linspace(0, 1, _CONCAVITY_POINTS), 2) <= 0]

    problem = cp.Problem(cp.Minimize(objective + _TIE_BREAK * cp.sum(lower + upper)), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # An inaccurate solution is judged by its residual.
            problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    except cp.SolverError:
        return None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None

    alpha = scaled.value * price_unit / usage_unit ** np.arange(order)
    multipliers = np.stack([lower.value, upper.value], axis=-1) * price_unit[..., None]
    residual = np.linalg.norm(np.hstack([part.value for part in parts]), axis=1) * price_unit[:, 0]
    sensitivity = np.abs(2 * xi2 + _combine(_derivative_basis(y, order, 2), alpha)) + multipliers.sum(axis=-1)
    tolerance = program.error * np.linalg.norm(sensitivity * present, axis=1)
    return Solution(alpha, multipliers, residual, tolerance + _SOLVER_TOLERANCE * np.linalg.norm(b, axis=1))


def _derivative_basis(y: Array, order: int, derivative: int) -> Array:
    """The first or second derivatives of y, y², …, along a new last axis."""
    power = np.arange(1, order + 1)
    factor = power if derivative == 1 else power * (power - 1)
    return factor * y[..., None] ** np.maximum(power - derivative, 0)


def _combine(basis: Array, alpha: Array) -> Array:
    return np.einsum("dtk,dk->dt", basis, alpha)
