"""The one contract that does best, on average, against a device that may have any of several curves.

A contract is named by its slope and its payment at the mean natural usage. The good ones lie along a thin ridge, where
the payment just suits the slope, so the search is nested: every slope that it tries gets its own best payment.
"""

import math
from collections.abc import Callable

import numpy as np

from stackelberg_env.model.jit import Array, kernel
from stackelberg_env.model.leader import incentive_through, utility
from stackelberg_env.model.response import best_response, respond

_SPACING = 0.3
"""Of the scan, on a scale that is linear near 0 and logarithmic beyond."""
_HALVINGS = 12
_PEAKS = 2
_ALLOWANCE = 2e-4
"""What the last halving may leave unfound, as a share of the oracle's gain."""


def best_expected_gain(curves: Array, chances: Array, rule: Array, reference: float, oracle_gain: float) -> float:
    """The most that one contract within the bounds of ``rule``, an array of one record, gains on average.

    ``oracle_gain`` is the mean gain of a leader who knows the curve. It sets the scale, and is never exceeded.
    """
    if oracle_gain <= 0.0 or (curves == curves[0]).all():
        return oracle_gain
    natural, baseline = _left_alone(curves, chances, rule, reference)
    pivot = float(chances @ natural) or 0.5 * rule["max_usage"][0]
    linear, quadratic = rule["coefficient_bounds"][0]

    def gains(slopes: Array, payments: Array) -> Array:
        return _utilities(curves, chances, natural, rule, reference, pivot, slopes, payments) - baseline

    def with_best_payments(_: Array, slopes: Array) -> Array:
        largest = (linear + quadratic * pivot) * pivot
        return _maxima(lambda rows, payments: gains(slopes[rows], payments), len(slopes), oracle_gain, largest)

    best = _maxima(with_best_payments, 1, oracle_gain / pivot, linear + 2.0 * quadratic * pivot)[0]
    return min(best + _ALLOWANCE * oracle_gain, oracle_gain)


def _maxima(function: Callable[[Array, Array], Array], count: int, unit: float, largest: float) -> Array:
    """The maxima of ``count`` functions on ±largest: scan them, then close in on the highest peaks of each.

    ``function`` takes the functions' numbers and as many arguments.
    """
    steps = math.ceil(math.asinh(largest / unit) / _SPACING)
    scan = _SPACING * np.arange(-steps, steps + 1)
    values = function(np.repeat(np.arange(count), len(scan)), np.tile(unit * np.sinh(scan), count)).reshape(count, -1)

    # Where offers are declined the values are level. Only the end of such a stretch counts as a peak.
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=-np.inf)
    peaks = (values >= padded[:, :-2]) & (values > padded[:, 2:])
    highest = np.argsort(np.where(peaks, -values, np.inf), axis=1)[:, :_PEAKS]
    rows, ranks = np.nonzero(np.take_along_axis(peaks, highest, axis=1))
    places, heights = scan[highest[rows, ranks]], values[rows, highest[rows, ranks]]
    for halving in range(1, _HALVINGS + 1):
        step = _SPACING / 2**halving
        sides = unit * np.sinh(np.concatenate([places - step, places + step]))
        left, right = function(np.tile(rows, 2), sides).reshape(2, -1)
        places += np.where(right >= np.maximum(left, heights), step, np.where(left > heights, -step, 0.0))
        heights = np.maximum(heights, np.maximum(left, right))
    best = np.full(count, -np.inf)
    np.maximum.at(best, rows, heights)
    return best


@kernel
def _left_alone(curves: Array, chances: Array, rule: Array, reference: float) -> tuple[Array, float]:
    """The natural usages, and the leader's mean utility under no incentive."""
    natural, mean = chances.copy(), 0.0
    for i in range(len(curves)):
        natural[i] = best_response(curves[i], rule[0], 0.0, 0.0)
        mean += chances[i] * utility(curves[i], rule[0], reference, natural[i], 0.0)
    return natural, mean


@kernel
def _utilities(
    curves: Array, chances: Array, natural: Array, rule: Array, reference: float, pivot: float, slopes: Array,
    payments: Array,
) -> Array:  # fmt: skip
    """The leader's mean utility under each contract, which is clipped to the bounds as the environment clips it."""
    r, means = rule[0], slopes.copy()
    for j in range(len(slopes)):
        xi1, xi2 = incentive_through(pivot, payments[j], slopes[j])
        xi1 = min(max(xi1, -r.coefficient_bounds[0]), r.coefficient_bounds[0])
        xi2 = min(max(xi2, -r.coefficient_bounds[1]), r.coefficient_bounds[1])
        mean = 0.0
        for i in range(len(curves)):
            y, v, _ = respond(curves[i], r, xi1, xi2, natural[i])
            mean += chances[i] * utility(curves[i], r, reference, y, v)
        means[j] = mean
    return means
