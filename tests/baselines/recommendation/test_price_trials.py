"""Logs as trials record them: a price for each hour, and usage that has other causes too."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import baselines

PRICE = 0.15


def recommend(log, **options):
    return baselines.recommend(log, **{"price": PRICE, "beta": 0.75} | options)


def trial(days=40, seed=0):
    """Usage falls by 0.2 per unit of price, but the dear hours are the peak of some evenings."""
    rng = np.random.default_rng(seed)
    period = pd.date_range("2023-01-16", periods=24 * days, freq="h")
    peak = period.hour.isin([17, 18, 19])
    price = np.where(peak & (rng.random(days) < 0.4).repeat(24), 0.6, PRICE)
    temperature = rng.normal(5, 3, days).repeat(24).round(1)
    control = 0.5 + 0.4 * peak - 0.01 * temperature + 0.05 * (period.day_of_week > 4)
    usage = control - 0.2 * (price - PRICE) + rng.normal(0, 0.02, len(period))
    return pd.DataFrame(
        {"period": period, "price": price, "usage": usage.round(4), "temperature": temperature, "control": control}
    )


def elasticity_by_regression(log, *conditions):
    x = pd.concat([part.astype(float) for part in conditions], axis=1)
    design = np.column_stack([np.ones(len(log)), log["price"] - PRICE, x - x.mean()])
    level, slope = np.linalg.lstsq(design, log["usage"], rcond=None)[0][:2]
    return slope * PRICE / level


@pytest.mark.parametrize("estimator", ["response-fit", "estimate-and-design"])
def test_a_price_is_the_incentive_that_takes_the_plain_price_there(estimator):
    log = trial()
    coefficients = log.assign(xi1=PRICE - log["price"], xi2=0, price=99)
    advice = [recommend(each, adjust_for="hour", estimator=estimator) for each in (log, coefficients)]
    assert advice[0]["identified"][0]
    pd.testing.assert_frame_equal(*advice)
    assert "Ignored the columns price, temperature, control." in advice[1].attrs["notes"][0]


def test_adjusting_is_regression_on_centred_numbers_and_indicators():
    log = trial().assign(tariff=lambda x: np.resize(["A", "b", None, "B", "C"], len(x)))
    when = log["period"].dt
    categories = map(pd.get_dummies, (when.hour, when.day_of_week, when.month, log["tariff"].str.upper().fillna("")))
    advice = recommend(log, adjust_for=["Hour", "weekday", "month", "temperature", "tariff"])
    assert advice["elasticity"][0] == pytest.approx(elasticity_by_regression(log, log["temperature"], *categories))
    assert advice["natural_usage"][0] == pytest.approx(log["control"].mean(), rel=0.005)


@pytest.mark.parametrize("forgetting", [1.0, 0.95])
def test_adjusting_under_quadratic_incentives_is_nonlinear_least_squares(forgetting):
    rng = np.random.default_rng(0)
    xi1, xi2, x = rng.uniform((-0.5, -0.3, 0), (0.5, 0.1, 20), (60, 3)).T
    usage = (2 + 0.05 * x + xi1) / (1 - 2 * xi2) + rng.normal(0, 0.1, 60)
    weights = forgetting ** np.arange(60)[::-1]
    centred = x - np.average(x, weights=weights)
    u, _, c = least_squares(
        lambda p: weights**0.5 * ((p[0] + p[1] * centred + p[2] * xi1) / (1 - 2 * p[2] * xi2) - usage), [2, 0, 1]
    ).x
    log = pd.DataFrame({"xi1": xi1, "xi2": xi2, "usage": usage, "x": x})
    row = recommend(log, price=1, adjust_for="x", forgetting=forgetting).iloc[0]
    assert (row["natural_usage"], row["elasticity"]) == pytest.approx((u, -c / u), rel=1e-4)


@pytest.mark.parametrize("estimator", ["response-fit", "estimate-and-design"])
def test_adjusting_allows_for_readings_at_the_ends(estimator):
    xi1, x = (grid.ravel() for grid in np.meshgrid([-2.5, -1, 0, 0.5, 2], [-0.8, 0, 0.8]))
    log = pd.DataFrame({"xi1": xi1, "xi2": 0, "x": x, "usage": np.clip(2 + x + xi1, 0, 5.1)})
    log.loc[log["xi1"] == 2, ["xi1", "usage"]] = 9, 5.1
    row = recommend(log, price=1, adjust_for="x", max_usage=5.1, estimator=estimator).iloc[0]
    assert (row["alpha0"], row["alpha1"]) == pytest.approx((3, -0.5), abs=1e-4)


def test_each_household_is_adjusted_by_itself():
    logs = [trial(days, seed).assign(household=seed) for seed, days in enumerate([20, 30, 20])]
    options = {"adjust_for": ["hour", "temperature"]}
    apart = pd.concat([recommend(log, **options) for log in logs], ignore_index=True)
    pd.testing.assert_frame_equal(recommend(pd.concat(logs).sample(frac=1, random_state=0), **options), apart)


def test_a_row_without_its_condition_is_dropped_and_counted():
    log = trial()
    log.loc[:9, "control"] = np.nan
    advice = recommend(log, adjust_for="control")
    assert advice["elasticity"][0] == pytest.approx(elasticity_by_regression(log[10:], log["control"][10:]))
    assert "Dropped 10 rows with a missing value." in advice.attrs["notes"]


def test_layouts_of_one_trial_agree(tmp_path):
    log = trial()[["period", "price", "usage", "temperature"]]
    when, rest = log["period"].dt, log.drop(columns="period")
    german = log.set_axis(["Zeitpunkt", "Preis (€/kWh)", "Verbrauch [Wh]", "temperature"], axis=1)
    german["Verbrauch [Wh]"] *= 1000
    german[::-1].to_csv(tmp_path / "de.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index=False)
    variants = [
        (tmp_path / "de.csv", {}),
        (log.assign(price=log["price"].map("£{}".format), temperature=log["temperature"].map("{} °C".format)), {}),
        (log.set_axis(["a", "b", "c", "temperature"], axis=1), {"time": "a", "price_column": "b", "usage_column": "c"}),
        (rest.assign(date=when.strftime("%Y-%m-%d"), time=when.strftime("%H:%M")), {}),
        (rest.assign(period=log["period"].astype("datetime64[s]").astype(int)), {}),
        (log.set_index("period").rename_axis(None), {}),
        (rest.assign(period=log.index, hour=when.hour), {}),
        (rest.assign(period=log.index, timestamp=log["period"]), {}),
        (rest.assign(period=when.strftime("%Y-%m-%d %H:00-%H:59")), {}),
    ]
    expected = recommend(log, adjust_for=["hour", "temperature"])
    for variant, options in variants:
        pd.testing.assert_frame_equal(recommend(variant, adjust_for=["hour", "temperature"], **options), expected)
        assert "time of day" in recommend(variant, **options)["warning"][0]


def test_a_control_groups_usage_is_no_device_of_a_wide_log():
    log = trial()
    wide = log.rename(columns={"usage": "Oven usage", "control": "control usage"})
    advice = recommend(wide, adjust_for="control usage")
    assert advice["device"].tolist() == ["Oven"]
    assert advice["elasticity"][0] == pytest.approx(elasticity_by_regression(log, log["control"]))


@pytest.mark.parametrize(
    ("adjust_for", "warns"), [(None, True), ("temperature", True), ("month", True), ("hour", False), ("control", False)]
)
def test_it_warns_where_the_incentive_follows_the_hour_and_nothing_adjusts_for_that(adjust_for, warns):
    assert ("--adjust-for hour" in recommend(trial(), adjust_for=adjust_for)["warning"][0]) == warns


def test_it_does_not_warn_of_prices_that_ignore_the_hour():
    log = trial()
    log["price"] = np.random.default_rng(0).permutation(log["price"])
    assert "time of day" not in recommend(log)["warning"][0]


@pytest.mark.parametrize("estimator", ["response-fit", "estimate-and-design"])
def test_a_fixed_time_of_use_tariff_cannot_be_told_from_the_hour(estimator):
    log = trial().assign(price=lambda x: np.where(x["period"].dt.hour < 7, 0.08, PRICE))
    row = recommend(log, adjust_for="hour", estimator=estimator).iloc[0]
    assert not row["identified"]
    assert "only together with what is adjusted for" in row["warning"]


@pytest.mark.parametrize("voluntary", [False, True])
def test_a_probe_stays_within_the_marginal_prices_tried(voluntary):
    rng = np.random.default_rng(0)
    xi1, xi2 = rng.uniform((-1, -0.1), (1, 0), (1000, 2)).T
    log = pd.DataFrame({"household": np.arange(1000) // 5, "xi1": xi1, "xi2": xi2, "usage": 2 - xi1})
    tried = (xi1 + 2 * xi2 * log["usage"]).groupby(log["household"])
    advice = recommend(log, price=1, voluntary=voluntary)
    probes = ~advice["identified"]
    assert probes.sum() > 150
    assert (advice["xi2"][probes] == 0).all()
    assert advice["xi1"].between(tried.min(), tried.max())[probes].all()
    assert not voluntary or (advice["xi1"][probes & (tried.max() > 0)] > 0).all()


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (trial(), {"adjust_for": "wind"}, "no column 'wind'.*temperature"),
        (trial(), {"adjust_for": "price"}, "Leave it out"),
        (trial(), {"adjust_for": "period"}, "960 different texts"),
        (trial(), {"adjust_for": 3}, "name of a column"),
        (trial().assign(wind=np.nan), {"adjust_for": "wind"}, "is empty"),
        (trial().assign(period=range(960)), {"adjust_for": "hour"}, "--time"),
        (
            trial(2).assign(period=[f"01/02/2023 {h // 2}:{h % 2}5" for h in range(48)]),
            {"adjust_for": "month"},
            "order",
        ),
        (trial().assign(price=lambda x: 100 * x["price"]), {}, "far from --price"),
        (trial().rename(columns={"price": "cost"}), {}, "--price-column"),
        (pd.concat([trial(), trial(seed=1)]).rename(columns={"period": "Zeit"}), {}, "differing rows"),
        (trial().assign(price_gbp=1), {}, "price or price_gbp"),
        (trial().rename(columns={"usage": "treated"}), {}, "--usage-column"),
    ],
)
def test_a_bad_trial_gets_a_message(log, options, message):
    with pytest.raises(ValueError, match=message):
        recommend(log, **options)


def test_the_command_takes_the_columns_as_flags(cli):
    log = trial()
    log.set_axis(["a", "b", "c", "temperature", "control"], axis=1).to_csv("trial.csv", index=False)
    flags = "--time a --price-column b --usage-column c --adjust-for hour --adjust-for temperature weekday --json"
    (row,) = cli("recommend", "trial.csv", "--price", PRICE, "--beta", 0.75, *flags.split()).data
    assert row["elasticity_low"] < -0.2 * PRICE / log["control"].mean() < row["elasticity_high"] < -0.05


@pytest.mark.parametrize(
    ("adjust_for", "elasticity", "newey_west"),
    [(["hour", "month"], -0.0152, 0.0031), ("control_mean_kwh", -0.0212, 0.0018)],
)
def test_the_london_trial_as_it_is_recorded(real_data, adjust_for, elasticity, newey_west):
    path = real_data / "london_price_trial_2013.csv"
    row = recommend(path, price=0.1176, usage_column="dtou_mean_kwh", adjust_for=adjust_for).iloc[0]
    assert row["elasticity"] == pytest.approx(elasticity, abs=5e-5)
    assert row["elasticity_high"] - row["elasticity"] == pytest.approx(1.96 * newey_west, rel=0.15)
    assert row["warning"] == ""


def two_homes():
    price = np.tile([0.1, 0.15, 0.3], 20)
    home = np.repeat([7, 9], 30)
    return pd.DataFrame({"dataid": home, "price": price, "usage": np.where(home == 7, 1, 3) - 0.5 * (price - 0.15)})


def test_homes_are_told_apart_by_any_title_that_calibrate_knows():
    assert recommend(two_homes(), price=0.15)["elasticity"].tolist() == pytest.approx([-0.075, -0.025], rel=1e-3)


def test_prices_per_mwh_are_converted_and_a_register_is_no_household():
    log = two_homes()[:30].drop(columns="dataid")
    other = log.assign(price=1000 * log["price"], meter=log["usage"].cumsum()).rename(
        columns={"price": "Price (EUR/MWh)"}
    )
    pd.testing.assert_frame_equal(recommend(other, price=0.15), recommend(log, price=0.15))
