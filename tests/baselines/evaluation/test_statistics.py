import numpy as np
import pytest
from scipy import stats

from baselines.evaluation import statistics
from baselines.evaluation.statistics import clearly_above, estimates, intervals


def runs(numerators, denominators):
    rows = np.broadcast_arrays(np.array(numerators, float), np.array(denominators, float))
    return [{"gain": top, "oracle_gain": bottom} for top, bottom in zip(*rows, strict=True)]


def coverage(seeds, seed_spread, denominator_spread, trials, households=30):
    """How often the interval holds the true ratio, 0.7, of sums with a seed's effect, a household's and noise."""
    rng, hits = np.random.default_rng(0), 0
    for _ in range(trials):
        sizes = rng.gamma(9.0, size=households) * (1 + denominator_spread * rng.normal(size=(seeds, 1)))
        shares = 0.7 + seed_spread * rng.normal(size=(seeds, 1)) + 0.05 * rng.normal(size=households)
        found = intervals(runs(sizes * (shares + 0.02 * rng.normal(size=sizes.shape)), sizes))["score"]
        hits += found is None or found.low <= 0.7 <= found.high
    return hits / trials


@pytest.mark.parametrize(("seed_spread", "denominator_spread"), [(0.2, 0.0), (0.0, 0.0), (0.2, 0.1)])
def test_three_seeds_give_an_interval_that_covers(seed_spread, denominator_spread, monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 200)
    assert 0.92 <= coverage(3, seed_spread, denominator_spread, trials=400) <= 0.98


def test_over_seeds_alone_it_is_students_interval():
    scores = np.array([[0.2], [0.5], [0.6]])
    found = intervals(runs(scores, np.ones(4)))["score"]
    assert found[1:] == pytest.approx(stats.ttest_1samp(scores[:, 0], 0).confidence_interval())


def test_where_denominators_differ_a_t_test_just_rejects_each_end():
    top, bottom = np.array([[3.0], [5.0], [4.5], [7.0]]), np.array([[1.0], [1.2], [1.5], [1.6]])
    found = intervals(runs(top * np.ones(2), bottom))["score"]
    assert found.value == pytest.approx(top.sum() / bottom.sum())
    assert [stats.ttest_1samp(top - end * bottom, 0).pvalue[0] for end in found[1:]] == pytest.approx([0.05, 0.05])


@pytest.mark.parametrize(
    ("denominators", "value"),
    [
        ([[2]], 0.5),
        ([[2], [4], [6]], 0.25),
        ([[5, -4, 3, -2]], 2.0),
        ([[0, 0], [0, 0], [6, 6]], 0.5),
        ([[1, -1]], None),
        ([[1, 1], [-2, -2]], None),
    ],
)
def test_one_household_or_a_doubtful_denominator_gives_no_interval(denominators, value):
    sums = runs(1, denominators)
    assert (estimates(sums)["score"], intervals(sums)["score"]) == (value, None)


def test_luck_seldom_puts_a_run_clearly_above_a_bound_that_it_meets():
    rng, bound = np.random.default_rng(0), *runs([np.full(30, 0.7)], 1)
    level, above = (runs(score + 0.1 * rng.normal(size=(500, 30)), 1) for score in (0.7, 0.85))
    assert sum(clearly_above(run, bound) for run in level) <= 2
    assert all(clearly_above(run, bound) for run in above)
    assert not clearly_above(*runs([np.full(30, 0.7001)], 1), bound)
