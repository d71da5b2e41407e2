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

_RISING = "usage does not fall as the price rises"
_NO_LEVER = "every reading between the ends was at the same marginal price"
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
    concerns: dict[str, Array]
    """Warnings that are particular to the estimator, each with the series that it applies to."""


def fit_responses(log: Log, rules: Array, forgetting: float) -> Fits:
    """The estimator of ``response-fit`` on each whole series, with no penalty to steady it."""
    n = len(log.starts) - 1
    curves, coefficients, spread = np.zeros(n, QUADRATIC), np.zeros((n, 2)), np.zeros((n, 3))
    freedom, codes = np.zeros(n), np.zeros(n, np.int64)
    _fit_responses(log.rows, log.starts, rules, forgetting, curves, coefficients, spread, freedom, codes)
    spread[freedom < 1] = np.nan
    failure = np.array(["", _NO_LEVER, _RISING], object)[codes]
    concerns = {"There are too few periods for intervals, or they are forgotten too fast.": freedom < 1}
    return Fits(curves, coefficients, spread, freedom, failure, _natural_usage(curves, rules), concerns)


@kernel
def _fit_responses(
    rows: Array, starts: Array, rules: Array, forgetting: float,
    curves: Array, coefficients: Array, spreads: Array, freedom: Array, codes: Array,
) -> None:  # fmt: skip
    r = rules[0]
    for i in range(len(curves)):
        series = rows[starts[i] : starts[i + 1]]
        level = weight = squares = 0.0
        for row in series:
            weight, squares = forgetting * weight + 1.0, forgetting**2 * squares + 1.0
            level += (row.usage - level) / weight
        scale = max(level, 1e-9 * r.max_usage) / r.price
        u, c, cost = fitting.fit(curves[i], r, series, forgetting, fitting.NO_COST, level, 0.1 * scale, 1e-7 * scale)
        uu, uc, cc = cost[0], cost[1], cost[2]
        if uu * cc - uc * uc <= 1e-11 * uu * (cc + uu * r.price**2):
            codes[i] = 1
        elif c <= 2e-7 * scale:
            codes[i] = 2
        freedom[i] = weight * weight / squares - 2.0  # Kish's effective sample size, less the two unknowns
        spread = fitting.covariance(cost, fitting.value_at(cost, u, c) / max(freedom[i], 1.0))
        spreads[i, 0], spreads[i, 1], spreads[i, 2] = spread
        coefficients[i, 0], coefficients[i, 1] = offer(curves[i], r, 0.0, c, spread, 0.0)


def _natural_usage(curves: Array, rules: Array) -> Array:
    """Where f̂′ equals the price, even if that lies past an end."""
    return (rules["price"] - curves["linear"]) / (2 * curves["quadratic"])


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
    failure[(failure == "") & (alpha[:, 1] >= 0)] = _RISING
    curves = make_curves(alpha)
    coefficients, _, termination = design_all(curves, rules.repeat(n), np.zeros(n))
    concerns = {"The paper's design step terminates here, so it offers no incentive.": termination != ""}
    # Under noise this f̂ misses the level of usage as well, so the observed level is used where there is one.
    plain = ~observed[:, :2].any(axis=1)
    total, count = (np.add.reduceat(x, log.starts[:-1]) for x in (plain * rows["usage"], plain.astype(float)))
    base = np.where(count > 0, total / count, _natural_usage(curves, rules))
    return Fits(curves, coefficients, np.full((n, 3), np.nan), np.zeros(n), failure, base, concerns)
