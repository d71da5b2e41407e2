"""The one contract that does best, on average, against a device that may have any of several curves.

A contract is named by its slope and its payment at the mean natural usage. The good ones lie along a thin ridge, where
the payment just suits the slope, so the search is nested: every slope that it tries gets its own best payment.
"""

import math
from collections.abc import Callable

import numpy as np

from stackelberg_env.model.jit import Array, kernel
from stackelberg_env.model.leader import utility
from stackelberg_env.model.response import best_response, respond

_SPACING = 0.3
"""Of the scan, on a scale that is linear near 0 and logarithmic beyond."""
_ZOOMS = 6
_NEIGHBOURS = np.arange(3, -4, -1)
"""Each zoom tries these, in quarters of the last step. They descend, so a tie goes to a level stretch's end."""
_PEAKS = 2
_ALLOWANCE = 2e-4
"""What the last zoom may leave unfound, as a share of the oracle's gain."""


def best_expected_gain(curves: Array, chances: Array, rule: Array, reference: float, oracle_gain: float) -> float:
    """The most that one contract within the bounds of ``rule``, an array of one record, gains on average.

    ``oracle_gain`` is the mean gain of a leader who knows the curve. It sets the scale, and is never exceeded.
    """
    if oracle_gain <= 0.0 or (curves == curves[0]).all():
        return oracle_gain
    natural = np.empty(len(curves))
    baseline = _leave_alone(curves, chances, rule, reference, natural)
    pivot = float(chances @ natural) or 0.5 * rule["max_usage"][0]
    linear, quadratic = rule["coefficient_bounds"][0]

    def gains(slopes: Array, payments: Array) -> Array:
        xi2 = (slopes * pivot - payments) / pivot**2
        xi1, means = np.clip(slopes - 2.0 * xi2 * pivot, -linear, linear), np.full(len(slopes), -baseline)
        _utilities(curves, chances, natural, rule, reference, xi1, np.clip(xi2, -quadratic, quadratic), means)
        return means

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
    places, each = scan[highest[rows, ranks]], np.arange(len(rows))
    for zoom in range(1, _ZOOMS + 1):
        trials = places[:, None] + _SPACING / 4**zoom * _NEIGHBOURS
        heights = function(rows.repeat(len(_NEIGHBOURS)), unit * np.sinh(trials.ravel())).reshape(trials.shape)
        places = trials[each, heights.argmax(axis=1)]
    best = np.full(count, -np.inf)
    np.maximum.at(best, rows, heights.max(axis=1))
    return best


@kernel
def _leave_alone(curves: Array, chances: Array, rule: Array, reference: float, natural: Array) -> float:
    """Fill in the natural usages, and return the leader's mean utility under no incentive."""
    mean = 0.0
    for i in range(len(curves)):
        natural[i] = best_response(curves[i], rule[0], 0.0, 0.0)
        mean += chances[i] * utility(curves[i], rule[0], reference, natural[i], 0.0)
    return mean


@kernel
def _utilities(
    curves: Array, chances: Array, natural: Array, rule: Array, reference: float, xi1: Array, xi2: Array, out: Array
) -> None:
    """Add to ``out`` the leader's mean utility under each contract. The inner loop is the one that vectorises."""
    r = rule[0]
    for i in range(len(curves)):
        f, chance, alone = curves[i], chances[i], natural[i]
        for j in range(len(out)):
            y, v, _ = respond(f, r, xi1[j], xi2[j], alone)
            out[j] += chance * utility(f, r, reference, y, v)
