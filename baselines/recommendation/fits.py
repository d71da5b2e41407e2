"""A quadratic f̂ and the next incentive for every series of a log, by either estimator."""

from typing import NamedTuple

import numpy as np

from baselines.policies.paper.design import design_all
from baselines.policies.paper.estimation import Estimator, Evidence
from baselines.policies.response_fit import fitting
from baselines.policies.response_fit.offer import offer
from baselines.recommendation.log import Log
from baselines.recommendation.regression import regress
from stackelberg_env.arrays import Array
from stackelberg_env.compiling.decorators import kernel
from stackelberg_env.model.curve import QUADRATIC, make_curves

_RISING = "usage does not fall as the price rises"
_NO_LEVER = "every reading between the ends was at the same marginal price"
_CONFOUNDED = "the incentive changes only together with what is adjusted for"
_SERIES_PER_BATCH = 2000


class Fits(NamedTuple):
    """Per series. Where ``failure`` is not empty, there is no estimate."""

    curves: Array
    coefficients: Array
    spread: Array
    """By each method, the covariance of natural usage and sensitivity, as (uu, uc, cc). NaN where it is unknown."""
    freedom: Array
    """The degrees of freedom behind ``spread``."""
    failure: Array
    base_usage: Array
    """The usage at the plain price that the elasticity is relative to."""
    concerns: dict[str, Array]
    """Warnings that are particular to the estimator, each with the series that it applies to."""


def fit_responses(log: Log, rules: Array, forgetting: float) -> Fits:
    """The estimator of ``response-fit`` on each whole series, with no penalty to steady it."""
    found, n = regress(log, rules, forgetting), len(log.lengths)
    curves, coefficients = np.zeros(n, QUADRATIC), np.zeros((n, 2))
    _offer_all(rules, found.usage, found.sensitivity, found.spread[0], curves, coefficients)
    too_few = found.freedom[0] < 1
    spread = np.where(too_few[:, None], np.nan, found.spread)
    failure = np.select([found.no_lever, found.confounded, found.rising], [_NO_LEVER, _CONFOUNDED, _RISING], "")
    concerns = {"There are too few periods for intervals, or they are forgotten too fast.": too_few}
    return Fits(curves, coefficients, spread, found.freedom, failure, _natural_usage(curves, rules), concerns)


@kernel
def _offer_all(rules: Array, u: Array, c: Array, spread: Array, curves: Array, coefficients: Array) -> None:
    for i in range(len(curves)):
        fitting.set_curve(curves[i], rules[0], u[i], c[i])
        covariance = (spread[i, 0], spread[i, 1], spread[i, 2])
        coefficients[i, 0], coefficients[i, 1] = offer(curves[i], rules[0], 0.0, c[i], covariance, 0.0)


def _natural_usage(curves: Array, rules: Array) -> Array:
    """Where f̂′ equals the price, even if that lies past an end."""
    return (rules["price"] - curves["linear"]) / (2 * curves["quadratic"])


def fit_paper(log: Log, rules: Array) -> Fits:
    """The paper's estimator at order 2, and its design step. It has no measure of uncertainty.

    It knows nothing of conditions, so it is given the readings as they would have been under average ones.
    """
    lengths, n = log.lengths, len(log.lengths)
    adjusted = regress(log, rules, 1.0) if log.conditions else None
    usage = log.rows["usage"] if adjusted is None else adjusted.readings
    observed = np.column_stack([log.in_force("xi1"), log.in_force("xi2"), usage])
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
    if adjusted is not None:
        failure[adjusted.confounded & ~adjusted.no_lever] = _CONFOUNDED
    curves = make_curves(alpha)
    coefficients, _, termination = design_all(curves, rules.repeat(n), np.zeros(n))
    concerns = {"The paper's design step terminates here, so it offers no incentive.": termination != ""}
    # Under noise this f̂ misses the level of usage as well, so the observed level is used where there is one.
    plain = ~observed[:, :2].any(axis=1)
    total, count = (np.add.reduceat(x, log.starts[:-1]) for x in (plain * usage, plain.astype(float)))
    base = np.where(count > 0, total / count, _natural_usage(curves, rules))
    return Fits(curves, coefficients, np.full((1, n, 3), np.nan), np.zeros((1, n)), failure, base, concerns)
