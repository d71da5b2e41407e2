import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress
from scipy.stats import t as student

import baselines

ESTIMATORS = ["response-fit", "estimate-and-design"]


def recommend(log, **options):
    return baselines.recommend(log, **{"price": 1, "beta": 0.75} | options)


def log_of_q(households=1, periods=12, noise=0.0):
    """Households with f = 3y − 0.5y² under random incentives."""
    rng = np.random.default_rng(0)
    xi1, xi2 = rng.uniform((-0.8, -0.2), (0.8, 0), (households * periods, 2)).T
    usage = (2 + xi1) / (1 - 2 * xi2) + rng.normal(0, noise, len(xi1))
    keys = {"period": np.tile(np.arange(periods), households), "household": np.arange(households).repeat(periods)}
    return pd.DataFrame(keys | {"device": "Oven", "xi1": xi1, "xi2": xi2, "usage": usage})


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_exact_log_gives_the_oracles_incentive(estimator):
    row = recommend(log_of_q(), estimator=estimator).iloc[0]
    expected = {
        "alpha0": 3,
        "alpha1": -0.5,
        "elasticity": -0.5,
        "xi1": 1 / 3,
        "xi2": -0.2,
        "usage": 5 / 3,
        "payment": 0,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)
    assert row["warning"] == ""


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_readings_at_the_ends_are_not_taken_for_interior_ones(estimator):
    log = pd.DataFrame({"xi1": [0, 1, -2.5, 1], "xi2": [0, 0, 0, 0.4], "usage": [2, 3, 0, 10]})
    assert recommend(log, estimator=estimator, max_usage=10)[["alpha0", "alpha1"]].iloc[0].tolist() == pytest.approx(
        [3, -0.5], abs=1e-5
    )


def test_intervals_cover_the_truth_95_times_in_100():
    advice = recommend(log_of_q(households=1500, periods=20, noise=0.05))
    usage = (2 + advice["xi1"]) / (1 - 2 * advice["xi2"])
    for name, truth in {
        "elasticity": -0.5,
        "usage": usage,
        "payment": (advice["xi1"] + advice["xi2"] * usage) * usage,
    }.items():
        assert ((advice[f"{name}_low"] < truth) & (truth < advice[f"{name}_high"])).mean() == pytest.approx(
            0.95, abs=0.02
        )


def test_under_linear_incentives_it_is_ordinary_regression():
    log = log_of_q(noise=0.1).assign(xi2=0.0)
    line, row = linregress(log["xi1"], log["usage"]), recommend(log, beta=1).iloc[0]
    assert row["elasticity"] == pytest.approx(-line.slope / line.intercept)
    assert row["usage_high"] == pytest.approx(line.intercept + student.ppf(0.975, 10) * line.intercept_stderr)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("xi1", "usage", "reason"),
    [
        ([0, 0, 0], [2, 2.1, 1.9], "one incentive"),
        ([0.2], [2], "one incentive"),
        ([0, 0.5, -0.5], [2, 1, 3], "does not fall"),
        ([0, 0], [0, 0], "one incentive"),
    ],
)
def test_a_log_that_cannot_identify_f_gets_a_new_probe(estimator, xi1, usage, reason):
    row = recommend(pd.DataFrame({"xi1": xi1, "xi2": 0, "usage": usage}), estimator=estimator).iloc[0]
    assert not row["identified"]
    assert np.isnan(row["elasticity"])
    assert reason in row["warning"]
    assert np.isfinite(row["xi2"])
    assert row["xi1"] not in xi1


def test_it_warns_outside_what_was_observed():
    assert "outside what was observed" in recommend(log_of_q(), energy_cost=1.8)["warning"][0]


def test_declined_offers_count_as_no_incentive_and_make_the_offer_acceptable():
    log = pd.DataFrame(
        {"xi1": [1 / 3, 0.5, 1], "xi2": [-0.2, 0, 0], "usage": [2, 2.5, 3], "enrolled": ["no", "yes", "TRUE"]}
    )
    row = recommend(log).iloc[0]
    assert (row["usage"], row["payment"]) == pytest.approx((2 - 1 / 7, 0.5 / 49), rel=1e-4)


def test_forgetting_follows_the_latest_periods_whatever_the_order_of_rows():
    log = log_of_q(periods=40)
    log.loc[:19, "usage"] *= 2
    log["period"] = pd.date_range("2024-01-01", periods=40).strftime("%d/%m/%Y")
    assert recommend(log[::-1], forgetting=0.5)["natural_usage"][0] == pytest.approx(2, rel=1e-3)


def test_layouts_of_one_log_agree(tmp_path):
    log = log_of_q(households=2, noise=0.05).assign(household=lambda x: x["household"].map({0: "007", 1: "7"}))
    messy = pd.concat([log, log[:5]]).sample(frac=1, random_state=0).rename(columns=str.upper)
    messy.to_csv(tmp_path / "messy.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    wide = log.drop(columns="device").rename(columns={name: f"Oven {name}" for name in ("xi1", "xi2", "usage")})
    in_wh = log.assign(usage=1000 * log["usage"]).rename(columns={"usage": "usage [Wh]"})
    assert recommend(log)["household"].tolist() == ["7", "007"]
    unit_column = log.assign(usage=1000 * log["usage"], unit="Wh").rename(columns={"household": "meter_id"})
    shared = log.drop(columns="device").rename(columns={"usage": "Oven usage"}).assign(**{"oven enrolled": "yes"})
    months = log.assign(period=[f"2022-{month + 1:02}" for month in log["period"]])
    for variant in (tmp_path / "messy.csv", wide, in_wh, unit_column, shared, months):
        pd.testing.assert_frame_equal(recommend(variant), recommend(log))


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (log_of_q().drop(columns="xi2"), "no column 'xi2'"),
        (log_of_q().assign(usage=-1), "negative"),
        (log_of_q().assign(enrolled="perhaps"), "true, false"),
        (log_of_q(households=2).drop(columns="household"), "differing rows"),
    ],
)
def test_a_bad_log_gets_a_message(log, message):
    with pytest.raises(ValueError, match=message):
        recommend(log)


def test_the_london_trial(real_data):
    trial = pd.read_csv(real_data / "london_price_trial_2013.csv")
    log = pd.DataFrame(
        {"xi1": 0.1176 - trial["Price"], "xi2": 0, "usage": trial["dtou_mean_kwh"] / trial["control_mean_kwh"]}
    )
    elasticities = [recommend(log, price=0.1176, estimator=name)["elasticity"][0] for name in ESTIMATORS]
    assert elasticities == pytest.approx([-0.014, -0.94], rel=0.04)


@pytest.mark.parametrize(
    "log",
    [
        {"xi1": [0, 1, 0.5], "xi2": [0, -0.25, -0.125], "usage": 2},
        {"xi1": [0, 0, -2.5, -3], "xi2": 0, "usage": [2, 2, 0, 0]},
    ],
)
def test_different_incentives_at_one_marginal_price_identify_nothing(log):
    assert "same marginal price" in recommend(pd.DataFrame(log))["warning"][0]


def test_intervals_hold_under_forgetting_or_are_said_to_be_missing():
    log = log_of_q(households=1000, periods=40, noise=0.05)
    advice = recommend(log, forgetting=0.8)
    assert 0.92 < ((advice["elasticity_low"] < -0.5) & (advice["elasticity_high"] > -0.5)).mean() < 0.995
    assert "too few periods" in recommend(log[:40], forgetting=0.3)["warning"][0]


def test_the_papers_estimate_is_kept_when_only_its_design_fails():
    row = recommend(log_of_q(), beta=0.2, estimator="estimate-and-design").iloc[0]
    assert (row["elasticity"], row["xi1"]) == pytest.approx((-0.5, 0))
    assert "terminates" in row["warning"]


def test_it_says_which_columns_it_ignored():
    assert "Ignored the columns flat" in recommend(log_of_q().assign(flat="A")).attrs["notes"][0]


def test_one_reading_above_zero_only_bounds_the_response():
    xi1 = np.random.default_rng(0).uniform((-0.5, -3), (1, -2.1), (100, 2)).ravel()
    log = pd.DataFrame({"household": np.arange(200) // 2, "xi1": xi1, "xi2": 0, "usage": np.maximum(2 + xi1, 0)})
    assert not recommend(log)["identified"].any()


def test_dates_that_are_no_periods_change_nothing():
    log = log_of_q(noise=0.1).drop(columns="period")
    pd.testing.assert_frame_equal(recommend(log.assign(joined="2021-03-31")), recommend(log))
