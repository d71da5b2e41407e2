"""The scalar model over NumPy arrays. The arguments of each function broadcast against each other."""

import numpy as np
from numpy.typing import ArrayLike

from stackelberg_env.arrays import Array
from stackelberg_env.compiling.decorators import kernel
from stackelberg_env.model.curve import value
from stackelberg_env.model.leader import utility
from stackelberg_env.model.oracle import best_incentive
from stackelberg_env.model.response import best_response, respond

OUTCOME = np.dtype(
    [
        ("usage", "f8"),
        ("payment", "f8"),
        ("enrolled", "?"),
        ("gain", "f8"),
        ("natural_usage", "f8"),
    ],
    align=True,
)


def outcomes(curves: Array, rules: Array, reference: ArrayLike, coefficients: Array) -> Array:
    """What follows from incentives of shape (..., 2), as `OUTCOME` records."""
    xi = np.asarray(coefficients, dtype=float)
    shape, columns = flatten(curves, rules, np.asarray(reference, dtype=float), xi[..., 0], xi[..., 1])
    result = np.zeros(len(columns[0]), OUTCOME)
    _outcomes(result, *columns)
    return result.reshape(shape)


def best_incentives(curves: Array, rules: Array, reference: ArrayLike) -> Array:
    """The oracle's incentives, of shape (..., 2)."""
    shape, columns = flatten(curves, rules, np.asarray(reference, dtype=float))
    result = np.empty((len(columns[0]), 2))
    _best_incentives(result, *columns)
    return result.reshape(*shape, 2)


def surpluses(curves: Array, rules: Array, usage: Array) -> Array:
    """The household's utility before any payment."""
    shape, columns = flatten(curves, rules["price"], usage)
    result = np.empty(len(columns[0]))
    _surpluses(result, *columns)
    return result.reshape(shape)


def flatten(*arrays: Array) -> tuple[tuple[int, ...], list[Array]]:
    """The common shape, and a flat writable copy of each array: one layout, so one compilation."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    return shape, [np.broadcast_to(array, shape).flatten() for array in arrays]


@kernel
def _outcomes(out: Array, curves: Array, rules: Array, references: Array, xi1: Array, xi2: Array) -> None:
    for i in range(len(out)):
        f, r, reference, result = curves[i], rules[i], references[i], out[i]
        natural = best_response(f, r, 0.0, 0.0)
        y, v, enrolled = respond(f, r, xi1[i], xi2[i], natural)
        result.usage, result.payment, result.enrolled, result.natural_usage = y, v, enrolled, natural
        result.gain = utility(f, r, reference, y, v) - utility(f, r, reference, natural, 0.0)


@kernel
def _best_incentives(out: Array, curves: Array, rules: Array, references: Array) -> None:
    for i in range(len(out)):
        out[i, 0], out[i, 1] = best_incentive(curves[i], rules[i], references[i])


@kernel
def _surpluses(out: Array, curves: Array, prices: Array, usage: Array) -> None:
    for i in range(len(out)):
        out[i] = value(curves[i], usage[i]) - prices[i] * usage[i]
