"""What to try next where a log identifies nothing."""

import numpy as np

from baselines.recommendation.log import Log
from stackelberg_env.arrays import Array

_REACH = 0.75
"""How far a probe goes from the mean of the marginal prices tried, toward the farthest of them."""


def probe(log: Log, rules: Array, one_incentive: Array) -> Array:
    """ξ₁ and ξ₂ for each series.

    Where several marginal prices were tried, it is a flat price between them, which no usage can take outside.
    Else it is no incentive, if a single other one was tried, or a break-even one that is steeper than any so far.
    """
    price, slopes = rules["price"][0], log.slopes
    (low, high), middle = log.extent(slopes), log.mean(slopes)
    several = ~one_incentive & (high - low > 1e-6 * price)
    # A household that may decline would not take a surcharge.
    cheaper = (high - middle > middle - low) | (rules["voluntary"][0] & (high > 0))
    start = np.where(rules["voluntary"][0] & cheaper, np.clip(0.0, middle, high), middle)
    between = start + _REACH * (np.where(cheaper, high, low) - start)

    usage = log.mean(log.rows["usage"])
    steep = np.maximum(0.5 * price, 1.5 * np.maximum(high, -low))
    break_even = np.array([steep, np.where(usage > 0, -steep / usage, 0.0)])
    only_another = one_incentive & ((log.in_force("xi1") != 0) | (log.in_force("xi2") != 0))[log.starts[:-1]]
    return np.select([several, only_another], [np.array([between, np.zeros_like(between)]), 0.0], break_even)
