"""A quadratic f̂ and the next incentive for every series of a log, by either estimator."""

from typing import NamedTuple

import numpy as np

from baselines.policies.paper.design import design_all
from baselines.policies.paper.estimation import Estimator, Evidence
from baselines.policies.response_fit import fitting
from baselines.policies.response_fit.offer import offer
from baselines.recommendation.log import Log
from stackelberg_env.model.curve import QUADRATIC, make_curves
from stackelberg_env.model.jit import Array, kernel

RISING = "usage does not fall as the price rises"
_SERIES_PER_BATCH = 2000


class Fits(NamedTuple):
    """Per series. Where ``failure`` is not empty, there is no estimate."""

    curves: Array
    coefficients: Array
    spread: Array
    """The covariance of natural usage and sensitivity, as (uu, uc, cc). NaN where it is unknown."""
    freedom: Array
    """The degrees of freedom behind ``spread``."""
    failure: Array
    base_usage: Array
    """The usage at the plain price that the elasticity is relative to."""


def fit_responses(log: Log, rules: Array, forgetting: float) -> Fits:
    """The estimator of ``response-fit`` on each whole series, with no penalty to steady it."""
    n = len(log.starts) - 1
    fits = Fits(
        np.zeros(n, QUADRATIC), np.zeros((n, 2)), np.zeros((n, 3)), np.zeros(n), np.full(n, "", object), np.zeros(n)
    )
    rising = np.zeros(n, bool)
    _fit_responses(
        log.rows, log.starts, rules, forgetting, fits.curves, fits.coefficients, fits.spread, fits.freedom, rising
    )
    fits.failure[rising] = RISING
    fits.spread[fits.freedom <= 0] = np.nan
    return fits._replace(base_usage=_natural_usage(fits.curves, rules))


def _natural_usage(curves: Array, rules: Array) -> Array:
    """Where f̂′ equals the price, even if that lies past an end."""
    return (rules["price"] - curves["linear"]) / (2 * curves["quadratic"])


@kernel
def _fit_responses(
    rows: Array, starts: Array, rules: Array, forgetting: float,
    curves: Array, coefficients: Array, spreads: Array, freedom: Array, rising: Array,
) -> None:  # fmt: skip
    r = rules[0]
    for i in range(len(curves)):
        series = rows[starts[i] : starts[i + 1]]
        level = weight = 0.0
        for row in series:
            weight = forgetting * weight + 1.0
            level += (row.usage - level) / weight
        scale = max(level, 1e-9 * r.max_usage) / r.price
        u, c, cost = fitting.fit(curves[i], r, series, forgetting, fitting.NO_COST, level, 0.1 * scale, 1e-7 * scale)
        rising[i], freedom[i] = c <= 2e-7 * scale, weight - 2.0
        spread = fitting.covariance(cost, fitting.value_at(cost, u, c) / max(freedom[i], 1e-3))
        spreads[i, 0], spreads[i, 1], spreads[i, 2] = spread
        coefficients[i, 0], coefficients[i, 1] = offer(curves[i], r, 0.0, c, spread, 0.0)


def fit_paper(log: Log, rules: Array) -> Fits:
    """The paper's estimator at order 2, and its design step. It has no measure of uncertainty."""
    lengths = np.diff(log.starts)
    n, rows = len(lengths), log.rows
    observed = np.column_stack([rows["xi1"] * rows["enrolled"], rows["xi2"] * rows["enrolled"], rows["usage"]])
    alpha, failure = np.zeros((n, 2)), np.full(n, "", object)
    by_length = np.argsort(lengths)
    size = int(np.clip(2e6 // lengths.max(), 1, _SERIES_PER_BATCH))
    for batch in np.split(by_length, range(size, n, size)):
        price, max_usage = (np.full(len(batch), rules[name][0]) for name in ("price", "max_usage"))
        estimator = Estimator(price, max_usage, np.zeros(len(batch)), "squared", "any", quadratic_only=True)
        evidence = Evidence.empty((len(batch),), lengths[batch].max())
        for t in range(lengths[batch].max()):
            active = np.flatnonzero(lengths[batch] > t)
            estimator.observe(evidence, active, observed[log.starts[batch[active]] + t])
        found = estimator.fit(evidence, np.arange(len(batch)))
        alpha[batch], failure[batch] = found.alpha[:, :2], found.failure
    failure[(failure == "") & (alpha[:, 1] >= 0)] = RISING
    coefficients, _, termination = design_all(make_curves(alpha), rules.repeat(n), np.zeros(n))
    failure = np.where(failure == "", termination, failure)
    # Under noise this f̂ misses the level of usage as well, so the observed level is used where there is one.
    plain = ~observed[:, :2].any(axis=1)
    total, count = (np.add.reduceat(x, log.starts[:-1]) for x in (plain * rows["usage"], plain.astype(float)))
    base = np.where(count > 0, total / count, _natural_usage(make_curves(alpha), rules))
    return Fits(make_curves(alpha), coefficients, np.full((n, 3), np.nan), np.zeros(n), failure, base)
