"""Bootstrap intervals over training seeds and households."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from baselines.evaluation.metrics import METRICS
from stackelberg_env.model.jit import Array

Sums = Mapping[str, Array]
DIFFERENCE = "score_minus_paper"
_RESAMPLES = 2000


class Interval(NamedTuple):
    """An estimate and its 95% percentile interval."""

    value: float
    low: float
    high: float


def intervals(runs: Sequence[Sums], paper: Sums | None = None) -> dict[str, Interval | None]:
    """Every metric over runs that met the same households, with None where one is undefined.

    Runs and households are resampled independently. With ``paper``, `DIFFERENCE` is the score less that
    run's, paired by household. No denominator depends on the policy.
    """
    from scipy.stats import bootstrap

    ratios = {
        name: (np.array([run[metric.numerator] for run in runs]), runs[0][metric.denominator])
        for name, metric in METRICS.items()
    }
    if paper is not None:
        ratios[DIFFERENCE] = (ratios["score"][0] - paper["gain"], ratios["score"][1])
    defined = [name for name, (_, denominator) in ratios.items() if denominator.sum() > 0]
    numerators, denominators = (np.array([ratios[name][part] for name in defined]) for part in (0, 1))
    size, rng = denominators.shape[1], np.random.default_rng(0)

    def statistic(households: Array, axis: int) -> Array:
        counts = np.array([np.bincount(row, minlength=size) for row in np.atleast_2d(households)], float)
        # The seeds are resampled here because SciPy refuses a sample of one, as an untrained policy has.
        weights = rng.multinomial(len(runs), np.full(len(runs), 1 / len(runs)), len(counts)) / len(runs)
        result = (numerators @ counts.T * weights.T).sum(axis=1) / np.maximum(denominators @ counts.T, 1e-300)
        return result.reshape(len(defined), *households.shape[:-1])

    values = low = high = numerators.mean(axis=1).sum(axis=1) / denominators.sum(axis=1)
    if size > 1:
        options = {"n_resamples": _RESAMPLES, "batch": max(1, 2**21 // size), "method": "percentile"}
        low, high = bootstrap((np.arange(size),), statistic, random_state=rng, **options).confidence_interval
    found = {name: Interval(float(values[i]), float(low[i]), float(high[i])) for i, name in enumerate(defined)}
    return {name: found.get(name) for name in ratios}
