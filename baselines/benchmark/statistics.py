"""Bootstrap intervals over training seeds and households."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from baselines.benchmark.metrics import METRICS
from stackelberg_env.model.jit import Array

Sums = Mapping[str, Array]
_RESAMPLES = 2000


class Interval(NamedTuple):
    """An estimate and its 95% percentile interval."""

    value: float
    low: float
    high: float


def interval(runs: Sequence[Sums], metric: str, minus: Sums | None = None) -> Interval | None:
    """A metric over runs that met the same households, or None where it is undefined.

    Runs and households are resampled independently. With ``minus``, the result is the difference from
    that run, paired by household: a metric's denominator does not depend on the policy.
    """
    from scipy.stats import bootstrap

    numerator = np.array([run[METRICS[metric].numerator] for run in runs])
    denominator = runs[0][METRICS[metric].denominator]
    if minus is not None:
        numerator = numerator - minus[METRICS[metric].numerator]
    if denominator.sum() <= 0:
        return None
    value = float(numerator.mean(axis=0).sum() / denominator.sum())
    rng = np.random.default_rng(0)
    if len(denominator) < 2:
        return Interval(value, value, value)

    def statistic(households: Array, axis: int) -> Array:
        # The seeds are resampled here because SciPy refuses a sample of one, as an untrained policy has.
        weights = rng.multinomial(len(runs), np.full(len(runs), 1 / len(runs)), size=households.shape[:-1])
        per_run = np.stack([row[households].sum(axis=axis) for row in numerator], axis=-1)
        return (per_run * weights).sum(axis=-1) / len(runs) / np.maximum(denominator[households].sum(axis=axis), 1e-300)

    low, high = bootstrap(
        (np.arange(len(denominator)),),
        statistic,
        n_resamples=_RESAMPLES,
        batch=max(1, 2**20 // len(denominator)),
        method="percentile",
        random_state=rng,
    ).confidence_interval
    return Interval(value, float(low), float(high))
