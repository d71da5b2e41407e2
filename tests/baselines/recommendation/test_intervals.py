"""How often the intervals hold the truth. Run this file to print the table of docs/recommend.md."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import baselines
from baselines.recommendation.uncertainty import newey_west


def coverage(periods, rho, held, households, adjust_for=None):
    """For the elasticity, usage and payment of households with f = 3y − 0.5y², by the hour, under AR(1) noise."""
    rng = np.random.default_rng(0)
    noise = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(0, 0.1, (households, 100 + periods)))[:, 100:]
    xi1, xi2 = rng.uniform((-0.8, -0.2), (0.8, 0), (households * periods // held, 2)).repeat(held, axis=0).T
    log = pd.DataFrame({"xi1": xi1, "xi2": xi2, "usage": (2 + xi1) / (1 - 2 * xi2) + noise.ravel()})
    log["period"] = np.tile(pd.date_range("2024-01-01", periods=periods, freq="h"), households)
    log["household"] = log.index // periods
    advice = baselines.recommend(log, price=1, beta=0.75, adjust_for=adjust_for).query("identified")
    usage = (2 + advice["xi1"]) / (1 - 2 * advice["xi2"])
    truths = {"elasticity": -0.5, "usage": usage, "payment": (advice["xi1"] + advice["xi2"] * usage) * usage}
    return [((advice[f"{name}_low"] < x) & (x < advice[f"{name}_high"])).mean() for name, x in truths.items()]


@pytest.mark.parametrize(
    ("rho", "adjust_for", "least"), [(0.0, None, 0.93), (0.8, None, 0.92), (0.8, "weekday", 0.9), (0.95, None, 0.9)]
)
def test_intervals_cover_the_truth_when_incentives_are_held(rho, adjust_for, least):
    for share in coverage(200, rho, 10, 1000, adjust_for):
        assert least < share < 0.98


def test_intervals_cover_the_truth_when_dear_periods_are_noisier():
    rng = np.random.default_rng(0)
    dear = rng.random(500 * 400) < 0.2
    usage = 2 - 0.5 * dear + rng.normal(0, np.where(dear, 0.3, 0.05))
    log = pd.DataFrame({"household": np.arange(len(dear)) // 400, "price": 1 + 0.5 * dear, "usage": usage})
    advice = baselines.recommend(log, price=1, beta=0.75)
    assert 0.92 < ((advice["elasticity_low"] < -0.5) & (advice["elasticity_high"] > -0.5)).mean() < 0.98


def test_newey_west_weighs_every_pair_of_periods_by_bartletts_kernel():
    rng = np.random.default_rng(0)
    influence, errors = rng.normal(size=(2, 1, 144)), rng.normal(size=(1, 144))
    scores = (influence * errors)[:, 0]
    expected = scores @ toeplitz(np.maximum(1 - np.arange(144) / 12, 0)) @ scores.T * 144 / 142
    spread, _ = newey_west(np.array([142.0]), influence, errors, np.ones(144))
    assert spread[0] == pytest.approx(expected[np.triu_indices(2)])


if __name__ == "__main__":
    for periods in (20, 50, 200, 1000):
        cases = (0, 1), (0, 10), (0.8, 10), (0.95, 10)
        print(periods, *(f"{min(coverage(periods, *case, 4000)):.1%}" for case in cases), sep=" | ")
